"""G-computation: fit an outcome model, and average its predictions with everyone treated and with no one."""

from typing import TYPE_CHECKING

import numpy as np

from estimators.data.rows import Rows
from estimators.methods.base import Method
from estimators.methods.parts import parts_of
from estimators.models.base import OutcomeModel, outcome_model
from estimators.models.fits import NOTES, Grouped, GroupFits
from estimators.models.regression import Regression
from estimators.spec import Spec
from estimators.support.notes import ALIASED_COLUMNS

if TYPE_CHECKING:
    from estimators.data.sample import Sample
    from estimators.grouping.partition import Joining

LARGE_CLUSTER = 20  # rows


class GComputation(Method):
    name = "g-computation"
    model: OutcomeModel

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return spec.approach == cls.name and spec.context is None

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.model = outcome_model(spec)
        self.modules = self.model.modules
        self.within_clusters_only = self.model.fixed_effects
        self.weights_are_counts = self.model.random_intercept

    def estimate_groups(self, data: Grouped) -> GroupFits:
        joining = data.groups.joining
        if joining is None or joining.is_pooled or self._absorbs_differences(data.sample):
            return self.model.fit_groups(data)
        return self._fit_with_own_intercepts(data, joining)

    def _absorbs_differences(self, sample: "Sample") -> bool:
        """Whether the clusters' own terms already keep differences between clusters out of the effect."""
        is_large = np.median(sample.observed_sizes) >= LARGE_CLUSTER
        return self.model.fixed_effects or (self.model.random_intercept and bool(is_large))

    def _fit_with_own_intercepts(self, data: Grouped, joining: "Joining") -> GroupFits:
        """Joined groups share their slopes but not their intercept, or joining would bring back their confounding."""
        part = parts_of(joining, len(data.sample.sums.totals))
        indicators = np.eye(part.max() + 1)[part, 1:]
        place = data.sample.first_interaction
        contrasts = data.contrasts
        if contrasts.size:
            contrasts = np.insert(contrasts, [1 + place] * indicators.shape[1], 0.0, axis=1)
            contrasts[:, 1 + place : 1 + place + indicators.shape[1]] = -np.outer(contrasts[:, 0], indicators[0])
        sample = data.sample.with_cluster_covariates(indicators, "joined group")
        fitted = self.model.fit_groups(data._replace(sample=sample, contrasts=contrasts))
        if fitted.kept is None:
            return fitted
        kept = np.delete(fitted.kept, np.s_[place : place + indicators.shape[1]], axis=1)
        complete = kept.all(axis=1)
        fitted.table[complete, NOTES] = fitted.table[complete, NOTES].astype(np.int64) & ~ALIASED_COLUMNS
        return fitted._replace(kept=kept)

    def describe(self, *, weighted: bool) -> dict[str, str]:
        return self.model.describe(weighted=weighted)

    def standard_error(self, *, weighted: bool) -> str | None:
        return self.model.standard_error(weighted=weighted)

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        return self.model.warnings(rows) + (self._on_modifiers(rows) if isinstance(self.model, Regression) else [])
