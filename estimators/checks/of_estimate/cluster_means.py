"""Check whether covariates act alike within and between clusters.

If a covariate's cluster mean follows the unmeasured context, a model that also compares clusters gets the covariate's
slope wrong, and so adjusts for it wrongly. Adding the cluster means as covariates (Mundlak's device) mends that.
"""

from estimators.checks.covariate_terms import CovariateTermsCheck
from estimators.checks.examined import ExaminedFit


class ClusterMeans(CovariateTermsCheck):
    """The check that refits with the covariates' means in each cluster."""

    name = "cluster_means"
    assumption = "Covariates act alike within and between clusters"
    options = ("cluster_means",)

    def applies_to(self, fit: ExaminedFit, name: str) -> bool:
        """Return whether the covariate varies within clusters, and the method also compares one with another."""
        return not fit.method.within_clusters_only and fit.varies_within_clusters(name)

    def warning(self, names: str, estimates: str) -> str:
        """Return the warning that these covariates have other slopes between clusters than within them."""
        return (
            f"The slope of {names} is not the same between clusters as within them. With the clusters' means in the "
            f"model, that slope comes from within clusters alone, and the estimate is {estimates}. "
            f"Add {names} to the option cluster_means."
        )
