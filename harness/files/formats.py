"""Detect the format of a data file by its first bytes, and failing that by its name.

A name can mislead: many an ".xls" file is really text or a web page. Formats that are known but cannot be read, such as
R files and PDFs, are refused with advice on what to do.
"""

import re
import zipfile
from pathlib import Path

from estimators.support.errors import InputError

#: For each format, a regular expression for the first bytes of its files.
_SIGNATURES = {
    "parquet": rb"PAR1",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xls": rb"\xd0\xcf\x11\xe0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY",
    "xz": rb"\xfd7zXZ",
}
_SUFFIXES = {f".{kind}": kind for kind in ("dta", "por", "sas7bdat", "sav", "parquet")} | {".xpt": "xport"}

_TAGS = rb"!doctype html|html|table|head|meta|link|title|body|style|script|div|h[1-6]|p|br|span|font|center"
_WEB_PAGE = rb"(?i)\s*(<!--.*?-->\s*)*(<(%b)[\s>]|MIME-Version:)" % _TAGS
#: The first bytes of files that cannot be read, each with the message that follows the file's name.
_REFUSED = (
    (
        rb"RD[ABX][23]\n|[XB]\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\n[23]\n\d{6}\n\d{6}\n",
        "is an R file. Export it from R: write.csv(data, 'data.csv'), or haven::write_sav to keep its labels",
    ),
    (_WEB_PAGE, "is HTML, not a workbook or a table. Open it in a spreadsheet, and save it as .xlsx or CSV"),
    (rb"\s*<\?xml", "is XML, not a workbook or a table. Open it in a spreadsheet, and save it as .xlsx or CSV"),
    (rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]", "is a 7z, RAR or tar archive. Unpack it"),
    (rb"%PDF-", "is a PDF, not a table. Ask for the data as CSV"),
)


def detect_format(path: Path) -> str:
    """Return the name of a file's format, or raise an `InputError` for a format that cannot be read.

    The name is a key of `_SIGNATURES`, "xlsx" or "por". Any file that is not recognised is "text".
    """
    with path.open("rb") as file:
        start = file.read(1024)
    kind = next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), None)
    if kind == "zip":
        return _detect_zip_format(path)
    if kind:
        return kind
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):  # the byte-order marks of UTF-16
        start = start.decode("utf-16", "ignore").encode()
    for mark, advice in _REFUSED:
        if re.match(mark, start.removeprefix(b"\xef\xbb\xbf"), re.DOTALL):
            raise InputError(f"{path} {advice}.")
    return _SUFFIXES.get(path.suffix.lower(), "text")


def _detect_zip_format(path: Path) -> str:
    """Return "xlsx" for a workbook and "zip" for a plain archive. Refuse other documents that are zip files."""
    with zipfile.ZipFile(path) as archive:
        names = {name.lower() for name in archive.namelist()}
    if "xl/workbook.bin" in names or {"mimetype", "content.xml"} <= names:
        raise InputError(f"{path} is an .xlsb or OpenDocument file. Save it as .xlsx or CSV.")
    if "[content_types].xml" not in names:
        return "zip"
    if any(name.startswith("xl/") for name in names):
        return "xlsx"
    raise InputError(f"{path} is an Office document, but not a workbook. Save its table as .xlsx or CSV.")
