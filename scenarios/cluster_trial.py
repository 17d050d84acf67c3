"""A parallel trial in which whole clusters are randomised, for planning one without pilot data.

A is the treatment of a cluster, and ρ the intraclass correlation (ICC).

    continuous outcome    Y = effect × A + b + ε, where b and ε are normal with variances ρ sd² and (1 - ρ) sd²
    binary outcome        each cluster's risk is a beta variable with the mean risk + effect × A

The beta distribution has the variance that makes ρ the ICC of the outcome itself, as sample-size formulas take it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from annotated_types import Ge, Gt, Le, Lt

from estimators.data.rows import Rows
from estimators.methods.scales import Estimand
from estimators.spec import Roles
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.errors import OptionError
from scenarios.base import BuiltInProcess, Dataset, Randomness, SampleWithTruth, Truth

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 20_000_000  # in a simulated data set

Share = Annotated[float, Gt(0), Lt(1)]


@dataclass(frozen=True)
class ClusterTrialParameters:
    """One setting of the trial."""

    n_clusters: Annotated[int, Ge(2)] = 20  # in both arms together
    cluster_size: Annotated[int, Ge(1)] = 30  # the mean number of rows
    size_cv: Annotated[float, Ge(0), Le(5)] = 0.0  # the coefficient of variation of the clusters' sizes
    share_treated: Share = 0.5  # of the clusters
    icc: Annotated[float, Ge(0), Lt(1)] = 0.05
    effect: float = 0.3  # the difference of means, or of risks
    outcome: Literal["continuous", "binary"] = "continuous"
    sd: Annotated[float, Gt(0)] = 1.0  # of a continuous outcome in one arm
    risk: Share = 0.3  # of a binary outcome without treatment

    def __post_init__(self) -> None:
        """Refuse a data set that is too large, and a risk under treatment that is no proportion."""
        rows = self.n_clusters * self.cluster_size
        if rows > MOST_ROWS:
            raise OptionError(
                "n_clusters", f"n_clusters × cluster_size is {rows:,} rows, and the limit is {MOST_ROWS:,}. Lower one."
            )
        if self.outcome == "binary" and not 0 < self.risk + self.effect < 1:
            raise OptionError(
                "effect",
                f"the risk under treatment would be {self.risk + self.effect:g}. For a binary outcome the effect is a "
                f"difference of risks, so make it between {-self.risk:g} and {1 - self.risk:g}.",
            )


def randomise(clusters: int, share: float, rng: np.random.Generator) -> Floats:
    """Return 1 for each cluster that is treated: as nearly that share of them as leaves some in both arms."""
    treated = min(max(int(share * clusters + 0.5), 1), clusters - 1)
    return (rng.permutation(clusters) < treated).astype(np.float64)


@dataclass
class ClusterTrialDataset(Dataset):
    """One trial's rows, with the columns a and y."""

    rows: Rows
    parameters: ClusterTrialParameters
    covariates: tuple[str, ...] = ()

    def copy(self) -> "pd.DataFrame":
        """Return a DataFrame with the columns cluster, a and y."""
        import pandas as pd

        sizes = np.diff(self.rows.starts)
        cluster = np.repeat(np.arange(len(sizes)), sizes)
        return pd.DataFrame({"cluster": cluster, "a": self.rows.treatment.astype(np.int64), "y": self.rows.outcome})

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        """Return the effect in the population of clusters. A continuous outcome has none on a ratio scale."""
        p = self.parameters
        if not estimand.scale.is_ratio:
            return Truth(p.effect, p.effect)
        if p.outcome == "continuous":
            return Truth()
        ratio, _, _ = estimand.scale.compare(p.risk + p.effect, p.risk)
        return Truth(ratio, ratio)

    def make_sample(self, roles: Roles) -> SampleWithTruth | None:
        """Build the sample from the rows as they are, unless the roles ask for anything else."""
        return None if roles.changed - {"adjust"} or roles.adjust else _ClusterTrialSample(self)


class _ClusterTrialSample(SampleWithTruth):
    """The sample of such a data set, for the built-in estimators."""

    def __init__(self, data: ClusterTrialDataset) -> None:
        from estimators.data.sample import Sample

        self.data = data
        self.sample = Sample(data.rows)

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        """Return the truth, which is the same whichever clusters were used."""
        return self.data.truth(estimand)


class ClusterTrial(BuiltInProcess):
    """The built-in process that a scenario names as `cluster-trial`."""

    name = "cluster-trial"
    parameters = ClusterTrialParameters
    columns = ("cluster", "a", "y")

    def at(self, parameters: dict[str, Any], randomness: Randomness) -> Callable[[int], Dataset]:
        """Return the function that makes a replicate's data set from its index."""
        setting = ClusterTrialParameters(**parameters)
        return lambda replicate: _generate(setting, randomness.generator(replicate))


def _generate(p: ClusterTrialParameters, rng: np.random.Generator) -> ClusterTrialDataset:
    """Draw one trial. Unequal sizes are gamma variables, rounded and at least 1."""
    sizes = np.full(p.n_clusters, p.cluster_size)
    if p.size_cv:
        sizes = np.maximum(np.rint(sizes * rng.gamma(p.size_cv**-2, p.size_cv**2, p.n_clusters)), 1).astype(np.int64)
    starts = np.concatenate(([0], np.cumsum(sizes)))
    treated = randomise(p.n_clusters, p.share_treated, rng)
    if p.outcome == "continuous":
        means = p.effect * treated + p.sd * p.icc**0.5 * rng.standard_normal(p.n_clusters)
        outcome = np.repeat(means, sizes) + p.sd * (1 - p.icc) ** 0.5 * rng.standard_normal(starts[-1])
    else:
        risks = p.risk + p.effect * treated
        if p.icc:
            risks = rng.beta(risks * (1 / p.icc - 1), (1 - risks) * (1 / p.icc - 1))
        outcome = (rng.random(starts[-1]) < np.repeat(risks, sizes)).astype(np.float64)
    rows = Rows(np.array([np.repeat(treated, sizes), outcome]), np.empty((0, starts[-1])), starts, ("a",))
    return ClusterTrialDataset(rows, p)
