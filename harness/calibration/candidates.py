"""Choose the estimators that a calibrated study compares, and run each on the real data.

The *candidates* are all the presets (the built-in estimators), and a custom one if the user named a model. They share
the user's options as far as each can honour them. This module also writes the `gcomp estimate` command of each, so that
the study's advice can end with the one that it suggests.
"""

import shlex
from typing import Any, NamedTuple

import pandas as pd

from estimators.api import check_request
from estimators.frames.design import build_design
from estimators.inference.analytic import Interval
from estimators.results.analysis import run_analysis
from estimators.spec import ESTIMATE_OPTIONS, ESTIMATOR_OPTIONS, PRESETS, Analysis
from estimators.support.errors import InputError, OptionError
from harness.values import plain

CUSTOM = "custom"  # the name of the candidate that has the user's own model
QUICK_DRAWS = 100  # bootstrap draws for the candidates that are fitted from sums, unless the user gives a number
CUSTOM_OPTIONS = ("model", "model_options", "context")  # these apply only to the custom candidate
GROUP_OPTIONS = ("groups", "group_column")  # these apply only to the candidates that group clusters
_OPTIONS_OF_SOME_MODELS = ("method", "engine", "quadrature", "prediction", "se", "interactions")
# If the outcome is continuous these presets are fitted from the clusters' sums, which makes their bootstrap quick.
_FITTED_FROM_SUMS = ("lm", "rem", "wg_lm", "wg_rem", "fe", "slopes")


class Candidate(NamedTuple):
    """An estimator that is considered for a calibrated study. It is left out if it fails on the real data."""

    name: str  # the preset's, or CUSTOM
    preset: str
    own_options: dict[str, Any]  # the options in which it departs from the shared ones
    unsupported: list[str]  # the shared options that it cannot honour
    real: Interval  # its result on the real data, which is NaN if it is left out
    why_left_out: str  # the error that keeps it out of the study, or empty if there is none


def _drop_unsupported_options(preset: str, options: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Return the changes with which a preset accepts these options, and the names of the options that it refused.

    An option that only some models have goes back to its default, and refused interactions become plain covariates. Any
    other refusal is raised.
    """
    changes: dict[str, Any] = {}
    unsupported: list[str] = []
    while True:
        try:
            check_request({"estimator": preset} | options | changes)
            return changes, unsupported
        except OptionError as error:
            if error.option not in _OPTIONS_OF_SOME_MODELS or error.option in changes:
                raise
            unsupported.append(error.option)
            changes[error.option] = ESTIMATOR_OPTIONS[error.option].default
            if error.option == "interactions":
                changes["adjust"] = list(dict.fromkeys([*options["adjust"], *options["interactions"]]))


def _estimate_on_real_data(table: pd.DataFrame, options: dict[str, Any]) -> Interval:
    """Return the estimate, SE and limits that these options of `estimate` give on the real rows."""
    request = check_request(options)
    result = run_analysis(build_design(table, request.roles, request.method.family), request)
    return Interval(result.ate, result.se, result.lower, result.upper)


def make_candidates(
    table: pd.DataFrame, shared: dict[str, Any], given: dict[str, Any], analysis: Analysis, *, bootstrap: int | None
) -> list[Candidate]:
    """Return every candidate, with its options and its result on `table`. Raise an `InputError` if all fail.

    `shared` has the options of all the estimators, and `given` those that the user gave, as for `estimate`. If
    `bootstrap` is None, the candidates whose bootstrap would be slow get analytic intervals.
    """
    given = {name: plain(name, given[name]) for name in ("estimator", *CUSTOM_OPTIONS, *GROUP_OPTIONS) if name in given}
    entries: list[tuple[str, str, dict[str, Any]]] = [(name, name, {}) for name in PRESETS]
    custom = {name: given[name] for name in CUSTOM_OPTIONS if name in given}
    if custom:
        entries.append((CUSTOM, given.get("estimator", Analysis.estimator), custom))
    is_linear = shared.get("family", "gaussian") == "gaussian" and shared.get("engine", "fast") == "fast"
    found = []
    for name, preset, own_options in entries:
        is_pooled = PRESETS[preset]["groups"] == 1
        if not is_pooled:
            own_options |= {option: given[option] for option in GROUP_OPTIONS if option in given}
        if bootstrap is None and not (is_linear and name in _FITTED_FROM_SUMS):
            own_options["bootstrap"] = 0
            if "se" not in shared and name in _FITTED_FROM_SUMS:
                own_options["se"] = "robust"
        unsupported: list[str] = []
        try:
            changes, unsupported = _drop_unsupported_options(preset, shared | own_options)
            own_options |= changes
            options = shared | own_options | {"estimator": preset, "seed": analysis.seed, "level": analysis.level}
            real = _estimate_on_real_data(table, options)
            found.append(Candidate(name, preset, own_options, unsupported, real=real, why_left_out=""))
        except InputError as error:
            found.append(Candidate(name, preset, own_options, unsupported, real=Interval(), why_left_out=str(error)))
    if all(each.why_left_out for each in found):
        raise InputError(f"no estimator can be computed on these data. For {found[0].name}: {found[0].why_left_out}")
    return found


def _flag_value(value: Any) -> str:
    """Return a value as it is typed after a flag. A list is joined by commas, and an item with one is backquoted."""
    if not isinstance(value, list):
        return str(value)
    return ",".join(f"`{item}`" if "," in str(item) else str(item) for item in value)


def _flag_words(name: str, value: Any) -> list[str]:
    """Return the words that give an option on the command line, or none if it is empty or at its default.

    A mapping repeats the flag for each of its keys.
    """
    value = plain(name, value.tolist() if isinstance(value, pd.Index) else value)
    if value in ([], {}) or (name in ESTIMATE_OPTIONS and value == ESTIMATE_OPTIONS[name].default):
        return []
    if isinstance(value, dict):
        texts = [f"{key}={_flag_value(item)}" for key, item in value.items()]
    else:
        texts = [_flag_value(value)]
    flag = f"--{name.replace('_', '-')}"
    return [word for text in texts for word in (flag, text)]


def estimate_command(candidate: Candidate, file: str, given: dict[str, Any]) -> str:
    """Return the `gcomp estimate` command that applies a candidate to the real data in `file`.

    `given` has the options as the user gave them to `calibrate`. Those that the candidate does not use are omitted.
    """
    own_options = candidate.own_options
    omitted = {"estimator", *candidate.unsupported, *(set(GROUP_OPTIONS) - set(own_options))}
    if candidate.name != CUSTOM:
        omitted |= set(CUSTOM_OPTIONS)
    options = {name: value for name, value in given.items() if name not in omitted}
    if "adjust" in own_options:
        options["adjust"] = own_options["adjust"]
    words = [word for name, value in options.items() for word in _flag_words(name, value)]
    return shlex.join(["gcomp", "estimate", file, *words, "--estimator", candidate.preset])
