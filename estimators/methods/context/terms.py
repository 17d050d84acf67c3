"""The latent-context estimator's first stage: what treatment reveals of each cluster's unmeasured context.

A logistic random-intercept model of treatment on the covariates gives each cluster a posterior for its
context u. The posterior means of a few functions of u then join the outcome model, as covariates and as
effect modifiers. If the effect is linear in those functions, it is linear in their posterior means.

The effect still varies among clusters with the same posterior. Least squares would trust a cluster in
proportion to its treatment contrast, so clusters are weighted as in a random-effects meta-analysis instead.
"""

import numpy as np

from estimators.data.rows import UNWEIGHTED, Rows
from estimators.data.sample import Sample
from estimators.data.sums import Sums, sum_rows
from estimators.models.fits import NO_CONTRASTS, RESIDUAL_VARIANCE
from estimators.models.glm.maximum_likelihood import NO_CONVERGENCE
from estimators.models.least_squares.fit import FIXED_EFFECTS, fit_groups
from estimators.models.logistic.fit import ENDING, NEGLIGIBLE_SD
from estimators.models.logistic.newton import NOT_CONVERGED
from estimators.models.logistic.outcome import NO_RANDOM_INTERCEPT
from estimators.models.logistic.treatment import TreatmentModel
from estimators.spec import Spec
from estimators.support.arrays import Floats
from estimators.support.errors import EstimationError
from estimators.support.notes import NOT_ESTIMABLE

_KNOTS = np.array([-1.645, -0.385, 0.385, 1.645])  # the 5%, 35%, 65% and 95% points of N(0, 1)


def _basis(u: Floats, kind: str) -> list[Floats]:
    """Return functions of the context: u and u², or a natural cubic spline, which is linear beyond its outer knots."""
    if kind == "quadratic":
        return [u, u**2]
    cubes = [np.maximum(u - knot, 0) ** 3 for knot in _KNOTS]
    ramps = [(cube - cubes[-1]) / (_KNOTS[-1] - knot) for cube, knot in zip(cubes[:-1], _KNOTS, strict=False)]
    return [u, *(ramp - ramps[-1] for ramp in ramps[:-1])]


def context_terms(sample: Sample, spec: Spec) -> dict[str, Floats]:
    """Return the posterior mean of each function of the context, by name, with a centred value for each row.

    The mapping is empty if treatment shows no context.
    """
    assert spec.context is not None
    model = TreatmentModel(sample)
    if model.notes[0] & (NOT_ESTIMABLE | NO_RANDOM_INTERCEPT):
        return {}
    if not (sample.prevalence % 1).any():
        raise EstimationError("treatment never varies within a cluster, so it reveals no context. Use rem.")
    fitted = model.fit_with_posteriors(points=spec.quadrature)
    if fitted.summary[0, ENDING] == NOT_CONVERGED:
        raise EstimationError(f"in the model of treatment, {NO_CONVERGENCE}")
    if fitted.sigmas[0] < NEGLIGIBLE_SD:
        return {}
    terms = {}
    starts = sample.rows.starts
    sizes = starts[1:] - starts[:-1]
    for number, function in enumerate(_basis(fitted.nodes, spec.context), 1):
        means = (function * fitted.posteriors).sum(axis=1)
        terms[f"context {number}"] = (means - means @ sizes / starts[-1]).repeat(sizes)
    return terms


def size_term(rows: Rows) -> dict[str, Floats]:
    """Return a centred term in the cluster's number of rows, n, which lets the effect depend on that.

    Meta-analytic weights count large and small clusters more nearly alike than an average over rows does. A cluster's
    precision is about n / (1 + κn), so with a term in n the fit's errors also add up to zero by rows, whatever the form
    of the effect's dependence on size.
    """
    sizes = np.diff(rows.starts)
    by_row = np.repeat(sizes / sizes.mean(), sizes)
    return {"cluster size": by_row - by_row.mean()}


def weighted_by_precision(rows: Rows) -> Sample:
    """Return the sample of these rows, with each cluster's weight multiplied by its meta-analytic weight."""
    sums = sum_rows(rows, rows.starts)
    unweighted = sum_rows(rows._replace(weights=UNWEIGHTED), rows.starts) if rows.weights.size else sums
    given = rows.cluster_weights if rows.cluster_weights.size else 1.0
    return Sample(rows._replace(cluster_weights=given * _meta_analytic_weights(rows, unweighted)), sums=sums)


def _meta_analytic_weights(rows: Rows, sums: Sums) -> Floats:
    """Return each cluster's weight 1 / (1 + s ω²/σ²) from unweighted `sums`, or ones if ω² cannot be estimated.

    Here s = Σ(A - Ā)² for the treatment A in the cluster, ω² is the variance of the clusters' effects, and σ² is the
    residual variance. ω² is DerSimonian and Laird's, from the slopes of the within-cluster residuals on treatment.
    """
    k = len(rows.columns)
    clusters = len(rows.starts) - 1

    # Regress the outcome on the other columns, within clusters.
    robust = treated_only = False
    everyone = (UNWEIGHTED, np.arange(clusters), np.array([0, clusters]))
    table, kept, residuals, _ = fit_groups(*sums, *everyone, FIXED_EFFECTS, robust, treated_only, NO_CONTRASTS)
    residual = residuals[0, 1:]  # [-β, 1]
    residual_df = int(rows.starts[-1]) - clusters - int(kept.sum())

    # Split the residual sum of squares into what the clusters' own slopes on treatment explain, and the noise.
    with_treatment = sums.scatter[:, np.arange(k) * np.arange(1, k + 1) // 2]  # the first column of each packed matrix
    contrast = with_treatment[:, 0]  # s
    informative = contrast[contrast > 0]
    between = float((with_treatment @ residual)[contrast > 0] ** 2 @ (1 / informative))
    between_df = len(informative) - 1 - len(rows.modifiers)
    within_df = residual_df - between_df
    noise = float(table[0, RESIDUAL_VARIANCE]) * residual_df - between
    if min(between_df, within_df, noise) <= 0:
        return np.ones(clusters)
    excess = max(between / between_df / (noise / within_df) - 1, 0.0)  # ω²/σ² times the mean s
    return np.asarray(1 / (1 + excess * len(informative) / informative.sum() * contrast))


def with_terms(rows: Rows, terms: dict[str, Floats]) -> Rows:
    """Return the rows with the terms added, both as covariates and as modifiers of the effect."""
    split = rows.first_interaction
    interactions = [values * rows.treatment for values in terms.values()]
    return rows._replace(
        columns=np.array(
            [*rows.columns[:split], *terms.values(), *rows.columns[split:-1], *interactions, rows.outcome]
        ),
        modifiers=np.array([*rows.modifiers, *terms.values()]),
        names=(*rows.names[:split], *terms, *rows.names[split:], *(f"{rows.names[0]}:{name}" for name in terms)),
    )
