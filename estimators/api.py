"""Estimate an effect from a DataFrame: the public function `estimate`.

`estimate` checks the options, leaves the frame to `estimators.preparation`, and the analysis to `estimators.results`.
Its keywords, and their part of its docstring, are made from the options in `spec.py`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np  # noqa: F401
import pandas as pd

from estimators.preparation.designs import prepare
from estimators.request import check_request
from estimators.results.analysis import run_analysis
from estimators.results.result import Estimate
from estimators.spec import ESTIMATE_OPTIONS
from estimators.support.messages import warn
from estimators.support.options import documented, with_keywords


@documented(ESTIMATE_OPTIONS.values())
@with_keywords(ESTIMATE_OPTIONS.values())
def estimate(frame: pd.DataFrame, *, progress: Callable[[int, int], None] | None = None, **options: Any) -> Estimate:
    """Estimate the effect of a binary treatment from clustered data, by g-computation or weighting.

    Parameters
    ----------
    frame
        One row for each person, or for each person and imputation. It is not changed.
    {options}
    progress
        Called with the bootstrap draws done and their total.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        The options or the data cannot give the estimate. The message names the cause.

    Examples
    --------
    The schools' context raises both the chance of tutoring and the score. The true effect is 2.

    >>> rng = np.random.default_rng(0)
    >>> school = np.repeat(np.arange(40), 30)
    >>> context = rng.normal(size=40)[school]
    >>> tutored = rng.logistic(size=1200) < context
    >>> frame = pd.DataFrame({"school": school, "tutored": tutored})
    >>> frame["score"] = 2 * tutored + context + rng.normal(size=1200)
    >>> result = estimators.estimate(frame, outcome="score", treatment="tutored", cluster="school")
    >>> result.lower < 2 < result.upper
    True
    """
    missing = [name for name, each in ESTIMATE_OPTIONS.items() if each.default is ... and name not in options]
    if "outcome" not in options and "plausible_values" not in options:
        missing.insert(0, "outcome")
    if missing:
        raise TypeError(f"estimate() needs the keyword {missing[0]!r}")
    request = check_request(options)
    result = run_analysis(prepare(frame, request), request, progress)
    for warning in result.warnings:
        warn(warning)
    return result
