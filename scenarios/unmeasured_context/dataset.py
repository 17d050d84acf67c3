"""One data set of the process `unmeasured-context`, and the true effects in it.

The data set keeps each cluster's true effect, which the estimators never see. From those it gives the truth in the
population and among the rows that an estimator used. The two differ if clusters with unusual effects were trimmed.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.methods.scales import Estimand
from estimators.spec import Roles
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from scenarios.base import Dataset, SampleWithTruth, Truth

if TYPE_CHECKING:
    import pandas as pd

_COVARIATES = ("x", "w")


@kernel
def means_over_rows(values: Floats, starts: Ints, clusters: Ints, edges: Ints) -> Floats:
    """Return the mean of a cluster-level variable over the rows of each set `clusters[edges[s] : edges[s + 1]]`.

    Cluster j has the value `values[j]`, and the rows from `starts[j]` up to `starts[j + 1]`.
    """
    means = np.empty(len(edges) - 1)
    for s in range(len(means)):
        total = rows = 0.0
        for j in clusters[edges[s] : edges[s + 1]]:
            total += (starts[j + 1] - starts[j]) * values[j]
            rows += starts[j + 1] - starts[j]
        means[s] = total / rows
    return means


def expit(eta: Floats) -> Floats:
    """Return the inverse logit, 1 / (1 + exp(-eta)), in a form that cannot overflow."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * eta))


def only_choose_covariates(roles: Roles) -> bool:
    """Return whether the roles do no more than choose covariates and interactions among x and w."""
    named = {*(roles.adjust or ()), *roles.interactions}
    return roles.changed <= {"adjust", "interactions"} and named <= set(_COVARIATES)


@dataclass
class UnmeasuredContextDataset(Dataset):
    """One replicate's rows, or several in turn for a batch, with the hidden effects that give the truths."""

    rows: Rows  # with the columns a, x, w and y
    effects: Floats  # each cluster's effect; for a binary outcome, its log odds ratio
    tau: float  # the process's average effect
    logits: Floats | None  # the logit of each row's risk without treatment, or None for a continuous outcome
    covariates: tuple[str, ...] = _COVARIATES

    def copy(self) -> "pd.DataFrame":
        """Return a DataFrame of what an analyst would have: no U, and no potential outcomes."""
        import pandas as pd

        a, x, w, y = self.rows.columns
        cluster = self._repeat_for_rows(np.arange(len(self.effects), dtype=np.int64))
        return pd.DataFrame({"cluster": cluster, "x": x, "w": w, "a": a.astype(np.int64), "y": y})

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        """Return the truth for an estimator that gave the rows these weights.

        The population's is τ, unless the outcome is binary or the effect is that among the treated. It is then the
        effect over all this data set's rows, or all its treated rows. A continuous outcome has no truth on a ratio
        scale.
        """
        if estimand.scale.is_ratio and self.logits is None:
            return Truth()
        everyone = np.ones(self.rows.starts[-1])
        population = self._average_effect(estimand, everyone) if self.varies_by_row(estimand) else self.tau
        return Truth(population, self._average_effect(estimand, everyone if weights is None else weights))

    def truth_in_clusters(self, estimand: Estimand, clusters: Ints) -> Truth:
        """Return the truth for an estimator that used all the rows of these clusters."""
        if not self.varies_by_row(estimand):
            (mean,) = means_over_rows(self.effects, self.rows.starts, clusters, np.array([0, len(clusters)])).tolist()
            return Truth(self.tau, mean)
        times_used = np.bincount(clusters, minlength=len(self.effects))
        return self.truth(estimand, self._repeat_for_rows(times_used).astype(float))

    def of_clusters(self, first: int, stop: int) -> "UnmeasuredContextDataset":
        """Return the data set that has a run of these clusters, such as one replicate's among many."""
        starts = self.rows.starts[first : stop + 1]
        own = slice(starts[0], starts[-1])
        rows = Rows(self.rows.columns[:, own], self.rows.modifiers[:, own], starts - starts[0], self.rows.names)
        logits = None if self.logits is None else self.logits[own]
        return UnmeasuredContextDataset(rows, self.effects[first:stop], self.tau, logits)

    def make_sample(self, roles: Roles) -> SampleWithTruth | None:
        """Build the sample from the rows as they are, without a DataFrame, if the roles `only_choose_covariates`."""
        return _UnmeasuredContextSample(self, self.rows_for(roles)) if only_choose_covariates(roles) else None

    def rows_for(self, roles: Roles) -> Rows:
        """Return the rows with the covariates and interactions that these roles choose."""
        if not roles.changed:
            return self.rows
        adjust = (*(self.covariates if roles.adjust is None else roles.adjust), *roles.interactions)
        columns = dict(zip(self.rows.names, self.rows.columns, strict=False))
        covariates = {name: columns[name] for name in adjust}
        modifiers = {name: columns[name] for name in roles.interactions}
        treatment = ("a", self.rows.treatment)
        return Rows.assemble(self.rows.outcome, treatment, covariates, modifiers, starts=self.rows.starts)

    def varies_by_row(self, estimand: Estimand) -> bool:
        """Return whether the truth depends on more of a row than its cluster."""
        return estimand.treated_only or self.logits is not None

    def _repeat_for_rows(self, values: NDArray[Any]) -> NDArray[Any]:
        """Repeat each cluster's value for each of its rows."""
        return np.repeat(values, np.diff(self.rows.starts))

    @cached_property
    def _risks(self) -> list[Floats]:
        """Each row's risk with treatment, and then without, if the outcome is binary."""
        assert self.logits is not None
        return [expit(self.logits + self._repeat_for_rows(self.effects)), expit(self.logits)]

    def _average_effect(self, estimand: Estimand, weights: Floats) -> float:
        """Return the true effect, on the estimand's scale, over the rows with these weights."""
        if estimand.treated_only:
            weights = weights * self.rows.treatment
        if self.logits is None:
            return float(np.average(self._repeat_for_rows(self.effects), weights=weights))
        treated, untreated = (float(np.average(risks, weights=weights)) for risks in self._risks)
        return estimand.scale.compare(treated, untreated)[0]


class _UnmeasuredContextSample(SampleWithTruth):
    """The sample of such a data set, for the built-in estimators. It keeps the truths that it has computed."""

    def __init__(self, data: UnmeasuredContextDataset, rows: Rows) -> None:
        self.data = data
        self.sample = Sample(rows)
        self._truths: dict[tuple[Estimand, bytes], Truth] = {}  # estimators often use the same clusters

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        """Return the truth for an estimator that used these clusters."""
        key = (estimand, clusters.tobytes())
        if key not in self._truths:
            self._truths[key] = self.data.truth_in_clusters(estimand, clusters)
        return self._truths[key]
