"""A data set from a pair of data and truth, as a user's process returns them."""

import copy
import math
import numbers
from typing import Any

import numpy as np

from estimators.methods.scales import Estimand
from estimators.support.arrays import Floats
from estimators.support.errors import InputError
from scenarios.base import Dataset, Truth


class BadOutput(InputError):
    """A function returned something that cannot be stored. The message is stored as it is."""


def as_number(value: Any, what: str) -> float:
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


class Returned(Dataset):
    """Any data. The truth is a number, None, or a mapping of `population`, `analysed` and `individual`."""

    def __init__(self, data: Any, truth: Any) -> None:
        self.data = data
        self.individual: Floats | None = None  # each row's own effect
        if not isinstance(truth, dict):
            population = analysed = as_number(truth, "the truth")
        elif not truth or set(truth) - {"population", "analysed", "individual"}:
            raise BadOutput("the truth's keys must be among 'population', 'analysed' and 'individual'")
        else:
            self.individual = np.asarray(truth["individual"], float) if "individual" in truth else None
            overall = truth.get("population") if self.individual is None else self.individual.mean()
            population = as_number(truth.get("population", overall), "the truth")
            analysed = as_number(truth.get("analysed", overall), "the truth")
        if math.isinf(population) or (math.isnan(population) and truth is not None):
            raise BadOutput(f"the truth is not finite ({population}); return None if there is none")
        self.stated = Truth(population, analysed)

    def copy(self) -> Any:
        return copy.deepcopy(self.data)

    def truth(self, estimand: Estimand, weights: Floats | None = None) -> Truth:
        if weights is None:
            return self.stated
        individual = self.individual
        if individual is not None and individual.shape != weights.shape:
            raise BadOutput(f"the truth has {individual.size} individual effects for {len(weights)} rows")
        if individual is not None and not estimand.scale.is_ratio:
            return self.stated._replace(analysed=float(np.average(individual, weights=weights)))
        return self.stated if weights.all() else Truth(self.stated.population)  # unknown for a part of the rows
