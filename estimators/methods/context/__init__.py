"""The latent-context estimator: g-computation, with terms for what treatment reveals of each cluster's context."""

import contextlib
import dataclasses

import numpy as np

from estimators.data.rows import Rows
from estimators.methods.gcomputation import GComputation
from estimators.models.fits import NO_CONTRASTS, Grouped, GroupFits
from estimators.spec import Spec
from estimators.support.errors import EstimationError
from estimators.support.notes import NO_CONTEXT


class LatentContext(GComputation):
    @classmethod
    def handles(cls, spec: Spec) -> bool:
        return spec.approach == cls.name and spec.context is not None

    def __init__(self, spec: Spec) -> None:
        super().__init__(dataclasses.replace(spec, se="robust") if spec.se == "auto" else spec)
        self.spec = spec
        model = self.model
        self.weights_clusters = model.random_intercept and self.family.is_linear and model.is_robust(weighted=False)
        self.revision = 2 if self.weights_clusters else 1

    def estimate_groups(self, data: Grouped) -> GroupFits:
        from estimators.data.sample import Sample
        from estimators.methods.context.terms import context_terms, size_term, weighted_by_precision, with_terms

        def fit(sample: Sample) -> GroupFits:
            return self.model.fit_groups(data._replace(sample=sample, contrasts=NO_CONTRASTS))._replace(kept=None)

        if not (terms := context_terms(data.sample, self.spec)):
            return fit(data.sample)._replace(notes=NO_CONTEXT)
        rows = data.sample.rows
        if not self.weights_clusters:
            return fit(Sample(with_terms(rows, terms)))
        if np.ptp(data.sample.observed_sizes):
            with contextlib.suppress(EstimationError):  # too few clusters to tell their size from their context
                return fit(Sample(weighted_by_precision(with_terms(rows, terms | size_term(rows)))))
        return fit(Sample(weighted_by_precision(with_terms(rows, terms))))

    def describe(self, *, weighted: bool) -> dict[str, str]:
        entries = self.model.describe(weighted=weighted or self.weights_clusters)
        model = entries.pop("model")
        if self.weights_clusters:
            model += ", with clusters weighted by the precision of their effects, which may depend on their size"
        context = f"{self.spec.context} terms in each cluster's latent context, from a model of treatment"
        return {"model": model, "context": context} | entries

    def warnings(self, rows: Rows, *, analytic_se: bool) -> list[str]:
        warnings = super().warnings(rows, analytic_se=analytic_se)
        if analytic_se:
            warnings.append(
                "This SE takes the latent context as known, and is too small when the effect varies. Use the bootstrap."
            )
        if rows.weights.size:
            warnings.append("The context is estimated with the survey weights, so their scale affects it.")
        if self.weights_clusters and rows.weighted and not rows.average_weights.size and np.ptp(np.diff(rows.starts)):
            warnings.append(
                "The fit is weighted and the average is not, so an effect that varies with cluster size may bias it. "
                "Set the option average to 'weighted'."
            )
        return warnings
