"""Estimate an effect from a DataFrame: the public function `estimate`, and the checking of its options.

`estimate` checks the options, reads the frame into a design, and leaves the analysis to `estimators.results.analysis`.
Its keywords, and their part of its docstring, are made from the options in `spec.py`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.frames.design import build_design
from estimators.methods.base import make_method, preset_options
from estimators.results.analysis import Request, run_analysis
from estimators.results.result import Estimate
from estimators.spec import ESTIMATE_OPTIONS, Analysis, split_options
from estimators.support.errors import OptionError
from estimators.support.messages import warn
from estimators.support.options import build, documented, options_of, with_keywords


def check_request(options: Mapping[str, Any]) -> Request:
    """Check the options of `estimate`, in which None stands for the default, and make the method that they name.

    Raise an `OptionError` for any that cannot be honoured. A pooled estimator stays pooled, even if groups are given.
    """
    given: dict[str, Any] = {
        name: list(value) if isinstance(value, pd.Index | np.ndarray) else value
        for name, value in {"bootstrap": ESTIMATE_OPTIONS["bootstrap"].default, **options}.items()
        if value is not None
    }
    # On real data, these two have other defaults than in a simulation, as has the bootstrap.
    given.setdefault("interval", ESTIMATE_OPTIONS["interval"].default)
    given.setdefault("sparse_groups", "keep" if {"groups", "group_column"} & set(given) else "merge")
    estimator = given.pop("estimator", Analysis.estimator)
    preset = preset_options(estimator)
    switches = {name: bool(given.pop(name, False)) for name in ("compare", "diagnostics")}
    analysis = build(Analysis, switches | {name: given.pop(name) for name in options_of(Analysis) if name in given})

    if "groups" in given and "group_column" in given:
        raise OptionError("groups", "give either groups or a group column, not both.")
    spec, _ = split_options(preset, given)
    groups = {"groups": spec.groups} if "groups" in given else {}
    pooled = preset["groups"] == 1
    warnings = []
    if pooled:
        has_groups = given.pop("groups", 1) != 1 or "group_column" in given
        if has_groups and not analysis.compare:
            given.pop("group_column", None)
            warnings.append(
                f"{estimator} pools all clusters, so the groups were not used. For groups, use wg_lm or wg_rem."
            )

    if "model" in given and "approach" not in preset:  # the preset's name would suggest the model that was replaced
        estimator = "pooled" if pooled else "within groups"
    spec, roles = split_options(preset, given)
    method = make_method(spec)
    method.check_roles(roles)
    return Request(method, roles, analysis, name=estimator, pooled=pooled, groups=groups, warnings=warnings)


@documented(ESTIMATE_OPTIONS.values())
@with_keywords(ESTIMATE_OPTIONS.values())
def estimate(frame: pd.DataFrame, *, progress: Callable[[int, int], None] | None = None, **options: Any) -> Estimate:
    """Estimate the effect of a binary treatment from clustered data, by g-computation or weighting.

    Parameters
    ----------
    frame
        One row for each person. It is not changed.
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
    if missing:
        raise TypeError(f"estimate() needs the keyword {missing[0]!r}")
    request = check_request(options)
    design = build_design(frame, request.roles, request.method.family, by=request.analysis.by)
    result = run_analysis(design, request, progress)
    for warning in result.warnings:
        warn(warning)
    return result
