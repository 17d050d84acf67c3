"""The compiled fit as Python calls it, and why it may find that the effect cannot be estimated."""

import numpy as np

from estimators.data.sample import Sample
from estimators.data.sums import ROWS, TREATED
from estimators.grouping.partition import Partition
from estimators.models import fits
from estimators.models.base import OutcomeModel
from estimators.models.fits import Grouped, GroupFits
from estimators.models.least_squares.fit import FIXED_EFFECTS, LEAST_SQUARES, ML, REML, fit_groups
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError
from estimators.support.notes import NOT_ESTIMABLE


class LinearFit:
    """The linear counterpart of a model: the same cluster term, kind of SE and estimand."""

    def __init__(self, model: OutcomeModel) -> None:
        self.fixed_effects = model.fixed_effects
        self.treated_only = model.spec.treated_only
        # These two are looked up by whether the sample is weighted.
        self.robust = {weighted: model.is_robust(weighted=weighted) for weighted in (False, True)}
        self.method = dict.fromkeys((False, True), FIXED_EFFECTS if model.fixed_effects else LEAST_SQUARES)
        if model.random_intercept:
            self.method = {False: REML if model.spec.method == "reml" else ML, True: ML}

    def __call__(self, data: Grouped) -> GroupFits:
        sample, groups, _, contrasts = data
        method = self.method[sample.weighted]
        robust = self.robust[sample.weighted]
        clusters = (sample.cluster_weights, groups.members, groups.bounds)
        # By position, as keywords send every call through Numba's slow dispatch.
        table, kept, estimable = fit_groups(*sample.sums, *clusters, method, robust, self.treated_only, contrasts)
        if not estimable:
            raise EstimationError(self._why_not_estimable(sample, groups, table))
        return GroupFits(table, kept)

    def _why_not_estimable(self, sample: Sample, groups: Partition, table: Floats) -> str:
        members = groups.groups()
        failed = (table[:, fits.NOTES].astype(int) & NOT_ESTIMABLE > 0) & (table[:, fits.WEIGHT] > 0)
        g = int(failed.argmax())
        treated = sample.sums.totals[:, TREATED]
        rows = sample.sums.totals[:, ROWS]
        where = f" in group {g + 1} of {len(members)}" if len(members) > 1 else ""
        whole_clusters = np.all(treated[groups.members] % rows[groups.members] == 0)
        any_treated = treated[members[g]].any()
        constant = not any_treated or np.array_equal(treated[members[g]], rows[members[g]])
        if whole_clusters and (self.fixed_effects or (constant and where)):
            cause = "treatment never varies within a cluster. Use a pooled estimator, lm or rem"
        elif constant:
            cause = f"{'every' if any_treated else 'no'} row is treated"
            if where:
                cause += ". Use fewer groups, or trim such clusters with overlap"
        else:
            cause = (
                "the covariates determine the treatment, or a level of an effect modifier has only treated or "
                f"only untreated rows. Drop or coarsen that covariate{', or use fewer groups' if where else ''}"
            )
        return f"the effect is not estimable{where}: {cause}."
