"""Check whether numeric covariates act in a curve, where the model has a straight line.

If the chance of treatment also follows a curve, the line leaves part of the covariate's confounding in the estimate.
"""

import numpy as np

from estimators.checks.covariate_terms import CovariateTermsCheck
from estimators.checks.examined import ExaminedFit
from estimators.frames.role_columns import READ_AGAIN
from estimators.frames.terms import SPLINE_DF


class Curvature(CovariateTermsCheck):
    """The check that refits with natural splines."""

    name = "curvature"
    assumption = "Numeric covariates act in straight lines"
    options: tuple[str, ...] = ("splines",)

    def applies_to(self, fit: ExaminedFit, name: str) -> bool:
        """Return whether the covariate has three or more numbers, and no formula already puts it in a function."""
        values = fit.covariates[name]
        is_plain = name in fit.sample.rows.names and name + READ_AGAIN not in fit.covariates
        return (
            is_plain
            and isinstance(values, np.ndarray)
            and bool(np.any((values > values.min()) & (values < values.max())))
        )

    def added_columns(self, fit: ExaminedFit, name: str) -> int:
        """Return the columns of a spline besides its straight line."""
        return SPLINE_DF - 1

    def warning(self, names: str, estimates: str) -> str:
        """Return the warning that these covariates act in a curve."""
        return (
            f"A straight line in {names} fits badly, and leaves confounding. With a curve, the estimate is "
            f"{estimates}. Add {names} to the option splines."
        )
