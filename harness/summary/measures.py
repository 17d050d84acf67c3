"""The built-in performance measures of a simulation study, each with its Monte Carlo standard error (MCSE).

A measure is a function whose name is the one that users give, and whose parameters name the per-replicate inputs that
it needs (see `inputs.py`). It reduces them over `replicate`. It sees only the replicates on which all of them are
present, so each measure has its own denominator, n. An *error* is the estimate less the truth.

The formulas are those of Morris, White and Crowther (2019), and the delta method where they give none.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from harness.summary.order_statistics import order_statistics

if TYPE_CHECKING:  # a scenario's measures are checked without importing xarray
    import xarray as xr

Function = TypeVar("Function", bound=Callable[..., Any])

OVER = "replicate"  # the dimension that every measure reduces


class MeasureValue(NamedTuple):
    """A performance measure's value and its Monte Carlo standard error, for each row and estimator."""

    value: xr.DataArray
    mcse: xr.DataArray


class Measure(NamedTuple):
    """A built-in performance measure: its function, its title in tables and figures, and its ideal value."""

    function: Callable[..., Any]
    title: str
    #: What figures mark as the value to aim for: a number, "level" for that of intervals, or "alpha" for that
    #: of tests.
    ideal: float | str | None = None


#: The built-in measures by name, in the order of their definitions below, which is their order in a summary.
MEASURES: dict[str, Measure] = {}


def measure(
    title: str, ideal: float | str | None = None, among: dict[str, Measure] = MEASURES
) -> Callable[[Function], Function]:
    """Return a decorator that adds a function to the measures, under its own name."""

    def register(function: Function) -> Function:
        among[function.__name__] = Measure(function=function, title=title, ideal=ideal)
        return function

    return register


def average(values: xr.DataArray) -> MeasureValue:
    """Return the mean over replicates, whose MCSE is SD / √n."""
    return MeasureValue(values.mean(OVER), values.std(OVER, ddof=1) / values.count(OVER) ** 0.5)


def _proportion(happened: xr.DataArray, among: xr.DataArray) -> MeasureValue:
    """Return the proportion p of the replicates present in `among` that `happened`, whose MCSE is √(p (1 - p) / n)."""
    n = among.count(OVER)
    proportion = happened.sum(OVER) / n
    return MeasureValue(proportion, (proportion * (1 - proportion) / n) ** 0.5)


def _square_root(square: MeasureValue) -> MeasureValue:
    """Return the square root of a measure. By the delta method, its MCSE is the square's divided by twice the root."""
    root = square.value**0.5
    return MeasureValue(root, (square.mcse / (2 * root)).where(square.mcse != 0, 0.0))


def centred(values: xr.DataArray) -> xr.DataArray:
    """Return the values less their mean. The mean is computed first, so that a long series is never held whole."""
    return values - values.mean(OVER).compute()


@measure("Bias", ideal=0)
def bias(error: xr.DataArray) -> MeasureValue:
    """Return the bias: the mean of the errors."""
    return average(error)


@measure("SD")
def sd(estimate: xr.DataArray) -> MeasureValue:
    """Return the empirical standard error: the SD of the estimates.

    Its MCSE, SD / √(2(n - 1)), takes them to be normal.
    """
    value = estimate.std(OVER, ddof=1)
    return MeasureValue(value, value / (2 * (estimate.count(OVER) - 1)) ** 0.5)


@measure("RMSE")
def rmse(error: xr.DataArray) -> MeasureValue:
    """Return the root mean squared error."""
    return _square_root(mse(error))


@measure("Coverage", ideal="level")
def coverage(lower: xr.DataArray, upper: xr.DataArray, truth: xr.DataArray) -> MeasureValue:
    """Return the coverage: the proportion of confidence intervals that hold the truth."""
    return _proportion((lower <= truth) & (truth <= upper), truth)


@measure("MSE")
def mse(error: xr.DataArray) -> MeasureValue:
    """Return the mean squared error."""
    return average(error**2)


@measure("Mean absolute error")
def mae(error: xr.DataArray) -> MeasureValue:
    """Return the mean absolute error."""
    return average(abs(error))


@measure("Relative bias", ideal=0)
def relative_bias(error: xr.DataArray, truth: xr.DataArray) -> MeasureValue:
    """Return the relative bias: the mean of error / truth, as a fraction. It is NaN if the truth is ever zero."""
    defined = ~(truth == 0).any(OVER)
    relative = average(error / truth.where(truth != 0))
    return MeasureValue(relative.value.where(defined), relative.mcse.where(defined))


@measure("Model SE")
def model_se(se: xr.DataArray) -> MeasureValue:
    """Return the average model standard error: the root mean square of the estimator's own standard errors."""
    return _square_root(average(se**2))


@measure("Error of model SE (%)", ideal=0)
def model_se_error(estimate_or_error: xr.DataArray, se: xr.DataArray) -> MeasureValue:
    """Return the relative % error in the model standard error: 100 (model SE / empirical SE - 1).

    Where the truth varies by replicate, the empirical SE is the SD of the errors, as that is what an SE estimates. The
    MCSE takes the two to be independent.
    """
    model = model_se(se)
    empirical = sd(estimate_or_error)
    ratio = 100 * model.value / empirical.value
    relative_error = ((model.mcse / model.value) ** 2 + (empirical.mcse / empirical.value) ** 2) ** 0.5
    return MeasureValue(ratio - 100, ratio * relative_error)


@measure("Bias-eliminated coverage", ideal="level")
def be_coverage(lower: xr.DataArray, upper: xr.DataArray, truth: xr.DataArray, error: xr.DataArray) -> MeasureValue:
    """Return the bias-eliminated coverage: the proportion of intervals that hold the truth plus the bias."""
    return coverage(lower, upper, truth + error.mean(OVER).compute())


@measure("Interval width")
def width(lower: xr.DataArray, upper: xr.DataArray) -> MeasureValue:
    """Return the mean width of the confidence intervals."""
    return average(upper - lower)


@measure("Rejection rate", ideal="alpha")
def rejection(rejects_null: xr.DataArray) -> MeasureValue:
    """Return the rejection rate: the proportion of tests that reject, by their decision, p-value or interval.

    This is the power or, where the null hypothesis is true, the type I error rate.
    """
    return _proportion(rejects_null == 1, rejects_null)


@measure("Relative precision (%)", ideal=0)
def relative_precision(estimate_or_error: xr.DataArray, reference_or_error: xr.DataArray) -> MeasureValue:
    """Return the relative % increase in precision over the reference estimator, on the replicates that both have.

    With R the reference's variance divided by this estimator's, it is 100 (R - 1). Its MCSE is
    200 R √((1 - ρ²) / (n - 1)), where ρ is the correlation of the two estimators. Where the truth varies by replicate,
    the variances are those of the errors.
    """
    own = centred(estimate_or_error)
    other = centred(reference_or_error)
    own_square = (own * own).sum(OVER)
    other_square = (other * other).sum(OVER)
    product = (own * other).sum(OVER)
    ratio = other_square / own_square
    unshared = 1 - product**2 / (own_square * other_square)  # 1 - ρ²
    unshared = unshared.where(~(unshared < 1e-13), 0.0)  # so little is only rounding
    return MeasureValue(100 * (ratio - 1), 200 * ratio * (unshared / (own.count(OVER) - 1)) ** 0.5)


@measure("Failure rate")
def failure_rate(failed: xr.DataArray) -> MeasureValue:
    """Return the proportion of finished replicates that failed."""
    return _proportion(failed == 1, failed)


@measure("Change of estimand", ideal=0)
def estimand_change(truth_analysed: xr.DataArray, truth_population: xr.DataArray) -> MeasureValue:
    """Return the part of the bias that comes of using only some of the data's rows, as after trimming.

    It is the mean of the analysed truth less the population's truth.
    """
    return average(truth_analysed - truth_population)


@measure("Bias among the rows used", ideal=0)
def analysed_bias(estimate: xr.DataArray, truth_analysed: xr.DataArray) -> MeasureValue:
    """Return the bias against the analysed truth. With `estimand_change` it makes up that against the population's."""
    return average(estimate - truth_analysed)


@measure("Mean")
def mean(estimate: xr.DataArray) -> MeasureValue:
    """Return the mean of the estimates."""
    return average(estimate)


@measure("Median")
def median(estimate: xr.DataArray) -> MeasureValue:
    """Return the median of the estimates.

    Its MCSE is read off the order statistics about √n ranks to each side (McKean and Schrader).
    """
    n = estimate.count(OVER).compute()
    middle = (n - 1) / 2
    below = np.floor(middle - n**0.5).clip(0)
    low, left, right, high = order_statistics(estimate, [below, np.floor(middle), np.ceil(middle), n - 1 - below])
    return MeasureValue((left + right) / 2, (high - low) * n**0.5 / (2 * (n - 1 - 2 * below)))


def _sd_of_any_shape(values: xr.DataArray) -> MeasureValue:
    """Return the SD, with an MCSE by the delta method. An extra is often skewed, as a trial's size is."""
    n = values.count(OVER).compute()
    return _square_root(average(centred(values) ** 2 * n / (n - 1)))


#: The measures of an extra, by the words that their names begin with.
OF_EXTRAS: dict[str, Callable[[xr.DataArray], MeasureValue]] = {
    "mean": average,
    "sd": _sd_of_any_shape,
    "median": median,
}
