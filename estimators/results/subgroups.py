"""The effect in each subgroup, from the whole analysis repeated on its rows, and how the subgroups differ."""

import itertools
from typing import Any

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import estimate_effect
from estimators.inference.estimates import Point
from estimators.inference.resampling import Resampler
from estimators.results.balance import weighting_record, weighting_warnings
from estimators.results.joined import carried_by_few_rows, joined_in_words
from estimators.results.sensitivity import Examined
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, counted
from estimators.support.notes import NO_COUNTERPART, SEPARATION, phrases

MOST_FOR_ALL_PAIRS = 5  # with more subgroups, each is compared with the first
_FEW_UNITS = 5
_FEW_ROWS = 10


class Subgroups:
    """Those in `examined` join the inference of the whole."""

    def __init__(self, design: Design, whole: Examined, other_average: Sample | None) -> None:
        self.design = design
        self.inference = whole.inference
        effect, of_whole, seed, _ = whole.points[0]
        self._all_are_pooled = bool(effect.partition.joining and effect.partition.joining.is_pooled)
        self.resamplers: dict[str, Resampler] = {}
        self.examined: dict[str, Examined] = {}
        self.errors: dict[str, str] = {}
        if design.subgroups is None:
            return
        for code, level in enumerate(design.subgroups.levels):
            among = design.subgroups.codes == code
            resampler = self.resamplers[level] = Resampler(of_whole.sample, design.units, among=among)
            try:
                point = Point(estimate_effect(self.inference.method, resampler.sample, seed), resampler, seed)
                self.examined[level] = Examined(self.inference, point, design, other_average, among)
            except EstimationError as error:
                self.errors[level] = str(error)

    def records(self) -> list[dict[str, Any]]:
        records = []
        for level, resampler in self.resamplers.items():
            each = self.examined.get(level)
            totals = resampler.sample.sums.totals
            totals = totals[each.points[0].effect.partition.members] if each else totals
            record: dict[str, Any] = {"subgroup": level, **(each.interval if each else Interval())._asdict()}
            record |= {"n": int(totals[:, ROWS].sum()), "n_treated": int(totals[:, TREATED].sum())}
            record |= {"n_clusters": len(totals), "averages": each.averages if each else {}}
            records.append(record | {"notes": self._doubts(level) + self._joined(level)})
        return records

    def differences(self) -> list[dict[str, Any]]:
        """Each later subgroup less an earlier one; for ratios, over it."""
        pairs = list(itertools.combinations(self.examined, 2))
        if len(self.examined) > MOST_FOR_ALL_PAIRS:
            pairs = pairs[: len(self.examined) - 1]
        return [
            {"subgroup": later, "reference": earlier}
            | self.inference.difference(self.examined[later].inferred, self.examined[earlier].inferred)._asdict()
            for earlier, later in pairs
        ]

    def draws(self) -> dict[str, Floats]:
        drawn = {level: each.inferred.drawn for level, each in self.examined.items()}
        return {
            level: each.by_scale[self.inference.method.estimand.scale].draws for level, each in drawn.items() if each
        }

    def warnings(self, column: str | None) -> list[str]:
        return [f"Where {column} is {level}: {doubt}" for level in self.resamplers for doubt in self._doubts(level)]

    def _joined(self, level: str) -> list[str]:
        """A subgroup that fell back on the pooled estimate is among the doubts."""
        if level not in self.examined:
            return []
        effect, resampler, *_ = self.examined[level].points[0]
        if effect.partition.joining is None or effect.partition.joining.is_pooled:
            return []
        return joined_in_words(resampler.sample, effect.partition, self.design.groups)

    def _doubts(self, level: str) -> list[str]:
        if level in self.errors:
            return [self.errors[level]]
        examined = self.examined[level]
        effect, resampler, *_ = examined.points[0]
        method = self.inference.method
        partition = (resampler.sample, effect.partition, self.design.groups)
        doubts = [f"{phrase}." for phrase in phrases(effect.notes & (SEPARATION | NO_COUNTERPART))]
        doubts += weighting_warnings(weighting_record(method, effect))
        if effect.partition.joining and effect.partition.joining.is_pooled and not self._all_are_pooled:
            doubts += joined_in_words(*partition)
        if method.spec.sparse_groups == "keep":
            doubts += carried_by_few_rows(*partition, treated_only=method.estimand.treated_only)
        if examined.inferred.fault:
            return [*doubts, examined.inferred.fault]
        rows, treated = resampler.sample.sums.totals[effect.partition.members][:, [ROWS, TREATED]].sum(axis=0)
        units = resampler.units.present if examined.inferred.drawn else resampler.clusters
        if min(treated, rows - treated) < _FEW_ROWS:
            doubts.append(f"{treated:,.0f} of {rows:,.0f} rows are treated, so the interval is rough.")
        elif units < _FEW_UNITS:
            doubts.append(f"the rows are in {counted(units, 'sampling unit')}, so the interval is rough.")
        return doubts + examined.warnings
