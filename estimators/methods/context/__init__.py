"""The latent-context estimator: g-computation, with terms for what treatment reveals of each cluster's context.

A cluster's *context* is whatever is unmeasured about it, and affects both its treatment and its outcomes. `terms.py`
estimates it from a model of treatment. The method here adds those terms to the outcome model.
"""

import contextlib
import dataclasses

import numpy as np

from estimators.data.rows import Rows
from estimators.methods.gcomputation import GComputation
from estimators.models import logistic
from estimators.models.fits import NO_CONTRASTS, GroupedSample, GroupFits
from estimators.spec import Spec
from estimators.support.errors import EstimationError
from estimators.support.notes import NO_CONTEXT


class LatentContext(GComputation):
    """G-computation with terms for each cluster's latent context. Its analytic SE is by default the robust one."""

    lets_context_modify = True

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether the options ask for g-computation with a latent context."""
        return spec.approach == cls.name and spec.context is not None

    def __init__(self, spec: Spec) -> None:
        super().__init__(dataclasses.replace(spec, se="robust") if spec.se == "auto" else spec)
        self.spec = spec
        model = self.model
        self.modules = (*self.modules, logistic.KERNEL, "estimators.methods.context.terms")
        # Whether clusters are weighted by the precision of their effects. In revision 1 they were not.
        self.weights_clusters = model.random_intercept and self.family.is_linear and model.is_robust(weighted=False)
        self.revision = 2 if self.weights_clusters else 1

    def estimate_groups(self, data: GroupedSample) -> GroupFits:
        """Add the terms to the sample, and fit the outcome model in each group.

        If treatment shows no context, fit the plain model and say so in the notes. No coefficients are reported.
        """
        from estimators.data.sample import Sample
        from estimators.methods.context.terms import context_terms, size_term, weighted_by_precision, with_terms

        def fit(sample: Sample) -> GroupFits:
            return self.model.fit_groups(data._replace(sample=sample, contrasts=NO_CONTRASTS))._replace(kept=None)

        terms = context_terms(data.sample, self.spec)
        if not terms:
            return fit(data.sample)._replace(notes=NO_CONTEXT)
        rows = data.sample.rows
        if not self.weights_clusters:
            return fit(Sample(with_terms(rows, terms)))
        if np.ptp(data.sample.observed_sizes):  # the clusters differ in size
            with contextlib.suppress(EstimationError):  # too few clusters to tell their size from their context
                return fit(weighted_by_precision(with_terms(rows, terms | size_term(rows))))
        return fit(weighted_by_precision(with_terms(rows, terms)))

    def describe(self, *, weighted: bool) -> dict[str, str]:
        """Return the outcome model's entries for the methods text, with one on the context."""
        entries = self.model.describe(weighted=weighted or self.weights_clusters)
        model = entries.pop("model")
        if self.weights_clusters:
            model += ", with clusters weighted by the precision of their effects, which may depend on their size"
        context = f"{self.spec.context} terms in each cluster's latent context, from a model of treatment"
        return {"model": model, "context": context} | entries

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        """Warn of an analytic SE, and of a weighted fit that is averaged over rows."""
        warnings = []
        if analytic_se:
            warnings.append(
                "This SE takes the latent context as known, and is too small when the effect varies. Use the bootstrap."
            )
        only_fit_is_weighted = rows.weighted and not rows.average_weights.size
        if self.weights_clusters and only_fit_is_weighted and np.ptp(np.diff(rows.starts)):
            warnings.append(
                "The fit is weighted and the average is not, so an effect that varies with cluster size may bias it. "
                "Set the option average to 'weighted'."
            )
        return warnings
