"""One generated data set, and the truths about it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.methods.scales import Estimand
from estimators.spec import Roles
from estimators.support.arrays import Bools, Floats, Ints
from estimators.support.compiled import kernel
from scenarios.base import Dataset, Prepared, Truth

if TYPE_CHECKING:
    import pandas as pd


@kernel
def mean_over_rows(values: Floats, starts: Ints, clusters: Ints) -> float:
    """The mean of a cluster-level variable over the rows of some clusters."""
    total = rows = 0.0
    for j in clusters:
        total += (starts[j + 1] - starts[j]) * values[j]
        rows += starts[j + 1] - starts[j]
    return total / rows


def expit(eta: Floats) -> Floats:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * eta))


@dataclass
class Clustered(Dataset):
    rows: Rows
    effects: Floats  # in each cluster
    tau: float
    logits: Floats | None  # of each row's risk without treatment, for a binary outcome
    covariates: tuple[str, ...] = ("x", "w")

    def copy(self) -> "pd.DataFrame":
        """What an analyst would have: no U, and no potential outcomes."""
        import pandas as pd

        a, x, w, y = self.rows.columns
        cluster = self._by_row(np.arange(len(self.effects), dtype=np.int64))
        return pd.DataFrame({"cluster": cluster, "x": x, "w": w, "a": a.astype(np.int64), "y": y})

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        if estimand.scale.is_ratio and self.logits is None:
            return Truth()
        everyone = np.ones(self.rows.starts[-1])
        population = self._effect(estimand, everyone) if self._varies_by_row(estimand) else self.tau
        return Truth(population, self._effect(estimand, everyone if weights is None else weights))

    def truth_in_clusters(self, estimand: Estimand, clusters: Ints) -> Truth:
        if not self._varies_by_row(estimand):
            return Truth(self.tau, mean_over_rows(self.effects, self.rows.starts, clusters))
        return self.truth(estimand, self._by_row(np.bincount(clusters, minlength=len(self.effects))).astype(float))

    def prepare_directly(self, roles: Roles) -> Prepared | None:
        if not roles.changed:
            return _Direct(self, self.rows)
        adjust = (*(self.covariates if roles.adjust is None else roles.adjust), *roles.interactions)
        if not (roles.changed <= {"adjust", "interactions"} and set(adjust) <= set(self.covariates)):
            return None
        columns = dict(zip(self.rows.names, self.rows.columns, strict=False))
        covariates = {name: columns[name] for name in adjust}
        modifiers = {name: columns[name] for name in roles.interactions}
        treatment = ("a", self.rows.treatment)
        rows = Rows.assemble(self.rows.outcome, treatment, covariates, modifiers, starts=self.rows.starts)
        return _Direct(self, rows)

    def _varies_by_row(self, estimand: Estimand) -> bool:
        """Whether the truth depends on more of a row than its cluster."""
        return estimand.treated_only or self.logits is not None

    def _by_row(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(values, np.diff(self.rows.starts))

    def _effect(self, estimand: Estimand, weights: Floats) -> float:
        effects = self._by_row(self.effects)
        if estimand.treated_only:
            weights = weights * self.rows.treatment
        if self.logits is None:
            return float(np.average(effects, weights=weights))
        treated, untreated = (float(np.average(expit(self.logits + a * effects), weights=weights)) for a in (1, 0))
        return estimand.scale.compare(treated, untreated)[0]


class _Direct(Prepared):
    def __init__(self, data: Clustered, rows: Rows) -> None:
        self.data = data
        self.sample = Sample(rows)
        self._truths: dict[tuple[Estimand, bytes], Truth] = {}  # estimators often use the same clusters

    def truth(self, estimand: Estimand, clusters: Ints) -> Truth:
        key = (estimand, clusters.tobytes())
        if key not in self._truths:
            self._truths[key] = self.data.truth_in_clusters(estimand, clusters)
        return self._truths[key]
