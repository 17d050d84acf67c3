"""Estimate the effect in each subgroup, and how the subgroups differ.

A subgroup is the rows with one level of the column that the option `by` names. It is not a *group*, which is a set of
clusters. The whole analysis, trimming and grouping included, is repeated on each subgroup's rows.
"""

import itertools
from typing import Any

from estimators.checks.fit_notes import check_subgroup_fit_notes
from estimators.checks.joined_groups import check_joined_groups
from estimators.checks.small_subgroup import check_small_subgroup
from estimators.checks.sparse_groups import check_sparse_groups
from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import Effect, estimate_effect
from estimators.inference.estimates import PointEstimate
from estimators.inference.resampling import Resampler
from estimators.results.checked_estimate import CheckedEstimate
from estimators.results.weighting import weighting_record, weighting_warnings
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError

MOST_FOR_ALL_PAIRS = 5  # with more subgroups, each is compared with the first


class Subgroups:
    """The subgroups of an analysis, by level. There are none without the option `by`.

    Making it gives the point estimates. Those in `estimates` must then get their intervals, along with the estimate
    for all the rows, before any method is called. A subgroup that has no estimate is in `errors` instead.
    """

    def __init__(self, design: Design, overall: CheckedEstimate, other_average: Sample | None) -> None:
        self.design = design
        self.inference = overall.inference
        self._overall_is_pooled = _fell_back_on_pooling(overall.point.effect)
        self.resamplers: dict[str, Resampler] = {}
        self.estimates: dict[str, CheckedEstimate] = {}
        self.errors: dict[str, str] = {}
        if design.subgroups is None:
            return
        seed = overall.point.seed
        for code, level in enumerate(design.subgroups.levels):
            among = design.subgroups.codes == code
            resampler = Resampler(overall.point.resampler.sample, design.units, among=among)
            self.resamplers[level] = resampler
            try:
                point = PointEstimate(estimate_effect(self.inference.method, resampler.sample, seed), resampler, seed)
                self.estimates[level] = CheckedEstimate(self.inference, point, design, other_average, among)
            except EstimationError as error:
                self.errors[level] = str(error)

    def records(self) -> list[dict[str, Any]]:
        """Return a mapping for each subgroup, as in `Estimate.subgroups`. One that failed has NaN for its estimate."""
        records = []
        for level, resampler in self.resamplers.items():
            checked = self.estimates.get(level)
            interval = checked.interval if checked else Interval()
            totals = resampler.sample.sums.totals
            if checked:
                totals = totals[checked.point.effect.partition.members]  # less the clusters that were trimmed
            records.append(
                {
                    "subgroup": level,
                    **interval._asdict(),
                    "n": int(totals[:, ROWS].sum()),
                    "n_treated": int(totals[:, TREATED].sum()),
                    "n_clusters": len(totals),
                    "averages": checked.averages if checked else {},
                    "notes": self._warnings_of(level) + self._describe_joining(level),
                }
            )
        return records

    def differences(self) -> list[dict[str, Any]]:
        """Return each later subgroup's effect less an earlier one's, with its interval; for ratios, over it."""
        pairs = list(itertools.combinations(self.estimates, 2))
        if len(self.estimates) > MOST_FOR_ALL_PAIRS:
            pairs = pairs[: len(self.estimates) - 1]  # those with the first subgroup
        return [
            {"subgroup": later, "reference": earlier}
            | self.inference.difference(self.estimates[later].estimate, self.estimates[earlier].estimate)._asdict()
            for earlier, later in pairs
        ]

    def draws(self) -> dict[str, Floats]:
        """Return each subgroup's estimates in the bootstrap's draws. The mapping is empty without a bootstrap."""
        scale = self.inference.method.estimand.scale
        results = {level: checked.estimate.bootstrap for level, checked in self.estimates.items()}
        return {level: result.by_scale[scale].draws for level, result in results.items() if result}

    def warnings(self, column: str | None) -> list[str]:
        """Return the warnings of all the subgroups, each opening with its level of the `column`."""
        return [
            f"Where {column} is {level}: {warning}" for level in self.resamplers for warning in self._warnings_of(level)
        ]

    def _describe_joining(self, level: str) -> list[str]:
        """Say which of a subgroup's groups joined a neighbour. Falling back on pooling is among its warnings."""
        if level not in self.estimates:
            return []
        point = self.estimates[level].point
        if _fell_back_on_pooling(point.effect):
            return []
        return check_joined_groups(point.resampler.sample, point.effect.partition, self.design.groups)

    def _warnings_of(self, level: str) -> list[str]:
        """Run the checks on one subgroup. If it has no estimate or no interval, the last warning says why."""
        if level in self.errors:
            return [self.errors[level]]
        method = self.inference.method
        checked = self.estimates[level]
        effect = checked.point.effect
        sample = checked.point.resampler.sample
        warnings = check_subgroup_fit_notes(effect)
        warnings += weighting_warnings(weighting_record(method, effect))
        if _fell_back_on_pooling(effect) and not self._overall_is_pooled:
            warnings += check_joined_groups(sample, effect.partition, self.design.groups)
        warnings += check_sparse_groups(method, sample, effect.partition, self.design.groups)
        if checked.estimate.error:
            return [*warnings, checked.estimate.error]
        return warnings + check_small_subgroup(checked.estimate) + checked.warnings


def _fell_back_on_pooling(effect: Effect) -> bool:
    """Return whether all the groups were joined, for too little contrast within clusters."""
    joining = effect.partition.joining
    return joining is not None and joining.is_pooled
