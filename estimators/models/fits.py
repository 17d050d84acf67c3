"""What every method and outcome model is given, and the table that it reports, with one row for each group."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from estimators.data.rows import Rows
    from estimators.data.sample import Sample
    from estimators.grouping.partition import Partition

(
    WEIGHT,  # of the group in the overall average
    EFFECT,  # the mean outcome under treatment, less that without
    EFFECT_VARIANCE,
    BASELINE,  # the mean outcome without treatment; needed for ratios only
    BASELINE_VARIANCE,
    COVARIANCE,  # of the effect and the baseline
    CLUSTER_VARIANCE,
    RESIDUAL_VARIANCE,
    LOG_LIKELIHOOD,
    NOTES,
    CONTRASTS,  # from here on: the value and the variance of each contrast of the coefficients that was asked for
) = range(11)

NO_CONTRASTS: Floats = np.empty((0, 0))


class Grouped(NamedTuple):
    """A sample whose clusters have been trimmed and grouped."""

    sample: "Sample"
    groups: "Partition"
    seed: int  # for a model that draws random numbers
    contrasts: Floats  # of the coefficients of the intercept and the columns, for a model that has them
    wants_residuals: bool = False


class Residuals(NamedTuple):
    """Of one group. In a quick draw its rows may be merged."""

    rows: "Rows"
    values: Floats


class Influences(NamedTuple):
    """One group's effect as a sum over its clusters, from a method that is no plain regression."""

    weight: float
    effect: float
    clusters: Ints
    influences: Floats  # each cluster's part in the error
    variance_parts: Floats  # and in the variance, up to a factor, if the model holds
    df: float


class GroupFits(NamedTuple):
    table: Floats
    kept: Bools | None = None  # for each group, the sample's columns that were not dropped as aliased
    notes: int = 0  # on the estimate as a whole
    fitted_to: Grouped | None = None  # what the outcome model was given, with any columns that the method added
    residuals: dict[int, Residuals] | None = None  # by group, if they were wanted
    influences: dict[int, Influences] | None = None

    @classmethod
    def empty(cls, groups: int) -> "GroupFits":
        table = np.full((groups, CONTRASTS), np.nan)
        table[:, [WEIGHT, NOTES]] = 0
        return cls(table)

    def record(
        self, group: int, *, weight: float, untreated: float, treated: float, covariance: Floats | None = None
    ) -> None:
        """Enter a group's two mean outcomes, and any covariance matrix of the baseline and the effect."""
        row = self.table[group]
        row[WEIGHT] = weight
        row[BASELINE] = untreated
        row[EFFECT] = treated - untreated
        row[[BASELINE_VARIANCE, COVARIANCE, EFFECT_VARIANCE]] = (
            np.nan if covariance is None else covariance[np.triu_indices(2)]
        )
