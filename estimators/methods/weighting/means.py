"""Take inverse-probability-weighted means of outcomes, or of an outcome model's residuals, in each group.

With e a row's propensity, its weight is 1/e if it is treated and 1/(1 - e) if not. For the effect among the treated,
those are 1 and e/(1 - e). The weights are normalised to sum to 1 in each arm. Plain weighting is the case of an outcome
model that predicts 0, so both estimators end in `add_weighted_means`.

The *baseline* is the mean outcome without treatment. A group that was joined from several has those as its *parts*; any
other group is one part. All the groups that have a part in the effect are handled at once.
"""

import numpy as np

from estimators.data.rows import Rows, spans
from estimators.methods.weighting.propensity import fit_propensities
from estimators.models import fits
from estimators.models.families.base import family_named
from estimators.models.fits import NO_CONTRASTS, GroupedSample, GroupFits, Influences, Residuals
from estimators.models.least_squares import LeastSquares
from estimators.spec import Spec
from estimators.support.arrays import Floats, Ints
from estimators.support.notes import ALIASED_COLUMNS, MODEL_BASED_SE, NO_COUNTERPART

_FEWEST_CLUSTERS = 4  # for a sandwich over clusters; a smaller group's is over rows


class _Arms:
    """The weights of the `rows` of the groups that are `used`. Arm 2k is part k's untreated, and 2k + 1 its treated.

    A joined group's effect is the average of its parts' effects, each counted by its contrast n p (1 - p), for n rows
    of prevalence p. So a part that has no contrast borrows its effect.
    """

    def __init__(self, spec: Spec, data: GroupedSample, used: Ints, rows: Rows) -> None:
        self.rows = rows
        self.fitted = fitted = fit_propensities(data, used, points=spec.quadrature)
        sizes = rows.starts[1:] - rows.starts[:-1]
        # The rows' weights before balancing: those of the average if there are any, and else those of the fit.
        self.given = rows.weights if rows.weights.size else np.ones(rows.starts[-1])
        if (data.sample.source or data.sample).rows.average_weights.size:
            self.given = rows.average_weights
        elif rows.cluster_weights.size:
            self.given = self.given * rows.cluster_weights.repeat(sizes)
        is_treated = rows.treatment > 0
        self.design = fitted.design(rows)
        chance = fitted.predict(rows, self.design)
        weights: Floats = self.given / np.where(is_treated, chance, 1 - chance)
        self.log_slopes = chance - is_treated  # of the weights, by the log odds of treatment
        if spec.treated_only:
            weights = np.where(is_treated, self.given, weights * chance)
            self.log_slopes = 1.0 - rows.treatment
        part = fitted.part_of.repeat(sizes)
        self.arm = 2 * part + is_treated
        self.weights = weights / np.bincount(self.arm, weights)[self.arm]  # they sum to 1 in each arm

        targets = self.given * is_treated if spec.treated_only else self.given
        totals = np.bincount(part, targets, fitted.part_contrast.size).reshape(len(used), -1)
        shares = totals / totals.sum(axis=1, keepdims=True)  # of the parts, in their groups
        #: How much each arm's mean counts in its group's baseline, and in its effect: over (those two, group, arm).
        self.combinations = np.empty((2, len(used), 2 * shares.shape[1]))
        baseline, effect = self.combinations
        effect[:, 1::2] = fitted.part_contrast / fitted.part_contrast.sum(axis=1, keepdims=True)
        effect[:, ::2] = -effect[:, 1::2]
        # Where most are treated, the baseline is the treated mean less the effect.
        baseline[:, 1::2] = shares * (fitted.part_prevalence > 0.5)
        baseline[:, ::2] = shares - baseline[:, 1::2]
        baseline -= baseline[:, 1::2].sum(axis=1, keepdims=True) * effect

    def means(self, values: Floats) -> Floats:
        """Return the weighted mean of the rows' `values` in each arm."""
        return np.asarray(np.bincount(self.arm, self.weights * values, self.combinations[0].size), np.float64)

    def influences(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the influences of the rows and of the clusters, with a row for the baseline and one for the effect.

        Those of the rows take the propensities as known. Those of the clusters also allow for their being fitted.
        """
        counted = self.combinations.reshape(2, -1).take(self.arm, axis=1)
        by_row = self.weights * (values - self.means(values)[self.arm]) * counted
        through_fit = self.fitted.influences(self.rows, self.design, by_row * self.log_slopes)
        return by_row, np.add.reduceat(by_row, self.rows.starts[:-1], axis=1) + through_fit

    def final_weights(self) -> Floats:
        """Return each row's weight in its group's effect. They sum to 1 among the treated, and among the untreated."""
        return np.asarray(self.weights * np.abs(self.combinations[1]).ravel()[self.arm])


def _fit_least_squares(spec: Spec, data: GroupedSample) -> GroupFits:
    """Fit a linear model, which gives the groups' weights, and explains any group whose effect is not estimable."""
    return LeastSquares(Spec(estimand=spec.estimand)).fit_groups(data._replace(contrasts=NO_CONTRASTS))


def fit_null_model(spec: Spec, data: GroupedSample) -> GroupFits:
    """Return the fits of an outcome model that predicts 0 for every row, so that its residuals are the outcomes."""
    family = family_named(spec.family)
    rows = data.sample.merged_rows() if family.is_binary else data.sample.rows
    if data.sample.source is None:
        family.check_outcome(rows.outcome)
    linear = _fit_least_squares(spec, data)
    fitted = GroupFits.empty(len(linear.table))
    fitted.table[:, fits.WEIGHT] = linear.table[:, fits.WEIGHT]
    fitted.table[:, fits.NOTES] = linear.table[:, fits.NOTES].astype(np.int64) & ALIASED_COLUMNS
    fitted.table[:, [fits.EFFECT, fits.BASELINE]] = 0.0
    rows = rows.of_clusters(data.groups.of_groups(fitted.used)[0])
    return fitted._replace(kept=linear.kept, residuals=Residuals(rows, rows.outcome))


def add_weighted_means(spec: Spec, data: GroupedSample, fitted: GroupFits, *, with_variances: bool = True) -> GroupFits:
    """Add the weighted means of the residuals in `fitted` to each group's baseline and effect.

    The table of `fitted` is changed in place. The variances allow for the fit of the propensities, and take the outcome
    model as known.
    """
    assert fitted.residuals is not None
    rows, residuals = fitted.residuals
    used = fitted.used
    arms = _Arms(spec, data, used, rows)
    table = fitted.table
    baselines, effects = (arms.combinations * arms.means(residuals).reshape(len(used), -1)).sum(axis=2)
    modelled = table[used, fits.BASELINE]
    table[used, fits.BASELINE] = baselines + np.where(np.isnan(modelled), 0.0, modelled)  # a linear fit gives none
    table[used, fits.EFFECT] += effects
    table[used[:, None], fits.COVARIANCES] = np.nan
    notes = table[used, fits.NOTES].astype(np.int64) & ~MODEL_BASED_SE | NO_COUNTERPART * arms.fitted.is_separated
    influences = {}
    if with_variances and data.sample.source is None:  # a bootstrap draw needs none
        by_row, by_cluster = arms.influences(residuals)
        all_parts = np.add.reduceat(arms.final_weights() ** 2, rows.starts[:-1])  # each cluster's, in the variance
        for place, g in enumerate(used.tolist()):
            own = slice(*arms.fitted.bounds[place : place + 2])
            parts = all_parts[own]
            if np.count_nonzero(parts) >= _FEWEST_CLUSTERS:
                units = by_cluster[:, own]
                df = parts.sum() ** 2 / (parts @ parts) - 1
            else:
                units = by_row[:, rows.starts[own.start] : rows.starts[own.stop]]
                df = units.shape[1] - 2
                notes[place] |= MODEL_BASED_SE
            count = units.shape[1]
            table[g, fits.COVARIANCES] = count / (count - 1) * (units @ units.T).take([0, 1, 3])
            weight, effect = table[g, fits.WEIGHT], table[g, fits.EFFECT]
            influences[g] = Influences(
                weight, effect, arms.fitted.members[own], by_cluster[1, own], parts, max(df, 1.0)
            )
    table[used, fits.NOTES] = notes
    return fitted._replace(fitted_to=data, residuals=None, influences=influences)


def row_weights(spec: Spec, data: GroupedSample) -> tuple[Floats, Floats]:
    """Return two weights for each of the sample's rows: the given one, and its final one in the estimate.

    Both are 0 for a row that was trimmed, or whose group has no part in the effect.
    """
    rows = data.sample.rows
    linear = _fit_least_squares(spec, data)
    members, bounds = data.groups.of_groups(linear.used)
    index, starts = spans(rows.starts, members)
    arms = _Arms(spec, data, linear.used, rows.take(index, starts, members))
    shares = linear.table[linear.used, fits.WEIGHT]
    before, after = np.zeros((2, rows.starts[-1]))
    before[index] = arms.given
    after[index] = arms.final_weights() * (shares / shares.sum()).repeat(np.diff(starts[bounds]))
    return before, after
