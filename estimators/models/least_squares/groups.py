"""The compiled fit as Python calls it."""

import math

import numpy as np

from estimators.models import fits
from estimators.models.base import OutcomeModel
from estimators.models.fits import NO_CONTRASTS, Grouped, GroupFits, Residuals
from estimators.models.least_squares.estimability import why_not_estimable
from estimators.models.least_squares.fit import FIXED_EFFECTS, LEAST_SQUARES, ML, REML, fit_groups
from estimators.models.least_squares.linearised import Linearised
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import GroupError
from estimators.support.notes import MODEL_BASED_SE, NOT_ESTIMABLE


class LinearFit:
    """The linear counterpart of a model: the same cluster term, kind of SE and estimand."""

    def __init__(self, model: OutcomeModel) -> None:
        self.treated_only = model.spec.treated_only
        self.cr2 = model.spec.se == "cr2"
        # These two are looked up by whether the sample is weighted.
        self.robust = {weighted: model.is_robust(weighted=weighted) for weighted in (False, True)}
        self.method = dict.fromkeys((False, True), FIXED_EFFECTS if model.fixed_effects else LEAST_SQUARES)
        if model.random_intercept:
            self.method = {False: REML if model.spec.method == "reml" else ML, True: ML}

    def __call__(self, data: Grouped) -> GroupFits:
        table, kept = self._fit(data, self.method[data.sample.weighted])
        if self.cr2 and data.sample.source is None:
            self._use_cr2(data, table)
        return GroupFits(table, kept, 0, data)

    def with_residuals(self, data: Grouped) -> GroupFits:
        """They are from each cluster's own predicted intercept."""
        residuals = {}
        for g, group in self.linearise(data).items():
            rows = data.sample.rows.of_clusters(group.clusters)
            residuals[g] = Residuals(rows, group.residuals(rows))
        return self(data)._replace(residuals=residuals)

    def _fit(self, data: Grouped, method: int) -> tuple[Floats, Bools]:
        sample, groups, _, contrasts, _ = data
        robust = self.robust[sample.weighted]
        clusters = (sample.cluster_weights, groups.members, groups.bounds)
        # By position, as keywords send every call through Numba's slow dispatch.
        table, kept, estimable = fit_groups(*sample.sums, *clusters, method, robust, self.treated_only, contrasts)
        if not estimable:
            failed = (table[:, fits.NOTES].astype(int) & NOT_ESTIMABLE > 0) & (table[:, fits.WEIGHT] > 0)
            g = int(failed.argmax())
            raise GroupError(g, why_not_estimable(sample, groups, g, kept[g], fixed_effects=method == FIXED_EFFECTS))
        return table, kept

    def linearise(self, data: Grouped, *, within_clusters: bool = False) -> dict[int, Linearised]:
        """The groups that have a part in the effect. `within_clusters` puts fixed effects in the model."""
        method = FIXED_EFFECTS if within_clusters else self.method[data.sample.weighted]
        table, kept = self._fit(data._replace(contrasts=NO_CONTRASTS), method)
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(table[:, fits.CLUSTER_VARIANCE] / table[:, fits.RESIDUAL_VARIANCE], posinf=0.0)
        if method == FIXED_EFFECTS:
            ratios[:] = math.inf
        return {
            g: Linearised(data.sample, members, kept[g], ratio=ratios[g], treated_only=self.treated_only)
            for g, members in enumerate(data.groups.groups())
            if table[g, fits.WEIGHT] > 0
        }

    def _use_cr2(self, data: Grouped, table: Floats) -> None:
        """In place of each sandwich that the compiled fit gave."""
        places = np.array([fits.EFFECT_VARIANCE, *range(fits.CONTRASTS + 1, table.shape[1], 2)])
        for g, group in self.linearise(data).items():
            if int(table[g, fits.NOTES]) & MODEL_BASED_SE:
                continue
            centre = np.append(0.0, group.centre[:-1])
            contrasts = np.array([group.contrast, *(each - each[0] * centre for each in data.contrasts)])
            table[g, places] = np.where(np.isnan(table[g, places]), np.nan, group.cr2_variances(contrasts))
