"""Read the keys of a scenario that say what is estimated and how it is judged: `targets`, `null_value`, `measures`.

A *target* is one of several quantities that a fit estimates, such as a regression's coefficients. The *null value* is
what the rejection rate tests. A *measure* is a summary over replicates, such as bias.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from estimators.support.errors import OptionError, suggest
from harness.scenario.sweeps import refuse_repeats
from harness.store.format import MOST_TARGETS
from harness.usercode.base import UserFunction
from harness.usercode.interface import resolve
from harness.values import is_number, plain


def read_targets(written: Any) -> list[Any] | None:
    """Return the labels of the targets, or None if the scenario lists none. A number n stands for 0 to n - 1."""
    if written is None:
        return None
    if is_number(written) and written == int(written):
        labels: Any = range(int(written))
    elif isinstance(written, str):
        labels = [written]
    elif isinstance(written, Iterable) and not isinstance(written, Mapping):
        labels = plain("targets", list(written))
    else:
        labels = []  # which is refused below
    if len(labels) > MOST_TARGETS:
        raise OptionError(
            "targets", f"there are {len(labels):,} targets, and the limit is {MOST_TARGETS:,}. Use fewer."
        )
    if not labels or not all(
        is_number(each) or (isinstance(each, str) and each.strip() and each.isprintable()) for each in labels
    ):
        raise OptionError("targets", "write targets as a list of names, such as [b0, b1], or as their number.")
    refuse_repeats("targets", list(labels))
    return list(labels)


def read_null_value(
    written: float | dict[Any, float] | None, targets: list[Any] | None
) -> float | dict[str, float] | None:
    """Return the null value: one number for all targets, a mapping by target's label, or None if none is given."""
    if not isinstance(written, dict):
        return written
    known = [str(target) for target in targets or ()]
    for name in written:
        if str(name) not in known:
            raise OptionError("null_value", f"null_value names the unknown target {name!r}. {suggest(name, known)}")
    return {str(name): value for name, value in written.items()} or None


def check_pooling(over: str | None, targets: list[Any] | None) -> None:
    """Refuse the key `over` in a scenario that has no targets."""
    if over and not targets:
        raise OptionError("over", "the scenario has no targets to pool. List them under targets, or remove over.")


def _check_measure(key: str, name: Any, targets: list[Any] | None) -> None:
    """Refuse anything but the name of a built-in measure that suits the study, and blame the scenario's `key`.

    Any measure of an extra is accepted, since whether there is one of that name is not known until estimators have run.
    """
    if isinstance(name, str) and name.startswith(("mean_", "sd_", "median_")):
        return
    from harness.summary.across_targets import ACROSS_TARGETS
    from harness.summary.catalogue import NAMED, unknown_measure_message

    if not isinstance(name, str) or name not in NAMED:
        remedy = "The mean of an extra is mean_NAME, and your own measure is file.py:function."
        raise OptionError(key, f"{unknown_measure_message(name, NAMED)} {remedy}")
    if name in ACROSS_TARGETS and not targets:
        raise OptionError(key, f"{name} is a measure across targets, and the scenario has none. List them as targets.")


def _names_a_function(written: Any) -> bool:
    return callable(written) or (isinstance(written, str) and ":" in written)


def read_measures(written: Any, folder: Path, targets: list[Any] | None) -> dict[str, UserFunction | None]:
    """Return the measures that the study's output leads with, by name: a user's function, or None if it is built in."""
    measures: dict[str, UserFunction | None] = {}
    for entry in [] if written is None else written if isinstance(written, list | tuple) else [written]:
        if not _names_a_function(entry):
            _check_measure("measures", entry, targets)
            measures.setdefault(entry, None)
            continue
        from harness.summary.catalogue import name_of_own

        function = resolve(entry, folder, "measures")
        measures[name_of_own(function.function, taken=measures)] = function
    return measures


def read_precision_measure(written: Any, folder: Path, targets: list[Any] | None) -> Any:
    """Return the measure of a rule for stopping by precision: a checked name, or a user's function, loaded."""
    if _names_a_function(written):
        return resolve(written, folder, "measure").function
    if written != "bias":  # the default needs no check, which spares most runs an import
        _check_measure("measure", written, targets)
    return written
