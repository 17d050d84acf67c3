"""The fast engine for a binary outcome: logistic regression, with or without a random intercept, compiled.

The log odds are x'β, plus σu with u ~ N(0, 1) if clusters have a random intercept. Survey weights multiply the terms of
the log-likelihood, which makes it a pseudo-likelihood.

`outcome` and `treatment` are the ways in from Python. Both call the compiled `fit`, which takes all the groups at once,
and builds on `merging`, `newton`, `likelihood` and `inverse`. `risks` standardises. These need Numba, and are imported
only when a model is first fitted.
"""

from estimators.models.fits import GroupedSample, GroupFits
from estimators.models.regression import Regression
from estimators.spec import Spec

KERNEL = "estimators.models.logistic.fit"  # whatever fits a logistic model has this among its `modules`


class Logistic(Regression):
    """A logistic regression with no term for clusters or with a random intercept, by maximum likelihood."""

    names = ("linear", "random-intercept")
    modules = (KERNEL, "estimators.models.logistic.outcome")
    fits_batches = True

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether the options ask for one of these regressions with the fast engine, for a binary outcome."""
        return super().handles(spec) and spec.engine == "fast" and spec.family == "binomial"

    def fit_groups(self, data: GroupedSample) -> GroupFits:
        """Fit and standardise the model in each group that has a part in the effect."""
        from estimators.models.logistic.outcome import fit_outcome

        return fit_outcome(self, data)
