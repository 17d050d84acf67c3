"""Compute the user's own measures that a scenario lists, at the end of a run, and save their values in the store.

A run has the scenario's code, and whatever later reads the store does not. The summaries, which need xarray, are
imported only if there are such measures.
"""

from collections.abc import Callable, Mapping
from typing import Any

from estimators.support.errors import InputError
from estimators.support.messages import warn
from harness.options import Judging
from harness.signatures import parameters_of
from harness.store.format import SAVED_MEASURES
from harness.store.reading import MaskedFolder, Store
from harness.store.writing import WritableStore


def own_measures_of(store: Store, functions: Mapping[str, Callable[..., Any]]) -> str:
    """Return these measures of a finished store, as it saves them. If they cannot be computed, warn and return ""."""
    from harness.summary.across_targets import ACROSS_TARGETS
    from harness.summary.computing import compute_measures
    from harness.summary.saved_measures import MOST_SAVED, as_attribute
    from harness.summary.selection import select

    design = store.design
    rows = select(MaskedFolder(store.path, {}))
    is_pooled = design.over or any(name in ACROSS_TARGETS and name not in functions for name in design.measures or ())
    try:
        summary = compute_measures(rows, list(functions.values()), Judging(over="target" if is_pooled else None))
    except InputError as error:
        warn(f"The scenario's own measures were not computed: {error}")
        return ""
    if summary["n"].size > MOST_SAVED:
        warn(
            f"The scenario's own measures have {summary['n'].size:,} values each, and only {MOST_SAVED:,} can be saved."
        )
        return ""
    relative = [
        name for name, each in functions.items() if any(key.startswith("reference") for key in parameters_of(each))
    ]
    return as_attribute(summary, rows, relative)


def save_own_measures(store: WritableStore, functions: Mapping[str, Callable[..., Any]]) -> None:
    """Save these measures of a finished store, if there are any and they can be computed."""
    saved = own_measures_of(store, functions) if functions else ""
    if saved:
        store.publish({SAVED_MEASURES: saved})
