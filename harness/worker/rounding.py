"""Data with other last digits, as another machine would give. It shows which estimators magnify such differences."""

from typing import Any

import numpy as np

from estimators.methods.scales import Estimand
from estimators.support.arrays import Bools, Floats
from scenarios.base import Dataset, Truth
from scenarios.targets import Targets


def _perturbed(value: Any, rng: np.random.Generator) -> Any:
    """Whole numbers are exact everywhere, and stay as they are."""
    if isinstance(value, list | tuple):
        items = [_perturbed(item, rng) for item in value]
        return getattr(type(value), "_make", type(value))(items)
    if type(value) is dict:
        return {key: _perturbed(item, rng) for key, item in value.items()}
    if hasattr(value, "columns") and hasattr(value, "isetitem"):
        for place in range(value.shape[1]):
            value.isetitem(place, _perturbed(value.iloc[:, place], rng))
    elif (
        isinstance(dtype := getattr(value, "dtype", None), np.dtype)
        and dtype.kind == "f"
        and hasattr(value, "__array__")
    ):
        noise = rng.uniform(-4, 4, value.shape) * np.finfo(dtype).eps * (np.asarray(value) % 1 != 0)
        return value * (1 + noise).astype(dtype)
    return value


class OtherRounding(Dataset):
    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.covariates = data.covariates

    def copy(self) -> Any:
        with np.errstate(invalid="ignore"):
            return _perturbed(self.data.copy(), np.random.default_rng(0))

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        return self.data.truth(estimand, weights, treated)

    def truths(self, targets: Targets | None) -> Truth:
        return self.data.truths(targets)
