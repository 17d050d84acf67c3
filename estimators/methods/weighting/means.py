"""Normalised inverse-probability-weighted means of outcomes, or of an outcome model's residuals, in each group."""

import numpy as np

from estimators.data.rows import Rows, spans
from estimators.data.sample import Sample
from estimators.methods.weighting.propensity import Propensity, propensity_in
from estimators.models import fits
from estimators.models.families.base import family_named
from estimators.models.fits import NO_CONTRASTS, Grouped, GroupFits, Influences, Residuals
from estimators.models.least_squares import LeastSquares
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.notes import ALIASED_COLUMNS, MODEL_BASED_SE, NO_COUNTERPART

_FEWEST_CLUSTERS = 4  # for a sandwich over clusters; a smaller group's is over rows


class _Arms:
    """The weights of one group's rows. Arm 2k is the untreated of its part k, and 2k + 1 the treated.

    A joined group's effect is that of its parts, each counted by its contrast, so one that has none borrows it.
    """

    def __init__(self, sample: Sample, rows: Rows, propensity: Propensity, *, treated_only: bool) -> None:
        self.rows = rows
        self.propensity = propensity
        self.cluster_of = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))
        self.given = rows.weights if rows.weights.size else np.ones(len(self.cluster_of))
        if (sample.source or sample).rows.average_weights.size:
            self.given = rows.average_weights
        elif rows.cluster_weights.size:
            self.given = self.given * rows.cluster_weights[self.cluster_of]
        is_treated = rows.treatment > 0
        chance = propensity.of(rows, self.cluster_of)
        weights: Floats = self.given / np.where(is_treated, chance, 1 - chance)
        self.log_slopes = chance - is_treated  # of the weights, by the log odds of treatment
        if treated_only:
            weights = np.where(is_treated, self.given, weights * chance)
            self.log_slopes = 1.0 - rows.treatment
        part = propensity.part[self.cluster_of]
        self.arm = 2 * part + is_treated
        self.weights = weights / np.bincount(self.arm, weights)[self.arm]
        self.shares = np.bincount(part, self.given * is_treated if treated_only else self.given)

    def combinations(self) -> Floats:
        """Two rows, which make the arms' means into the mean without treatment, and into the effect."""
        contrast = self.propensity.part_contrast
        effect = np.outer(contrast / contrast.sum(), [-1.0, 1.0]).ravel()
        shares = self.shares / self.shares.sum()
        mostly_treated = self.propensity.part_prevalence > 0.5  # there it is the treated mean less the effect
        baseline = np.column_stack([shares * ~mostly_treated, shares * mostly_treated]).ravel()
        return np.array([baseline - (shares @ mostly_treated) * effect, effect])

    def means(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.arm, self.weights * values, 2 * len(self.shares)), np.float64)

    def influences(self, values: Floats) -> tuple[Floats, Floats]:
        """On both combinations: of each row, at the fitted propensities; and of each cluster, in all."""
        by_row = (self.weights * (values - self.means(values)[self.arm]))[:, None] * self.combinations().T[self.arm]
        through_fit = self.propensity.influences(self.rows, self.cluster_of, by_row * self.log_slopes[:, None])
        return by_row, np.add.reduceat(by_row, self.rows.starts[:-1]) + through_fit

    def in_effect(self) -> Floats:
        """Each row's weight in the mean of its treatment."""
        return np.asarray(self.weights * np.abs(self.combinations()[1])[self.arm])


def _least_squares(spec: Spec, data: Grouped) -> GroupFits:
    """It says which groups have a part in the effect, and explains any in which that is not estimable."""
    return LeastSquares(Spec(estimand=spec.estimand)).fit_groups(data._replace(contrasts=NO_CONTRASTS))


def without_a_model(spec: Spec, data: Grouped) -> GroupFits:
    """As if every outcome were predicted to be 0."""
    family = family_named(spec.family)
    rows = data.sample.merged_rows() if family.is_binary else data.sample.rows
    if data.sample.source is None:
        family.check_outcome(rows.outcome)
    linear = _least_squares(spec, data)
    fitted = GroupFits.empty(len(linear.table))
    fitted.table[:, fits.WEIGHT] = linear.table[:, fits.WEIGHT]
    fitted.table[:, fits.NOTES] = linear.table[:, fits.NOTES].astype(np.int64) & ALIASED_COLUMNS
    fitted.table[:, [fits.EFFECT, fits.BASELINE]] = 0.0
    groups = {g: rows.of_clusters(each) for g, each in enumerate(data.groups.groups()) if fitted.table[g, fits.WEIGHT]}
    return fitted._replace(kept=linear.kept, residuals={g: Residuals(each, each.outcome) for g, each in groups.items()})


def add_weighted_means(spec: Spec, data: Grouped, fitted: GroupFits, *, with_variances: bool = True) -> GroupFits:
    """The variances allow for the fit of the propensities, and take the outcome model as known."""
    influences = {}
    for g, (rows, residuals) in (fitted.residuals or {}).items():
        propensity = propensity_in(data, g, points=spec.quadrature)
        arms = _Arms(data.sample, rows, propensity, treated_only=spec.treated_only)
        results = fitted.table[g]
        modelled = np.nan_to_num(results[fits.BASELINE]), results[fits.EFFECT]  # a linear fit gives no baseline
        baseline, effect = modelled + arms.combinations() @ arms.means(residuals)
        weight = results[fits.WEIGHT]
        notes = int(results[fits.NOTES]) & ~MODEL_BASED_SE | NO_COUNTERPART * propensity.is_separated
        covariance = None
        if with_variances and data.sample.source is None:
            by_row, by_cluster = arms.influences(residuals)
            parts = np.add.reduceat(arms.in_effect() ** 2, rows.starts[:-1])
            units = by_cluster if np.count_nonzero(parts) >= _FEWEST_CLUSTERS else by_row
            count = len(parts) if units is by_cluster else len(by_row)
            covariance = count / (count - 1) * units.T @ units
            df = parts.sum() ** 2 / (parts @ parts) - 1 if units is by_cluster else count - 2
            notes |= MODEL_BASED_SE * (units is by_row)
            influences[g] = Influences(weight, effect, data.groups.groups()[g], by_cluster[:, 1], parts, max(df, 1.0))
        fitted.record(g, weight=weight, untreated=baseline, treated=baseline + effect, covariance=covariance)
        results[fits.NOTES] = notes
    return fitted._replace(fitted_to=data, residuals=None, influences=influences)


def row_weights(spec: Spec, data: Grouped) -> tuple[Floats, Floats]:
    """Of the sample's rows: the given weights, and those that the two mean outcomes have in the end."""
    sample = data.sample
    before, after = np.zeros((2, sample.rows.starts[-1]))
    shares = _least_squares(spec, data).table[:, fits.WEIGHT]
    for g, members in enumerate(data.groups.groups()):
        if shares[g]:
            propensity = propensity_in(data, g, points=spec.quadrature)
            arms = _Arms(sample, sample.rows.of_clusters(members), propensity, treated_only=spec.treated_only)
            index, _ = spans(sample.rows.starts, members)
            before[index] = arms.given
            after[index] = arms.in_effect() * shares[g] / shares.sum()
    return before, after
