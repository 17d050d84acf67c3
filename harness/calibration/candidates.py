"""The estimators of a calibrated study: every preset that can honour the user's options, and what each gives."""

from typing import Any, NamedTuple

import pandas as pd

from estimators.api import check_request
from estimators.frames.design import build_design
from estimators.inference.analytic import Interval
from estimators.results.analysis import Analyst
from estimators.spec import ESTIMATOR_OPTIONS, PRESETS, Analysis
from estimators.support.errors import InputError, OptionError
from harness.values import plain

CUSTOM = "custom"
QUICK_DRAWS = 100
OF_ONE_ESTIMATOR = ("model", "model_options", "context")
OF_GROUPS = ("groups", "group_column")
_OF_SOME_MODELS = ("method", "engine", "quadrature", "prediction", "se", "interactions")
_FITTED_FROM_SUMS = ("lm", "rem", "wg_lm", "wg_rem", "fe", "slopes")  # if the outcome is continuous


class Candidate(NamedTuple):
    name: str
    preset: str
    own: dict[str, Any]  # the options in which it departs from those of all
    unused: list[str]  # those of all that it cannot honour
    real: Interval  # on the real data
    left_out: str  # why, if it is


def _honoured(preset: str, options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Options that only some models have go back to their defaults. Any other refusal is raised."""
    changes: dict[str, Any] = {}
    unused: list[str] = []
    while True:
        try:
            check_request({"estimator": preset} | options | changes)
            return changes, unused
        except OptionError as error:
            if error.option not in _OF_SOME_MODELS or error.option in changes:
                raise
            unused.append(error.option)
            changes[error.option] = ESTIMATOR_OPTIONS[error.option].default
            if error.option == "interactions":
                changes["adjust"] = list(dict.fromkeys([*options["adjust"], *options["interactions"]]))


def _on_real_data(table: pd.DataFrame, options: dict[str, Any]) -> Interval:
    request = check_request(options)
    result = Analyst(build_design(table, request.roles, request.method.family), request, None).result()
    return Interval(result.ate, result.se, result.lower, result.upper)


def candidates(
    table: pd.DataFrame, shared: dict[str, Any], given: dict[str, Any], analysis: Analysis, *, bootstrap: int | None
) -> list[Candidate]:
    """`shared` has the options of all, and `given` the user's, as for `estimate`."""
    given = {name: plain(name, given[name]) for name in ("estimator", *OF_ONE_ESTIMATOR, *OF_GROUPS) if name in given}
    entries: list[tuple[str, str, dict[str, Any]]] = [(name, name, {}) for name in PRESETS]
    if custom := {name: given[name] for name in OF_ONE_ESTIMATOR if name in given}:
        entries.append((CUSTOM, given.get("estimator", Analysis.estimator), custom))
    is_linear = shared.get("family", "gaussian") == "gaussian" and shared.get("engine", "fast") == "fast"
    found = []
    for name, preset, own in entries:
        is_pooled = PRESETS[preset]["groups"] == 1
        own |= {} if is_pooled else {option: given[option] for option in OF_GROUPS if option in given}
        if bootstrap is None and not (is_linear and name in _FITTED_FROM_SUMS):
            own["bootstrap"] = 0
            own |= {} if "se" in shared or name not in _FITTED_FROM_SUMS else {"se": "robust"}
        unused: list[str] = []
        try:
            changes, unused = _honoured(preset, shared | own)
            own |= changes
            options = shared | own | {"estimator": preset, "seed": analysis.seed, "level": analysis.level}
            found.append(Candidate(name, preset, own, unused, _on_real_data(table, options), ""))
        except InputError as error:
            found.append(Candidate(name, preset, own, unused, Interval(), str(error)))
    if all(each.left_out for each in found):
        raise InputError(f"no estimator can be computed on these data. For {found[0].name}: {found[0].left_out}")
    return found
