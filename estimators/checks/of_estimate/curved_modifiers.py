"""Check whether the effect varies in a curve with a numeric covariate, as when it is largest at both extremes.

A straight interaction misses that, and so does a spline that is the same in both arms. It takes the two together.
"""

from estimators.checks.examined import ExaminedFit
from estimators.checks.of_estimate.curvature import Curvature
from estimators.frames.terms import SPLINE_DF


class CurvedModifiers(Curvature):
    """The check that refits with natural splines and their products with the treatment."""

    name = "curved_modifiers"
    assumption = "The effect follows no curve in a covariate"
    options = ("interactions", "splines")
    rank = 1
    # It also sees the faults of two other checks. So it has a stricter level, and keeps that once those are mended.
    strictness = 2
    lenience = 1

    def applies_to(self, fit: ExaminedFit, name: str) -> bool:
        """Return whether there is an outcome model, and the covariate could have a curve."""
        return fit.method.fits_outcome and super().applies_to(fit, name)

    def added_columns(self, fit: ExaminedFit, name: str) -> int:
        """Return the columns of a spline in each arm, besides their common straight line."""
        return 2 * SPLINE_DF - 1

    def warning(self, names: str, estimates: str) -> str:
        """Return the warning that the effect varies in a curve with these covariates."""
        return (
            f"The effect varies with {names} in a curve. Allowing for that gives {estimates}. Add {names} to both the "
            "option interactions and the option splines."
        )
