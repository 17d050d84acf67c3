"""Names of arrays on disk, which must hold where letter case is ignored and under the rules of Windows."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable

OWN_NAME = "own_name"  # the attribute of an array whose name on disk is another

_FORBIDDEN = re.compile(r'[<>:"|?*]|[. ]$')
_DEVICES = re.compile(r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³])\s*(\.|$)", re.IGNORECASE)
_MOST_BYTES = 200


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def disk_name(name: str, taken: Iterable[str], *, listed: bool = False) -> str:
    """The name itself where that is safe. One that is `listed` among others, with blanks between, can have none."""
    is_taken = _folded(name) in {"zarr.json", *map(_folded, taken)}
    is_unsafe = _FORBIDDEN.search(name) or _DEVICES.match(name) or len(name.encode()) > _MOST_BYTES
    if not (is_taken or is_unsafe or (listed and name.split() != [name])):
        return name
    return re.sub(r"\W", "_", name)[:40] + "~" + hashlib.sha256(name.encode()).hexdigest()[:6]
