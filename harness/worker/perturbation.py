"""Perturb the last digits of a data set, as the rounding of another machine would.

When stored results differ from recomputed ones, the check by recomputing applies the estimators to perturbed data. That
shows which of them magnify such small differences, as a random forest does, and so may differ without any edit.
"""

from typing import Any

import numpy as np

from estimators.methods.scales import Estimand
from estimators.support.arrays import Bools, Floats
from scenarios.base import Dataset, Truth
from scenarios.targets import Targets


def _perturbed(value: Any, rng: np.random.Generator) -> Any:
    """Return the data with each fraction moved by a few units in its last place. Whole numbers stay exact."""
    if isinstance(value, list | tuple):
        items = [_perturbed(item, rng) for item in value]
        return getattr(type(value), "_make", type(value))(items)
    if type(value) is dict:
        return {key: _perturbed(item, rng) for key, item in value.items()}
    if hasattr(value, "columns") and hasattr(value, "isetitem"):
        for place in range(value.shape[1]):
            value.isetitem(place, _perturbed(value.iloc[:, place], rng))
        return value
    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "f" and hasattr(value, "__array__"):
        noise = rng.uniform(-4, 4, value.shape) * np.finfo(dtype).eps * (np.asarray(value) % 1 != 0)
        return value * (1 + noise).astype(dtype)
    return value


class PerturbedDataset(Dataset):
    """A data set whose copies are perturbed, and whose truths are those of the original."""

    def __init__(self, data: Dataset) -> None:
        self.data = data
        self.covariates = data.covariates
        self.truth_fault = data.truth_fault
        self.foreign = data.foreign and data.foreign.perturbed()

    def copy(self) -> Any:
        """Return the perturbed data, which are the same on every call."""
        with np.errstate(invalid="ignore"):
            return _perturbed(self.data.copy(), np.random.default_rng(0))

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        """Return the original's truth for this estimand."""
        return self.data.truth(estimand, weights, treated)

    def truth_for_score(self, truth: Truth, targets: Targets | None) -> Any:
        """Return the original's truth as a score is given it."""
        return self.data.truth_for_score(truth, targets)

    def truths(self, targets: Targets | None) -> Truth:
        """Return the original's truths for these targets."""
        return self.data.truths(targets)
