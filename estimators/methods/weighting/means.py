"""Take inverse-probability-weighted means of outcomes, or of an outcome model's residuals, in each group.

With e a row's propensity, its weight is 1/e if it is treated and 1/(1 - e) if not. For the effect among the treated,
those are 1 and e/(1 - e). The weights are normalised to sum to 1 in each arm. Plain weighting is the case of an outcome
model that predicts 0, so both estimators end in `add_weighted_means`.

The *baseline* is the mean outcome without treatment. A group that was joined from several has those as its *parts*; any
other group is one part.
"""

import numpy as np

from estimators.data.rows import Rows, spans
from estimators.data.sample import Sample
from estimators.methods.weighting.propensity import Propensity, fit_propensity
from estimators.models import fits
from estimators.models.families.base import family_named
from estimators.models.fits import NO_CONTRASTS, GroupedSample, GroupFits, Influences, Residuals
from estimators.models.least_squares import LeastSquares
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.notes import ALIASED_COLUMNS, MODEL_BASED_SE, NO_COUNTERPART

_FEWEST_CLUSTERS = 4  # for a sandwich over clusters; a smaller group's is over rows


class _Arms:
    """The weights of one group's rows. Arm 2k is the untreated of its part k, and arm 2k + 1 the treated.

    A joined group's effect is the average of its parts' effects, each counted by its contrast n p (1 - p), for n rows
    of prevalence p. So a part that has no contrast borrows its effect.
    """

    def __init__(self, sample: Sample, rows: Rows, propensity: Propensity, *, treated_only: bool) -> None:
        self.rows = rows
        self.propensity = propensity
        self.cluster_of = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))
        # The rows' weights before balancing: those of the average if there are any, and else those of the fit.
        self.given = rows.weights if rows.weights.size else np.ones(len(self.cluster_of))
        if (sample.source or sample).rows.average_weights.size:
            self.given = rows.average_weights
        elif rows.cluster_weights.size:
            self.given = self.given * rows.cluster_weights[self.cluster_of]
        is_treated = rows.treatment > 0
        chance = propensity.predict(rows, self.cluster_of)
        weights: Floats = self.given / np.where(is_treated, chance, 1 - chance)
        self.log_slopes = chance - is_treated  # of the weights, by the log odds of treatment
        if treated_only:
            weights = np.where(is_treated, self.given, weights * chance)
            self.log_slopes = 1.0 - rows.treatment
        part = propensity.part[self.cluster_of]
        self.arm = 2 * part + is_treated
        self.weights = weights / np.bincount(self.arm, weights)[self.arm]  # they sum to 1 in each arm
        self.shares = np.bincount(part, self.given * is_treated if treated_only else self.given)  # of the parts

    def combinations(self) -> Floats:
        """Return a matrix whose two rows combine the arms' means into the baseline, and into the effect."""
        contrast = self.propensity.part_contrast
        effect = np.outer(contrast / contrast.sum(), [-1.0, 1.0]).ravel()
        shares = self.shares / self.shares.sum()
        mostly_treated = self.propensity.part_prevalence > 0.5  # there the baseline is the treated mean less the effect
        baseline = np.column_stack([shares * ~mostly_treated, shares * mostly_treated]).ravel()
        return np.array([baseline - (shares @ mostly_treated) * effect, effect])

    def means(self, values: Floats) -> Floats:
        """Return the weighted mean of the rows' `values` in each arm."""
        return np.asarray(np.bincount(self.arm, self.weights * values, 2 * len(self.shares)), np.float64)

    def influences(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the influences of the rows and of the clusters, with a column for the baseline and one for the effect.

        Those of the rows take the propensities as known. Those of the clusters also allow for their being fitted.
        """
        by_row = (self.weights * (values - self.means(values)[self.arm]))[:, None] * self.combinations().T[self.arm]
        through_fit = self.propensity.influences(self.rows, self.cluster_of, by_row * self.log_slopes[:, None])
        return by_row, np.add.reduceat(by_row, self.rows.starts[:-1]) + through_fit

    def final_weights(self) -> Floats:
        """Return each row's weight in the group's effect. They sum to 1 among the treated, and among the untreated."""
        return np.asarray(self.weights * np.abs(self.combinations()[1])[self.arm])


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
    groups = {g: rows.of_clusters(each) for g, each in enumerate(data.groups.groups()) if fitted.table[g, fits.WEIGHT]}
    return fitted._replace(kept=linear.kept, residuals={g: Residuals(each, each.outcome) for g, each in groups.items()})


def add_weighted_means(spec: Spec, data: GroupedSample, fitted: GroupFits, *, with_variances: bool = True) -> GroupFits:
    """Add the weighted means of the residuals in `fitted` to each group's baseline and effect.

    The table of `fitted` is changed in place. The variances allow for the fit of the propensities, and take the outcome
    model as known.
    """
    influences = {}
    for g, group in (fitted.residuals or {}).items():
        rows = group.rows
        residuals = group.values
        propensity = fit_propensity(data, g, points=spec.quadrature)
        arms = _Arms(data.sample, rows, propensity, treated_only=spec.treated_only)
        results = fitted.table[g]
        modelled = np.nan_to_num(results[fits.BASELINE]), results[fits.EFFECT]  # a linear fit gives no baseline
        baseline, effect = modelled + arms.combinations() @ arms.means(residuals)
        weight = results[fits.WEIGHT]
        notes = int(results[fits.NOTES]) & ~MODEL_BASED_SE | NO_COUNTERPART * propensity.is_separated
        covariance = None
        if with_variances and data.sample.source is None:  # a bootstrap draw needs none
            by_row, by_cluster = arms.influences(residuals)
            parts = np.add.reduceat(arms.final_weights() ** 2, rows.starts[:-1])  # each cluster's, in the variance
            if np.count_nonzero(parts) >= _FEWEST_CLUSTERS:
                units = by_cluster
                df = parts.sum() ** 2 / (parts @ parts) - 1
            else:
                units = by_row
                df = len(by_row) - 2
                notes |= MODEL_BASED_SE
            count = len(units)
            covariance = count / (count - 1) * units.T @ units
            influences[g] = Influences(weight, effect, data.groups.groups()[g], by_cluster[:, 1], parts, max(df, 1.0))
        fitted.record(g, weight=weight, untreated=baseline, treated=baseline + effect, covariance=covariance)
        results[fits.NOTES] = notes
    return fitted._replace(fitted_to=data, residuals=None, influences=influences)


def row_weights(spec: Spec, data: GroupedSample) -> tuple[Floats, Floats]:
    """Return two weights for each of the sample's rows: the given one, and its final one in the estimate.

    Both are 0 for a row that was trimmed, or whose group has no part in the effect.
    """
    sample = data.sample
    before, after = np.zeros((2, sample.rows.starts[-1]))
    shares = _fit_least_squares(spec, data).table[:, fits.WEIGHT]
    for g, members in enumerate(data.groups.groups()):
        if shares[g]:
            propensity = fit_propensity(data, g, points=spec.quadrature)
            arms = _Arms(sample, sample.rows.of_clusters(members), propensity, treated_only=spec.treated_only)
            index, _ = spans(sample.rows.starts, members)
            before[index] = arms.given
            after[index] = arms.final_weights() * shares[g] / shares.sum()
    return before, after
