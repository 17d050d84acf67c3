"""The performance measures, each with its Monte Carlo standard error.

A measure names the inputs that it needs (see summary.inputs) and reduces them over `replicate`. It sees only
the replicates on which all of them are present, so each has its own denominator. The formulas are those of
Morris, White and Crowther (2019), and the delta method where they give none.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.support.errors import suggest
from harness.summary.ranks import order_statistics

OVER = "replicate"


class Measured(NamedTuple):
    value: xr.DataArray
    mcse: xr.DataArray


class Measure(NamedTuple):
    function: Callable[..., Any]
    title: str
    ideal: float | str | None = None  # a number, "level" for the confidence level, or "alpha" for 1 less that


MEASURES: dict[str, Measure] = {}
_OTHER_NAMES = dict.fromkeys(["power", "size", "type_i_error", "edr"], "rejection") | {
    "empse": "sd",
    "cover": "coverage",
}
PROPORTIONS = ("coverage", "be_coverage", "rejection", "failure_rate")


def measure(
    title: str, ideal: float | str | None = None
) -> Callable[[Callable[..., Measured]], Callable[..., Measured]]:
    def register(function: Callable[..., Measured]) -> Callable[..., Measured]:
        MEASURES[function.__name__] = Measure(function, title, ideal)
        return function

    return register


def unknown_measure(name: object, known: Iterable[str]) -> str:
    """The message, which knows what other tools call ours."""
    ours = _OTHER_NAMES.get(str(name).lower())
    return f"unknown measure {name!r}. {f'Here it is called {ours!r}.' if ours else suggest(name, known)}"


def title_of(name: str) -> str:
    return MEASURES[name].title if name in MEASURES else name.replace("_", " ")


def average(values: xr.DataArray) -> Measured:
    """A mean and its standard error."""
    return Measured(values.mean(OVER), values.std(OVER, ddof=1) / values.count(OVER) ** 0.5)


def _proportion(happened: xr.DataArray, among: xr.DataArray) -> Measured:
    n = among.count(OVER)
    proportion = happened.sum(OVER) / n
    return Measured(proportion, (proportion * (1 - proportion) / n) ** 0.5)


def _root(square: Measured) -> Measured:
    root = square.value**0.5
    return Measured(root, (square.mcse / (2 * root)).where(square.mcse != 0, 0.0))


def centred(values: xr.DataArray) -> xr.DataArray:
    """Values less their mean. The mean is computed first, so that a long series is never held whole."""
    return values - values.mean(OVER).compute()


@measure("Bias", ideal=0)
def bias(error: xr.DataArray) -> Measured:
    """Mean error."""
    return average(error)


@measure("SD")
def sd(estimate: xr.DataArray) -> Measured:
    """SD of the estimates. Its error, SD / √(2(n - 1)), takes them to be normal."""
    value = estimate.std(OVER, ddof=1)
    return Measured(value, value / (2 * (estimate.count(OVER) - 1)) ** 0.5)


@measure("RMSE")
def rmse(error: xr.DataArray) -> Measured:
    """Root mean squared error."""
    return _root(mse(error))


@measure("Coverage", ideal="level")
def coverage(lower: xr.DataArray, upper: xr.DataArray, truth: xr.DataArray) -> Measured:
    """Share of intervals that hold the truth."""
    return _proportion((lower <= truth) & (truth <= upper), truth)


@measure("MSE")
def mse(error: xr.DataArray) -> Measured:
    """Mean squared error."""
    return average(error**2)


@measure("Mean absolute error")
def mae(error: xr.DataArray) -> Measured:
    return average(abs(error))


@measure("Relative bias", ideal=0)
def relative_bias(error: xr.DataArray, truth: xr.DataArray) -> Measured:
    """Mean of error / truth, as a fraction. Undefined if the truth is ever zero."""
    defined = ~(truth == 0).any(OVER)
    return Measured(*(part.where(defined) for part in average(error / truth.where(truth != 0))))


@measure("Model SE")
def model_se(se: xr.DataArray) -> Measured:
    """Root mean square of the estimator's standard errors."""
    return _root(average(se**2))


@measure("Error of model SE (%)", ideal=0)
def model_se_error(estimate: xr.DataArray, se: xr.DataArray) -> Measured:
    """100 (model SE / SD - 1). Its error takes the two to be independent."""
    model = model_se(se)
    empirical = sd(estimate)
    ratio = 100 * model.value / empirical.value
    relative_error = ((model.mcse / model.value) ** 2 + (empirical.mcse / empirical.value) ** 2) ** 0.5
    return Measured(ratio - 100, ratio * relative_error)


@measure("Bias-eliminated coverage", ideal="level")
def be_coverage(lower: xr.DataArray, upper: xr.DataArray, truth: xr.DataArray, error: xr.DataArray) -> Measured:
    """Share of intervals that hold the truth plus the bias."""
    return coverage(lower, upper, truth + error.mean(OVER).compute())


@measure("Interval width")
def width(lower: xr.DataArray, upper: xr.DataArray) -> Measured:
    return average(upper - lower)


@measure("Rejection rate", ideal="alpha")
def rejection(rejects_null: xr.DataArray) -> Measured:
    """Share of tests that reject, by their p-value or else their interval: power, or size where the null is true."""
    return _proportion(rejects_null == 1, rejects_null)


@measure("Relative precision (%)", ideal=0)
def relative_precision(estimate: xr.DataArray, reference: xr.DataArray) -> Measured:
    """100 (Var of the reference estimator / Var - 1), on the replicates that both have."""
    own = centred(estimate)
    other = centred(reference)
    own_square, other_square, product = ((a * b).sum(OVER) for a, b in ((own, own), (other, other), (own, other)))
    ratio = other_square / own_square
    unshared = 1 - product**2 / (own_square * other_square)
    return Measured(
        100 * (ratio - 1), 200 * ratio * (unshared.where(~(unshared < 1e-13), 0.0) / (estimate.count(OVER) - 1)) ** 0.5
    )


@measure("Failure rate")
def failure_rate(failed: xr.DataArray) -> Measured:
    """Share of finished replicates that failed."""
    return _proportion(failed == 1, failed)


@measure("Change of estimand", ideal=0)
def estimand_change(truth_analysed: xr.DataArray, truth_population: xr.DataArray) -> Measured:
    """The part of the bias that comes of using some rows only."""
    return average(truth_analysed - truth_population)


@measure("Bias among the rows used", ideal=0)
def analysed_bias(estimate: xr.DataArray, truth_analysed: xr.DataArray) -> Measured:
    """The rest of the bias."""
    return average(estimate - truth_analysed)


@measure("Mean")
def mean(estimate: xr.DataArray) -> Measured:
    return average(estimate)


@measure("Median")
def median(estimate: xr.DataArray) -> Measured:
    """Its error is read off the order statistics about √n ranks to each side (McKean and Schrader)."""
    n = estimate.count(OVER).compute()
    middle = (n - 1) / 2
    below = np.floor(middle - n**0.5).clip(0)
    low, left, right, high = order_statistics(estimate, [below, np.floor(middle), np.ceil(middle), n - 1 - below])
    return Measured((left + right) / 2, (high - low) * n**0.5 / (2 * (n - 1 - 2 * below)))
