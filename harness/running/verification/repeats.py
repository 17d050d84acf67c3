"""Detect replicates that repeat one another, as they do when a user's code sets a seed of its own.

Such replicates are not independent, so their Monte Carlo errors are too small. After a run, a few *series* are looked
at, each one estimator's results over the replicates of a setting.
"""

from collections.abc import Iterator

import numpy as np

from estimators.support.arrays import Floats
from estimators.support.messages import warn
from harness.running.dispatch.study_run import StudyRun
from harness.store.chunks import WantedCells
from harness.store.messages import Message
from harness.store.reading import Store
from harness.store.repeats import MOST_REPLICATES, repeats_itself
from harness.store.sampling import main_series

_SETTINGS = 3  # that are looked at
_MOST_SERIES = 20  # at each setting
_REMEDY = "so the Monte Carlo errors are too small. Draw every random number from rng, and set no seed in your code."


def _is_constant(series: Floats) -> bool:
    """Return whether a series has at least ten values, all equal."""
    return len(series) >= 10 and bool((series == series[0]).all())


def _is_round(value: float) -> bool:
    """Return whether a number has at most six significant digits, as a count or a decision has."""
    return float(f"{value:.6g}") == value


def _sample_of_series(store: Store, wanted: WantedCells) -> Iterator[Floats]:
    """Yield each estimator's main number over the replicates, at a few settings."""
    settings = np.unique(wanted.settings[np.linspace(0, len(wanted.settings) - 1, _SETTINGS).astype(int)])
    for setting in settings.tolist():
        yield from main_series(
            store, setting, estimators=min(wanted.estimator_count, _MOST_SERIES), most=MOST_REPLICATES
        )


def warn_of_repeats(run: StudyRun) -> None:
    """Warn if a finished run's replicates repeat one another, and keep the warning in its store.

    Rare events can make all replicates equal too, so that counts only if the process drew nothing from `rng`.
    """
    if not run.computed:
        return
    every = list(_sample_of_series(run.store, run.plan.wanted()))
    if any(map(repeats_itself, every)):
        text = f"Replicates repeat one another, {_REMEDY}"
    elif run.ignored_rng and any(_is_constant(series) and not _is_round(series[0]) for series in every):
        text = f"Every replicate gives the same result for an estimator, {_REMEDY}"
    else:
        return
    warn(text)
    run.store.keep_warning(Message(text, "code"))
