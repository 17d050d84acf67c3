"""Report the effect in each subgroup, and how the subgroups differ.

A subgroup is the rows with one level of the column that the option `by` names. It is not a *group*, which is a set of
clusters. The whole analysis, trimming and grouping included, is repeated on each subgroup's rows.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from estimators.data.sums import ROWS, TREATED
from estimators.inference.analytic import Interval
from estimators.results.computing import describe_failed_draws, describe_joining, describe_small_subgroup, fit_warnings
from estimators.results.data_sets import AnalysedDataSet, SubgroupEstimate
from estimators.results.descriptive.flow import mean_counts
from estimators.results.reported_estimate import ReportedEstimate
from estimators.support.arrays import Floats
from estimators.support.errors import listing

MOST_FOR_ALL_PAIRS = 5  # with more subgroups, each is compared with the first
_SMALL = "there are few treated rows, untreated rows or sampling units, so the interval is rough."
_MANY_FAILED = "many bootstrap draws failed, and the interval rests on the rest."
_ABSENT = "some of the completed data sets have no row in this subgroup."


class Subgroups:
    """The subgroups of an analysis, by level, pooled over any imputations. There are none without the option `by`.

    A subgroup is in `estimates` if every data set gives one. It is in `errors` if it has no estimate or no interval.
    """

    def __init__(self, data_sets: Sequence[AnalysedDataSet], overall: ReportedEstimate) -> None:
        self.data_sets = data_sets
        self.overall = overall
        self.spec = overall.inference.method.spec
        self.levels = list(dict.fromkeys(level for each in data_sets for level in each.subgroups))
        self.estimates: dict[str, ReportedEstimate] = {}
        self.errors: dict[str, str] = {}
        for level in self.levels:
            found = self._in_each_data_set(level)
            copies = [each.estimate for each in found if each.estimate]
            errors = [each.estimate.estimate.error if each.estimate else each.error for each in found]
            if len(copies) == len(data_sets):
                self.estimates[level] = ReportedEstimate(copies)
            if any(errors) or len(found) < len(data_sets):
                self.errors[level] = next(filter(None, errors), _ABSENT)

    def _in_each_data_set(self, level: str) -> list[SubgroupEstimate]:
        return [each.subgroups[level] for each in self.data_sets if level in each.subgroups]

    def records(self) -> list[dict[str, Any]]:
        """Return a mapping for each subgroup, as in `Estimate.subgroups`. One that failed has NaN for its estimate."""
        records = []
        for level in self.levels:
            estimate = self.estimates.get(level)
            records.append(
                {
                    "subgroup": level,
                    **(estimate.interval if estimate else Interval())._asdict(),
                    **mean_counts([_count_rows(each) for each in self._in_each_data_set(level)]),
                    "averages": estimate.averages if estimate else {},
                    "notes": self._notes_of(level),
                }
            )
        return records

    def differences(self) -> list[dict[str, Any]]:
        """Return each later subgroup's effect less an earlier one's, with its interval; for ratios, over it."""
        pairs = list(itertools.combinations(self.estimates, 2))
        if len(self.estimates) > MOST_FOR_ALL_PAIRS:
            pairs = pairs[: len(self.estimates) - 1]  # those with the first subgroup
        records = []
        for earlier, later in pairs:
            copies = zip(self.estimates[later].copies, self.estimates[earlier].copies, strict=True)
            intervals = [self.overall.inference.difference(first.estimate, second.estimate) for first, second in copies]
            records.append({"subgroup": later, "reference": earlier} | self.overall.pool(intervals)._asdict())
        return records

    def draws(self) -> dict[str, Floats]:
        """Return each subgroup's estimates in the bootstrap's draws. The mapping is empty without a bootstrap."""
        return {level: each.draws for level, each in self.estimates.items() if self.spec.bootstrap}

    def warnings(self, column: str | None) -> list[str]:
        """Return the warnings about the subgroups' fits. Each is given once, with the levels of the `column` at fault.

        What is already said of all the rows is left out. The footnotes of the subgroups' table have the details.
        """
        said = fit_warnings(self.spec, self.overall)
        levels_by_text: dict[str, list[str]] = {}
        for level in self.levels:
            for text in self._warnings_of(level):
                if text not in said:
                    levels_by_text.setdefault(text, []).append(level)
        return [f"Where {column} is {listing(levels)}: {text}" for text, levels in levels_by_text.items()]

    def _warnings_of(self, level: str) -> list[str]:
        """Return one subgroup's warnings, without its own numbers, so that others can share them."""
        if level in self.errors:
            return [self.errors[level]]
        estimate = self.estimates[level]
        failed = describe_failed_draws(estimate)
        warnings = [_MANY_FAILED if text in failed else text for text in fit_warnings(self.spec, estimate)]
        if _fell_back_on_pooling(estimate) and not _fell_back_on_pooling(self.overall):
            warnings += self._describe_joining(level)
        return warnings + ([_SMALL] if describe_small_subgroup(estimate.first.estimate) else [])

    def _describe_joining(self, level: str) -> list[str]:
        """Say which of a subgroup's groups were joined."""
        point = self.estimates[level].first.point
        return describe_joining(point.resampler.sample, point.effect.partition, self.data_sets[0].design.groups)

    def _notes_of(self, level: str) -> list[str]:
        """Return the footnotes of one subgroup. If it has no estimate or no interval, they say why."""
        if level in self.errors:
            return [self.errors[level]]
        estimate = self.estimates[level]
        own = [*fit_warnings(self.spec, estimate), *describe_failed_draws(estimate)]
        is_said = _fell_back_on_pooling(self.overall) and _fell_back_on_pooling(estimate)
        joining = [] if is_said else self._describe_joining(level)
        return [*dict.fromkeys(own), *describe_small_subgroup(estimate.first.estimate), *joining]


def _count_rows(subgroup: SubgroupEstimate) -> dict[str, int]:
    """Return a subgroup's numbers of rows, treated rows and clusters, less any clusters that were trimmed."""
    totals = subgroup.resampler.sample.sums.totals
    if subgroup.estimate:
        totals = totals[subgroup.estimate.point.effect.partition.members]
    return {"n": int(totals[:, ROWS].sum()), "n_treated": int(totals[:, TREATED].sum()), "n_clusters": len(totals)}


def _fell_back_on_pooling(estimate: ReportedEstimate) -> bool:
    """Return whether all the groups were joined, for too little contrast within clusters."""
    joining = estimate.first.point.effect.partition.joining
    return joining is not None and joining.is_pooled
