"""The fields of `Estimate`, the result of an analysis, whose docstring says what each of them means.

They are a class of their own so that `display` can read a result, and `Estimate` can use `display`, with no cycle of
imports.
"""

import math
from dataclasses import dataclass, field
from typing import Any

from estimators.support.arrays import Floats


@dataclass(frozen=True, repr=False, eq=False)
class EstimateFields:
    """The data of an `Estimate`, without its methods. The fields' names are also the keys of its JSON."""

    ate: float
    se: float
    lower: float
    upper: float
    n: int
    n_clusters: int
    level: float
    se_analytic: float
    estimator: str
    estimand: str
    scale: str
    outcome: str
    treatment: str
    groups: list[dict[str, Any]]
    dropped: dict[str, int]
    columns: dict[str, str]
    methods: dict[str, str]
    warnings: list[str]
    draws: Floats
    failed_draws: dict[str, int]
    risks: dict[str, float]
    contrasts: dict[str, dict[str, float]]
    comparison: list[dict[str, Any]]
    by_groups: list[dict[str, Any]]
    df: float = math.inf
    joined: dict[str, Any] = field(default_factory=dict)
    averages: dict[str, dict[str, float]] = field(default_factory=dict)
    clusters_fixed: bool = False
    clusters_as_sample: dict[str, float] = field(default_factory=dict)
    by: str | None = None
    subgroups: list[dict[str, Any]] = field(default_factory=list)
    subgroup_differences: list[dict[str, Any]] = field(default_factory=list)
    subgroup_draws: dict[str, Floats] = field(default_factory=dict)
    weighting: dict[str, Any] = field(default_factory=dict)
    checks: list[dict[str, Any]] = field(default_factory=list)
    suggested: dict[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    p_value: float = math.nan
    means: dict[str, float] = field(default_factory=dict)
    crude: dict[str, float] = field(default_factory=dict)
    e_value: dict[str, Any] = field(default_factory=dict)
    arms: dict[str, dict[str, Any]] = field(default_factory=dict)
    table_one: list[dict[str, Any]] = field(default_factory=list)
    flow: list[dict[str, Any]] = field(default_factory=list)
    missing: list[dict[str, Any]] = field(default_factory=list)
    overlap: dict[str, Any] = field(default_factory=dict)
    imputations: dict[str, Any] = field(default_factory=dict)
    paragraph: str = ""
    references: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    command: str = ""
