"""Detect the character encoding of a text file, and check the name of one that the user gives."""

import codecs
import re
from pathlib import Path

from estimators.support.errors import InputError
from estimators.support.messages import warn

FALLBACK_ENCODING = "cp1252"  # Windows-1252, for text that is not UTF-8
_BYTE_ORDER_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-8-sig": (codecs.BOM_UTF8,)}
_BYTE_ORDER_MARKS["utf-16"] = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # last, as one of UTF-32's begins like it


def check_encoding(encoding: str | None) -> None:
    """Raise an `InputError` unless Python can decode text in this encoding. None, for "detect it", is allowed."""
    try:
        b"a\0\0\0".decode(encoding or "utf-8", "replace")
    except (LookupError, ValueError, TypeError):
        raise InputError(f"unknown encoding {encoding!r}. Use a name such as utf-8, latin-1 or cp1251.") from None


def detect_encoding(path: Path) -> str:
    """Return the name of a text file's encoding.

    A byte-order mark decides first, and then the zero bytes that show UTF-16. Otherwise the file is UTF-8 if all of it
    fits, and else is read as Windows-1252, with a warning. A file that is mostly UTF-8 but has a line that is not
    raises an `InputError`.
    """
    with path.open("rb") as file:
        block = file.read(1 << 20)
        for encoding, marks in _BYTE_ORDER_MARKS.items():
            if block.startswith(marks):
                return encoding
        if block.count(0) > len(block) / 4:
            return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        good = bad = 0  # the characters beyond ASCII that are valid UTF-8, and the bytes that are not
        lines = first_bad = 0  # the lines read so far, and the number of the first with a bad byte
        while block:
            text = decoder.decode(block)
            if not text.isascii():
                faults = [fault.start() for fault in re.finditer("[\udc80-\udcff]", text)]
                if faults and not first_bad:
                    first_bad = lines + 1 + text.count("\n", 0, faults[0])
                good += len(text) - len(text.encode("ascii", "ignore")) - len(faults)
                bad += len(faults)
            lines += text.count("\n")
            block = file.read(1 << 20)
    if 0 < 2 * bad < good:  # any one encoding would spell some names in two ways
        raise InputError(f"{path}, line {first_bad}: the file is UTF-8, but this line is not. Type it again.")
    unfinished, _ = decoder.getstate()  # the bytes of a character that the file ends in the middle of
    if bad or unfinished:
        warn(f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8.")
        return FALLBACK_ENCODING
    return "utf-8"
