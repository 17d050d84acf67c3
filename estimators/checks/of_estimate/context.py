"""Check whether the clusters' unmeasured context modifies the effect in a way that biases its average.

Clusters with an extreme context have nearly all their rows treated, or nearly none, and so count for too little in a
regression. The gap from the estimator `context` is too noisy to show that, so this check has a test of its own:

1. A model of treatment gives each cluster's posterior means of its context u, and of u².
2. Each cluster with both treatments has an adjusted effect: the slope of the outcome model's residuals on treatment.
   For a binary outcome it is one step of Newton's method, and so a log odds ratio.
3. Those effects are regressed on the two means and on any cluster-level covariates, with DerSimonian and Laird's
   weights. Knapp and Hartung's F tests the one combination of the means that causes bias, which has the most power,
   and also both together, which has more where the means are nearly collinear, as under a rare treatment.

The test uses no survey weights, as it asks only whether there is such a trend. With imputations, most of the
completed data sets must show it.
"""

from typing import Any

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import shift_of
from estimators.data.rows import UNWEIGHTED
from estimators.data.sample import Sample
from estimators.frames.role_columns import READ_AGAIN
from estimators.grouping.partition import Partition
from estimators.methods.context.terms import context_terms
from estimators.models import fits
from estimators.models.base import outcome_model
from estimators.models.fits import NO_CONTRASTS, GroupedSample
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError, InputError

_LEVEL_OF_HARMFUL_TREND = 0.045
_LEVEL_OF_ANY_TREND = 0.015  # the two tests overlap, so together they have a level of about 5%
_LEAST_SHIFT = 0.25  # in SEs; it is lower than for other checks, as the remedy removes only part of the bias
_MOST_INFLATION = 5  # of the SE, by a remedy that is still worth having
_FEWEST_DF = 5  # that the regression of the clusters' effects must have left
_CLUSTERS_FOR_A_MODIFIER = 10  # cluster-level columns become modifiers only if there are so many clusters for each


class ContextModification(Check[ExaminedFit]):
    """The check that looks for a trend of the clusters' own effects in their context."""

    name = "context"
    assumption = "The clusters' context does not modify the effect"
    if_not_significant = "no trend is seen"
    rank = 2

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Test for the trend, and flag it if the estimator `context` also gives another answer."""
        if fit.method.lets_context_modify or fit.sample.is_treated_by_cluster:
            return None
        first = _look_for_trend(fit, fit.strictness)
        if first is None:  # treatment is as common in one cluster as in another, so none counts for too little
            return Finding()
        has_trend = fit.in_most_copies(
            lambda copy: bool(first if copy is fit else _look_for_trend(copy, fit.strictness))
        )
        remark = "" if has_trend or fit.method.family.is_linear else _WEAK_IF_BINARY
        remedy = context_remedy(fit)
        try:
            relaxed = fit.refit(remedy)
            if relaxed.analytic_se > _MOST_INFLATION * fit.se:
                raise EstimationError("it would rest on extrapolation, and its interval would be too wide to use.")
        except InputError as error:
            if not has_trend:
                return Finding(remark=remark)
            return Finding(
                flagged=True, warning=f"{_VARIES} The estimator context would allow for that, but here {error}"
            )
        shift = shift_of(fit, relaxed.pooled_difference - fit.pooled_difference)
        flagged = has_trend and shift > _LEAST_SHIFT
        warning = (
            f"{_VARIES} Allowing for that gives {fit.against(relaxed.value)}. Set the option estimator to "
            "'context', and report both."
        )
        return Finding(flagged, warning, remedy, relaxed.value, shift, remark)


_VARIES = (
    "The effect varies with the clusters' unmeasured context, so those with very few or very many treated count for "
    "too little."
)
_WEAK_IF_BINARY = (
    "a binary outcome says little about each cluster's own effect, so this check can well miss a trend that matters."
)


def context_remedy(fit: ExaminedFit) -> dict[str, Any]:
    """Return the keywords for the estimator `context`, with the cluster-level covariates as modifiers if they fit."""
    remedy = fit.request.switching_to("context")
    names = [name for name in fit.covariates if not (name.endswith(READ_AGAIN) or fit.varies_within_clusters(name))]
    added = [name for name in names if name not in fit.roles.interactions]
    with_both = np.count_nonzero(fit.sample.prevalence % 1)
    if added and _cluster_level_columns(fit.sample).shape[1] * _CLUSTERS_FOR_A_MODIFIER <= with_both:
        remedy["interactions"] = [*fit.roles.interactions, *added]
    return remedy


def _cluster_level_columns(sample: Sample) -> Floats:
    """Return the model's covariates that never vary within a cluster, with a row for each cluster."""
    places = np.arange(1, sample.first_interaction)
    within = sample.sums.scatter[:, places * (places + 3) // 2]  # the diagonals of the packed matrices
    return sample.sums.means[:, places[~within.any(axis=0)]]


def _cluster_effects(fit: ExaminedFit, sample: Sample, context: Floats) -> tuple[Floats, Floats]:
    """Return each cluster's score for its own effect, and its information. Their ratio is its effect less the mean."""
    family = fit.method.family
    # Residuals from a logistic model's shrunk intercepts have a trend of their own, so that model goes without them.
    model = outcome_model(Spec(model="random-intercept" if family.is_linear else "linear", family=family.name))
    everyone = Partition(np.arange(len(context)), np.array([0, len(context)]))
    with_context = sample.with_cluster_covariates(context, "context")
    fitted = model.fit_groups(GroupedSample(with_context, everyone, fit.seed, NO_CONTRASTS, wants_residuals=True))
    assert fitted.residuals is not None
    residuals = fitted.residuals.values
    rows = sample.rows
    firsts = rows.starts[:-1]
    variances = np.maximum(family.variance(rows.outcome - residuals, np.ones(len(residuals))), 1e-12)
    prevalence = np.add.reduceat(variances * rows.treatment, firsts) / np.add.reduceat(variances, firsts)
    contrast = rows.treatment - np.repeat(prevalence, np.diff(rows.starts))
    dispersion = fitted.table[0, fits.RESIDUAL_VARIANCE] if family.is_linear else 1.0
    if not dispersion > 0 or not residuals.any():
        raise EstimationError("the model fits exactly.")
    scores = np.add.reduceat(contrast * residuals, firsts)
    return scores / dispersion, np.add.reduceat(variances * contrast**2, firsts) / dispersion


def _weighted_fit(columns: Floats, effects: Floats, weights: Floats) -> tuple[float, Floats]:
    """Regress the effects on the columns. Return the weighted sum of squared residuals, and each effect's leverage."""
    roots = np.sqrt(weights)
    design = columns * roots[:, None]
    lengths = np.linalg.norm(design, axis=0)
    axes, sizes, _ = np.linalg.svd(design / np.where(lengths > 0, lengths, 1.0), full_matrices=False)
    axes = axes[:, sizes > 1e-7]
    residuals = roots * effects - axes @ (axes.T @ (roots * effects))
    return float(residuals @ residuals), np.sum(axes**2, axis=1)


def _harmless_trends(fit: ExaminedFit, sample: Sample, context: Floats) -> Floats:
    """Return the combinations of the context's columns in which a trend of the effect would leave no bias.

    Within a group, a regression counts each cluster by its contrast n p (1 - p), and the estimand counts it by its
    rows. A trend is harmless if its mean is the same under both.
    """
    from scipy.linalg import null_space

    sizes = sample.observed_sizes
    wanted = sizes * sample.prevalence if fit.method.estimand.treated_only else sizes
    contrast = sizes * sample.prevalence * (1 - sample.prevalence)
    lacking = np.zeros(context.shape[1])
    for group in fit.effect.partition.groups():
        if contrast[group].any():
            lacking += (wanted[group] - contrast[group] * wanted[group].sum() / contrast[group].sum()) @ context[group]
    return np.asarray(context @ null_space(lacking[None]))


def _look_for_trend(fit: ExaminedFit, strictness: float) -> bool | None:
    """Return whether one data set has a trend in the clusters' context, or None if treatment shows no context."""
    sample = fit.sample
    if sample.weighted:
        sample = Sample(sample.rows._replace(weights=UNWEIGHTED, cluster_weights=UNWEIGHTED))
    terms = context_terms(sample, Spec(context="quadratic"))
    if not terms:
        return None
    context = np.column_stack([values[sample.rows.starts[:-1]] for values in terms.values()])
    return _has_trend(fit, sample, context, strictness)


def _has_trend(fit: ExaminedFit, sample: Sample, context: Floats, strictness: float) -> bool:
    """Return whether the clusters' effects have a significant trend in the columns of `context`."""
    from scipy.special import fdtrc

    used = np.sort(fit.effect.partition.members)
    used = used[sample.prevalence[used] % 1 > 0]
    covariates = _cluster_level_columns(sample)[used]
    if covariates.shape[1] * _CLUSTERS_FOR_A_MODIFIER > len(used):
        covariates = covariates[:, :0]
    without = np.column_stack([np.ones(len(used)), covariates])
    with_context = np.column_stack([without, context[used]])
    if len(used) - with_context.shape[1] < _FEWEST_DF:
        raise EstimationError("too few clusters have both treatments.")
    scores, information = (each[used] for each in _cluster_effects(fit, sample, context))
    effects = scores / information

    heterogeneity, leverages = _weighted_fit(with_context, effects, information)  # Cochran's Q, about the trend
    df = len(used) - round(leverages.sum())
    between = max(heterogeneity - df, 0.0) / (information @ (1 - leverages))
    weights = 1 / (1 / information + between)
    unexplained, _ = _weighted_fit(with_context, effects, weights)
    with_harmless = np.column_stack([without, _harmless_trends(fit, sample, context)[used]])
    for columns, level in ((with_harmless, _LEVEL_OF_HARMFUL_TREND), (without, _LEVEL_OF_ANY_TREND)):
        total, leverages = _weighted_fit(columns, effects, weights)
        tested = len(used) - round(leverages.sum()) - df
        if tested and unexplained:
            p_value = fdtrc(tested, df, max(total - unexplained, 0.0) / tested / (unexplained / df))
            if p_value < level / strictness:
                return True
    return False
