"""Unpack the one data file in a zip, gzip, bzip2 or xz archive.

Surveys are often downloaded as a zip that also holds a README or a codebook, so the data file is chosen by its name.
The unpacked size is limited, so that a small archive cannot fill the disk.
"""

import bz2
import gzip
import lzma
import re
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from estimators.support.errors import InputError, listing

MOST_BYTES = 20 * 10**9  # once unpacked
MOST_EXPANSION = 250  # times the packed size; survey files reach about 50
ALWAYS_ALLOWED = 100 * 10**6  # bytes, however small the packed file is

_OPENERS: dict[str, Callable[..., Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
FORMATS = ("zip", *_OPENERS)

#: A suffix of a later row counts only if no file has one of an earlier row, as a README.txt comes with most data.
_DATA_SUFFIXES = (
    ".dta .sav .zsav .por .sas7bdat .xpt .parquet .csv .tsv .xlsx .xlsm .xls",
    ".rds .rda .rdata .tab .dat",
    ".txt",
)
#: The names of files that describe the data, and so are passed over.
_DOCUMENT = re.compile(r"read.?me|code.?book|dictionary|licen[cs]e|metadata", re.IGNORECASE)


def check_expansion(
    path: Path, *, unpacked: int, packed: int, most: int = MOST_BYTES, remedy: str = " or save it as CSV"
) -> None:
    """Raise an `InputError` if a file of `packed` bytes unpacks to over `most` bytes, or to too many for its size."""
    if unpacked > most:
        limit = f"{most / 1e9:g} GB"
    elif unpacked > max(ALWAYS_ALLOWED, MOST_EXPANSION * packed):
        limit = f"{MOST_EXPANSION} times its size, or {ALWAYS_ALLOWED / 1e6:g} MB if that is more"
    else:
        return
    raise InputError(f"{path} expands past the limit of {limit}. If you trust it, unpack it{remedy}.")


def unpack(path: Path, kind: str, folder: Path) -> Path:
    """Unpack an archive's data file into `folder`, and return its path there. `kind` is one of `FORMATS`.

    Any SAS catalogue of value labels in a zip is unpacked beside it.
    """
    if kind == "zip":
        return _unzip(path, folder)
    target = folder / (path.stem if path.suffix.lower() in (".gz", ".gzip", ".bz2", ".xz") else path.name)
    with path.open("rb") as raw, _OPENERS[kind](raw) as source, target.open("wb") as file:
        while block := source.read(1 << 20):
            file.write(block)
            check_expansion(path, unpacked=file.tell(), packed=raw.tell())
    return target


def _unzip(path: Path, folder: Path) -> Path:
    """Unpack a zip's data file and its SAS catalogues into `folder`, and return the data file's path."""
    with zipfile.ZipFile(path) as archive:
        names = {
            each: PurePosixPath(each.filename.replace("\\", "/")) for each in archive.infolist() if not each.is_dir()
        }
        # Leave out hidden files, Office's lock files, and the folder that macOS adds.
        names = {
            each: name for each, name in names.items() if "__MACOSX" not in name.parts and name.name[:1] not in ".~"
        }
        data = _choose_data_file(path, names)
        members = [data, *(each for each, name in names.items() if name.suffix.lower() == ".sas7bcat")]
        if data.flag_bits & 1:  # the flag for encryption
            raise InputError(f"{path} has a password. Unpack it first.")
        check_expansion(path, unpacked=sum(each.file_size for each in members), packed=path.stat().st_size)
        for each in members:
            with archive.open(each) as source, (folder / _safe_name(names[each])).open("wb") as file:
                shutil.copyfileobj(source, file)
    return folder / _safe_name(names[data])


def _safe_name(name: PurePosixPath) -> str:
    """Return a name for a member that is safe on any disk: short, with no folders and no special characters."""
    return "".join(c if c.isalnum() or c in ".-" else "_" for c in name.name.strip()[-80:])


def _choose_data_file(path: Path, names: dict[zipfile.ZipInfo, PurePosixPath]) -> zipfile.ZipInfo:
    """Return the member of a zip that holds the data, or raise an `InputError` unless there is exactly one."""
    suffixes = {each: name.suffix.lower().strip() for each, name in names.items()}
    candidates = [each for each, name in names.items() if not _DOCUMENT.search(name.name)] or list(names)
    ranked = ([each for each in candidates if suffixes[each] in row.split()] for row in _DATA_SUFFIXES)
    # Take the first row of suffixes that any file has. The only file of an archive is taken whatever its suffix.
    found = next(filter(None, ranked), list(names) if len(names) == 1 else [])
    if not found:
        raise InputError(
            f"{path} is a zip with no data file ({listing(names.values(), most=5) or 'it is empty'}). Name another."
        )
    if len(found) > 1:
        held = listing((names[each] for each in found), most=10)
        raise InputError(f"{path} is a zip with several data files ({held}). Unpack it, and name one.")
    if suffixes[found[0]] == ".dat" and {".dct", ".sps", ".sas"} & set(suffixes.values()):
        raise InputError(f"{path} holds fixed-width text with a dictionary. Download the Stata or SPSS version.")
    return found[0]
