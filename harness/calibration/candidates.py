"""Choose the estimators that a calibrated study compares, and run each on the real data.

The *candidates* are the presets (the built-in estimators), a custom one if the user named a model, and a remedied one
if the checks of assumptions call for it. They share the user's options as far as each can honour them. This module also
gives each one's options for `gcomp estimate`, so that the study's advice can end with the one that it suggests.
"""

from typing import Any, NamedTuple

import pandas as pd

from estimators.frames.design import build_design
from estimators.inference.analytic import Interval
from estimators.preparation.designs import PreparedData
from estimators.request import check_request
from estimators.results.analysis import run_analysis
from estimators.results.result import Estimate
from estimators.spec import ESTIMATOR_OPTIONS, PRESETS, Analysis
from estimators.support.errors import InputError, OptionError
from harness.calibration.findings import REMEDIED, RealFindings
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
            if error.option == "interactions" and "adjust" not in options:  # a formula need not have those covariates
                raise
            unsupported.append(error.option)
            changes[error.option] = ESTIMATOR_OPTIONS[error.option].default
            if error.option == "interactions":
                changes["adjust"] = list(dict.fromkeys([*options["adjust"], *options["interactions"]]))


class CandidateTrials(NamedTuple):
    """The real rows and the user's options, with which candidates are tried."""

    table: pd.DataFrame
    shared: dict[str, Any]  # the options of all the estimators
    given: dict[str, Any]  # those that the user gave, as for `estimate`
    analysis: Analysis
    bootstrap: int | None  # if it is None, the candidates whose bootstrap would be slow get analytic intervals

    def _given_among(self, names: tuple[str, ...]) -> dict[str, Any]:
        return {name: plain(name, self.given[name]) for name in names if name in self.given}

    def _try(
        self, name: str, preset: str, own_options: dict[str, Any], *, checks: bool = False
    ) -> tuple[Candidate, Estimate | None]:
        """Complete a candidate's own options, and return it with its result on the real rows, or None if it fails."""
        shared = self.shared
        if PRESETS[preset]["groups"] != 1:
            own_options = own_options | self._given_among(GROUP_OPTIONS)
        is_linear = shared.get("family", "gaussian") == "gaussian" and shared.get("engine", "fast") == "fast"
        has_sums = name != CUSTOM and preset in _FITTED_FROM_SUMS
        if self.bootstrap is None and not (is_linear and has_sums):
            own_options = own_options | {"bootstrap": 0} | ({"se": "robust"} if has_sums and "se" not in shared else {})
        unsupported: list[str] = []
        try:
            changes, unsupported = _drop_unsupported_options(preset, shared | own_options)
            own_options = own_options | changes
            of_analysis = {"estimator": preset, "seed": self.analysis.seed, "level": self.analysis.level}
            request = check_request(shared | own_options | of_analysis | {"checks": checks})
            result = run_analysis(
                PreparedData([build_design(self.table, request.roles, request.method.family)]), request
            )
        except InputError as error:
            return Candidate(name, preset, own_options, unsupported, real=Interval(), why_left_out=str(error)), None
        real = Interval(result.ate, result.se, result.lower, result.upper)
        return Candidate(name, preset, own_options, unsupported, real=real, why_left_out=""), result

    def check_assumptions(self) -> RealFindings:
        """Check the preset that the user named, or else the default. If it fails on the real rows, nothing is found."""
        preset = self.analysis.estimator
        _, result = self._try(preset, preset, {}, checks=True)
        return RealFindings.of(result) if result else RealFindings(preset)

    def candidates(self, presets: tuple[str, ...], findings: RealFindings) -> list[Candidate]:
        """Return every candidate, with its options and its result. Raise an `InputError` if all fail."""
        entries: list[tuple[str, str, dict[str, Any]]] = [(name, name, {}) for name in presets]
        custom = self._given_among(CUSTOM_OPTIONS)
        if custom:
            entries.append((CUSTOM, self.analysis.estimator, custom))
        if findings.remedies:
            entries.append((REMEDIED, findings.preset, findings.remedies))
        found = [self._try(*entry)[0] for entry in entries]
        if all(each.why_left_out for each in found):
            first = found[0]
            raise InputError(f"no estimator can be computed on these data. For {first.name}: {first.why_left_out}")
        return found


def options_for_estimate(candidate: Candidate, given: dict[str, Any], findings: RealFindings) -> dict[str, Any]:
    """Return the options of `estimate` that apply a candidate to the real data.

    `given` has the options as the user gave them to `calibrate`. Those that the candidate does not use are omitted.
    """
    own_options = candidate.own_options
    omitted = {"estimator", *candidate.unsupported, *(set(GROUP_OPTIONS) - set(own_options))}
    if candidate.name != CUSTOM:
        omitted |= set(CUSTOM_OPTIONS)
    options = {name: value for name, value in given.items() if name not in omitted} | findings.for_all
    if "adjust" in own_options:
        options["adjust"] = own_options["adjust"]
    if candidate.name == REMEDIED:
        options |= {name: value for name, value in findings.remedies.items() if name not in candidate.unsupported}
    return options | {"estimator": candidate.preset}
