"""Linear, random-intercept and fixed-effects fits from cluster sums, compiled."""

from collections.abc import Callable
from functools import cached_property

from estimators.models.families import FAMILIES
from estimators.models.fits import Grouped, GroupFits
from estimators.models.regression import Regression
from estimators.spec import Spec


class LeastSquares(Regression):
    modules = ("estimators.models.least_squares.groups",)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return super().handles(spec) and spec.engine == "fast" and FAMILIES[spec.family].is_linear

    @classmethod
    def has_cr2(cls, spec: Spec) -> bool:
        return spec.model in ("linear", "fixed-effects")

    @cached_property
    def _fit(self) -> Callable[[Grouped], GroupFits]:
        from estimators.models.least_squares.groups import LinearFit

        return LinearFit(self)

    def fit_groups(self, data: Grouped) -> GroupFits:
        return self._fit(data)
