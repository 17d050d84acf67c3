"""The constants of the store's format: its variables, the codes of `status`, and its limits.

docs/store.md describes the format for those who read a store with other tools.
"""

import math
from typing import Any

FORMAT = "gcomp-harness"
FORMAT_VERSION = 2  # the newest that this release reads
PENDING, OK, FAILED, EXCLUDED, OMITTED = range(5)
STATUS_NAMES = ("pending", "ok", "failed", "excluded", "omitted")
FINISHED = (OK, FAILED, OMITTED)

IMPORTED = "imported"  # in place of a digest

#: Each variable's type, the value of its empty cells, and its description.
VARIABLES: dict[str, tuple[Any, Any, str]] = {
    "estimate": ("float64", math.nan, "point estimate"),
    "se": ("float64", math.nan, "standard error"),
    "lower": ("float64", math.nan, "lower limit of the estimator's own interval"),
    "upper": ("float64", math.nan, "upper limit of the estimator's own interval"),
    "truth_population": ("float64", math.nan, "true value in the population"),
    "truth_analysed": ("float64", math.nan, "true value among the rows used"),
    "notes": ("uint16", 0, "what a built-in estimator noted about its fit"),
    "message": (str, "", "why the replicate failed, or its warnings"),
    "status": ("uint8", PENDING, "state of the replicate"),
}
INNER_DIMS = ("estimator", "replicate")  # these follow the swept parameters and any targets
RESERVED = frozenset({*VARIABLES, *INNER_DIMS, "method"})

MOST_EXTRAS = 240  # further numbers, differently named
MOST_SETTINGS = 1_000_000  # times the targets
MOST_TARGETS = 10_000
MOST_ESTIMATES = 2_000_000_000
MOST_CELLS = 10**18  # of the whole grid, in which `together` may leave most empty
