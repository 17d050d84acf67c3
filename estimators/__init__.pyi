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
    outcome: str | None = None,
    treatment: str,
    cluster: str | Sequence[str],
    adjust: Sequence[str] | None = None,
    interactions: Sequence[str] | None = (),
    formula: str | None = None,
    splines: Sequence[str] | None = (),
    cluster_means: Sequence[str] | None = (),
    size_interaction: bool | None = False,
    weights: str | None = None,
    cluster_weights: str | None = None,
    weight_scaling: Literal["none", "size", "effective", "split"] | None = "none",
    average: Literal["rows", "weighted"] | None = "rows",
    psu: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    group_column: str | None = None,
    treated: str | bool | float | None = None,
    event: str | bool | float | None = None,
    categorical: Sequence[str] | None = (),
    numeric: Sequence[str] | None = (),
    missing: Mapping[str, Any] | None = {},
    keep: Mapping[str, Any] | None = {},
    define: Sequence[str] | Mapping[str, str] | None = (),
    subset: Sequence[str] | None = (),
    control: str | bool | float | None = None,
    imputation: str | None = None,
    plausible_values: Sequence[str] | None = (),
    estimator: str | None = "wg_rem",
    seed: int | None = 0,
    level: float | None = 0.95,
    by: str | None = None,
    workers: int | None = None,
    compare: bool | None = False,
    diagnostics: bool | None = False,
    model: Any | None = None,
    model_options: Mapping[str, Any] | None = {},
    family: str | None = "gaussian",
    method: Literal["reml", "ml"] | None = "reml",
    engine: Literal["fast", "statsmodels"] | None = "fast",
    quadrature: int | None = 15,
    prediction: Literal["conditional", "marginal"] | None = "conditional",
    context: Literal["quadratic", "spline"] | None = None,
    overlap: Sequence[float] | None = None,
    groups: int | Literal["auto"] | None = None,
    grouping: Literal["exact", "hartigan", "quantile", "ward", "gaussian-mixture"] | None = "exact",
    min_clusters: int | None = 1,
    sparse_groups: Literal["merge", "keep"] | None = None,
    estimand: Literal["ate", "att"] | None = "ate",
    scale: Literal["difference", "ratio", "odds-ratio"] | None = "difference",
    se: Literal["auto", "model", "robust", "cr2"] | None = "auto",
    bootstrap: int | None = 1000,
    interval: Literal["auto", "percentile", "bca"] | None = "auto",
    checks: bool | None = True,
    progress: Callable[[int, int], None] | None = None,
) -> Estimate: ...
