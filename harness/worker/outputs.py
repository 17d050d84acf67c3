"""One estimate as a worker records it, and the reading of what a user's estimator returns."""

import math
import reprlib
import warnings
from difflib import get_close_matches
from typing import Any, NamedTuple

from harness.store.layout import MOST_EXTRAS
from scenarios.base import Truth
from scenarios.returned import BadOutput, as_number


class Output(NamedTuple):
    """The fields are named as the store's variables are."""

    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    truth_population: float = math.nan
    truth_analysed: float = math.nan
    notes: int = 0
    extras: dict[str, float] | None = None  # further numbers

    def numbers(self) -> dict[str, float]:
        """Those that it has, by name."""
        standard = {name: value for name, value in self._asdict().items() if name not in ("notes", "extras")}
        return {name: value for name, value in standard.items() if not math.isnan(value)} | (self.extras or {})


def read_estimate(returned: Any, truth: Truth) -> Output:
    nan = math.nan
    if returned is None:
        raise BadOutput("the estimator returned nothing: return a number, or a mapping with 'estimate'")
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    if not hasattr(returned, "keys") or (hasattr(returned, "__array__") and "estimate" not in returned):
        return Output(as_number(returned, "the result"), nan, nan, nan, *truth)
    numbers = {key: as_number(value, repr(key)) for key, value in returned.items()}
    if "estimate" not in numbers:
        raise BadOutput(f"the result has no 'estimate': its keys are {reprlib.repr(list(numbers))}")
    estimate = numbers.pop("estimate")
    se = numbers.pop("se", nan)
    if se < 0 or se == math.inf:
        warnings.warn("the standard error is negative or infinite, and was not kept", stacklevel=1)
        se = nan
    lower = upper = nan
    if "lower" in numbers or "upper" in numbers:  # one alone is a one-sided interval
        for side in {"lower", "upper"} - set(numbers):
            if close := get_close_matches(
                side, [key for key in map(str, numbers) if key not in ("lower", "upper")], 1, 0.75
            ):
                raise BadOutput(f"the result has {close[0]!r} but no {side!r}: is it misspelt?")
        lower = numbers.pop("lower", -math.inf)
        upper = numbers.pop("upper", math.inf)
        if lower > upper:
            raise BadOutput("'lower' is above 'upper'")
    if len(numbers) > MOST_EXTRAS or not all(isinstance(key, str) and key for key in numbers):
        raise BadOutput(f"further numbers need names as text, and the limit is {MOST_EXTRAS} of them")
    return Output(estimate, se, lower, upper, *truth, extras=numbers)
