"""What an outcome model is given, and what it gives back."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.notes import EXACT_FIT, MODEL_BASED_SE, ONE_CLUSTER, VARIANCE_NOT_IDENTIFIED
from estimators.sample import Rows


class Group:
    """The rows of one group of clusters, with what the linear fit found out about their design."""

    def __init__(self, rows: Rows, kept: Bools, notes: int) -> None:
        self.rows, self.kept, self.notes = rows, kept, notes
        self.predictors, self.outcome = rows.columns[:-1], rows.columns[-1]
        self.starts = rows.starts
        self.cluster_of: Ints = np.repeat(np.arange(len(rows.starts) - 1), np.diff(rows.starts))
        self.weights = rows.weights if rows.weights.size else np.ones(len(self.outcome))
        self.cluster_weights = rows.cluster_weights if rows.cluster_weights.size else np.ones(len(rows.starts) - 1)
        self.total_weights = self.weights * self.cluster_weights[self.cluster_of]
        self.centre, self.spread = self.predictors[kept].mean(axis=1), self.predictors[kept].std(axis=1)

    def design(self, predictors: Floats) -> Floats:
        """The intercept and the kept columns, standardised: one row for each row of data."""
        design = np.ones((predictors.shape[1], 1 + len(self.centre)))
        design[:, 1:] = (predictors[self.kept].T - self.centre) / self.spread
        return design

    def by_cluster(self, values: Floats) -> Floats:
        """Sum rows within clusters."""
        return np.add.reduceat(values, self.starts[:-1], axis=0)

    @property
    def supports_random_intercept(self) -> bool:
        return not self.notes & (ONE_CLUSTER | VARIANCE_NOT_IDENTIFIED | EXACT_FIT)

    @property
    def supports_sandwich(self) -> bool:
        return not self.notes & MODEL_BASED_SE


class Fitted(NamedTuple):
    """A fitted model. Its parameters begin with the coefficients of `Group.design`."""

    #: From predictors to each row's mean outcome and, if there are parameters, its derivatives by them.
    predict: Callable[[Floats], tuple[Floats, Floats | None]]
    parameters: Floats | None = None
    covariance: Floats | None = None
    cluster_variance: float = math.nan
    residual_variance: float = math.nan
    log_likelihood: float = math.nan
    notes: int = 0
