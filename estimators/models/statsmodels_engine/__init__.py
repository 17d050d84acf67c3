"""The parametric regressions as statsmodels fits them, for the option `engine: statsmodels`.

This is slower than the compiled fits, and serves as an independent check of them. statsmodels itself is imported by
`fit.py`, only when it is needed.
"""

from estimators.models.regression import Regression
from estimators.models.row_model import FittedModel, Group, RowModel
from estimators.spec import Spec
from estimators.support.errors import OptionError


class Statsmodels(Regression, RowModel):
    """A regression that statsmodels fits. A random-intercept model must be linear, with no weights or robust SE."""

    modules = ("estimators.models.statsmodels_engine.fit",)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether the options ask for a parametric regression with the statsmodels engine."""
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

    def fit(self, group: Group, seed: int) -> FittedModel:
        """Fit one group. A random intercept is left out if the rows cannot identify its variance."""
        from estimators.models.statsmodels_engine.fit import fit_mixed, fit_regression

        if self.random_intercept and group.rows.weighted:
            raise OptionError("engine", "statsmodels has no weighted random-intercept fit. Use engine 'fast'.")
        if self.random_intercept and group.supports_random_intercept:
            return fit_mixed(group, restricted=self.spec.method == "reml")
        return fit_regression(group, self)
