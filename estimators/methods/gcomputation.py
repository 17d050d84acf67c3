"""G-computation: fit an outcome model, and average its predictions with everyone treated and with no one."""

from estimators.data.rows import Rows
from estimators.methods.base import Method
from estimators.models.base import outcome_model
from estimators.models.fits import Grouped, GroupFits
from estimators.spec import Spec


class GComputation(Method):
    name = "g-computation"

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
        return self.model.fit_groups(data)

    def describe(self, *, weighted: bool) -> dict[str, str]:
        return self.model.describe(weighted=weighted)

    def standard_error(self, *, weighted: bool) -> str | None:
        return self.model.standard_error(weighted=weighted)

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        return self.model.warnings(rows)
