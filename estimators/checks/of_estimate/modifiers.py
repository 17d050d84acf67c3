"""Check whether covariates modify the effect in a way that biases its average.

A regression without interactions gives most weight to the rows whose treatment is least predictable. So if a covariate
drives a rare treatment and also modifies the effect, the answer is near the effect among the treated.
"""

from estimators.checks.covariate_terms import CovariateTermsCheck
from estimators.checks.examined import ExaminedFit


class Modifiers(CovariateTermsCheck):
    """The check that refits with the products of the treatment and the covariates."""

    name = "modifiers"
    assumption = "No covariate modifies the effect"
    options = ("interactions",)

    def applies_to(self, fit: ExaminedFit, name: str) -> bool:
        """Return whether there is an outcome model, and no term of a formula has this covariate as a modifier."""
        treatment, *terms = fit.sample.rows.names
        product = f"{treatment}:{name}"
        return fit.method.fits_outcome and not any(term.partition("[")[0] == product for term in terms)

    def warning(self, names: str, estimates: str) -> str:
        """Return the warning that the effect varies with these covariates."""
        return (
            f"The effect varies with {names}, which this model ignores. Allowing for that gives {estimates}. "
            f"Add {names} to the option interactions."
        )
