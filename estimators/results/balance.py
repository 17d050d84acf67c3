"""How well weights balance the covariates, and what they cost."""

import math
from typing import Any

import numpy as np

from estimators.data.sample import Sample
from estimators.inference.effect import Effect
from estimators.methods.base import Method
from estimators.support.arrays import Floats
from estimators.support.errors import counted, listing

PREVALENCE = "cluster's prevalence"
MOST_IMBALANCE = 0.1  # a standardised difference of means
EXTREME = 10  # times the mean weight of a row's arm
_MOST_SHARE = 0.05  # of an arm, for one extreme weight
_LEAST_EFFECTIVE = 0.25  # of what the given weights alone would leave


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _covariates(sample: Sample) -> dict[str, Floats]:
    """Each column, the first level of each category too, and the prevalence as a trace of the context."""
    rows = sample.rows
    columns = dict(zip(rows.names[1 : rows.first_interaction], rows.columns[1:], strict=False))
    for name, levels in rows.categories:
        first, *others = (f"{name}[{level}]" for level in levels)
        if len(others) > 1 and first not in columns and set(others) <= set(columns):
            items = list(columns.items())
            items.insert(list(columns).index(others[0]), (first, 1 - np.sum([columns[each] for each in others], 0)))
            columns = dict(items)
    return columns | {PREVALENCE: np.repeat(sample.prevalence, np.diff(rows.starts))}


def _standardised_differences(values: Floats, before: Floats, after: Floats) -> dict[str, float]:
    """The weights have a row for each arm, and sum to 1. Both differences are over the same SD, that before."""
    values = values - values[0]
    means = before @ values
    spread = math.sqrt(np.mean(np.sum(before * (values - means[:, None]) ** 2, axis=1)))
    differences = {"before": np.diff(means)[0], "after": np.diff(after @ values)[0]}
    return {when: float(each / spread) if spread else math.nan for when, each in differences.items()}


def weighting_record(method: Method, effect: Effect) -> dict[str, Any]:
    """Empty for a method that does not weight."""
    data = effect.fits.fitted_to
    if data is None or (weights := method.row_weights(data)) is None:
        return {}
    treatment = data.sample.rows.treatment
    before, after = (np.array([1 - treatment, treatment]) * each for each in weights)
    before /= before.sum(axis=1, keepdims=True)
    arms = {}
    for name, given, final in zip(("untreated", "treated"), before, after, strict=True):
        count = int(np.count_nonzero(given))
        arms[name] = {
            "n": count,
            "effective_n_before": _effective(given),
            "effective_n": _effective(final),
            "largest_share": float(final.max()),
            "n_extreme": int(np.sum(final > EXTREME * np.maximum(given, 1 / count))),
        }
    balance = [
        {"covariate": name, **_standardised_differences(values, before, after)}
        for name, values in _covariates(data.sample).items()
    ]
    return {"balance": balance, "arms": arms}


def weighting_numbers(record: dict[str, Any]) -> dict[str, float]:
    """In brief, for each replicate of a simulation."""
    arms = record["arms"].values()
    numbers = {
        "effective_n": sum(arm["effective_n"] for arm in arms),
        "largest_weight_share": max(arm["largest_share"] for arm in arms),
    }
    for when in ("before", "after"):
        sizes = [abs(each[when]) for each in record["balance"][:-1] if math.isfinite(each[when])]
        numbers[f"imbalance_{when}"] = max(sizes, default=math.nan)
    return numbers


def weighting_warnings(record: dict[str, Any]) -> list[str]:
    if not record:
        return []
    warnings = []
    unbalanced = [each for each in record["balance"][:-1] if abs(each["after"]) > MOST_IMBALANCE]
    if unbalanced:
        named = listing((f"{each['covariate']} ({each['after']:.2f})" for each in unbalanced), most=5)
        warnings.append(
            f"Balance: after weighting, the treated and the untreated still differ by over {MOST_IMBALANCE} SD in "
            f"{named}. Add terms to the model, or trim clusters with the option overlap."
        )
    for name, arm in record["arms"].items():
        is_costly = arm["effective_n"] < _LEAST_EFFECTIVE * arm["effective_n_before"]
        if is_costly or (arm["n_extreme"] and arm["largest_share"] > _MOST_SHARE):
            warnings.append(
                f"Extreme weights: the {counted(arm['n'], f'{name} row')} count as {arm['effective_n']:,.0f}, and one "
                f"has {arm['largest_share']:.1%} of their weight. The estimate is unstable, and its interval may be "
                "too narrow. Trim clusters with the option overlap, or use wg_rem."
            )
    return warnings
