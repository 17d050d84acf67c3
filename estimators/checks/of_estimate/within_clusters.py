"""Check whether the clusters' unmeasured context confounds an estimate that compares one cluster with another.

This is a cluster-robust Hausman test. Comparisons within clusters alone, as in a fixed-effects model, cannot be
confounded by the context. So a gap between that estimate and the one that also compares clusters is a sign of bias.
Both come from linear models in the same groups, whatever the method: logistic fixed effects have a bias of their own.
"""

import math
from typing import Any

import numpy as np

from estimators.checks.base import SHIFT_THAT_MATTERS, Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.of_estimate.context import context_remedy
from estimators.checks.relaxing import LEVEL, Gap, linearised_gap, shift_of
from estimators.inference.analytic import Linearisation
from estimators.inference.formatting import rounded
from estimators.methods.base import make_method
from estimators.models.fits import NO_CONTRASTS, GroupedSample
from estimators.spec import Analysis, Spec
from estimators.support.errors import EstimationError, InputError

_LARGE_CLUSTER = 20  # the median number of rows from which logistic fixed effects have little bias
WHOLE_CLUSTERS = (
    "treatment was given to whole clusters. If that was not at random, anything unmeasured about them may confound it."
)


class WithinClusters(Check[ExaminedFit]):
    """The check that sets the estimate beside that from comparisons within clusters alone."""

    name = "within_clusters"
    assumption = "The context does not confound the comparison"
    rank = 3

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Compare the two, unless the method compares only within clusters already."""
        method = fit.method
        if method.within_clusters_only:
            return None
        if not np.any(fit.sample.prevalence % 1):
            return Finding.not_checked(WHOLE_CLUSTERS)
        comparisons = [_compare(copy) for copy in fit.copies]
        overall = float(np.mean([value for value, _ in comparisons]))
        gap = Gap.pool([gap for _, gap in comparisons])
        within = overall + gap.size
        shift = shift_of(fit, gap.size)
        flagged = shift > SHIFT_THAT_MATTERS and gap.is_beyond_chance(LEVEL / fit.strictness)
        is_own = math.isclose(overall, fit.value, rel_tol=1e-6)
        remedy, advice = _remedy(fit)
        opening = "Comparisons" if is_own else "In a linear model, comparisons"
        warning = (
            f"{opening} within clusters alone give {rounded(within, fit.se)}, against {rounded(overall, fit.se)}. So "
            f"the clusters' context seems to confound this estimate, which also compares one cluster with another. "
            f"{advice}"
        )
        return Finding(bool(flagged), warning, remedy, within if is_own else math.nan, shift)


def _compare(fit: ExaminedFit) -> tuple[float, Gap]:
    """Return one data set's linear estimate, and the gap from it to that from comparisons within clusters alone."""
    method = fit.method
    effect = fit.effect
    if method.model is None:  # weighting, whose models have random intercepts
        method = make_method(Spec(model="random-intercept", estimand=method.spec.estimand))
        fitted = method.estimate_groups(GroupedSample(fit.sample, effect.partition, fit.seed, NO_CONTRASTS))
        effect = effect._replace(fits=fitted)
    overall = Linearisation(method, effect)
    try:
        within = Linearisation(method, effect, within_clusters=True)
    except InputError:
        raise EstimationError("in some group, comparisons within clusters alone do not give the effect.") from None
    influences = within.influences - overall.influences
    size = within.value - overall.value
    return overall.value, linearised_gap(fit, size, influences=influences, original=overall, relaxed=within)


def _remedy(fit: ExaminedFit) -> tuple[dict[str, Any], str]:
    """Return the keywords that keep the context out of the comparison, and the advice in words."""
    method = fit.method
    if method.lets_context_modify:  # with fixed effects, its terms in the context would hardly be identified
        return {}, "Report the estimator fe beside it."
    is_linear_or_large = method.family.is_linear or np.median(fit.sample.observed_sizes) >= _LARGE_CLUSTER
    has_intercepts = method.spec.model == "random-intercept"
    if is_linear_or_large and has_intercepts and (len(fit.effect.fits.table) > 1 or not fit.request.pooled):
        remedy = fit.request.undoing("prediction", "engine") | {"model": "fixed-effects"}
        return remedy, "Set the option model to 'fixed-effects'."
    if has_intercepts and not fit.request.pooled:
        return context_remedy(fit), "Set the option estimator to 'context'."
    return fit.request.switching_to(Analysis.estimator), f"Set the option estimator to '{Analysis.estimator}'."
