"""The latent-context estimator's first stage: what treatment reveals of each cluster's unmeasured context.

A logistic random-intercept model of treatment on the covariates gives each cluster a posterior for its
context u. The posterior means of a few functions of u then join the outcome model, as covariates and as
effect modifiers. If the effect is linear in those functions, it is linear in their posterior means.

The effect still varies among clusters with the same posterior. Least squares would trust a cluster in
proportion to its treatment contrast, so clusters are weighted as in a random-effects meta-analysis instead.
"""

import numpy as np

from estimators import fits
from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.linear.fit import REML, fit_groups
from estimators.models.base import Group
from estimators.models.logistic import NEGLIGIBLE_SD, random_intercept
from estimators.notes import NOT_ESTIMABLE
from estimators.sample import UNWEIGHTED, Rows, Sample
from estimators.spec import Spec

_KNOTS = np.array([-1.645, -0.385, 0.385, 1.645])  # the 5%, 35%, 65% and 95% points of N(0, 1)


def _basis(u: Floats, kind: str) -> list[Floats]:
    """u and u², or a natural cubic spline, which is linear beyond its outer knots."""
    if kind == "quadratic":
        return [u, u**2]
    cubes = [np.maximum(u - knot, 0) ** 3 for knot in _KNOTS]
    ramps = [(cube - cubes[-1]) / (_KNOTS[-1] - knot) for cube, knot in zip(cubes[:-1], _KNOTS, strict=False)]
    return [u, *(ramp - ramps[-1] for ramp in ramps[:-1])]


def with_context(sample: Sample, spec: Spec) -> Sample:
    """The sample with the context terms added, or the same sample if treatment shows no context."""
    assert spec.context is not None
    rows = sample.rows
    split, clusters = rows.first_interaction, len(rows.starts) - 1
    # The linear fit finds the covariates that are aliased.
    everyone = np.arange(clusters), np.array([0, clusters])
    table, kept = fit_groups(*sample.sums, sample.cluster_weights, *everyone, REML, False, False, np.empty((0, 0)))
    notes = int(table[0, fits.NOTES])
    as_outcome = rows._replace(columns=rows.columns[[*range(1, split), 0]])
    group = Group(as_outcome, kept[0, 1:split], notes)
    if notes & NOT_ESTIMABLE or not group.supports_random_intercept:
        return sample
    if not np.any(sample.prevalence % 1):
        raise EstimationError("treatment never varies within a cluster, so it reveals no context. Use rem.")
    try:
        near = sample.source.context_fits.get(spec.quadrature) if sample.source else None
        parameters, point, _ = random_intercept(group, group.design(group.predictors), spec.quadrature, near)
    except EstimationError as error:
        raise EstimationError(f"in the model of treatment, {error}") from error
    sample.context_fits[spec.quadrature] = parameters
    if parameters[-1] < NEGLIGIBLE_SD:
        return sample
    posterior = point.detail
    terms = np.array([(f * posterior.probabilities).sum(axis=1) for f in _basis(posterior.nodes, spec.context)])
    rows = _widen(rows, terms[:, group.cluster_of])
    if weights_clusters(spec):
        rows = rows._replace(cluster_weights=group.cluster_weights * _meta_analytic_weights(rows))
    return Sample(rows)


def weights_clusters(spec: Spec) -> bool:
    return spec.model == "random-intercept" and spec.family == "gaussian" and spec.robust(weighted=False)


def _meta_analytic_weights(rows: Rows) -> Floats:
    """1 / (1 + s ω²/σ²), where s = Σ(A - Ā)² in the cluster and ω² is the variance of its effect.

    ω² is DerSimonian and Laird's, from the slopes of the within-cluster residuals on treatment.
    """
    k, clusters = len(rows.columns), len(rows.starts) - 1
    scatter = rows._replace(weights=UNWEIGHTED).sums(rows.starts).scatter
    within = np.zeros((k, k))
    within[np.tril_indices(k)] = scatter.sum(axis=0)
    within += np.tril(within, -1).T
    scale = np.sqrt(np.where(within.diagonal() > 0, within.diagonal(), 1.0))
    standard = within / np.outer(scale, scale)
    beta, _, rank, _ = np.linalg.lstsq(standard[:-1, :-1], standard[:-1, -1], rcond=1e-11)
    residual = np.append(-beta, 1.0) * scale[-1] / scale
    with_treatment = scatter[:, np.arange(k) * np.arange(1, k + 1) // 2]
    contrast = with_treatment[:, 0]
    informative = contrast > 0
    between = np.sum((with_treatment[informative] @ residual) ** 2 / contrast[informative])
    between_df = informative.sum() - 1 - len(rows.modifiers)
    within_df = rows.starts[-1] - clusters - rank - between_df
    noise = residual @ within @ residual - between
    if min(between_df, within_df, noise) <= 0:
        return np.ones(clusters)
    excess = max(between / between_df / (noise / within_df) - 1, 0.0)
    return np.asarray(1 / (1 + excess * contrast / contrast[informative].mean()))


def _widen(rows: Rows, terms: Floats) -> Rows:
    split = rows.first_interaction
    terms = terms - terms.mean(axis=1, keepdims=True)
    names = [f"context {number}" for number in range(1, len(terms) + 1)]
    before, interactions, outcome = rows.columns[:split], rows.columns[split:-1], rows.columns[-1:]
    return rows._replace(
        columns=np.concatenate([before, terms, interactions, terms * rows.columns[0], outcome]),
        modifiers=np.concatenate([rows.modifiers, terms]),
        names=(*rows.names[:split], *names, *rows.names[split:], *(f"{rows.names[0]}:{n}" for n in names)),
    )
