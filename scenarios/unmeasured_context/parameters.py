"""The parameters that a scenario can set for the process `unmeasured-context`, with their limits and defaults.

X is a covariate of rows, W one of clusters, and U the clusters' unmeasured context. The package's docstring and
docs/reference/process.md give the equations. This module is apart from the Numba kernels, so that checking a
scenario is quick.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from estimators.support.errors import OptionError

MOST_ROWS = 20_000_000  # in a simulated data set

Spread = Annotated[float, Ge(0)]


@dataclass(frozen=True)
class UnmeasuredContextParameters:
    """One setting of the process. The defaults are those of Shafee, Sarker and Sium (2026)."""

    n_clusters: Annotated[int, Ge(1)] = 50
    cluster_size: Annotated[int, Ge(1)] = 20
    size_cv: Annotated[float, Ge(0), Le(5)] = 0.0  # the coefficient of variation of the clusters' sizes
    x_sd: Spread = 1.0
    w_sd: Spread = 1.0
    u_sd: Spread = 1.0
    u_distribution: Literal["normal", "skewed", "bimodal", "uniform"] = "normal"
    # The log odds of treatment: the clusters' normal intercepts, and the coefficients of X, W, U and X².
    gamma0_mean: float = 0.0
    gamma0_sd: Spread = 0.5
    gamma1: float = -1.0
    gamma2: float = -1.0
    gamma3: float = 1.5
    gamma4: float = 0.0
    # The same for the outcome.
    beta0_mean: float = 5.0
    beta0_sd: Spread = 1.0
    beta1: float = 1.0
    beta2: float = 1.0
    beta3: float = 1.5
    beta4: float = 0.0
    # A cluster's effect is τ + θ (f(U) - E f(U)). `modification` is f, and `centring` says whether E f(U) is the mean
    # over the data set's own rows or that in the population.
    tau: float = 1.0
    theta: float = 0.0
    modification: Literal["square", "absolute", "linear", "step"] = "square"
    centring: Literal["sample", "population"] = "sample"
    # The kind of outcome, and the errors ε of a continuous one.
    outcome: Literal["continuous", "binary"] = "continuous"
    errors: Literal["normal", "skewed"] = "normal"
    error_sd: Spread = 1.0

    def __post_init__(self) -> None:
        """Refuse a data set that is too large, and options of the errors for a binary outcome."""
        rows = self.n_clusters * self.cluster_size
        if rows > MOST_ROWS:
            raise OptionError(
                "n_clusters" if self.n_clusters > self.cluster_size else "cluster_size",
                f"n_clusters × cluster_size is {rows:,} rows, and the limit is {MOST_ROWS:,}. Lower one.",
            )
        if self.outcome == "binary" and (self.errors != "normal" or self.error_sd != 1):
            raise OptionError(
                "outcome", "a binary outcome has no error term. Remove errors and error_sd, or exclude this setting."
            )
