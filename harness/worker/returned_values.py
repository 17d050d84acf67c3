"""Read what a user's estimator returns, in any of its forms, as an `Output`.

It may be a number, a mapping, a named tuple, a pandas Series or a tidy table. The names `estimate`, `se`, `lower`,
`upper`, `df`, `p_value` and `reject` have a meaning, and any other number is kept as an extra, even if the estimate
fails. What a score returns is read in the same way, and may have a `truth` too. Nothing is ignored without a warning.
"""

import math
import re
import reprlib
import warnings
from collections.abc import Sized
from difflib import get_close_matches
from typing import Any

import numpy as np

from estimators.support.errors import listing
from harness.store.format import FAILED, MOST_EXTRAS, OK, OMITTED
from harness.worker.outputs import Output, storable
from scenarios.base import Truth
from scenarios.targets import BadOutput, Targets, UnclearOrder, as_number

#: The names that have a meaning, and what other tools call them.
_OTHER_NAMES = {
    "estimate": "est estim estimates coef coefs coefficient params pointestimate",
    "se": "stderr stderror standarderror sterr bse ses sem",
    "lower": "low lo lb ll lcl lci lwr cilower lowerci cilow cilo cilb conflow conflower lowerbound lowerlimit lowercl",
    "upper": (
        "high hi ub ul ucl uci upr ciupper upperci cihigh cihi ciub confhigh confupper upperbound upperlimit uppercl"
    ),
    "df": "dof ddf dfresid degreesoffreedom",
    "p_value": "p pval pvals pvalues",
}
_FLOATS = (float, np.float64)
_USUAL_LEVEL = 0.95
_USUAL_Z = 1.96  # of an interval at that level
_DECISION_NAMES = {"rejects", "rejected", "rejection", "rejecth0", "rejectnull", "significant", "signif", "sig"}
_INTERVAL_NAMES = {"ci", "confint", "interval", "confidenceinterval"}


def _bare(name: str) -> str:
    """Return a name in lower case, without punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def nearly_named(name: str) -> str | None:
    """Return the name with a meaning that this one may have been meant as, such as `se` for `std_err`, or None."""
    percentile = re.fullmatch(r"(\d+(?:\.\d+)?) ?%|X(\d+(?:\.\d+)?)\.\.", name)  # as R's confint names its limits
    if percentile and abs(float(percentile[1] or percentile[2]) - 50) >= 40:
        return "lower" if float(percentile[1] or percentile[2]) < 50 else "upper"
    for known, others in _OTHER_NAMES.items():
        close = len(name) > 3 and _bare(name) != "value" and get_close_matches(_bare(name), [_bare(known)], 1, 0.85)
        if close or _bare(name) in (_bare(known), *others.split()):
            return known
    return None


class ResultReader:
    """The reader of one estimator's results.

    It gathers `warnings` about their form, which the user is given once, and which are no part of any replicate.
    """

    def __init__(
        self, targets: Targets | None, *, timing: bool, level: float, knows_level: bool, is_of_a_score: bool
    ) -> None:
        self.targets = targets
        self.level = level  # the scenario's
        self.knows_level = knows_level  # whether one of the estimator's options seems to give it
        self.is_of_a_score = is_of_a_score  # which may give a truth too, for an estimand that depends on the result
        self.timing = timing
        self.warnings: set[str] = set()
        self._checked: set[tuple[Any, ...]] = set()
        self._passed_over: set[str] = set()

    def read(self, returned: Any, truth: Truth, seconds: float) -> Output:
        """Return the output for one returned value, or raise `BadOutput` if that holds no usable result."""
        output = _plain_output(returned, truth, seconds) if self.targets is None else None
        if output:
            return output
        quantities = self._quantities(returned)
        if self.is_of_a_score and "truth" in quantities:
            truth = self._own_truth(quantities.pop("truth"))
        names = tuple(quantities)
        is_first = names not in self._checked
        if is_first:
            self._check_names(names)
            self._check_yes_or_no(quantities)
        if self.targets is None:
            numbers = self._numbers(quantities, as_number)
            failure = _why_one_failed(numbers)
            status = FAILED if failure else OK
        else:
            numbers, status, failure = self._by_target(quantities, self.targets)
        if "reject" in numbers:
            self._check_decisions(numbers["reject"])
        if is_first:
            self._check_level(numbers)
        lower = upper = math.nan
        if "lower" in numbers or "upper" in numbers:  # one alone is a one-sided interval
            lower = numbers.pop("lower", -math.inf)
            upper = numbers.pop("upper", math.inf)
            if _any(lower > upper):
                raise BadOutput("'lower' is above 'upper'")
        se = numbers.pop("se", math.nan)
        unusable = (se < 0) | (se == math.inf)
        if _any(unusable):
            warnings.warn("the standard error is negative or infinite, and was not kept", stacklevel=1)
            se = np.where(unusable, math.nan, se)[()]
        estimate = numbers.pop("estimate", math.nan)
        if "p_value" in numbers and _any((numbers["p_value"] < 0) | (numbers["p_value"] > 1 + 1e-9)):
            warnings.warn("the p-value is not between 0 and 1, and does not count for rejection", stacklevel=1)
        return Output(
            estimate, se, lower, upper, truth.population, truth.analysed, 0, status, numbers, seconds, failure
        )

    def _own_truth(self, value: Any) -> Truth:
        """Return the truth that a score has given, in place of the process's."""
        if self.targets:
            values = self.targets.align(value, "'truth'", one_for_all=True).values
            return Truth(values, values)
        return Truth(as_number(value, "'truth'"), as_number(value, "'truth'"))

    def _check_yes_or_no(self, quantities: dict[str, Any]) -> None:
        """Warn of a test's decision that has another name than `reject`, and of one decision for several targets."""
        if _is_yes_or_no(quantities.get("p_value")):
            self.warnings.add(
                "'p_value' is true or false, so false counts as a rejection. Return the p-value itself, or the "
                "decision as 'reject'."
            )
        for name, value in quantities.items():
            if _bare(name) in {"reject", *_DECISION_NAMES} and "reject" not in quantities and _is_yes_or_no(value):
                self.warnings.add(
                    f"{name!r} is only kept as an extra. For the rejection rate to use it, return it as 'reject'."
                )
        is_single = "reject" in quantities and np.isscalar(quantities["reject"])
        if is_single and self.targets and len(self.targets.labels) > 1:
            self.warnings.add(
                "'reject' is a single decision, and counts for every target. Return one for each target, or give a "
                "joint test's decision another name."
            )

    def _check_decisions(self, reject: Any) -> None:
        """Warn if `reject` has a value that is no decision, such as a p-value or a count. NaN is a missing decision."""
        if _any((reject != 0) & (reject != 1) & (reject == reject)):
            self.warnings.add(
                "'reject' has values other than true and false, so it is no decision, and the rejection rate does not "
                "use it. Return true or false, or give the number another name."
            )

    def _check_level(self, numbers: dict[str, Any]) -> None:
        """Warn of limits that may be at the usual level, in a study at another.

        Limits that lie 1.96 SEs to each side are, whatever the estimator's options.
        """
        if self.level == _USUAL_LEVEL or numbers.keys().isdisjoint(("lower", "upper")):
            return
        with np.errstate(all="ignore"):
            width = np.subtract(numbers.get("upper", math.nan), numbers.get("lower", math.nan))
            is_usual = _any(abs(width / numbers.get("se", math.nan) / 2 - _USUAL_Z) < 1e-4)
        if is_usual or not self.knows_level:
            cause = "they are 1.96 SEs to each side" if self.knows_level else "it is not given that level"
            where = ", or as the default of such an argument of the score" * self.is_of_a_score
            self.warnings.add(
                f"its own limits are judged at the scenario's level, {self.level:g}, but {cause}. Give that as an "
                f"option called level{where}, and compute the limits from it."
            )

    def _quantities(self, returned: Any) -> dict[Any, Any]:
        """Return any form of a result as a mapping from names, such as `estimate`, to their values."""
        if returned is None:
            raise BadOutput("the estimator returned nothing: return a number, or a mapping with 'estimate'")
        if hasattr(returned, "_asdict"):
            return dict(returned._asdict())
        if not hasattr(returned, "keys"):
            return {"estimate": returned}
        quantities = dict(returned.items())
        if self.targets and not any(map(_has_values, quantities.values())):  # as when nothing was selected
            return {"estimate": None}
        if self.targets:
            quantities = _by_their_labels(quantities, self.targets)
        if not _OTHER_NAMES.keys().isdisjoint(quantities):
            return quantities
        is_series = hasattr(returned, "__array__") and returned.ndim == 1
        if self.targets and self.targets.named_in(quantities):
            if not all(hasattr(part, "keys") for part in quantities.values()):
                return {"estimate": returned}
            parts = {target: dict(part.items()) for target, part in quantities.items()}
            names = dict.fromkeys(name for part in parts.values() for name in part)
            return {name: {target: part.get(name) for target, part in parts.items()} for name in names}
        unnamed = is_series and not all(isinstance(name, str) for name in quantities)
        alone = hasattr(returned, "__array__") and returned.size == 1 and not self.targets
        return {"estimate": returned} if unnamed or alone else quantities

    def _check_names(self, names: tuple[Any, ...]) -> None:
        """Refuse names that cannot be stored, and warn of those that may be mistakes."""
        if len(names) > MOST_EXTRAS or not all(
            isinstance(name, str) and name and name == storable(name) for name in names
        ):
            raise BadOutput(f"extras need names as text, and the limit is {MOST_EXTRAS} of them")
        extras = [name for name in names if name not in _OTHER_NAMES]
        if ("lower" in names) != ("upper" in names):
            side = "lower" if "upper" in names else "upper"
            close = get_close_matches(side, extras, 1, 0.75)
            if close:
                raise BadOutput(f"the result has {close[0]!r} but no {side!r}: is it misspelt?")
        for name in extras:
            known = nearly_named(name)
            if known and known not in names:
                self.warnings.add(
                    f"{name!r} is not used as {known!r}, but only kept as an extra. To use it so, return it "
                    f"as {known!r}."
                )
        if self.timing and "seconds" in names:
            self.warnings.add(
                "its number 'seconds' is replaced by the time that timing measures. Rename it to keep it."
            )
        if len(self._checked) < 1_000:
            self._checked.add(names)

    def _numbers(self, quantities: dict[str, Any], convert: Any) -> dict[str, Any]:
        """Convert each value to numbers. An extra that is no number is passed over, and fails nothing."""
        numbers = {}
        for name, value in quantities.items():
            try:
                numbers[name] = convert(value, repr(name))
            except BadOutput as error:
                if name in _OTHER_NAMES:
                    raise
                if list(quantities) == ["reject"]:
                    raise BadOutput(f"'reject' must be {self._form_of_decisions()}, but {error}") from None
                self._pass_over(name, value, error)
        if not numbers:
            raise BadOutput(f"the result has no number: its keys are {reprlib.repr(list(quantities))}")
        return numbers

    def _form_of_decisions(self) -> str:
        return "true or false for each target" if self.targets else "true or false"

    def _pass_over(self, name: str, value: Any, error: BadOutput) -> None:
        """Warn, once for each name, that an extra is not stored."""
        if name in self._passed_over or len(self._passed_over) >= MOST_EXTRAS:
            return
        self._passed_over.add(name)
        if isinstance(error, UnclearOrder):
            self.warnings.add(f"{error}. Until then it is not stored.")
            return
        remedy = "one number, or one for each of the scenario's targets"
        if name == "reject":
            remedy = self._form_of_decisions()
        if _bare(name) in _INTERVAL_NAMES:
            remedy = "the limits as 'lower' and 'upper'"
        self.warnings.add(f"{name!r} is a {type(value).__name__}, and is not stored. To keep it, return {remedy}.")

    def _by_target(self, quantities: dict[str, Any], targets: Targets) -> tuple[dict[str, Any], Any, str]:
        """Return the numbers as arrays over the targets, each target's status, and why any failed."""
        given = {}
        beside = next((name for name in _OTHER_NAMES if targets.has_another_order(quantities.get(name))), None)

        def convert(value: Any, what: str) -> Any:
            one_for_all = what.strip("'") not in ("estimate", "lower", "upper", "p_value")
            aligned = targets.align(value, what, one_for_all=one_for_all, reordered=beside)
            given[what.strip("'")] = aligned.given
            return aligned.values

        numbers = self._numbers(quantities, convert)
        deciding = _deciding(numbers)
        present = np.any([given[name] for name in deciding], axis=0)
        usable = _usable(numbers, deciding)
        status = np.where(usable, OK, np.where(present, FAILED, OMITTED))
        return numbers, status, _why_unusable(deciding) if (status == FAILED).any() else ""


def _plain_output(returned: Any, truth: Truth, seconds: float) -> Output | None:
    """Return the output for the commonest results, a sound estimate alone or with its SE, and otherwise None.

    This is a short cut, which gives the same as the full reading.
    """
    estimate = returned
    se: Any = math.nan
    if type(returned) is dict and len(returned) == 2:
        se = returned.get("se")
        estimate = returned.get("estimate") if type(se) in _FLOATS and 0 <= se < math.inf else None
    if type(estimate) in _FLOATS and math.isfinite(estimate):
        return Output(estimate, se, math.nan, math.nan, truth.population, truth.analysed, 0, OK, None, seconds)
    return None


def _by_their_labels(columns: dict[Any, Any], targets: Targets) -> dict[Any, Any]:
    """Return a tidy table's columns as mappings by target, if a column such as `term` names the targets."""
    for name, labels in columns.items():
        if (
            name not in _OTHER_NAMES
            and isinstance(labels, Sized)
            and getattr(labels, "ndim", 1) == 1
            and not isinstance(labels, str | dict)
        ):
            listed = list(labels)  # type: ignore[call-overload]
            if (name == "target" or any(isinstance(label, str) for label in listed[:1])) and targets.named_in(listed):
                return {key: _labelled(value, listed) for key, value in columns.items() if key != name}
    return columns


def _labelled(values: Any, labels: list[Any]) -> Any:
    """Return a column as a mapping from the labels. Anything that is not as long as they are stays as it is."""
    if isinstance(values, str | dict) or np.ndim(values) != 1 or len(values) != len(labels):
        return values
    if len(set(labels)) < len(labels):
        raise BadOutput(f"the result names a target twice, among {listing(labels)}")
    return dict(zip(labels, values, strict=True))


def _is_yes_or_no(value: Any) -> bool:
    """Return whether a value, or any of its items, is true or false rather than a number."""
    values = list(value.values()) if isinstance(value, dict) else value
    values = values if isinstance(values, list | tuple) else [values]
    return any(isinstance(each, bool) or getattr(getattr(each, "dtype", None), "kind", "") == "b" for each in values)


def _has_values(value: Any) -> bool:
    """Return whether a value is anything but an empty mapping or Series."""
    return not (hasattr(value, "keys") and len(value) == 0)


def _any(condition: Any) -> bool:
    """Return whether a condition holds, or holds for any target. This is quicker than `np.any` on a single value."""
    return condition if type(condition) is bool else bool(condition.any())


def _deciding(numbers: dict[str, Any]) -> list[str]:
    """Return the names by which a result stands or falls: the estimate, or else the p-value, or else all."""
    return next(([name] for name in ("estimate", "p_value") if name in numbers), list(numbers))


def _usable(numbers: dict[str, Any], deciding: list[str]) -> Any:
    """Return whether the deciding numbers make a success, for each target if there are several."""
    if deciding == ["estimate"]:
        return np.isfinite(numbers["estimate"])
    if deciding == ["p_value"]:
        return (numbers["p_value"] >= 0) & (numbers["p_value"] <= 1 + 1e-9)
    return ~np.all([np.isnan(numbers[name]) for name in deciding], axis=0)


def _why_unusable(deciding: list[str]) -> str:
    if deciding == ["estimate"]:
        return "the estimate is not finite"
    return "the p-value is not between 0 and 1" if deciding == ["p_value"] else "every number of the result is missing"


def _why_one_failed(numbers: dict[str, float]) -> str:
    """Return why a result without targets is a failure, or "" if it is a success."""
    if math.isfinite(numbers.get("estimate", math.nan)):
        return ""
    deciding = _deciding(numbers)
    return "" if _usable(numbers, deciding) else f"{_why_unusable(deciding)} ({numbers[deciding[0]]})"
