"""The fast engine for a continuous outcome: linear, random-intercept and fixed-effects models, from cluster sums.

In a linear model the standardised effect is a contrast c'β of the coefficients, where c is the mean over the target
rows of the predictors under treatment less those without. So no prediction is made row by row.

`linear_fit` is the way in from Python. It calls the compiled `fit`, which builds on `normal_equations`, `profile` and
`algebra`. `linearised` splits a fit by cluster, and `estimability` explains one that fails. These need Numba, and are
imported only when a model is first fitted.
"""

from functools import cached_property
from typing import TYPE_CHECKING

from estimators.models.families.base import family_named
from estimators.models.fits import GroupedSample, GroupFits
from estimators.models.regression import Regression
from estimators.spec import Spec

if TYPE_CHECKING:
    from estimators.models.least_squares.linear_fit import LinearFit


class LeastSquares(Regression):
    """A linear regression with any of the three terms for clusters, fitted by the compiled kernels."""

    modules = ("estimators.models.least_squares.linear_fit",)
    fits_batches = True
    reads_rows = False

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether the options ask for a parametric regression with the fast engine, in a linear family."""
        return super().handles(spec) and spec.engine == "fast" and family_named(spec.family).is_linear

    @classmethod
    def has_cr2(cls, spec: Spec) -> bool:
        """Return whether the model has no random intercept, as CR2 is offered only for ordinary least squares."""
        return spec.model in ("linear", "fixed-effects")

    @cached_property
    def compiled(self) -> "LinearFit":
        """The compiled fit for these options. It is imported on first use, as it needs Numba."""
        from estimators.models.least_squares.linear_fit import LinearFit

        return LinearFit(self)

    def fit_groups(self, data: GroupedSample) -> GroupFits:
        """Fit the model in each group, and return the groups' effects, with the residuals if they are wanted."""
        return self.compiled.with_residuals(data) if data.wants_residuals else self.compiled(data)
