"""The latent-context estimator: g-computation, with terms for what treatment reveals of each cluster's context.

A cluster's *context* is whatever is unmeasured about it, and affects both its treatment and its outcomes. `terms.py`
estimates it from a model of treatment. The method here adds those terms to the outcome model.
"""

import contextlib
import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from estimators.data.rows import Rows
from estimators.methods.gcomputation import GComputation
from estimators.models import logistic
from estimators.models.fits import NO_CONTRASTS, NOTES, GroupedSample, GroupFits
from estimators.spec import Spec
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import EstimationError
from estimators.support.notes import NO_CONTEXT, NOT_ESTIMABLE

if TYPE_CHECKING:
    from estimators.data.batch import Batch


class LatentContext(GComputation):
    """G-computation with terms for each cluster's latent context. Its analytic SE is by default the robust one."""

    lets_context_modify = True
    fits_batches = True  # if its model does

    @classmethod
    def handles(cls, spec: Spec) -> bool:
        """Return whether the options ask for g-computation with a latent context."""
        return spec.approach == cls.name and spec.context is not None

    def __init__(self, spec: Spec) -> None:
        super().__init__(dataclasses.replace(spec, se="robust") if spec.se == "auto" else spec)
        self.spec = spec
        model = self.model
        self.reads_rows = True
        self.modules = (*self.modules, logistic.KERNEL, "estimators.methods.context.terms")
        # Whether clusters are weighted by the precision of their effects. In revision 1 they were not.
        self.weights_clusters = model.random_intercept and self.family.is_linear and model.is_robust(weighted=False)
        self.revision = 2 if self.weights_clusters else 1

    def can_batch(self, batch: "Batch") -> bool:
        """Return whether these samples can be estimated together: none of them may be empty."""
        return super().can_batch(batch) and bool(np.diff(batch.edges).all())

    def estimate_groups(self, data: GroupedSample) -> GroupFits:
        """Add the terms to the sample, and fit the outcome model in each group.

        If treatment shows no context, fit the plain model and say so in the notes. No coefficients are reported.
        """
        from estimators.methods.context.terms import context_terms, size_term

        if data.edges is not None:
            return self._estimate_batch(data, data.edges)
        terms = context_terms(data.sample, self.spec)
        if not terms:
            return self.model.fit_groups(data._replace(contrasts=NO_CONTRASTS))._replace(kept=None, notes=NO_CONTEXT)
        edges = np.array([0, len(data.sample.sums.totals)])
        if self._allows_for_size(data):
            with contextlib.suppress(EstimationError):  # too few clusters to tell their size from their context
                return self._fit_with(terms | size_term(data.sample.rows, edges), data, edges)
        return self._fit_with(terms, data, edges)

    def _estimate_batch(self, data: GroupedSample, edges: Ints) -> GroupFits:
        """Fit the groups of many samples with the same terms. A sample that needs others is marked as not estimable."""
        from estimators.methods.context.terms import find_context, size_term

        context = find_context(data.sample, self.spec, edges)
        terms = context.terms
        is_usual = context.is_shown
        if self._allows_for_size(data):
            terms = terms | size_term(data.sample.rows, edges)
            sizes = np.diff(data.sample.rows.starts)
            is_usual &= np.minimum.reduceat(sizes, edges[:-1]) < np.maximum.reduceat(sizes, edges[:-1])
        fitted = self._fit_with(terms, data, edges)
        sample_of = edges.searchsorted(data.groups.members[data.groups.bounds[:-1]], side="right") - 1
        fitted.table[~is_usual[sample_of], NOTES] = NOT_ESTIMABLE
        return fitted

    def _allows_for_size(self, data: GroupedSample) -> bool:
        """Return whether the clusters are weighted by their precision and differ in size, which then needs a term."""
        return self.weights_clusters and bool(np.ptp(data.sample.observed_sizes))

    def _fit_with(self, terms: dict[str, Floats], data: GroupedSample, edges: Ints) -> GroupFits:
        """Fit the outcome model with these terms added. The `edges` divide the clusters among the data sets."""
        from estimators.data.sample import Sample
        from estimators.data.sums import sum_rows
        from estimators.methods.context.terms import weighted_by_precision, with_terms

        rows = with_terms(data.sample.rows, terms)
        sums = sum_rows(rows, rows.starts, edges)
        sample = Sample(weighted_by_precision(rows, sums, edges) if self.weights_clusters else rows, sums=sums)
        return self.model.fit_groups(data._replace(sample=sample, contrasts=NO_CONTRASTS))._replace(kept=None)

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
