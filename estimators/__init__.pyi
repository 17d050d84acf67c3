# Made from spec.py by `python -m tests.estimators.stub`, since editors do not run code.
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from estimators.results.result import Estimate as Estimate
from estimators.support.errors import InputError as InputError

__all__ = ["Estimate", "InputError", "estimate"]

def estimate(
    frame: pd.DataFrame,
    *,
    outcome: str,
    treatment: str,
    cluster: str,
    adjust: Sequence[str] | None = None,
    interactions: Sequence[str] | None = (),
    formula: str | None = None,
    weights: str | None = None,
    cluster_weights: str | None = None,
    weight_scaling: Literal["none", "size", "effective"] | None = "none",
    average: Literal["rows", "weighted"] | None = "rows",
    psu: str | None = None,
    strata: str | None = None,
    group_column: str | None = None,
    treated: str | bool | float | None = None,
    event: str | bool | float | None = None,
    categorical: Sequence[str] | None = (),
    numeric: Sequence[str] | None = (),
    missing: Mapping[str, Any] | None = {},
    estimator: str | None = "wg_rem",
    seed: int | None = 0,
    level: float | None = 0.95,
    compare: bool | None = False,
    diagnostics: bool | None = False,
    model: Any | None = None,
    model_options: Mapping[str, Any] | None = {},
    family: Literal["gaussian", "binomial"] | None = "gaussian",
    method: Literal["reml", "ml"] | None = "reml",
    engine: Literal["fast", "statsmodels"] | None = "fast",
    quadrature: int | None = 15,
    prediction: Literal["conditional", "marginal"] | None = "conditional",
    context: Literal["quadratic", "spline"] | None = None,
    overlap: Sequence[float] | None = None,
    groups: int | Literal["auto"] | None = None,
    grouping: Literal["exact", "hartigan", "quantile", "ward", "gaussian-mixture"] | None = "exact",
    min_clusters: int | None = 1,
    estimand: Literal["ate", "att"] | None = "ate",
    scale: Literal["difference", "ratio", "odds-ratio"] | None = "difference",
    se: Literal["auto", "model", "robust"] | None = "auto",
    bootstrap: int | None = 1000,
    interval: Literal["percentile", "bca"] | None = "percentile",
    progress: Callable[[int, int], None] | None = None,
) -> Estimate:
    """Estimate the effect of a binary treatment from clustered data, by g-computation.

    Parameters
    ----------
    frame
        One row for each person. It is not changed.
    outcome
        The outcome.
    treatment
        The treatment: 0/1, true/false or yes/no, or see the option treated.
    cluster
        The clusters.
    adjust
        Covariates.
    interactions
        Covariates that also modify the effect.
    formula
        Covariates as a formula, such as 'a * sex + bs(age, df=4)'.
    weights
        Survey weights of rows.
    cluster_weights
        Survey weights of clusters.
    weight_scaling
        How row weights are scaled within clusters.
    average
        Average predictions by row count, or with the survey weights.
    psu
        The bootstrap's units. Default: the clusters.
    strata
        Draw the units within these.
    group_column
        Each cluster's group, given by you.
    treated
        The treatment's value that means treated.
    event
        A binary outcome's value that means the event.
    categorical
        Read these covariates as categories.
    numeric
        Read these labelled covariates as numbers.
    missing
        For each column, values that mean missing.
    estimator
        One of lm, rem, wg_lm, wg_rem, fe, context.
    seed
        For the bootstrap and any random grouping.
    level
        The confidence level.
    compare
        Also give lm, rem, wg_lm and wg_rem side by side.
    diagnostics
        Also repeat the analysis for 1 to 10 groups.
    model
        The outcome model: linear, random-intercept, fixed-effects, or a scikit-learn model such as
        sklearn.ensemble:RandomForestRegressor. Default: the estimator's.
    model_options
        Options of a scikit-learn model.
    family
        binomial for a binary outcome and logistic models.
    method
        The likelihood of unweighted linear random-intercept fits.
    engine
        What fits the model.
    quadrature
        Quadrature points of logistic random-intercept fits.
    prediction
        Risks at the clusters' own effects, or integrated over them.
    context
        The basis of the latent context.
    overlap
        Keep clusters whose prevalence is strictly between these.
    groups
        Groups of clusters, for wg_lm and wg_rem. Default: 5.
    grouping
        How clusters are grouped by prevalence.
    min_clusters
        Merge groups with fewer clusters than this.
    estimand
        The effect among all, or among the treated.
    scale
        The headline contrast of a binary outcome.
    se
        The kind of analytic SE.
    bootstrap
        Draws; 0 for an analytic interval.
    interval
        The kind of bootstrap interval.
    progress
        Called with the bootstrap draws done and their total.

    Returns
    -------
    Estimate

    Raises
    ------
    InputError
        The options or the data cannot give the estimate. The message names the cause.
    """
