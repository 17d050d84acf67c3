"""The input and the output of every method of estimation and every outcome model.

The input is a `GroupedSample`, whose clusters have been trimmed and grouped by prevalence. The output is a `GroupFits`,
whose table has one row for each group. That table is a plain array, so that compiled kernels can fill and read it, and
the constants here name its columns. `inference.effect` averages its rows into the estimate.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from estimators.support.arrays import Bools, Floats, Ints

if TYPE_CHECKING:
    from estimators.data.rows import Rows
    from estimators.data.sample import Sample
    from estimators.grouping.partition import Partition

# The columns of `GroupFits.table`. A number that a model does not give is NaN.
(
    WEIGHT,  # the group's weight in the overall average; 0 if it has no part in the effect
    EFFECT,  # the mean outcome under treatment, less that without
    EFFECT_VARIANCE,
    BASELINE,  # the mean outcome without treatment; needed for ratios only
    BASELINE_VARIANCE,
    COVARIANCE,  # of the effect and the baseline
    CLUSTER_VARIANCE,  # of the random intercept
    RESIDUAL_VARIANCE,
    LOG_LIKELIHOOD,
    NOTES,  # bits of `support.notes`
    CONTRASTS,  # from here on: the value and the variance of each contrast of the coefficients that was asked for
) = range(11)

COVARIANCES = [BASELINE_VARIANCE, COVARIANCE, EFFECT_VARIANCE]  # the upper triangle of their matrix

NO_CONTRASTS: Floats = np.empty((0, 0))


class GroupedSample(NamedTuple):
    """A sample whose clusters have been trimmed and grouped, with what is wanted of the fit.

    Each row of `contrasts` asks for a linear combination of the coefficients of the intercept and the predictors, if
    the model has coefficients. As in the sums, every variable is measured from the first row of the data set.
    """

    sample: "Sample"
    groups: "Partition"
    seed: int  # for a model that draws random numbers
    contrasts: Floats  # `NO_CONTRASTS` if none is wanted
    wants_residuals: bool = False  # whether to fill in `GroupFits.residuals`
    edges: Ints | None = None  # those of a `Batch`, if the sample is its pool

    @property
    def is_batch(self) -> bool:
        """Whether these are the groups of many samples, as only a method or model that `fits_batches` is given.

        A group that fails then gets the note `NOT_ESTIMABLE`, and raises no error.
        """
        return self.edges is not None


class Residuals(NamedTuple):
    """The rows of the groups that are used, in their order, and their residuals, which are outcome less prediction.

    In a quick draw the rows may be merged.
    """

    rows: "Rows"
    values: Floats


class Influences(NamedTuple):
    """One group's effect, with its error split into a part for each cluster.

    A method that is no plain regression reports these, for degrees of freedom and for correlations between estimates.
    """

    weight: float  # the group's weight in the overall average
    effect: float
    clusters: Ints  # the group's clusters, as numbered in the sample
    influences: Floats  # each cluster's part in the error of the effect
    variance_parts: Floats  # each cluster's part in its variance, up to a factor, if the model holds
    df: float  # the degrees of freedom of its variance


class GroupFits(NamedTuple):
    """The results of a method or model in every group of clusters.

    A method that is written in Python starts from `empty`, and calls `record` for each group.
    """

    table: Floats  # a row for each group, with the columns named above
    kept: Bools | None = None  # for each group, which predictors were not dropped as aliased; None if not reported
    notes: int = 0  # the notes on the estimate as a whole, besides each group's in the table
    fitted_to: GroupedSample | None = None  # what the outcome model was given, with any columns that the method added
    residuals: Residuals | None = None  # if they were wanted
    influences: dict[int, Influences] | None = None  # by group, from a method that works out its own
    model_influences: dict[int, Floats] | None = None  # by group, each cluster's, from a fit that is not linear

    @classmethod
    def empty(cls, groups: int) -> "GroupFits":
        """Return results that are still to be filled in: each group has no weight and no notes, and the rest is NaN."""
        table = np.full((groups, CONTRASTS), np.nan)
        table[:, [WEIGHT, NOTES]] = 0
        return cls(table)

    @property
    def used(self) -> Ints:
        """The groups that have a part in the effect."""
        return self.table[:, WEIGHT].nonzero()[0]

    def record(
        self, group: int, *, weight: float, untreated: float, treated: float, covariance: Floats | None = None
    ) -> None:
        """Enter a group's weight and its mean outcomes under the two treatments.

        `covariance` is the 2 × 2 covariance matrix of the baseline and the effect. Without it the variances are NaN.
        """
        row = self.table[group]
        row[WEIGHT] = weight
        row[BASELINE] = untreated
        row[EFFECT] = treated - untreated
        row[COVARIANCES] = np.nan if covariance is None else covariance.take([0, 1, 3])
