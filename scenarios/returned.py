"""Make a `Dataset` from the pair `(data, truth)` that a user's process returns.

The data can be any object. The truth is None, a number, a number for each of the study's targets, or a mapping with
some of these keys:

    population   the value in the population
    analysed     the value among the rows of this data set
    individual   each row's own effect, from which the effect in any set of rows follows
    att          the average effect among the treated

In a study with a score it can be any other object too, which only the score then uses.
"""

import copy
import math
from typing import Any

import numpy as np

from estimators.methods.scales import Estimand, Scale
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import listing
from scenarios.base import Dataset, Truth
from scenarios.targets import BadOutput, Targets, as_number

_TRUTH_KEYS = ("population", "analysed", "individual", "att")

# Warnings that one stated truth has to serve for different estimands.
_ONE_TRUTH_FOR_SCALES = (
    "its one truth is used for both the {} and the {}. Make those the scenario's targets, with a truth for each."
)
_ONE_TRUTH_FOR_THE_TREATED = (
    "its one truth is used for the effect among the treated too. Return that effect as the truth's key 'att', or each "
    "row's own effect as 'individual'."
)


def _copy(data: Any) -> Any:
    """Return a deep copy, by a quicker way for a numeric array or a tuple of distinct ones.

    A tuple that holds one array twice is left to `deepcopy`, which keeps the two the same object.
    """
    if type(data) is np.ndarray and not data.dtype.hasobject:
        return data.copy(order="K")
    if type(data) is tuple and len(set(map(id, data))) == len(data) and all(type(each) is np.ndarray for each in data):
        return tuple(map(_copy, data)) if not any(each.dtype.hasobject for each in data) else copy.deepcopy(data)
    return copy.deepcopy(data)


class ReturnedDataset(Dataset):
    """A data set and its truth, as a function returned them. If the truth cannot be read, `truth_fault` says why."""

    def __init__(self, data: Any, truth: Any, targets: Targets | None = None) -> None:
        self.data = data
        self.returned_truth = truth
        self.targets = targets
        self._first_scale: Scale | None = None  # the scale on which a truth was first asked for
        self.individual: Floats | None = None  # each row's own effect, if that was given
        self.stated: dict[str, Any]  # the other parts of the truth, by key
        if type(truth) is float and targets is None and math.isfinite(truth):  # as nearly always
            self.stated = {"population": truth}
            self._overall = Truth(truth, truth)
            return
        try:
            self._read_parts(truth)
        except (TypeError, ValueError) as error:
            self.truth_fault = str(error) if isinstance(error, BadOutput) else f"the truth cannot be read: {error}"
            self._read_parts(None)

    def _read_parts(self, truth: Any) -> None:
        """Read any form of the truth into its parts, or raise `BadOutput`."""
        targets = self.targets
        by_target = targets is not None and isinstance(truth, dict) and targets.named_in(truth)
        if not isinstance(truth, dict) or by_target:
            parts = {"population": truth}
        elif truth and set(truth) <= set(_TRUTH_KEYS):
            parts = truth
        elif targets:
            raise BadOutput(f"the truth names none of the targets ({listing(targets.labels)}), but {listing(truth)}")
        else:
            raise BadOutput(
                f"the truth's keys must be among {listing(map(repr, _TRUTH_KEYS))}: for several quantities, "
                "name them in the scenario's targets"
            )
        self.individual = np.asarray(parts["individual"], float) if "individual" in parts else None
        self.stated = {key: self._read_truth(value) for key, value in parts.items() if key != "individual"}
        self._overall = self._overall_truth()
        if truth is not None and not (self.individual is not None and targets) and "att" not in parts:
            self._check_finite(self._overall.population)

    def _read_truth(self, value: Any) -> Any:
        """Return one part of the truth as a number, or as an array over the targets. Warn of targets that it lacks."""
        if self.targets is None:
            return as_number(value, "the truth")
        aligned = self.targets.align(value, "the truth", one_for_all=True)
        if not aligned.given.all() and hasattr(value, "keys"):
            named = set(map(str, value.keys()))
            lacking = [label for label in self.targets.positions if label not in named]
            if lacking:
                self.targets.warnings.add(
                    f"it gives no truth for the target {listing(lacking, most=5)}, so bias and coverage are "
                    "absent there. If there is none, give None."
                )
        return aligned.values

    def _check_finite(self, population: Any) -> None:
        """Refuse a truth that is not finite. Among several targets NaN is allowed, and means that one has none."""
        if self.targets is None and not math.isfinite(population):
            raise BadOutput(f"the truth is not finite ({population}); return None if there is none")
        if self.targets is not None and np.isinf(population).any():
            raise BadOutput("the truth is not finite; give None for a target that has none")

    def _overall_truth(self) -> Truth:
        """Return the truth for an estimator that does not say which rows it used."""
        default: Any = self.stated.get("population", math.nan)
        if self.individual is not None and self.targets is None:
            default = float(self.individual.mean())
        return Truth(self.stated.get("population", default), self.stated.get("analysed", default))

    def copy(self) -> Any:
        """Return a deep copy of the data."""
        return _copy(self.data)

    def view(self) -> Any:
        """Return the data themselves."""
        return self.data

    def truths(self, targets: Targets | None) -> Truth:
        """Return the truth as the process gave it, which is already in the order of any targets."""
        return self._overall

    def truth_for_score(self, truth: Truth, targets: Targets | None) -> Any:
        """Return a deep copy of the truth as the process gave it."""
        return _copy(self.returned_truth)

    def truth(self, estimand: Estimand, weights: Floats | None = None, treated: Bools | None = None) -> Truth:
        """Return the truth for an estimator of this estimand that gave the rows these weights.

        Individual effects are differences, so they are not used for a ratio. Without them, the truth among the analysed
        rows is unknown (NaN) if any row was left out. A warning is kept if one stated truth has to serve for two
        scales, or for the effect among the treated.
        """
        scale = estimand.scale
        stated = self.stated
        if self.targets is not None:
            stated = {key: float(values[self.targets.positions[scale.name]]) for key, values in stated.items()}
        elif self._first_scale and self._first_scale is not scale:
            both_scales = sorted([self._first_scale.name, scale.name])
            self.warnings = (*self.warnings, _ONE_TRUTH_FOR_SCALES.format(*both_scales))
        self._first_scale = self._first_scale or scale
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
        uses_all_rows = weights is None or weights.all()
        return Truth(population, stated.get("analysed", population) if uses_all_rows else math.nan)
