"""Linear, random-intercept and fixed-effects fits from cluster sums, compiled."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

from estimators.models.families import FAMILIES
from estimators.models.fits import GroupFits
from estimators.models.regression import Regression
from estimators.spec import Spec
from estimators.support.arrays import Floats

if TYPE_CHECKING:
    from estimators.data.sample import Sample
    from estimators.grouping.partition import Partition


class LeastSquares(Regression):
    modules = ("estimators.models.least_squares.groups",)

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return super().handles(spec) and spec.engine == "fast" and FAMILIES[spec.family].is_linear

    @cached_property
    def _fit(self) -> "Callable[[Sample, Partition, Floats], GroupFits]":
        from estimators.models.least_squares.groups import LinearFit

        return LinearFit(self)

    def fit_groups(self, sample: "Sample", groups: "Partition", seed: int, contrasts: Floats) -> GroupFits:
        return self._fit(sample, groups, contrasts)
