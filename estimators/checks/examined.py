"""The fitted analysis that a check examines, and which it can repeat under other options.

Checks compare effects as differences of means, whatever scale the user asked for.

With imputations, a fit is that of the first completed data set, and it carries those of the others. Whatever is done to
it is done to them all.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from estimators.data.sample import Sample
from estimators.frames.columns import Variable
from estimators.frames.design import Design
from estimators.grouping.partition import Partition
from estimators.inference.analytic import Interval, Linearisation
from estimators.inference.effect import Effect, combine_groups, estimate_effect
from estimators.inference.estimates import Inference, IntervalEstimate
from estimators.inference.formatting import rounded
from estimators.inference.joining import join_all
from estimators.inference.rubin import pool_intervals, pool_values
from estimators.inference.se_comparison import PilotErrors, interval_from_drawing_clusters, is_far_above, run_pilot
from estimators.methods.base import Method
from estimators.models.fits import NO_CONTRASTS, GroupedSample
from estimators.request import Request, check_request
from estimators.spec import Roles
from estimators.support.arrays import Bools


class ExaminedData:
    """The data of an analysis, which all its fits share: those of its subgroups, and those under other options."""

    def __init__(self, design: Design) -> None:
        self.design = design
        #: Makes the sample of all the rows under some roles. The latest is kept, as each subgroup asks for it in turn.
        self.sample_under: Callable[[Roles], Sample] = _keep_latest(design.sample_under)

    @cached_property
    def covariates(self) -> dict[str, Variable]:
        """Each covariate as it was read, for the rows of the design's sample."""
        variables = self.design.variables()
        rows = self.design.sample.rows
        columns = dict(zip(rows.names, rows.columns, strict=False))  # where it has the same numbers, no copy is kept
        return {name: columns.get(name, variables[name]) for name in self.design.covariates}


def _keep_latest(make_sample: Callable[[Roles], Sample]) -> Callable[[Roles], Sample]:
    """Return the function with a memory of its latest result. Roles hold mappings, so their text is the key."""
    latest: dict[str, Sample] = {}

    def remembering(roles: Roles) -> Sample:
        key = repr(roles)
        if key not in latest:
            latest.clear()
            latest[key] = make_sample(roles)
        return latest[key]

    return remembering


@dataclass(frozen=True, eq=False)
class ExaminedFit:
    """One estimate of an analysis, for all the rows or for a subgroup, with all that is needed to repeat it."""

    data: ExaminedData
    request: Request
    sample: Sample  # of the rows that were analysed
    effect: Effect
    seed: int
    reported_se: float  # of the effect as a difference, in the interval that the user gets; NaN if there is none
    among: Bools | None = None  # marks a subgroup's rows among the design's
    strictness: float = 1.0  # divides the level of every test, where many subgroups are checked
    others: tuple["ExaminedFit", ...] = ()  # the same fit in each further completed data set

    @property
    def copies(self) -> tuple["ExaminedFit", ...]:
        """The fit in each completed data set. Without imputations there is only this one."""
        return (self, *self.others)

    @property
    def value(self) -> float:
        """The effect on the scale that the user asked for, pooled over any imputations."""
        return pool_values(self.method.estimand.scale, [each.effect.value for each in self.copies])

    @property
    def pooled_difference(self) -> float:
        """The effect as a difference of means, pooled over any imputations."""
        return float(np.mean([each.difference for each in self.copies]))

    def in_most_copies(self, holds: Callable[["ExaminedFit"], bool]) -> bool:
        """Return whether something holds in over half of the completed data sets, trying no more than decide it."""
        votes = {True: 0, False: 0}
        for each in self.copies:
            votes[bool(holds(each))] += 1
            if 2 * max(votes.values()) > len(self.copies):
                break
        return votes[True] > votes[False]

    @property
    def method(self) -> Method:
        """The method of estimation."""
        return self.request.method

    @property
    def roles(self) -> Roles:
        """The options that say how the data are read, and which terms the model has."""
        return self.request.roles

    @cached_property
    def difference(self) -> float:
        """The effect as a difference of means, in this data set alone."""
        return combine_groups(self.method, self.effect.partition, self.effect.fits, as_difference=True).value

    @cached_property
    def analytic_se(self) -> float:
        """The analytic SE of that difference, or NaN if there is none."""
        return combine_groups(self.method, self.effect.partition, self.effect.fits, as_difference=True).se

    @property
    def se(self) -> float:
        """The SE by which a shift is measured: that of the reported interval, or else the analytic one."""
        return self.analytic_se if math.isnan(self.reported_se) else self.reported_se

    @cached_property
    def linearisation(self) -> Linearisation:
        """The effect as a sum over its clusters."""
        return Linearisation(self.method, self.effect)

    @cached_property
    def covariates(self) -> dict[str, Variable]:
        """The covariates that vary among the analysed rows, with their values there."""
        rows = slice(None) if self.among is None else self.among
        found: dict[str, Variable] = {}
        for name, variable in self.data.covariates.items():
            own = variable[rows] if isinstance(variable, np.ndarray) else variable._replace(codes=variable.codes[rows])
            if np.ptp(own if isinstance(own, np.ndarray) else own.codes):
                found[name] = own
        return found

    def varies_within_clusters(self, name: str) -> bool:
        """Return whether a covariate has more than one value in some cluster."""
        variable = self.covariates[name]
        values = variable if isinstance(variable, np.ndarray) else variable.codes
        starts = self.sample.rows.starts
        return not np.array_equal(values, np.repeat(values[starts[:-1]], np.diff(starts)))

    def refit(self, changes: Mapping[str, Any]) -> "ExaminedFit":
        """Repeat the estimate with some keywords of `estimate` changed. Raise an `InputError` if that fails."""
        request = check_request({**self.request.options, **changes})
        roles = replace(request.roles, group_column=None) if request.pooled else request.roles
        sample = self.sample
        if roles != self.roles or (request.pooled and sample.given_groups is not None):
            is_overall = self.among is None
            sample = self.data.design.sample_under(roles) if is_overall else self.data.sample_under(roles)
            sample = sample if self.among is None else sample.of_rows(self.among)
        effect = estimate_effect(request.method, sample, self.seed)
        others = tuple(each.refit(changes) for each in self.others)
        return ExaminedFit(
            self.data, request, sample, effect, self.seed, self.reported_se, self.among, self.strictness, others
        )

    def in_groups(self, groups: Partition) -> "ExaminedFit":
        """Return this data set's estimate in other groups, into which its own were joined."""
        if np.array_equal(groups.bounds, self.effect.partition.bounds):
            return self
        fitted = self.method.estimate_groups(GroupedSample(self.sample, groups, self.seed, NO_CONTRASTS))
        effect = combine_groups(self.method, groups, fitted, as_difference=True)
        return ExaminedFit(self.data, self.request, self.sample, effect, self.seed, self.reported_se, self.among)

    @cached_property
    def with_common_slopes(self) -> "ExaminedFit":
        """This estimate with all its groups joined into one, in which they keep only their own intercepts."""
        return self.in_groups(join_all(self.effect.partition))

    def against(self, estimate: float) -> str:
        """Write another estimate beside this one, as in '1.02, against 1.31'."""
        like = self.effect.se if self.method.estimand.scale.is_ratio else self.se
        return f"{rounded(estimate, like)}, against {rounded(self.value, like)}"


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedFit(ExaminedFit):
    """A fit whose estimate the user gets, together with its interval."""

    inference: Inference
    estimate: IntervalEstimate  # in this data set alone
    interval: Interval  # as the user gets it: on the scale that was asked for, and pooled over any imputations

    def from_drawing_clusters(self) -> Interval | None:
        """Return the interval from a bootstrap that draws whole clusters in place of PSUs, or None if that fails."""
        copies = cast(tuple[ReportedFit, ...], self.copies)
        found = [interval_from_drawing_clusters(self.inference, each.estimate.point) for each in copies]
        intervals = [each for each in found if each is not None]
        if len(intervals) < len(found):
            return None
        return pool_intervals(self.method.estimand.scale, intervals, self.inference.level)

    @cached_property
    def pilot(self) -> PilotErrors | None:
        """The rough SEs from drawing clusters and from drawing PSUs. None unless PSUs were drawn within clusters."""
        return run_pilot(self.method.spec, self.estimate)

    @cached_property
    def clusters_as_sample(self) -> Interval | None:
        """The interval from drawing whole clusters in place of PSUs, or None unless it is wider than the reported one.

        That second bootstrap is run only if the pilot shows draws of clusters to vary much more than those of PSUs.
        """
        pilot = self.pilot
        if pilot is None or not is_far_above(pilot.of_clusters, pilot.of_psus, df=pilot.df):
            return None
        interval = self.from_drawing_clusters()
        return interval if interval is not None and interval.width > self.interval.width else None
