"""A data set from a pair of data and truth, as a user's process returns them."""

import copy
import math
from typing import Any

import numpy as np

from estimators.methods.scales import Estimand, Scale
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import listing
from scenarios.base import Dataset, Truth
from scenarios.targets import BadOutput, Targets, as_number

_KEYS = ("population", "analysed", "individual", "att")


def _copy(data: Any) -> Any:
    """A deep copy, by a shorter way for plain arrays and tuples of different ones."""
    if type(data) is np.ndarray and not data.dtype.hasobject:
        return data.copy(order="K")
    if type(data) is tuple and len(set(map(id, data))) == len(data) and all(type(each) is np.ndarray for each in data):
        return tuple(map(_copy, data)) if not any(each.dtype.hasobject for each in data) else copy.deepcopy(data)
    return copy.deepcopy(data)


class Returned(Dataset):
    """Any data. The truth is None, a number or one for each target, or a mapping with some of `_KEYS`."""

    def __init__(self, data: Any, truth: Any, targets: Targets | None = None) -> None:
        self.data = data
        self.targets = targets
        self._scale: Scale | None = None  # that was first asked for
        self.individual: Floats | None = None
        self.stated: dict[str, Any]
        if type(truth) is float and targets is None and math.isfinite(truth):  # as nearly always
            self.stated = {"population": truth}
            self._overall = Truth(truth, truth)
            return
        by_target = targets is not None and isinstance(truth, dict) and targets.named_in(truth)
        if not isinstance(truth, dict) or by_target:
            parts = {"population": truth}
        elif truth and set(truth) <= set(_KEYS):
            parts = truth
        elif targets:
            raise BadOutput(f"the truth names none of the targets ({listing(targets.labels)}), but {listing(truth)}")
        else:
            raise BadOutput(
                f"the truth's keys must be among {listing(map(repr, _KEYS))}: for several quantities, name them in the "
                "scenario's targets"
            )
        self.individual = np.asarray(parts["individual"], float) if "individual" in parts else None
        self.stated = {key: self._read(value) for key, value in parts.items() if key != "individual"}
        self._overall = self._overall_truth()
        if truth is not None and not (self.individual is not None and targets) and "att" not in parts:
            self._check_finite(self._overall.population)

    def _read(self, value: Any) -> Any:
        if self.targets is None:
            return as_number(value, "the truth")
        values, given = self.targets.align(value, "the truth", one_for_all=True)
        if not given.all() and hasattr(value, "keys"):
            named = set(map(str, value.keys()))
            if lacking := [label for label in self.targets.places if label not in named]:
                self.targets.warnings.add(
                    f"it gives no truth for the target {listing(lacking, most=5)}, so bias and coverage are "
                    "absent there. If there is none, give None."
                )
        return values

    def _check_finite(self, population: Any) -> None:
        if self.targets is None and not math.isfinite(population):
            raise BadOutput(f"the truth is not finite ({population}); return None if there is none")
        if self.targets is not None and np.isinf(population).any():
            raise BadOutput("the truth is not finite; give None for a target that has none")

    def _overall_truth(self) -> Truth:
        """For an estimator that does not say which rows it used."""
        default: Any = self.stated.get("population", math.nan)
        if self.individual is not None and self.targets is None:
            default = float(self.individual.mean())
        return Truth(self.stated.get("population", default), self.stated.get("analysed", default))

    def copy(self) -> Any:
        return _copy(self.data)

    def view(self) -> Any:
        return self.data

    def truths(self, targets: Targets | None) -> Truth:
        return self._overall

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        scale = estimand.scale
        stated = self.stated
        if self.targets is not None:
            stated = {key: float(values[self.targets.places[scale.name]]) for key, values in stated.items()}
        elif (first := self._scale or scale) is not scale:
            self.warnings = (*self.warnings, _ONE_TRUTH_FOR_SCALES.format(*sorted([first.name, scale.name])))
        self._scale = self._scale or scale
        individual = None if scale.is_ratio else self.individual
        if individual is not None and weights is not None and individual.shape != weights.shape:
            raise BadOutput(f"the truth has {individual.size} individual effects for {len(weights)} rows")
        population = stated.get("population", math.nan if individual is None else float(individual.mean()))
        if estimand.treated_only:
            if "att" in stated:
                population = stated["att"]
            elif individual is not None:
                population = float(individual[treated].mean())
            elif not math.isnan(population):
                self.warnings = (*self.warnings, _ONE_TRUTH_FOR_THE_TREATED)
        if individual is not None:
            return Truth(population, float(np.average(individual, weights=weights)))
        whole = weights is None or weights.all()  # otherwise it is unknown
        return Truth(population, stated.get("analysed", population) if whole else math.nan)


_ONE_TRUTH_FOR_SCALES = (
    "its one truth is used for both the {} and the {}. Make those the scenario's targets, with a truth for each."
)
_ONE_TRUTH_FOR_THE_TREATED = (
    "its one truth is used for the effect among the treated too. Return that effect as the truth's key 'att', or each "
    "row's own effect as 'individual'."
)
