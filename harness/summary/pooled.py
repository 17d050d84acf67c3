"""The built-in measures pooled over a study's targets, with Monte Carlo errors that treat a replicate as the unit.

A replicate's targets come from one data set, so they are not independent. Each measure therefore first sums some
quantities over the targets, which gives *totals* over (setting, estimator, replicate), and is a smooth function of the
means of those. It is *linearised* into one influence for each replicate, and its Monte Carlo SE is their SD over √n.
"""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from estimators.support.arrays import Floats, Ints
from harness.summary.across_targets import cells_to_count, counts_needed, of_each_replicate
from harness.summary.catalogue import Requested
from harness.summary.inputs import MeasureInputs
from harness.summary.measures import OVER, centred

#: A function that gives a quantity for each cell. NaN means that the cell does not count.
Quantity = Callable[[MeasureInputs], xr.DataArray]


class Linearised(NamedTuple):
    """A pooled measure over (setting, estimator), with each replicate's influence on it, or NaN if that has none."""

    value: Floats
    influences: Floats

    @property
    def replicates(self) -> Ints:
        """The number of replicates that it rests on."""
        return np.asarray(np.sum(~np.isnan(self.influences), axis=-1))

    @property
    def mcse(self) -> Floats:
        """Its Monte Carlo standard error."""
        return np.asarray(np.nanstd(self.influences, axis=-1, ddof=1) / np.sqrt(self.replicates))


class PooledMeasure(NamedTuple):
    """A pooled measure: the quantities to sum over the targets, and the function of their totals that it is.

    Each quantity has a key, so that measures which need the same total share it. A replicate whose totals are all 0
    does not count.
    """

    quantities: Mapping[str, Quantity]
    of_totals: Callable[..., Linearised]


def _ratio(total: Floats, count: Floats) -> Linearised:
    """Return the mean over all cells, from each replicate's total and its number of cells."""
    value = total.sum(axis=-1) / count.sum(axis=-1)
    mean_count = count.sum(axis=-1) / np.sum(count > 0, axis=-1)
    return Linearised(value, np.where(count > 0, total - value[..., None] * count, np.nan) / mean_count[..., None])


def _root_of_mean(total: Floats, count: Floats) -> Linearised:
    """Return the square root of the mean over all cells."""
    square = _ratio(total, count)
    root = np.sqrt(square.value)
    return Linearised(root, square.influences / np.where(root > 0, 2 * root, 1)[..., None])


def _percent_above(power: float, first: Floats, second: Floats, count: Floats) -> Linearised:
    """Return 100 ((a / b) ^ power - 1), where a and b are the means of two quantities over the same cells."""
    a = _ratio(first, count)
    b = _ratio(second, count)
    ratio = 100 * (a.value / b.value) ** power
    relative = a.influences / a.value[..., None] - b.influences / b.value[..., None]
    return Linearised(ratio - 100, power * ratio[..., None] * relative)


def _mean_of_replicates(function: Callable[..., Floats], *totals: Floats) -> Linearised:
    """Return the mean of a measure across targets, whose function gives one number for each replicate."""
    values = of_each_replicate(function, *totals)
    return _ratio(np.nan_to_num(values), 1.0 * ~np.isnan(values))


def _squared_deviations(values: xr.DataArray) -> xr.DataArray:
    """Return squares whose mean is the variance about each target's own mean."""
    n = values.count(OVER)
    return centred(values) ** 2 * (n / (n - 1)).where(n > 1)


def _covered_once_unbiased(inputs: MeasureInputs) -> xr.DataArray:
    """Return whether each interval holds the truth plus its own target's bias."""
    error = inputs["error"].where(inputs["covered"].notnull())
    shifted = inputs["truth"] + error.mean(OVER)
    return ((inputs["lower"] <= shifted) & (shifted <= inputs["upper"])).where(error.notnull())


def _relative_errors(inputs: MeasureInputs) -> xr.DataArray:
    """Return the errors as shares of the truth. One against a truth of 0 is infinite, so the measure has no value."""
    return xr.DataArray(xr.where(inputs["truth"] == 0, np.inf + inputs["error"], inputs["error"] / inputs["truth"]))


#: For each measure that is a mean, the quantity that it is the mean of.
MEAN_OF: dict[str, Quantity] = {
    "bias": lambda inputs: inputs["error"],
    "mse": lambda inputs: inputs["error"] ** 2,
    "mae": lambda inputs: abs(inputs["error"]),
    "mean": lambda inputs: inputs["estimate"],
    "width": lambda inputs: inputs["upper"] - inputs["lower"],
    "coverage": lambda inputs: inputs["covered"],
    "rejection": lambda inputs: inputs["rejects_null"],
    "failure_rate": lambda inputs: inputs["failed"],
    "be_coverage": _covered_once_unbiased,
    "relative_bias": _relative_errors,
    "estimand_change": lambda inputs: inputs["truth_analysed"] - inputs["truth_population"],
    "analysed_bias": lambda inputs: inputs["estimate"] - inputs["truth_analysed"],
}
#: For each measure that is the square root of a mean, the quantity that it is the root of the mean of.
_ROOT_OF: dict[str, Quantity] = {
    "rmse": MEAN_OF["mse"],
    "sd": lambda inputs: _squared_deviations(inputs["estimate"]),
    "model_se": lambda inputs: inputs["se"] ** 2,
}


def _beside(inputs: MeasureInputs, name: str, other: str) -> xr.DataArray:
    """Return one input, in the cells that have another too."""
    return inputs[name].where(inputs[other].notnull())


#: For each measure that compares two means, the power of their ratio and their two quantities.
_RATIO_OF: dict[str, tuple[float, Quantity, Quantity]] = {
    "model_se_error": (
        0.5,
        lambda inputs: _beside(inputs, "se", "estimate_or_error") ** 2,
        lambda inputs: _squared_deviations(_beside(inputs, "estimate_or_error", "se")),
    ),
    "relative_precision": (
        1.0,
        lambda inputs: _squared_deviations(_beside(inputs, "reference_or_error", "estimate_or_error")),
        lambda inputs: _squared_deviations(_beside(inputs, "estimate_or_error", "reference_or_error")),
    ),
}


def counts_of(names: Iterable[str]) -> dict[str, Quantity]:
    """Return, by their keys, the quantities whose totals are these counts over the targets."""
    return {f"count of {name}": partial(cells_to_count, name) for name in names}


def pooled_measures(requested: Mapping[str, Requested], *, paired: bool = False) -> dict[str, PooledMeasure]:
    """Return the pooled forms of those measures that are functions of totals: all but medians and users' own.

    If they are `paired`, those that are not across targets use only the cells that every estimator has.
    """
    return {
        key: _pooled_measure(key, each, paired=paired)
        for key, each in requested.items()
        if each.kind not in ("own", "saved") and each.name != "median"
    }


def _in_pairs(quantity: Quantity, inputs: MeasureInputs, *, of_estimates: bool) -> xr.DataArray:
    """Return a quantity in the cells in which every estimator has it."""
    values = quantity(inputs.paired if of_estimates else inputs)
    return values.where(values.notnull().all("estimator"))


def _pooled_measure(key: str, requested: Requested, *, paired: bool) -> PooledMeasure:
    """Return the pooled form of the measure that a summary calls `key`."""
    name = requested.name
    if requested.kind == "across targets":
        return PooledMeasure(
            counts_of(counts_needed(requested.function)), partial(_mean_of_replicates, requested.function)
        )
    of_totals: Callable[..., Linearised] = _root_of_mean if name in _ROOT_OF else _ratio
    quantities: list[Quantity]
    if requested.extra:
        spread = _squared_deviations if name == "sd" else xr.DataArray
        quantities = [lambda inputs: spread(inputs.extra(requested.extra))]
    elif name in _RATIO_OF:
        power, *quantities = _RATIO_OF[name]
        of_totals = partial(_percent_above, power)
    else:
        quantities = [(MEAN_OF | _ROOT_OF)[name]]
    if paired:
        of_estimates = not requested.extra and name not in ("rejection", "failure_rate")
        quantities = [partial(_in_pairs, quantity, of_estimates=of_estimates) for quantity in quantities]
    keyed = {f"{key} {place}": quantity for place, quantity in enumerate(quantities)}
    return PooledMeasure(keyed | {f"{key} count": lambda inputs: quantities[-1](inputs).notnull()}, of_totals)
