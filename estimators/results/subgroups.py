"""Estimate the effect in each subgroup, and how the subgroups differ.

A subgroup is the rows with one level of the column that the option `by` names. It is not a *group*, which is a set of
clusters. The whole analysis, trimming and grouping included, is repeated on each subgroup's rows.
"""

import itertools
from typing import Any

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.frames.design import Design
from estimators.inference.analytic import Interval
from estimators.inference.effect import Effect, estimate_effect
from estimators.inference.estimates import PointEstimate
from estimators.inference.resampling import Resampler
from estimators.results.computing import describe_failed_draws, describe_joining, describe_small_subgroup, fit_warnings
from estimators.results.reported_estimate import ReportedEstimate
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, listing

MOST_FOR_ALL_PAIRS = 5  # with more subgroups, each is compared with the first
_SMALL = "there are few treated rows, untreated rows or sampling units, so the interval is rough."
_MANY_FAILED = "many bootstrap draws failed, and the interval rests on the rest."


class Subgroups:
    """The subgroups of an analysis, by level. There are none without the option `by`.

    Making it gives the point estimates. Those in `estimates` must then get their intervals, along with the estimate
    for all the rows, before any method is called. A subgroup that has no estimate is in `errors` instead.
    """

    def __init__(self, design: Design, overall: ReportedEstimate, other_average: Sample | None) -> None:
        self.design = design
        self.inference = overall.inference
        self.overall = overall
        self.resamplers: dict[str, Resampler] = {}
        self.estimates: dict[str, ReportedEstimate] = {}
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
                self.estimates[level] = ReportedEstimate(self.inference, point, design, other_average, among)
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
                    "notes": self._notes_of(level),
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
        """Return the warnings about the subgroups' fits. Each is given once, with the levels of the `column` at fault.

        What is already said of all the rows is left out. The footnotes of the subgroups' table have the details.
        """
        spec = self.inference.method.spec
        said = fit_warnings(spec, self.overall.estimate)
        levels_by_text: dict[str, list[str]] = {}
        for level in self.resamplers:
            for text in self._warnings_of(level):
                if text not in said:
                    levels_by_text.setdefault(text, []).append(level)
        return [f"Where {column} is {listing(levels)}: {text}" for text, levels in levels_by_text.items()]

    def _warnings_of(self, level: str) -> list[str]:
        """Return one subgroup's warnings, without its own numbers, so that others can share them."""
        if level in self.errors:
            return [self.errors[level]]
        estimate = self.estimates[level].estimate
        if estimate.error:
            return [estimate.error]
        failed = describe_failed_draws(estimate)
        warnings = fit_warnings(self.inference.method.spec, estimate)
        warnings = [_MANY_FAILED if text in failed else text for text in warnings]
        if _fell_back_on_pooling(estimate.point.effect) and not _fell_back_on_pooling(self.overall.point.effect):
            warnings += self._describe_joining(level)
        return warnings + ([_SMALL] if describe_small_subgroup(estimate) else [])

    def _describe_joining(self, level: str) -> list[str]:
        """Say which of a subgroup's groups were joined."""
        point = self.estimates[level].point
        return describe_joining(point.resampler.sample, point.effect.partition, self.design.groups)

    def _notes_of(self, level: str) -> list[str]:
        """Return the footnotes of one subgroup. If it has no estimate or no interval, they say why."""
        if level in self.errors:
            return [self.errors[level]]
        estimate = self.estimates[level].estimate
        if estimate.error:
            return [estimate.error]
        own = [*fit_warnings(self.inference.method.spec, estimate), *describe_failed_draws(estimate)]
        is_said = _fell_back_on_pooling(self.overall.point.effect) and _fell_back_on_pooling(estimate.point.effect)
        joining = [] if is_said else self._describe_joining(level)
        return [*dict.fromkeys(own), *describe_small_subgroup(estimate), *joining]


def _fell_back_on_pooling(effect: Effect) -> bool:
    """Return whether all the groups were joined, for too little contrast within clusters."""
    joining = effect.partition.joining
    return joining is not None and joining.is_pooled
