"""The Python side of the compiled linear fit.

It turns a model's options into the kernel's arguments, and a failure into an error that the user can act on. It also
adds what the kernel does not compute: residuals, CR2 variances, and each cluster's part in the fit.
"""

import math

import numpy as np

from estimators.data.sums import WEIGHT
from estimators.models import fits
from estimators.models.base import OutcomeModel
from estimators.models.fits import NO_CONTRASTS, GroupedSample, GroupFits, Residuals
from estimators.models.least_squares.estimability import why_not_estimable
from estimators.models.least_squares.fit import FIXED_EFFECTS, LEAST_SQUARES, ML, REML, fit_groups
from estimators.models.least_squares.linearised import LinearisedFit
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import GroupError
from estimators.support.notes import MODEL_BASED_SE, NOT_ESTIMABLE


def _ratios(table: Floats, method: int) -> Floats:
    """Return each group's λ, the ratio of the variance between clusters to the residual variance."""
    if method == FIXED_EFFECTS:
        return np.full(len(table), math.inf)
    with np.errstate(all="ignore"):
        ratios = table[:, fits.CLUSTER_VARIANCE] / table[:, fits.RESIDUAL_VARIANCE]
    return np.where(np.isfinite(ratios), ratios, 0.0)


class LinearFit:
    """The linear counterpart of an outcome model: it has the same term for clusters, kind of SE and estimand.

    Call it with a grouped sample to fit every group. For a linear model that is the fit itself. Other models use it to
    find aliased columns and what can be estimated, and for their degrees of freedom.
    """

    def __init__(self, model: OutcomeModel) -> None:
        self.treated_only = model.spec.treated_only
        self.cr2 = model.spec.se == "cr2"
        # These two are looked up by whether the sample is weighted. A weighted fit never uses REML.
        self.robust = {weighted: model.is_robust(weighted=weighted) for weighted in (False, True)}
        self.method = dict.fromkeys((False, True), FIXED_EFFECTS if model.fixed_effects else LEAST_SQUARES)
        if model.random_intercept:
            self.method = {False: REML if model.spec.method == "reml" else ML, True: ML}

    def __call__(self, data: GroupedSample) -> GroupFits:
        """Fit every group. A bootstrap draw needs no variances, so it is spared the sandwich and CR2."""
        table, kept, _ = self._fit(data, self.method[data.sample.weighted])
        if self.cr2 and data.sample.source is None:
            self._use_cr2(data, table)
        return GroupFits(table, kept, fitted_to=data)

    def with_residuals(self, data: GroupedSample) -> GroupFits:
        """Fit every group, and include the residuals, measured from each cluster's own predicted intercept."""
        return self(data)._replace(residuals=self._residuals(data, untreated=False))

    def untreated_means(self, data: GroupedSample, used: Ints) -> Floats:
        """Return the mean prediction without treatment over the target rows of each group that is `used`."""
        rows, residuals = self._residuals(data, untreated=True)
        weights = rows.target_weights(treated_only=self.treated_only)
        firsts = rows.starts[data.groups.of_groups(used)[1][:-1]]
        return np.add.reduceat(weights * (rows.outcome - residuals), firsts) / np.add.reduceat(weights, firsts)

    def _residuals(self, data: GroupedSample, *, untreated: bool) -> Residuals:
        """Return each outcome less its prediction, which is that without treatment if `untreated`.

        A row's residual is that within its cluster, plus the share 1/(1 + λm) of the cluster's mean residual that the
        predicted intercept leaves. Here m is the cluster's total weight.
        """
        method = self.method[data.sample.weighted]
        table, kept, combinations = self._fit(data._replace(contrasts=NO_CONTRASTS), method)
        used = GroupFits(table, kept).used
        members, bounds = data.groups.of_groups(used)
        rows = data.sample.rows.of_clusters(members)
        counts = np.diff(rows.starts)
        firsts = rows.starts[:-1]
        group_of = used.repeat(np.diff(bounds))
        own = combinations[group_of]  # [-β, 1], for each cluster
        by_row = own[:, 1:].T.repeat(counts, axis=1)
        values = np.einsum("cr,cr->r", by_row, rows.columns - rows.columns[:, firsts].repeat(counts, axis=1))
        sizes = data.sample.sums.totals[members, WEIGHT]
        means = np.add.reduceat(values * rows.weights if rows.weights.size else values, firsts) / sizes
        of_clusters = own[:, 0] + (own[:, 1:] * data.sample.sums.means[members]).sum(axis=1)
        values += (of_clusters / (1 + _ratios(table, method)[group_of] * sizes) - means).repeat(counts)
        if untreated:
            of_treatment = [0, *range(rows.first_interaction, len(rows.names))]
            values -= (by_row[of_treatment] * rows.columns[of_treatment]).sum(axis=0)
        return Residuals(rows, values)

    def _fit(self, data: GroupedSample, method: int) -> tuple[Floats, Bools, Floats]:
        """Run the kernel, and return what it gives, or raise a `GroupError` that says why there is no effect."""
        sample = data.sample
        groups = data.groups
        robust = self.robust[sample.weighted] and sample.source is None
        clusters = (sample.cluster_weights, groups.members, groups.bounds)
        table, kept, combinations, estimable = fit_groups(
            *sample.sums, *clusters, method, robust, self.treated_only, data.contrasts
        )
        if not (estimable or data.is_batch):
            failed = (table[:, fits.NOTES].astype(int) & NOT_ESTIMABLE > 0) & (table[:, fits.WEIGHT] > 0)
            g = int(failed.argmax())
            raise GroupError(g, why_not_estimable(sample, groups, g, kept[g], fixed_effects=method == FIXED_EFFECTS))
        return table, kept, combinations

    def linearise(self, data: GroupedSample, *, within_clusters: bool = False) -> dict[int, LinearisedFit]:
        """Return the fit of each group that has a part in the effect, split by cluster and keyed by the group's number.

        `within_clusters` gives the fit with fixed effects, whatever term for clusters the model has.
        """
        method = FIXED_EFFECTS if within_clusters else self.method[data.sample.weighted]
        table, kept, _ = self._fit(data._replace(contrasts=NO_CONTRASTS), method)
        ratios = _ratios(table, method)
        return {
            g: LinearisedFit(data.sample, members, kept[g], ratio=ratios[g], treated_only=self.treated_only)
            for g, members in enumerate(data.groups.groups())
            if table[g, fits.WEIGHT] > 0
        }

    def _use_cr2(self, data: GroupedSample, table: Floats) -> None:
        """Replace each sandwich variance in the table with CR2. Model-based variances and NaNs stay as they are."""
        variance_columns = np.array([fits.EFFECT_VARIANCE, *range(fits.CONTRASTS + 1, table.shape[1], 2)])
        for g, group in self.linearise(data).items():
            if int(table[g, fits.NOTES]) & MODEL_BASED_SE:
                continue
            # Express the contrasts in the group's centred columns.
            centre = np.append(0.0, group.centre[:-1])
            contrasts = np.array([group.contrast, *(each - each[0] * centre for each in data.contrasts)])
            table[g, variance_columns] = np.where(
                np.isnan(table[g, variance_columns]), np.nan, group.cr2_variances(contrasts)
            )
