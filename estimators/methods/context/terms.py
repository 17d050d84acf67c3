"""The latent-context estimator's first stage: what treatment reveals of each cluster's unmeasured context.

A logistic random-intercept model of treatment on the covariates gives each cluster a posterior for its
context u. The posterior means of a few functions of u then join the outcome model, as covariates and as
effect modifiers. If the effect is linear in those functions, it is linear in their posterior means.

The effect still varies among clusters with the same posterior. Least squares would trust a cluster in
proportion to its treatment contrast, so clusters are weighted as in a random-effects meta-analysis instead.

A sample may hold several data sets, as the pool of a batch does. Data set s has the clusters from `edges[s]` up to
`edges[s + 1]`.
"""

from typing import NamedTuple

import numpy as np

from estimators.data.rows import UNWEIGHTED, Rows
from estimators.data.sample import Sample
from estimators.data.sums import Sums, sum_rows
from estimators.models.fits import NO_CONTRASTS, RESIDUAL_VARIANCE
from estimators.models.glm.maximum_likelihood import NO_CONVERGENCE
from estimators.models.least_squares.fit import FIXED_EFFECTS, fit_groups
from estimators.models.logistic.fit import ENDING, NEGLIGIBLE_SD
from estimators.models.logistic.newton import COMPLETELY_SEPARATED, NOT_CONVERGED
from estimators.models.logistic.outcome import NO_RANDOM_INTERCEPT
from estimators.models.logistic.treatment import TreatmentModel
from estimators.spec import Spec
from estimators.support.arrays import Bools, Floats, Ints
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


class Context(NamedTuple):
    """What treatment reveals of the context in some data sets. All but the `terms` have an entry for each data set."""

    terms: dict[str, Floats]  # the posterior mean of each function of the context, with a centred value for each row
    has_model: Bools  # whether the data allow a random intercept in the model of treatment
    varies_within: Bools  # whether treatment varies within some cluster
    has_converged: Bools
    differs: Bools  # whether the contexts are seen to differ, as they cannot be if the covariates tell every treatment

    @property
    def is_shown(self) -> Bools:
        """Whether each data set shows a context. In one that does not, the terms mean nothing."""
        return self.has_model & self.varies_within & self.has_converged & self.differs


def _centred_by_row(values: Floats, starts: Ints, edges: Ints) -> Floats:
    """Return each cluster's value for each of its rows, less the mean of those in its data set."""
    sizes = np.diff(starts)
    means = np.add.reduceat(values * sizes, edges[:-1]) / np.diff(starts[edges])
    return np.asarray((values - means.repeat(np.diff(edges))).repeat(sizes))


def find_context(sample: Sample, spec: Spec, edges: Ints) -> Context:
    """Fit the model of treatment in each of the sample's data sets, and return what it shows."""
    assert spec.context is not None
    model = TreatmentModel(sample, np.arange(edges[-1]), edges)
    fitted = model.fit_with_posteriors(points=spec.quadrature)
    terms = {
        f"context {number}": _centred_by_row((function * fitted.posteriors).sum(axis=1), sample.rows.starts, edges)
        for number, function in enumerate(_basis(fitted.nodes, spec.context), 1)
    }
    return Context(
        terms,
        has_model=model.notes & (NOT_ESTIMABLE | NO_RANDOM_INTERCEPT) == 0,
        varies_within=np.logical_or.reduceat(sample.prevalence % 1 > 0, edges[:-1]),
        has_converged=fitted.summary[:, ENDING] != NOT_CONVERGED,
        differs=(fitted.sigmas >= NEGLIGIBLE_SD) & (fitted.summary[:, ENDING] != COMPLETELY_SEPARATED),
    )


def context_terms(sample: Sample, spec: Spec) -> dict[str, Floats]:
    """Return the terms of one data set's `Context`. The mapping is empty if treatment shows no context."""
    with np.errstate(all="ignore"):  # the terms of a fit that fails may be any numbers
        context = find_context(sample, spec, np.array([0, len(sample.sums.totals)]))
    if context.has_model[0] and not context.varies_within[0]:
        raise EstimationError("treatment never varies within a cluster, so it reveals no context. Use rem.")
    if context.has_model[0] and not context.has_converged[0]:
        raise EstimationError(f"in the model of treatment, {NO_CONVERGENCE}")
    return context.terms if context.is_shown[0] else {}


def size_term(rows: Rows, edges: Ints) -> dict[str, Floats]:
    """Return a centred term in the cluster's number of rows, n, which lets the effect depend on that.

    Meta-analytic weights count large and small clusters more nearly alike than an average over rows does. A cluster's
    precision is about n / (1 + κn), so with a term in n the fit's errors also add up to zero by rows, whatever the form
    of the effect's dependence on size.
    """
    mean_sizes = np.diff(rows.starts[edges]) / np.diff(edges)
    relative = np.diff(rows.starts) / mean_sizes.repeat(np.diff(edges))
    return {"cluster size": _centred_by_row(relative, rows.starts, edges)}


def weighted_by_precision(rows: Rows, sums: Sums, edges: Ints) -> Rows:
    """Return the rows, whose `sums` are given, with each cluster's weight multiplied by its meta-analytic weight."""
    unweighted = sum_rows(rows._replace(weights=UNWEIGHTED), rows.starts, edges) if rows.weights.size else sums
    given = rows.cluster_weights if rows.cluster_weights.size else 1.0
    return rows._replace(cluster_weights=given * _meta_analytic_weights(rows, unweighted, edges))


def _meta_analytic_weights(rows: Rows, sums: Sums, edges: Ints) -> Floats:
    """Return each cluster's weight 1 / (1 + s ω²/σ²) from unweighted `sums`, or 1 if ω² cannot be estimated.

    Here s = Σ(A - Ā)² for the treatment A in the cluster, ω² is the variance of the clusters' effects, and σ² is the
    residual variance. ω² is DerSimonian and Laird's, from the slopes of the within-cluster residuals on treatment.
    """
    k = len(rows.columns)
    clusters = np.diff(edges)

    # Regress the outcome on the other columns, within clusters.
    robust = treated_only = False
    everyone = (UNWEIGHTED, np.arange(edges[-1]), edges)
    table, kept, residuals, _ = fit_groups(*sums, *everyone, FIXED_EFFECTS, robust, treated_only, NO_CONTRASTS)
    residual_df = np.diff(rows.starts[edges]) - clusters - kept.sum(axis=1)

    # Split the residual sum of squares into what the clusters' own slopes on treatment explain, and the noise.
    with_treatment = sums.scatter.take(np.arange(k) * np.arange(1, k + 1) // 2, axis=1)  # each matrix's first column
    contrast = with_treatment[:, 0]  # s
    is_informative = contrast > 0
    moments = (with_treatment * residuals[:, 1:].repeat(clusters, axis=0)).sum(axis=1)  # the residuals are by [-β, 1]
    by_cluster = [moments**2 / np.where(is_informative, contrast, np.inf), is_informative, contrast * is_informative]
    between, informative, total_contrast = np.add.reduceat(by_cluster, edges[:-1], axis=1)
    between_df = informative - 1 - len(rows.modifiers)
    within_df = residual_df - between_df
    noise = table[:, RESIDUAL_VARIANCE] * residual_df - between
    with np.errstate(all="ignore"):
        excess = np.maximum(between / between_df / (noise / within_df) - 1, 0.0)  # ω²/σ² times the mean s
        ratios = np.where((between_df > 0) & (within_df > 0) & (noise > 0), excess * informative / total_contrast, 0.0)
    return np.asarray(1 / (1 + ratios.repeat(clusters) * contrast))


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
