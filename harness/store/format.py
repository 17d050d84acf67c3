"""The rules of the store's format: its variables, the codes of `status`, its limits, and its arrays' names on disk.

docs/reference/store.md describes the format for those who read a store with other tools.
"""

import hashlib
import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any, NamedTuple

FORMAT = "gcomp-harness"
FORMAT_VERSION = 3  # the newest that this release reads

#: The codes of `status`. A cell is excluded if it is not to be computed, and omitted if the estimator ran and left
#: that target out.
PENDING, OK, FAILED, EXCLUDED, OMITTED = range(5)
STATUS_NAMES = ("pending", "ok", "failed", "excluded", "omitted")
FINISHED = (OK, FAILED, OMITTED)  # the codes of cells that have been computed

IMPORTED = "imported"  # in place of the digest of code, where the results came from a table


class StandardVariable(NamedTuple):
    """A variable that every store has, as opposed to an extra, which is added when an estimator first returns it."""

    dtype: Any
    empty: Any  # the value of a cell that has not been written
    description: str


VARIABLES = {
    "estimate": StandardVariable("float64", math.nan, "point estimate"),
    "se": StandardVariable("float64", math.nan, "standard error"),
    "lower": StandardVariable("float64", math.nan, "lower limit of the estimator's own interval"),
    "upper": StandardVariable("float64", math.nan, "upper limit of the estimator's own interval"),
    "truth_population": StandardVariable("float64", math.nan, "true value in the population"),
    "truth_analysed": StandardVariable("float64", math.nan, "true value among the rows used"),
    "notes": StandardVariable("uint16", 0, "what a built-in estimator noted about its fit"),
    "message": StandardVariable(str, "", "why the replicate failed, or its warnings"),
    "status": StandardVariable("uint8", PENDING, "state of the replicate"),
}
INNER_DIMS = ("estimator", "replicate")  # these follow the swept parameters and any targets
RESERVED = frozenset({*VARIABLES, *INNER_DIMS, "method"})  # names that no parameter or extra can have in a store

MOST_EXTRAS = 240  # with different names
MOST_SETTINGS = 1_000_000  # counting each setting once for each target
MOST_TARGETS = 10_000
MOST_ESTIMATES = 2_000_000_000
MOST_CELLS = 10**18  # of the whole grid, in which `together` may leave most empty

SAVED_MEASURES = "own_measures"  # the attribute that holds the values of the scenario's own measures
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
