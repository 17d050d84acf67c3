"""Find the performance measures that are asked for, by name or as functions, and say what each is called.

There are five kinds: the built-in measures of one target, those across targets, the mean, SD and median of an extra, a
user's own function, and the values of such a function that a run has saved in the store.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Container, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from estimators.support.errors import OptionError, suggest
from harness.summary.across_targets import ACROSS_TARGETS
from harness.summary.measures import MEASURES, OF_EXTRAS

if TYPE_CHECKING:  # a scenario's measures are checked without importing xarray
    from harness.store.selection import Selection

MeasureLike: TypeAlias = str | Callable[..., Any]  # a measure's name, or its function
Measures: TypeAlias = Sequence[MeasureLike] | MeasureLike

#: The built-in measures by name, apart from those of extras.
NAMED = MEASURES | ACROSS_TARGETS
#: The measures that lie between 0 and 1.
PROPORTIONS = ("coverage", "be_coverage", "rejection", "failure_rate", *ACROSS_TARGETS)
#: The measures that count the decisions of tests.
OF_DECISIONS = ("rejection", "fwer", "fdr", "true_positive_rate")
#: The measures of confidence intervals.
OF_INTERVALS = ("coverage", "be_coverage", "width", "simultaneous_coverage")
#: The counts of replicates that a summary can have. Those in which only some targets failed are among `n` too.
COUNTS = ("n", "n_failed", "n_partly_failed", "n_left_out", "n_pending")
#: What other tools call some of the measures, for the message about an unknown name.
_OTHER_NAMES = dict.fromkeys(["power", "size", "type_i_error", "edr"], "rejection") | {
    "empse": "sd",
    "cover": "coverage",
    "tpr": "true_positive_rate",
    "sensitivity": "true_positive_rate",
}


class Requested(NamedTuple):
    """A measure that has been asked for."""

    kind: Literal["built in", "across targets", "of an extra", "own", "saved"]
    name: str  # for a measure of an extra, only the statistic's: mean, sd or median
    function: Any = None  # None if it is saved
    extra: str = ""  # the variable that it summarises


def unknown_measure_message(name: object, known: Collection[str]) -> str:
    """Return the message for an unknown measure, with our name for it if it is another tool's, or else a suggestion."""
    ours = _OTHER_NAMES.get(str(name).lower())
    return f"unknown measure {name!r}. {f'Here it is called {ours!r}.' if ours else suggest(name, known)}"


def title_of(name: str) -> str:
    """Return a measure's title for tables and figures. That of a user's measure or an extra is made from its name."""
    if name in NAMED:
        return NAMED[name].title
    return ("SD" + name[2:] if name.startswith("sd_") else name).replace("_", " ")


def companion(names: Container[Any], measure: str, part: Literal["n", "mcse", "needed"]) -> str:
    """Return the name of a measure's denominator, Monte Carlo SE or replicates needed, among a summary's names.

    That is MEASURE_n and so on. It has a final underscore if a measure has that name itself, as with an extra called n.
    """
    usual = f"{measure}_{part}"
    return f"{usual}_" if f"{usual}_" in names else usual


def new_companion(measures: Container[str], measure: str, part: Literal["n", "mcse", "needed"]) -> str:
    """Return the name to give to a companion in a summary of these measures, by which `companion` will find it."""
    usual = f"{measure}_{part}"
    return f"{usual}_" if usual in measures else usual


def known_measures(rows: Selection) -> dict[str, Requested]:
    """Return every measure that can be asked of these rows by name."""
    known = {name: Requested("built in", name, entry.function) for name, entry in MEASURES.items()}
    known |= {name: Requested("across targets", name, entry.function) for name, entry in ACROSS_TARGETS.items()}
    for statistic, function in OF_EXTRAS.items():
        for name, extra in rows.extras_by_any_name.items():
            known[f"{statistic}_{name}"] = Requested("of an extra", statistic, function, extra)
    return known | {name: Requested("saved", name) for name in rows.design.own_measures or ()}


def name_of_own(function: Callable[..., Any], taken: Container[str]) -> str:
    """Return the name of a user's measure, which is its function's. Refuse one that is built in, or is `taken`.

    It may have the name of a measure across targets, and then takes its place.
    """
    name = str(getattr(function, "__name__", "measure")).strip("<>")
    if name in taken or name in (*MEASURES, *COUNTS, "estimator"):
        raise OptionError("measures", f"there is already a measure called {name!r}. Rename your function.")
    return name


def find_measures(rows: Selection, measures: Measures, *, pooled: bool = False) -> dict[str, Requested]:
    """Return the measures that are asked for, by name.

    "all" stands for the built-in measures and the means of the extras. If the targets are `pooled`, it has the measures
    across them in place of the median.
    """
    known = known_measures(rows)
    means = [f"mean_{extra}" for extra in rows.extras]
    found: dict[str, Requested] = {}
    for entry in [measures] if isinstance(measures, str) or callable(measures) else measures:
        if entry == "all":
            built_in = [name for name in NAMED if name != "median"] if pooled else MEASURES
            found = found | {name: known[name] for name in [*built_in, *means] if name not in found}
        elif callable(entry):
            name = name_of_own(entry, taken={*found, *means})
            found[name] = Requested("own", name, entry)
        elif isinstance(entry, str) and entry in known:
            found[entry] = known[entry]
        elif f"mean_{entry}" in known:
            raise OptionError("measures", f"{entry} is an extra. Ask for mean_{entry}, sd_{entry} or median_{entry}.")
        else:
            raise OptionError("measures", unknown_measure_message(entry, known))
    return found
