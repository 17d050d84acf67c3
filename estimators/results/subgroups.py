"""The effect in each subgroup, from the whole analysis repeated on its rows, and how the subgroups differ."""

import itertools
from collections.abc import Sequence
from typing import Any

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import Inference, Inferred, Point
from estimators.inference.resampling import Resampler
from estimators.results.joined import carried_by_few_rows, joined_in_words
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, counted
from estimators.support.notes import SEPARATION, phrases

MOST_FOR_ALL_PAIRS = 5  # with more subgroups, each is compared with the first
_FEW_UNITS = 5
_FEW_ROWS = 10


class Subgroups:
    """Give `points` to the inference, and then its results to `finish`."""

    def __init__(self, design: Design, sample: Sample, inference: Inference, seed: int) -> None:
        self.design = design
        self.inference = inference
        self.resamplers: dict[str, Resampler] = {}
        self.points: dict[str, Point] = {}
        self.errors: dict[str, str] = {}
        self.inferred: dict[str, Inferred] = {}
        if design.subgroups is None:
            return
        for code, level in enumerate(design.subgroups.levels):
            resampler = self.resamplers[level] = Resampler(sample, design.units, among=design.subgroups.codes == code)
            try:
                self.points[level] = Point(estimate_effect(inference.method, resampler.sample, seed), resampler)
            except EstimationError as error:
                self.errors[level] = str(error)

    def finish(self, results: Sequence[Inferred]) -> None:
        self.inferred = dict(zip(self.points, results, strict=True))

    def records(self) -> list[dict[str, Any]]:
        records = []
        for level, resampler in self.resamplers.items():
            inferred = self.inferred.get(level)
            totals = resampler.sample.sums.totals
            totals = totals[inferred.point.effect.partition.members] if inferred else totals
            interval = inferred.intervals[self.inference.method.estimand.scale] if inferred else Interval()
            sizes = {"n": int(totals[:, ROWS].sum()), "n_treated": int(totals[:, TREATED].sum())}
            record: dict[str, Any] = {"subgroup": level, **interval._asdict(), **sizes, "n_clusters": len(totals)}
            records.append(record | {"notes": self._doubts(level) + self._joined(level)})
        return records

    def differences(self) -> list[dict[str, Any]]:
        """Each later subgroup less an earlier one; for ratios, over it."""
        pairs = list(itertools.combinations(self.inferred, 2))
        if len(self.inferred) > MOST_FOR_ALL_PAIRS:
            pairs = pairs[: len(self.inferred) - 1]
        return [
            {"subgroup": later, "reference": earlier}
            | self.inference.difference(self.inferred[later], self.inferred[earlier])._asdict()
            for earlier, later in pairs
        ]

    def draws(self) -> dict[str, Floats]:
        scale = self.inference.method.estimand.scale
        return {level: each.drawn.by_scale[scale].draws for level, each in self.inferred.items() if each.drawn}

    def warnings(self, column: str | None) -> list[str]:
        return [f"Where {column} is {level}: {doubt}" for level in self.resamplers for doubt in self._doubts(level)]

    def _joined(self, level: str) -> list[str]:
        """A subgroup that fell back on the pooled estimate is among the doubts."""
        point = self.points.get(level)
        if point is None or (joining := point.effect.partition.joining) is None or joining.is_pooled:
            return []
        return joined_in_words(point.resampler.sample, point.effect.partition, self.design.groups)

    def _doubts(self, level: str) -> list[str]:
        if level in self.errors:
            return [self.errors[level]]
        inferred = self.inferred[level]
        effect, resampler, _ = inferred.point
        method = self.inference.method
        partition = (resampler.sample, effect.partition, self.design.groups)
        doubts = [f"{phrase}." for phrase in phrases(effect.notes & SEPARATION)]
        if effect.partition.joining and effect.partition.joining.is_pooled:
            doubts += joined_in_words(*partition)
        if method.spec.sparse_groups == "keep":
            doubts += carried_by_few_rows(*partition, treated_only=method.estimand.treated_only)
        rows, treated = resampler.sample.sums.totals[effect.partition.members][:, [ROWS, TREATED]].sum(axis=0)
        units = resampler.units.count_present()[0] if inferred.drawn else resampler.clusters
        if inferred.fault:
            return [*doubts, inferred.fault]
        if min(treated, rows - treated) < _FEW_ROWS:
            doubts.append(f"{treated:,.0f} of {rows:,.0f} rows are treated, so the interval is rough.")
        elif units < _FEW_UNITS:
            doubts.append(f"the rows are in {counted(units, 'sampling unit')}, so the interval is rough.")
        return doubts + inferred.failures_in_words()
