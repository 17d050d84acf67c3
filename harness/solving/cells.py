"""Compute the replicates that the searches ask for, keep them in one store, and measure them.

A *subject* is what one search is about: a setting of the other parameters, an estimator, and any target. A *probe* is
the first so many replicates of a subject at one value of the parameter. A probe is always measured on just those
replicates, whatever else the store holds, so that an answer does not depend on what was run before.
"""

import dataclasses
import hashlib
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.support.errors import OptionError, suggest
from harness.options import Changes, Judging
from harness.running.runner import Runner
from harness.scenario.study import Study
from harness.solving.curve import Point
from harness.solving.problem import Problem
from harness.store.chunks import WantedCells
from harness.store.dataset import design_of, open_lazily
from harness.store.design import StudyDesign
from harness.store.reading import MaskedFolder
from harness.store.selection import Selection
from harness.summary.across_targets import ACROSS_TARGETS
from harness.summary.catalogue import companion
from harness.summary.computing import compute_measures
from harness.summary.inputs import Findings, alpha_of
from harness.summary.warnings import warnings_of_measures
from harness.values import value_key

MOST_SUBJECTS = 1000


class Subject(NamedTuple):
    """One setting of the other parameters, estimator and target."""

    setting: int  # its number in the problem's design, at the lower limit
    estimator: int
    target: int | None  # None if the study has no targets, or the measure pools them


class Probe(NamedTuple):
    """The first `replicates` of a subject at one value."""

    subject: Subject
    value: float
    replicates: int


class Measured(NamedTuple):
    """What a probe's replicates gave."""

    point: Point
    failed: int
    truth: float  # the mean over the replicates, which is NaN if it is unknown
    spread: float  # the SD of the estimates, which is NaN if there are none
    level: float | None  # of the tests behind a rejection rate; None if it is unknown, as for an estimator's decisions


def subjects_of(problem: Problem, names: Sequence[str] | None) -> list[Subject]:
    """Return the subjects of a problem, with only the named estimators if any are named."""
    design = problem.study.design
    wanted = problem.study.wanted
    known = [text for entry in design.estimators for text in entry.names]
    for name in set(names or ()) - set(known):
        raise OptionError("estimators", f"the scenario has no estimator {name!r}. {suggest(name, known)}")
    is_chosen = np.array([not names or not set(names).isdisjoint(entry.names) for entry in design.estimators])
    at_low = design.grid_indices(wanted.settings)[:, list(design.swept).index(problem.parameter)] == 0
    is_pooled = design.over or problem.measure in ACROSS_TARGETS
    targets = range(len(design.targets)) if design.targets and not is_pooled else [None]
    count = int((wanted.estimators[at_low] & is_chosen).sum()) * len(targets)
    if not 0 < count <= MOST_SUBJECTS:
        raise OptionError(
            "estimators",
            f"that makes {count:,} searches, one for each setting, estimator and target, and there can be 1 to "
            f"{MOST_SUBJECTS:,}. Change the scenario's sweeps, or the option estimators.",
        )
    return [
        Subject(int(setting), int(estimator), target)
        for setting, runs in zip(wanted.settings[at_low], wanted.estimators[at_low], strict=True)
        for target in targets
        for estimator in np.flatnonzero(runs & is_chosen)
    ]


class ProbeRunner:
    """The source of the searches' replicates. Each call of `measure` is one round."""

    def __init__(self, problem: Problem, runner: Runner, changes: Changes) -> None:
        self.problem = problem
        self.runner = runner
        self.changes: Changes | None = changes  # until the first round has applied them
        self.known: dict[Probe, Measured] = {}
        self.warnings: list[str] = []  # those that a summary of the first round would give

    def measure(self, probes: Collection[Probe]) -> dict[Probe, Measured]:
        """Compute whatever the store lacks of these probes, and return what all the probes so far have given."""
        new = [probe for probe in dict.fromkeys(probes) if probe not in self.known]
        if not new:
            return self.known
        study, settings = self._study_for(new)
        if self.changes:
            self.runner.run([study], self.changes)
            self.changes = None
        else:
            self.runner.extend(study)
        data = open_lazily(MaskedFolder(self.runner.paths[0], {}))
        numbers = dict(zip(new, design_of(data).numbers_of(study.design, settings).tolist(), strict=True))
        for count in {probe.replicates for probe in new}:
            self._read(data, {probe: number for probe, number in numbers.items() if probe.replicates == count}, count)
        return self.known

    def _study_for(self, probes: Sequence[Probe]) -> tuple[Study, Any]:
        """Return the study that asks for just these probes, and the number that each probe's setting has in it."""
        study = self.problem.study
        name = self.problem.parameter
        values = sorted({probe.value for probe in probes})
        most = max(probe.replicates for probe in probes)
        design: StudyDesign = dataclasses.replace(
            study.design, swept=study.design.swept | {name: values}, replicates=most
        )
        indices = study.design.grid_indices(np.array([probe.subject.setting for probe in probes]))
        indices[:, list(design.swept).index(name)] = np.searchsorted(values, [probe.value for probe in probes])
        numbers = design.setting_numbers(indices)
        settings, rows = np.unique(numbers, return_inverse=True)
        counts = np.zeros((len(settings), len(design.estimators)), np.int64)
        for row, probe in zip(rows, probes, strict=True):
            counts[row, probe.subject.estimator] = max(counts[row, probe.subject.estimator], probe.replicates)
        digest = hashlib.sha256(value_key(values).encode() + settings.tobytes() + counts.tobytes()).hexdigest()[:16]
        design = dataclasses.replace(design.with_results_at(settings), selection=digest)
        wanted = WantedCells(settings, counts > 0, design.target_count, most, counts)
        return dataclasses.replace(study, design=design, wanted=wanted), numbers

    def _read(self, data: Any, settings: dict[Probe, int], count: int) -> None:
        """Measure probes of `count` replicates each. `settings` has the number that the store gives to each one's."""
        design = self.problem.study.design
        distinct = np.unique(list(settings.values()))
        rows = Selection.at(data, distinct, design.target_count).cut(replicate=slice(count))
        is_pooled = bool(design.targets) and next(iter(settings)).subject.target is None
        judging = Judging(over="target" if is_pooled else None)
        summary = compute_measures(rows, [self.problem.measure], judging)
        findings = summary.attrs["findings"]
        if "over" in summary.attrs and not is_pooled:
            raise OptionError("measure", "this measure pools the targets. Add 'over: target' to the scenario.")
        if not self.known:
            self.warnings = warnings_of_measures(summary, rows, judging, findings, stored=[])
        (name,) = summary.attrs["measures"]
        parts = (name, companion(summary, name, "mcse"), companion(summary, name, "n"), "n_failed")
        values, errors, counts, failed = (summary[part].values for part in parts)
        truths, estimates = (rows.read(each).values for each in ("truth_population", "estimate"))
        for probe, setting in settings.items():
            place = int(np.searchsorted(distinct, setting))
            row = place * design.target_count + (probe.subject.target or 0)
            cell = (place if is_pooled else row, probe.subject.estimator)
            truth, estimate = (each[row, probe.subject.estimator] for each in (truths, estimates))
            truth, estimate = truth[np.isfinite(truth)], estimate[np.isfinite(estimate)]
            self.known[probe] = Measured(
                Point(probe.value, float(values[cell]), float(errors[cell]), int(counts[cell])),
                failed=int(failed[cell]),
                truth=float(truth.mean()) if len(truth) and not is_pooled else np.nan,
                spread=float(estimate.std()) if len(estimate) > 1 else np.nan,
                level=_level_of_tests(findings, rows, rows.estimators[probe.subject.estimator]),
            )


def _level_of_tests(findings: Findings, rows: Selection, estimator: str) -> float | None:
    """Return the significance level of an estimator's tests, from what they were found to be decided by."""
    levels = {"by decisions": None, "by p-values": alpha_of(rows, Judging()), "by intervals": 1 - rows.design.level}
    return next((level for source, level in levels.items() if estimator in findings.get(source, ())), None)
