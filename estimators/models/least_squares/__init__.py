"""Linear, random-intercept and fixed-effects fits from cluster sums, compiled."""

from functools import cached_property
from typing import TYPE_CHECKING

from estimators.models.families.base import family_named
from estimators.models.fits import Grouped, GroupFits
from estimators.models.regression import Regression
from estimators.spec import Spec

if TYPE_CHECKING:
    from estimators.models.least_squares.groups import LinearFit


class LeastSquares(Regression):
    modules = ("estimators.models.least_squares.groups",)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return super().handles(spec) and spec.engine == "fast" and family_named(spec.family).is_linear

    @classmethod
    def has_cr2(cls, spec: Spec) -> bool:
        return spec.model in ("linear", "fixed-effects")

    @cached_property
    def _fit(self) -> "LinearFit":
        from estimators.models.least_squares.groups import LinearFit

        return LinearFit(self)

    def fit_groups(self, data: Grouped) -> GroupFits:
        return self._fit.with_residuals(data) if data.wants_residuals else self._fit(data)
