"""The Python side of the compiled linear fit.

It turns a model's options into the kernel's arguments, and a failure into an error that the user can act on. It also
adds what the kernel does not compute: residuals, CR2 variances, and each cluster's part in the fit.
"""

import math

import numpy as np

from estimators.models import fits
from estimators.models.base import OutcomeModel
from estimators.models.fits import NO_CONTRASTS, GroupedSample, GroupFits, Residuals
from estimators.models.least_squares.estimability import why_not_estimable
from estimators.models.least_squares.fit import FIXED_EFFECTS, LEAST_SQUARES, ML, REML, fit_groups
from estimators.models.least_squares.linearised import LinearisedFit
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import GroupError
from estimators.support.notes import MODEL_BASED_SE, NOT_ESTIMABLE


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
        """Fit every group. CR2 variances are not computed for a bootstrap draw."""
        table, kept = self._fit(data, self.method[data.sample.weighted])
        if self.cr2 and data.sample.source is None:
            self._use_cr2(data, table)
        return GroupFits(table, kept, fitted_to=data)

    def with_residuals(self, data: GroupedSample) -> GroupFits:
        """Fit every group, and include the residuals, measured from each cluster's own predicted intercept."""
        residuals = {}
        for g, group in self.linearise(data).items():
            rows = data.sample.rows.of_clusters(group.clusters)
            residuals[g] = Residuals(rows, group.residuals(rows))
        return self(data)._replace(residuals=residuals)

    def _fit(self, data: GroupedSample, method: int) -> tuple[Floats, Bools]:
        """Run the kernel, and return its table and the kept columns, or raise a `GroupError` that says why not."""
        sample = data.sample
        groups = data.groups
        contrasts = data.contrasts
        robust = self.robust[sample.weighted]
        clusters = (sample.cluster_weights, groups.members, groups.bounds)
        # By position, as keywords send every call through Numba's slow dispatch.
        table, kept, estimable = fit_groups(*sample.sums, *clusters, method, robust, self.treated_only, contrasts)
        if not estimable:
            failed = (table[:, fits.NOTES].astype(int) & NOT_ESTIMABLE > 0) & (table[:, fits.WEIGHT] > 0)
            g = int(failed.argmax())
            raise GroupError(g, why_not_estimable(sample, groups, g, kept[g], fixed_effects=method == FIXED_EFFECTS))
        return table, kept

    def linearise(self, data: GroupedSample, *, within_clusters: bool = False) -> dict[int, LinearisedFit]:
        """Return the fit of each group that has a part in the effect, split by cluster and keyed by the group's number.

        `within_clusters` gives the fit with fixed effects, whatever term for clusters the model has.
        """
        method = FIXED_EFFECTS if within_clusters else self.method[data.sample.weighted]
        table, kept = self._fit(data._replace(contrasts=NO_CONTRASTS), method)
        with np.errstate(all="ignore"):
            ratios = table[:, fits.CLUSTER_VARIANCE] / table[:, fits.RESIDUAL_VARIANCE]
        ratios[~np.isfinite(ratios)] = 0.0
        if method == FIXED_EFFECTS:
            ratios[:] = math.inf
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
