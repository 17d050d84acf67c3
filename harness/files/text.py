"""Read text in whatever encoding it was saved, and write files without leaving half of one."""

import codecs
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from estimators.support.errors import InputError, suggest
from estimators.support.messages import warn
from harness.files.places import patiently, refuse_url

PathLike: TypeAlias = str | os.PathLike[str]


FALLBACK_ENCODING = "cp1252"
_MARKS = {"utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-8-sig": (codecs.BOM_UTF8,)}
_MARKS["utf-16"] = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)  # last, as one of UTF-32's begins like it


def require_file(path: Path) -> None:
    if os.path.isdir(path):  # unlike Path's, this bears a name that is too long
        raise InputError(f"{path} is a folder. Name a file.")
    if not os.path.exists(path):
        refuse_url(path)
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        near = [name for name in beside if name.endswith(path.suffix)]
        raise InputError(f"{path}: no such file. {suggest(path.name, near) if near else 'Check the path.'}")


def check_encoding(encoding: str | None) -> None:
    try:
        b"a\0\0\0".decode(encoding or "utf-8", "replace")
    except (LookupError, ValueError, TypeError):
        raise InputError(f"unknown encoding {encoding!r}. Use a name such as utf-8, latin-1 or cp1251.") from None


def detect_encoding(path: Path) -> str:
    """A byte-order mark decides; then the zero bytes of UTF-16; then UTF-8 if it fits; else Windows-1252."""
    with path.open("rb") as file:
        block = file.read(1 << 20)
        for encoding, marks in _MARKS.items():
            if block.startswith(marks):
                return encoding
        if block.count(0) > len(block) / 4:
            return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        good = bad = lines = first_bad = 0
        while block:
            text = decoder.decode(block)
            if not text.isascii():
                faults = [fault.start() for fault in re.finditer("[\udc80-\udcff]", text)]
                first_bad = first_bad or (lines + 1 + text.count("\n", 0, faults[0]) if faults else 0)
                good += len(text) - len(text.encode("ascii", "ignore")) - len(faults)
                bad += len(faults)
            lines += text.count("\n")
            block = file.read(1 << 20)
    if 0 < 2 * bad < good:  # any one encoding would spell some names in two ways
        raise InputError(f"{path}, line {first_bad}: the file is UTF-8, but this line is not. Type it again.")
    if bad or decoder.getstate()[0]:
        warn(f"{path} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8.")
        return FALLBACK_ENCODING
    return "utf-8"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes `path` only if the writing ends well."""
    refuse_url(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield draft
        patiently(draft.replace, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> Path:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
    return path


def refuse_to_replace(source: PathLike, target: PathLike | None) -> None:
    """Guard against an output path that names the input."""
    if target is not None and Path(target).exists() and Path(target).samefile(source):
        raise InputError(f"{target} is the input file. Write the result to another name.")
