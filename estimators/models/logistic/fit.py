"""Fit a logistic model in each of some groups of clusters, in one compiled call, and standardise its risks.

This serves models of the outcome and of the treatment alike. Each group's predictors are standardised by their means
and SDs in its own rows. Its parameters are the intercept, a coefficient for every predictor, and last the SD σ of the
random intercept. That of an aliased predictor is 0, and so is σ in a group that has no random intercept.

With m(a, x) the risk under treatment a, and t a row's weight in the target population, the standardised risk under a is
Σ t m(a, x) / Σ t.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.data.rows import Rows
from estimators.models.logistic.likelihood import GroupRows, Point, Scratch, linear_predictor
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
from estimators.support.compiled import helper, kernel
from estimators.support.lanes import padded

NEGLIGIBLE_SD = 1e-4  # a random intercept's SD below this, on the scale of the log odds, counts as zero
CONSTANT = NOT_CONVERGED + 1  # a further ending: the outcome is the same in all the rows, so nothing was fitted
#: The columns of `LogisticFits.summary`. The third is Σw²/Σw, and the last two are the standardised risks.
ENDING, LOG_LIKELIHOOD, WEIGHT_RATIO, UNTREATED, TREATED = range(5)

_POINTS_FOR_MARGINAL = 61  # nodes of quadrature for a risk that is integrated over the random intercept
_NO_NODES: Floats = np.empty((2, 0))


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
    """The fits of some groups. The first five fields have a row for each, and the next five one for each member.

    An axis of parameters or nodes may be padded with zeros.
    """

    summary: Floats
    parameters: Floats
    scaling: Floats  # each predictor's mean, and then its SD, which is infinite if it is aliased
    inverses: Floats  # of the information
    jacobians: Floats  # the derivatives of the two standardised risks by the parameters
    scores: Floats
    modes: Floats
    mode_slopes: Floats
    nodes: Floats
    posteriors: Floats
    risks: Floats  # that of each row under its own treatment, if the risks were standardised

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
    modifiers: Floats
    starts: Ints
    weights: Floats
    cluster_weights: Floats
    average_weights: Floats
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
def _standardise(
    source: _Source,
    members: Ints,
    treated_only: bool,
    scaling: Floats,
    group: GroupRows,
    point: Point,
    search: Search,
    marginal: Floats,
    summary: Floats,
    jacobian: Floats,
    risks: Floats,
) -> None:
    """Fill in a group's standardised risks, their derivatives, and its rows' own risks. This overwrites the design.

    A risk is at the cluster's mode û, whose movement with the parameters is allowed for. If `marginal` has a rule of
    quadrature, it is integrated over u instead.
    """
    k = group.k
    sigma = search.parameters[0, k]
    design = group.design
    interactions = k - 1 - len(source.modifiers)  # the first of them, among the predictors
    target = 0.0
    for place in range(len(members)):
        for row in range(group.starts[place], group.starts[place + 1]):
            i = source.starts[members[place]] + row - group.starts[place]
            t = source.average_weights[i] if source.average_weights.size else 1.0
            t *= source.columns[0, i] if treated_only else 1.0
            target += t
            for a in range(2):
                design[row, 1] = (a - scaling[0, 0]) / scaling[1, 0]
                for c in range(interactions, k - 1):
                    design[row, 1 + c] = (a * source.modifiers[c - interactions, i] - scaling[0, c]) / scaling[1, c]
                eta = linear_predictor(design, row, search.parameters)
                risk = by_eta = by_sigma = 0.0
                for n in range(max(marginal.shape[1], 1)):
                    u, mass = (marginal[0, n], marginal[1, n]) if marginal.size else (point.modes[place], 1.0)
                    at_node = 1.0 / (1.0 + np.exp(-max(eta + sigma * u, -700.0)))
                    risk += mass * at_node
                    by_eta += t * mass * at_node * (1.0 - at_node)
                    by_sigma += t * mass * at_node * (1.0 - at_node) * u
                summary[UNTREATED + a] += t * risk
                jacobian[a, k] += by_sigma
                moved = 0.0 if marginal.size else sigma
                for c in range(k + 1):
                    jacobian[a, c] += by_eta * (design[row, c] + moved * point.mode_slopes[place, c])
                if a == source.columns[0, i]:
                    risks[row] = risk
    for a in range(2):
        summary[UNTREATED + a] /= target
        for c in range(k + 1):
            jacobian[a, c] /= target


@kernel
def _fit_groups(
    of_source: tuple[Floats, Floats, Ints, Floats, Floats, Floats, int, int],
    groups: tuple[Ints, Ints, Bools, Bools, Floats, bool],
    results: tuple[Floats, ...],
    of_rows: tuple[Floats, Floats, Floats, Floats, Ints, Ints],
    of_scratch: tuple[Floats, ...],
    rules: Floats,
    points: Ints,
    matrices: Floats,
    marginal: Floats,
    quick: bool,
    treated_only: bool,
) -> None:
    """Fit each group. The tuples have the fields of `_Source`, `Groups`, `LogisticFits`, `GroupRows` and `Scratch`.

    The arrays `of_rows` have room for a group's rows and then for its merged ones, and end with the slots for merging.
    """
    source = _Source(*of_source)
    scratch = Scratch(*of_scratch)
    members, bounds, kept, is_mixed, warm_starts, is_standardised = groups
    summary, parameters, scaling, inverses, jacobians, scores, modes, mode_slopes, nodes, posteriors, risks = results
    design, outcome, weights, cluster_weights, starts, slots = of_rows
    k = 1 + kept.shape[1]
    done = 0  # rows of the groups so far
    for g in range(len(bounds) - 1):
        low, high = bounds[g], bounds[g + 1]
        group = GroupRows(design, outcome, weights, cluster_weights[: high - low], starts[: high - low + 1], k)
        _gather(source, members[low:high], kept[g], scaling[g], group)
        rows = group.starts[-1]
        own_risks = risks[done : done + rows]
        done += rows
        weight = squares = events = 0.0
        varies = False
        for j in range(high - low):
            for i in range(starts[j], starts[j + 1]):
                weight += cluster_weights[j] * weights[i]
                squares += (cluster_weights[j] * weights[i]) ** 2
                events += cluster_weights[j] * weights[i] * outcome[i]
                varies |= outcome[i] != outcome[0]
        summary[g, WEIGHT_RATIO] = squares / weight
        if not varies:  # in the limit every model then predicts just that value
            summary[g, ENDING] = CONSTANT
            summary[g, UNTREATED] = summary[g, TREATED] = outcome[0]
            for i in range(len(own_risks)):
                own_risks[i] = outcome[0]
            continue
        point = Point(
            matrices[0], scores[low:high], modes[low:high], mode_slopes[low:high], nodes[low:high], posteriors[low:high]
        )
        search = Search(
            rules, points, parameters[g : g + 1], matrices[1, :1], matrices[1, 1:3], inverses[g], matrices[2:]
        )
        start = parameters[g]
        if is_mixed[g] and np.isnan(warm_starts[g, 0]):  # start from the overall risk, no slopes and a moderate σ
            start[0] = np.log(events / (weight - events))
            start[k] = 0.7
        elif is_mixed[g]:
            start[0] = warm_starts[g, 0]
            for c in range(k - 1):  # an aliased predictor goes into the intercept, at its mean
                centre, spread = (0.0, 1.0) if is_standardised else (scaling[g, 0, c], scaling[g, 1, c])
                start[0] += warm_starts[g, 1 + c] * centre
                start[1 + c] = warm_starts[g, 1 + c] * spread if kept[g, c] else 0.0
            start[k] = max(warm_starts[g, k], 0.3)  # away from σ = 0, where the slope is always zero
        count = points[ASKED] if is_mixed[g] else 0
        merged_starts = starts[len(members) + 1 :][: high - low + 1]
        merged = GroupRows(design[rows:], outcome[rows:], weights[rows:], group.cluster_weights, merged_starts, k)
        fitted = merged if not quick and merge_equal_rows(group, merged, slots) else group
        if quick and count > points[ROUGH]:
            improve_start(fitted, weight / rows, point, scratch, search)
        ending, value = maximise(fitted, count, quick and count > 0, weight / rows, point, scratch, search)
        summary[g, ENDING] = ending
        summary[g, LOG_LIKELIHOOD] = value
        if risks.size and ending < COMPLETELY_SEPARATED:
            rule = marginal if count else marginal[:0, :0]
            own = members[low:high]
            _standardise(
                source, own, treated_only, scaling[g], group, point, search, rule, summary[g], jacobians[g], own_risks
            )


def fit_logistic(
    rows: Rows,
    groups: Groups,
    *,
    points: int,
    quick: bool = False,
    of_treatment: bool = False,
    treated_only: bool = False,
    marginal: bool = False,
) -> LogisticFits:
    """Fit the outcome on all the predictors, with so many `points` of quadrature, and standardise its risks.

    They are standardised to the treated if `treated_only`, and integrated over the random intercept if `marginal`. With
    `of_treatment`, the treatment is fitted on the covariates instead, and nothing is standardised.
    """
    count, predictors = groups.kept.shape
    sizes = rows.starts[groups.members + 1] - rows.starts[groups.members]
    totals = np.add.reduceat(sizes, groups.bounds[:-1])
    rules, counts = _rules(points)
    width, nodes, members = padded(predictors + 2), rules.shape[2], len(sizes)
    most, largest = int(totals.max()) * 3 // 2, int(sizes.max())
    by_group = [(5,), (width,), (2, predictors), (width, width), (2, width)]
    by_member = [(width,), (), (width,), (nodes,), (nodes,)]
    results = (
        *(np.zeros((count, *shape)) for shape in by_group),
        *(np.zeros((members, *shape)) for shape in by_member),
        np.zeros(0 if of_treatment else totals.sum()),
    )
    columns = (1, 0) if of_treatment else (0, len(rows.names))
    source = (
        rows.columns,
        rows.modifiers,
        rows.starts,
        rows.weights,
        rows.cluster_weights,
        rows.average_weights,
        *columns,
    )
    of_rows = (
        np.zeros((most, width)),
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
    scratch = tuple(map(np.zeros, shapes))
    rule = gauss_hermite(_POINTS_FOR_MARGINAL) if marginal else _NO_NODES
    matrices = np.zeros((4, width, width))
    _fit_groups(source, groups[:], results, of_rows, scratch, rules, counts, matrices, rule, quick, treated_only)
    return LogisticFits(*results)
