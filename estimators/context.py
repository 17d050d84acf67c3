"""The latent-context estimator's first stage: what treatment reveals of each cluster's unmeasured context.

A logistic random-intercept model of treatment on the covariates gives each cluster a posterior for its
context u. The posterior means of a few functions of u then join the outcome model, as covariates and as
effect modifiers. If the effect is linear in those functions, it is linear in their posterior means.
"""

import numpy as np

from estimators import fits
from estimators.arrays import Floats
from estimators.errors import EstimationError
from estimators.linear.fit import REML, fit_groups
from estimators.models.base import Group
from estimators.models.logistic import NEGLIGIBLE_SD, random_intercept
from estimators.notes import NOT_ESTIMABLE
from estimators.sample import Rows, Sample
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
    table, kept = fit_groups(
        *sample.sums, sample.cluster_weights, *everyone, REML, False, False, np.empty((0, 0))
    )
    notes = int(table[0, fits.NOTES])
    as_outcome = rows._replace(columns=rows.columns[[*range(1, split), 0]])
    group = Group(as_outcome, kept[0, 1:split], notes)
    if notes & NOT_ESTIMABLE or not group.supports_random_intercept:
        return sample
    if not np.any(sample.prevalence % 1):
        raise EstimationError("treatment never varies within a cluster, so it reveals no context. Use rem.")
    try:
        parameters, point, _ = random_intercept(group, group.design(group.predictors), spec.quadrature)
    except EstimationError as error:
        raise EstimationError(f"in the model of treatment, {error}") from error
    if parameters[-1] < NEGLIGIBLE_SD:
        return sample
    posterior = point.detail
    terms = np.array(
        [(f * posterior.probabilities).sum(axis=1) for f in _basis(posterior.nodes, spec.context)]
    )
    return Sample(_widen(rows, terms[:, group.cluster_of]))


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
