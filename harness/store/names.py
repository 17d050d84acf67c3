"""Names of arrays on disk, which must hold where letter case is ignored and under the rules of Windows."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable

OWN_NAME = "own_name"  # the attribute that holds an array's name, where its folder has another

# Windows forbids these characters and endings, and the names of its devices.
_FORBIDDEN = re.compile(r'[<>:"|?*]|[. ]$')
_DEVICES = re.compile(r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³])\s*(\.|$)", re.IGNORECASE)
_MOST_NAME_BYTES = 200


def _folded(name: str) -> str:
    """Return the name as a file system that ignores letter case and Unicode's variant forms sees it."""
    return unicodedata.normalize("NFKC", name).casefold()


def disk_name(name: str, taken: Iterable[str], *, listed: bool = False) -> str:
    """Return a name for an array's folder that is safe on any system, and differs from those that are taken.

    It must hold where letter case is ignored, and under the rules of Windows. It is the name itself where that is safe,
    and otherwise a plain form of it with a short digest, such as `N~8ce86a`. A name that is to be `listed` among
    others, with blanks between, can have no blank itself.
    """
    is_taken = _folded(name) in {"zarr.json", *map(_folded, taken)}
    is_unsafe = _FORBIDDEN.search(name) or _DEVICES.match(name) or len(name.encode()) > _MOST_NAME_BYTES
    if not (is_taken or is_unsafe or (listed and name.split() != [name])):
        return name
    return re.sub(r"\W", "_", name)[:40] + "~" + hashlib.sha256(name.encode()).hexdigest()[:6]
