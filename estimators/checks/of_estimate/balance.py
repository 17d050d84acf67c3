"""Check that inverse-probability weights balance the covariates between the treated and the untreated.

Balance is measured by the standardised difference of means: the mean of the treated less that of the untreated, over
the root of the average of their two variances. Arrays of weights have a row for each arm, the untreated first. Each row
sums to 1, and is 0 for the other arm's members.
"""

import math
from typing import Any

import numpy as np

from estimators.checks.base import Check, Finding
from estimators.checks.examined import ExaminedFit
from estimators.checks.relaxing import LEVEL
from estimators.data.sample import Sample
from estimators.inference.effect import Effect
from estimators.methods.base import Method
from estimators.methods.scales import critical_value
from estimators.support.arrays import Floats
from estimators.support.errors import listing

PREVALENCE = "cluster's prevalence"  # the name of the last entry of a table of balance
MOST_IMBALANCE = 0.1  # the largest standardised difference that counts as balanced


def arm_weights(method: Method, effect: Effect) -> tuple[Floats, Floats] | None:
    """Return the rows' weights in each arm before and after weighting, or None if the method does not weight rows."""
    data = effect.fits.fitted_to
    weights = None if data is None else method.row_weights(data)
    if data is None or weights is None:
        return None
    treatment = data.sample.rows.treatment
    before, after = (np.array([1 - treatment, treatment]) * each for each in weights)
    return before / before.sum(axis=1, keepdims=True), after  # those after weighting sum to 1 in each arm already


def measure_balance(sample: Sample, before: Floats, after: Floats) -> list[dict[str, Any]]:
    """Return each covariate's standardised difference under the weights `before` and `after` weighting.

    The last entry is for the cluster's prevalence, which is shown as a trace of its context, but is no covariate.
    """
    return [
        {"covariate": name, **_standardised_differences(values, before, after)}
        for name, values in _covariates(sample).items()
    ]


class Balance(Check[ExaminedFit]):
    """The check that weighting leaves no covariate unbalanced."""

    name = "balance"
    assumption = "The weights balance the covariates"
    pools_imputations = False
    rank = 1

    def examine(self, fit: ExaminedFit) -> Finding | None:
        """Flag the covariates that still differ, unless an outcome model adjusts for them too.

        A difference must also be beyond chance, which in small samples often exceeds the usual limit by itself.
        """
        weights = None if fit.method.fits_outcome else arm_weights(fit.method, fit.effect)
        if weights is None or not fit.covariates:
            return None
        before, after = weights
        covariates = measure_balance(fit.sample, before, after)[:-1]
        by_chance = math.sqrt(np.sum(after**2))  # the SE of a standardised difference, between independent rows
        most = max(MOST_IMBALANCE, critical_value(1 - LEVEL / fit.strictness, math.inf) * by_chance)
        unbalanced = [each for each in covariates if abs(each["after"]) > most]
        named = listing((f"{each['covariate']} ({each['after']:.2f})" for each in unbalanced), most=5)
        warning = (
            f"Balance: after weighting, the treated and the untreated still differ by over {MOST_IMBALANCE} SD in "
            f"{named}. Use wg_aipw, whose outcome model adjusts for what is left."
        )
        return Finding(bool(unbalanced), warning, fit.request.switching_to("wg_aipw"))


def _covariates(sample: Sample) -> dict[str, Floats]:
    """Return the values of each covariate's column by name, and last the prevalence of each row's cluster.

    A category of three or more levels also gets an indicator of its first level, which the model leaves out.
    """
    rows = sample.rows
    columns = dict(zip(rows.names[1 : rows.first_interaction], rows.columns[1:], strict=False))
    for name, levels in rows.categories:
        first, *others = (f"{name}[{level}]" for level in levels)
        if len(others) > 1 and first not in columns and set(others) <= set(columns):
            is_first = 1 - np.sum([columns[each] for each in others], 0)
            items = list(columns.items())
            items.insert(list(columns).index(others[0]), (first, is_first))
            columns = dict(items)
    return columns | {PREVALENCE: np.repeat(sample.prevalence, np.diff(rows.starts))}


def _standardised_differences(values: Floats, before: Floats, after: Floats) -> dict[str, float]:
    """Return one column's differences before and after weighting, both over the SD before. They are NaN if it is 0."""
    values = values - values[0]
    means = before @ values
    sd = math.sqrt(np.mean(np.sum(before * (values - means[:, None]) ** 2, axis=1)))
    differences = {"before": np.diff(means)[0], "after": np.diff(after @ values)[0]}
    return {when: float(difference / sd) if sd else math.nan for when, difference in differences.items()}
