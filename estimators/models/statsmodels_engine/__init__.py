"""The parametric models again, fitted by statsmodels: slower, and independent of the compiled fits."""

from estimators.models.from_rows import Fitted, Group, RowModel
from estimators.models.regression import Regression
from estimators.spec import Spec
from estimators.support.errors import OptionError


class Statsmodels(Regression, RowModel):
    modules = ("estimators.models.statsmodels_engine.fit",)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return super().handles(spec) and spec.engine == "statsmodels"

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        if self.random_intercept and not self.family.is_linear:
            lacking = f"maximum-likelihood {self.family.regression} random-intercept fit"
            raise OptionError("engine", f"statsmodels has no {lacking}. Use engine 'fast'.")
        if self.random_intercept and self.is_robust(weighted=False):
            raise OptionError(
                "engine", "statsmodels has no robust SE for random-intercept fits. Use engine 'fast' or se 'model'."
            )

    def fit(self, group: Group, seed: int) -> Fitted:
        from estimators.models.statsmodels_engine.fit import fit_mixed, fit_regression

        if self.random_intercept and group.rows.weighted:
            raise OptionError("engine", "statsmodels has no weighted random-intercept fit. Use engine 'fast'.")
        if self.random_intercept and group.supports_random_intercept:
            return fit_mixed(group, restricted=self.spec.method == "reml")
        return fit_regression(group, self)
