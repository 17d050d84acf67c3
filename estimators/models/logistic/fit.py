"""Fit a logistic model in each of some groups of clusters, in one compiled call.

This serves models of the outcome and of the treatment alike. Each group's predictors are standardised by their means
and SDs in its own rows. Its parameters are the intercept, a coefficient for every predictor, and last the SD σ of the
random intercept. That of an aliased predictor is 0, and so is σ in a group that has no random intercept.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.models.logistic.likelihood import GroupRows, Point, Scratch
from estimators.models.logistic.merging import merge_equal_rows
from estimators.models.logistic.newton import (
    ASKED,
    COMPLETELY_SEPARATED,
    NOT_CONVERGED,
    OTHER_POINTS,
    ROUGH,
    Search,
    improve_start,
    maximise,
)
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import filling, helper
from estimators.support.lanes import aligned_zeros, padded

NEGLIGIBLE_SD = 1e-4  # a random intercept's SD below this, on the scale of the log odds, counts as zero
CONSTANT = NOT_CONVERGED + 1  # a further ending: the outcome is the same in all the rows, so nothing was fitted
#: The columns of `LogisticFits.summary`. The last is Σw²/Σw.
ENDING, LOG_LIKELIHOOD, WEIGHT_RATIO = range(3)


@cache
def gauss_hermite(points: int) -> Floats:
    """Return the nodes and, as a second row, the weights of the Gauss-Hermite rule for expectations under N(0, 1)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    return np.array([nodes, weights / weights.sum()])


@cache
def _rules(points: int) -> tuple[Floats, Ints]:
    """Return the `rules` and `points` of a `Search`."""
    counts = np.array([points, *OTHER_POINTS])
    rules = np.zeros((len(counts), 2, padded(counts.max())))
    for rule, count in zip(rules, counts, strict=True):
        rule[:, :count] = gauss_hermite(count)
    return rules, counts


class Groups(NamedTuple):
    """The groups to fit: group g has the clusters `members[bounds[g] : bounds[g + 1]]`, which may repeat."""

    members: Ints
    bounds: Ints
    kept: Bools  # for each group, which predictors are not aliased
    is_mixed: Bools  # whether it has a random intercept
    #: The parameters from which its search starts, as `LogisticFits.on_original_scale` gives them, or NaN.
    warm_starts: Floats
    is_standardised: bool = False  # whether those are instead to be taken as parameters of the standardised predictors


class LogisticFits(NamedTuple):
    """The fits of some groups. The first four fields have a row for each, and the others one for each member.

    An axis of parameters or nodes may be padded with zeros.
    """

    summary: Floats
    parameters: Floats
    scaling: Floats  # each predictor's mean, and then its SD, which is infinite if it is aliased
    inverses: Floats  # of the information
    scores: Floats
    modes: Floats
    mode_slopes: Floats
    nodes: Floats
    posteriors: Floats

    @property
    def sigmas(self) -> Floats:
        """The SD of each group's random intercept."""
        return self.parameters[:, self.scaling.shape[2] + 1]

    def on_original_scale(self) -> Floats:
        """Return each group's intercept, its slope for each predictor as that is measured, and σ."""
        count = self.scaling.shape[2]
        slopes = self.parameters[:, 1 : 1 + count] / self.scaling[:, 1]
        return np.column_stack([self.parameters[:, 0] - (slopes * self.scaling[:, 0]).sum(axis=1), slopes, self.sigmas])

    @property
    def has_failed(self) -> Bools:
        """Whether each group has no fit, as its separation is complete or its search did not converge."""
        endings = self.summary[:, ENDING]
        return np.asarray((endings == COMPLETELY_SEPARATED) | (endings == NOT_CONVERGED))

    def first_failure(self) -> tuple[int, bool] | None:
        """Return the first group that failed, and whether that was by complete separation. Return None if none did."""
        for g in self.has_failed.nonzero()[0].tolist():
            return g, self.summary[g, ENDING] == COMPLETELY_SEPARATED
        return None


class _Source(NamedTuple):
    """The fields of `Rows` that a fit reads, and which of its columns the model has."""

    columns: Floats
    starts: Ints
    weights: Floats
    cluster_weights: Floats
    first: int  # the column of the first predictor
    outcome: int


@helper
def _gather(source: _Source, members: Ints, kept: Bools, scaling: Floats, group: GroupRows) -> None:
    """Fill in a group's rows, and the `scaling` by which its predictors are standardised."""
    rows = 0
    for place in range(len(members)):
        j = members[place]
        group.cluster_weights[place] = source.cluster_weights[j] if source.cluster_weights.size else 1.0
        for i in range(source.starts[j], source.starts[j + 1]):
            group.outcome[rows] = source.columns[source.outcome, i]
            group.weights[rows] = source.weights[i] if source.weights.size else 1.0
            group.design[rows, 0] = 1.0
            for c in range(len(kept)):
                group.design[rows, 1 + c] = source.columns[source.first + c, i]
            rows += 1
        group.starts[place + 1] = rows
    for c in range(len(kept)):
        values = group.design[:rows, 1 + c]
        mean = square = 0.0
        for i in range(rows):
            mean += values[i] - values[0]
        mean = values[0] + mean / rows
        for i in range(rows):
            square += (values[i] - mean) ** 2
        scaling[0, c] = mean
        scaling[1, c] = np.sqrt(square / rows) if kept[c] else np.inf
        for i in range(rows):
            values[i] = (values[i] - mean) / scaling[1, c]


@helper
def _totals(group: GroupRows) -> tuple[float, float, float, bool]:
    """Return Σw, Σw² and Σwy over a group's rows, with w their total weights, and whether the outcome y varies."""
    weight = squares = events = 0.0
    varies = False
    for j in range(len(group.cluster_weights)):
        for i in range(group.starts[j], group.starts[j + 1]):
            w = group.cluster_weights[j] * group.weights[i]
            weight += w
            squares += w * w
            events += w * group.outcome[i]
            varies |= group.outcome[i] != group.outcome[0]
    return weight, squares, events, varies


@helper
def _set_start(start: Floats, warm: Floats, is_standardised: bool, scaling: Floats, odds: float) -> None:
    """Fill in the `start` of a fit with a random intercept, from a row of `Groups.warm_starts`.

    If that is NaN, it has the overall `odds`, no slopes and a moderate σ.
    """
    k = len(warm) - 1
    if np.isnan(warm[0]):
        start[0] = np.log(odds)
        start[k] = 0.7
        return
    start[0] = warm[0]
    for c in range(k - 1):  # an aliased predictor goes into the intercept, at its mean
        centre, spread = (0.0, 1.0) if is_standardised else (scaling[0, c], scaling[1, c])
        start[0] += warm[1 + c] * centre
        start[1 + c] = warm[1 + c] * spread if scaling[1, c] < np.inf else 0.0
    start[k] = max(warm[k], 0.3)  # away from σ = 0, where the slope is always zero


@filling
def _fit_groups(
    of_source: tuple[Floats, Ints, Floats, Floats, int, int],
    groups: tuple[Ints, Ints, Bools, Bools, Floats, bool],
    results: tuple[Floats, ...],
    of_rows: tuple[Floats, Floats, Floats, Floats, Ints, Ints],
    of_scratch: tuple[Floats, ...],
    rules: Floats,
    points: Ints,
    matrices: Floats,
    quick: bool,
) -> None:
    """Fit each group. The tuples have the fields of `_Source`, `Groups`, `LogisticFits`, `GroupRows` and `Scratch`.

    The arrays `of_rows` have room for a group's rows and then for its merged ones, and end with the slots for merging.
    """
    source = _Source(*of_source)
    scratch = Scratch(*of_scratch)
    members, bounds, kept, is_mixed, warm_starts, is_standardised = groups
    summary, parameters, scaling, inverses, scores, modes, mode_slopes, nodes, posteriors = results
    design, outcome, weights, cluster_weights, starts, slots = of_rows
    k = 1 + kept.shape[1]
    for g in range(len(bounds) - 1):
        low, high = bounds[g], bounds[g + 1]
        group = GroupRows(design, outcome, weights, cluster_weights[: high - low], starts[: high - low + 1], k)
        _gather(source, members[low:high], kept[g], scaling[g], group)
        rows = group.starts[-1]
        weight, squares, events, varies = _totals(group)
        summary[g, WEIGHT_RATIO] = squares / weight
        if not varies:
            summary[g, ENDING] = CONSTANT
            continue
        point = Point(
            matrices[0], scores[low:high], modes[low:high], mode_slopes[low:high], nodes[low:high], posteriors[low:high]
        )
        search = Search(
            rules, points, parameters[g : g + 1], matrices[1, :1], matrices[1, 1:3], inverses[g], matrices[2:]
        )
        if is_mixed[g]:
            _set_start(parameters[g], warm_starts[g], is_standardised, scaling[g], events / (weight - events))
        count = points[ASKED] if is_mixed[g] else 0
        merged_starts = starts[len(members) + 1 :][: high - low + 1]
        merged = GroupRows(design[rows:], outcome[rows:], weights[rows:], group.cluster_weights, merged_starts, k)
        fitted = merged if not quick and merge_equal_rows(group, merged, slots) else group
        if quick and count > points[ROUGH]:
            improve_start(fitted, weight / rows, point, scratch, search)
        ending, value = maximise(fitted, count, quick and count > 0, weight / rows, point, scratch, search)
        summary[g, ENDING] = ending
        summary[g, LOG_LIKELIHOOD] = value


def fit_logistic(
    rows: Rows, groups: Groups, *, points: int, quick: bool = False, of_treatment: bool = False
) -> LogisticFits:
    """Fit the outcome on all the predictors, or `of_treatment` that on the covariates, with `points` of quadrature."""
    count, predictors = groups.kept.shape
    sizes = rows.starts[groups.members + 1] - rows.starts[groups.members]
    totals = np.add.reduceat(sizes, groups.bounds[:-1])
    rules, counts = _rules(points)
    width, nodes, members = padded(predictors + 2), rules.shape[2], len(sizes)
    most, largest = int(totals.max()) * 3 // 2, int(sizes.max())
    by_group = [(3,), (width,), (2, predictors), (width, width)]
    by_member = [(width,), (), (width,), (nodes,), (nodes,)]
    results = (*(np.zeros((count, *each)) for each in by_group), *(np.zeros((members, *each)) for each in by_member))
    columns = (1, 0) if of_treatment else (0, len(rows.names))
    source = (rows.columns, rows.starts, rows.weights, rows.cluster_weights, *columns)
    of_rows = (
        aligned_zeros(most, width),
        np.empty(most),
        np.empty(most),
        np.empty(members),
        np.zeros(2 * (members + 1), np.int64),
        np.empty(2 << largest.bit_length(), np.int64),
    )
    shapes = [
        (4, padded(largest)),
        (largest, nodes),
        (largest, nodes),
        (largest, width),
        (2, width),
        (4, nodes),
        (width, nodes),
    ]
    scratch = tuple(aligned_zeros(*shape) for shape in shapes)
    matrices = np.zeros((4, width, width))
    _fit_groups(source, groups[:], results, of_rows, scratch, rules, counts, matrices, quick)
    return LogisticFits(*results)
