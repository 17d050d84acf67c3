"""Fit the random-slopes model in each group of clusters, and average the clusters' predicted effects.

`model.py` has the model and its notation. Groups that have the same number of clusters and the same columns are fitted
as one stack, and so are nearly all the draws of a bootstrap.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from estimators.methods.slopes.model import SlopesModel, dot, row_times, times_column
from estimators.models import fits
from estimators.models.fits import NO_CONTRASTS, GroupedSample, GroupFits, Influences
from estimators.models.least_squares import LeastSquares
from estimators.spec import Spec
from estimators.support import notes
from estimators.support.arrays import Bools, Floats, Ints

_HIGHEST_DEGREE = 2  # of the polynomial in prevalence
_CELLS_AT_ONCE = 2**17  # of the clusters' scatters in a stack; more would not stay in the processor's cache


def fit_slopes(spec: Spec, data: GroupedSample) -> GroupFits:
    """Fit the model in each group. A group's effect is the average of its clusters' predicted effects."""
    # Fixed effects find the aliased columns, and explain a group in which the effect is not estimable.
    fixed_effects = LeastSquares(Spec(model="fixed-effects", estimand=spec.estimand))
    linear = fixed_effects.fit_groups(data._replace(contrasts=NO_CONTRASTS))
    assert linear.kept is not None
    fitted = GroupFits.empty(len(linear.table))._replace(kept=linear.kept, fitted_to=data, influences={})
    table = fitted.table
    table[:, fits.WEIGHT] = linear.table[:, fits.WEIGHT]
    used = fitted.used
    table[used, fits.NOTES] = linear.table[used, fits.NOTES].astype(np.int64) & notes.NOT_ESTIMABLE
    for groups, model in _models(spec, data, used[table[used, fits.NOTES] == 0], linear.kept):
        _fit_stack(model, groups, data, fitted)
    assert fitted.influences is not None
    return fitted._replace(influences=dict(sorted(fitted.influences.items())))


def _models(spec: Spec, data: GroupedSample, chosen: Ints, kept: Bools) -> Iterator[tuple[Ints, SlopesModel]]:
    """Yield stacks of the `chosen` groups, each with its model. That has the highest degree that the data support."""
    members, bounds = data.groups.members, data.groups.bounds
    alike = defaultdict(list)
    for g, size in zip(chosen.tolist(), np.diff(bounds)[chosen].tolist(), strict=True):
        alike[size, kept[g].tobytes()].append(g)
    for (size, _), same in alike.items():
        at_once = max(_CELLS_AT_ONCE // (size * data.sample.sums.scatter.shape[1]), 1)
        waiting = [(np.array(same[at : at + at_once]), _HIGHEST_DEGREE) for at in range(0, len(same), at_once)]
        while waiting:
            groups, degree = waiting.pop()
            clusters = members[bounds[groups, None] + np.arange(size)]
            model = SlopesModel(data.sample, clusters, kept[groups[0]], degree=degree, treated_only=spec.treated_only)
            is_supported = model.supports_degree()
            if is_supported.all():
                yield groups, model
            else:
                split = [(groups[is_supported], degree), (groups[~is_supported], degree - 1)]
                waiting += [each for each in split if len(each[0])]


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    """Return M_XX⁻¹c for each group, where M_XX is its matrix without the outcome."""
    return np.asarray(np.linalg.solve(matrices[:, :-1, :-1], vectors[..., None])[..., 0])


def _fit_stack(model: SlopesModel, groups: Ints, data: GroupedSample, fitted: GroupFits) -> None:
    """Fill in these groups' rows of the table, whose weights are there already, and their influences."""
    assert fitted.kept is not None
    assert fitted.influences is not None
    table = fitted.table
    ratios, noted = model.variance_ratios()
    matrices = model.matrix(ratios)
    residuals = np.ones(model.scale.shape)  # [-β, 1]
    residuals[:, :-1] = -_solve(matrices, matrices[:, :-1, -1])
    unit = model.scale[:, -1]  # of the outcome
    unexplained = times_column(model.z, residuals)  # of each cluster's own effect
    # A cluster's predicted effect keeps λs / (1 + λs) of that, and counts by the cluster's share.
    ratio = ratios[:, None]
    pulls = model.shares * ratio * model.treatment_scatter / (1 + ratio * model.treatment_scatter)
    table[groups, fits.EFFECT] = unit * (dot(pulls, unexplained) - dot(model.contrast, residuals[:, :-1]))
    spare_rows = model.rows - model.contrast.shape[1]
    squares = np.maximum(dot(row_times(residuals, matrices), residuals), 0.0)
    variances = unit**2 * squares / np.where(spare_rows > 0, spare_rows, np.nan)
    table[groups, fits.RESIDUAL_VARIANCE] = variances
    table[groups, fits.CLUSTER_VARIANCE] = np.where(noted & notes.VARIANCE_NOT_IDENTIFIED, np.nan, ratios * variances)
    noted |= notes.ALIASED_COLUMNS * (not fitted.kept[groups[0]].all())
    table[groups, fits.NOTES] = noted | notes.SIMPLER_CURVE * (model.degree < _HIGHEST_DEGREE)
    if data.sample.source is not None:  # a bootstrap draw needs no sandwich variance
        return
    predictors = model.z[..., :-1]
    directions = _solve(matrices, model.contrast - row_times(pulls, predictors))
    leverage = pulls + model.precisions(ratios) * times_column(predictors, directions)
    within = times_column(model.scores_within(residuals)[..., :-1], directions)
    errors = unit[:, None] * (leverage * unexplained + within)
    parts = leverage**2 * (ratio + 1 / np.where(model.has_both, model.treatment_scatter, np.inf))
    spare = model.spare_clusters
    dfs = np.maximum(np.fmin(spare, parts.sum(axis=1) ** 2 / dot(parts, parts) - 1), 1.0)
    correction = model.has_both.sum(axis=1) / np.where(spare > 0, spare, np.nan)
    table[groups, fits.EFFECT_VARIANCE] = dot(correction[:, None] * errors, errors)
    for place, g in enumerate([] if data.is_batch else groups.tolist()):
        clusters = data.groups.members[data.groups.bounds[g] : data.groups.bounds[g + 1]]
        weight, effect = table[g, fits.WEIGHT], table[g, fits.EFFECT]
        fitted.influences[g] = Influences(weight, effect, clusters, errors[place], parts[place], float(dfs[place]))
