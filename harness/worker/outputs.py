"""Check what users' functions return."""

import math
import numbers
import reprlib
import warnings
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Floats

MOST_EXTRAS = 100


class BadOutput(Exception):
    """A function returned something that cannot be stored. The message is stored as it is."""


class Output(NamedTuple):
    """One estimate, with its fields in the order of the store's variables."""

    estimate: float
    se: float
    lower: float
    upper: float
    truth_population: float
    truth_analysed: float
    notes: int = 0


def _number(value: Any, what: str) -> float:
    if type(value) is float:
        return value
    if value is None:
        return math.nan
    if isinstance(value, numbers.Real):
        return float(value)
    array = np.asarray(value) if hasattr(value, "__array__") and not np.ma.is_masked(value) else None
    if array is None or array.size != 1 or array.dtype.kind not in "biuf":
        raise BadOutput(f"{what} is a {type(value).__name__}, not a number")
    return float(array.item())


def read_estimate(returned: Any, population: float, analysed: float) -> tuple[Output, dict[str, float]]:
    """An estimator's result, and its further numbers."""
    nan = math.nan
    if returned is None:
        raise BadOutput("the estimator returned nothing: return a number, or a mapping with 'estimate'")
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    if not hasattr(returned, "keys") or (hasattr(returned, "__array__") and "estimate" not in returned):
        return Output(_number(returned, "the result"), nan, nan, nan, population, analysed), {}
    found = {key: _number(value, repr(key)) for key, value in returned.items()}
    if "estimate" not in found:
        raise BadOutput(f"the result has no 'estimate': its keys are {reprlib.repr(list(found))}")
    estimate, se = found.pop("estimate"), found.pop("se", nan)
    if se < 0 or se == math.inf:
        warnings.warn("the standard error is negative or infinite, and was not kept", stacklevel=1)
        se = nan
    lower, upper = nan, nan
    if "lower" in found or "upper" in found:  # one alone is a one-sided interval
        for side in {"lower", "upper"} - set(found):
            if close := get_close_matches(
                side, [key for key in map(str, found) if key not in ("lower", "upper")], 1, 0.75
            ):
                raise BadOutput(f"the result has {close[0]!r} but no {side!r}: is it misspelt?")
        lower, upper = found.pop("lower", -math.inf), found.pop("upper", math.inf)
        if lower > upper:
            raise BadOutput("'lower' is above 'upper'")
    if len(found) > MOST_EXTRAS or not all(isinstance(key, str) and key for key in found):
        raise BadOutput(f"further numbers need names as text, and the limit is {MOST_EXTRAS} of them")
    return Output(estimate, se, lower, upper, population, analysed), found


class Truth(NamedTuple):
    """What a user's process says is true."""

    population: float
    analysed: float
    individual: Floats | None  # each row's own effect


def read_generated(returned: Any) -> tuple[Any, Truth]:
    if not isinstance(returned, tuple) or len(returned) != 2:
        raise BadOutput(f"it must return (data, truth), not a {type(returned).__name__}")
    data, truth = returned
    if not isinstance(truth, dict):
        population = _number(truth, "the truth")
        found = Truth(population, population, None)
    elif not truth or set(truth) - {"population", "analysed", "individual"}:
        raise BadOutput("the truth's keys must be among 'population', 'analysed' and 'individual'")
    else:
        individual = np.asarray(truth["individual"], float) if "individual" in truth else None
        overall = truth.get("population") if individual is None else individual.mean()
        population = _number(truth.get("population", overall), "the truth")
        found = Truth(population, _number(truth.get("analysed", overall), "the truth"), individual)
    if math.isinf(found.population) or (math.isnan(found.population) and truth is not None):
        raise BadOutput(f"the truth is not finite ({found.population}); return None if there is none")
    return data, found
