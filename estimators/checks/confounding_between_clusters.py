"""Check whether the clusters' unmeasured context confounds an estimate that compares one cluster with another.

This is a cluster-robust Hausman test. Comparisons within clusters alone, as in a fixed-effects model, cannot be
confounded by the context. So a gap between that estimate and the one that also compares clusters is a sign of bias.
Both come from linear models in the same groups, even if the outcome model itself is not linear.
"""

import numpy as np

from estimators.inference.analytic import Linearisation
from estimators.inference.effect import Effect
from estimators.inference.formatting import rounded
from estimators.methods.base import Method
from estimators.methods.scales import critical_value
from estimators.support.errors import InputError

_BIAS_THAT_MATTERS = 0.5  # in standard errors: with this bias, a 95% interval covers 92%


def check_confounding_between_clusters(method: Method, effect: Effect) -> list[str]:
    """Warn if the gap from the estimate within clusters is large enough to matter, and significant at the 1% level."""
    if not method.model or method.within_clusters_only:
        return []
    overall = Linearisation(method, effect)
    if not overall:
        return []
    try:
        within = Linearisation(method, effect, within_clusters=True)
    except InputError:
        return []

    gap = abs(overall.value - within.value)
    se = float(np.linalg.norm(overall.influences))
    se_of_gap = float(np.linalg.norm(overall.influences - within.influences))
    df = max(min(overall.effective_clusters(), within.effective_clusters()) - 1, 1.0)
    rounding_error = 1e-9 * abs(overall.value)
    if not gap > max(_BIAS_THAT_MATTERS * se, critical_value(0.99, df) * se_of_gap, rounding_error):
        return []

    values = f"{rounded(within.value, se)}, against {rounded(overall.value, se)}"
    is_linear_regression = method.family.is_linear and method.model.standard_error(weighted=False) is not None
    if not is_linear_regression:
        values += " in a linear model"
    alternatives = ["fe"] if method.family.is_linear else []  # logistic fixed effects are biased in small clusters
    alternatives.append("wg_rem" if len(effect.fits.table) == 1 else "wg_rem with more groups")
    return [
        f"Comparisons within clusters alone give {values}, "
        "a gap beyond chance. So the clusters' context seems to confound this estimate, which also compares one "
        f"cluster with another. Prefer {' or '.join(alternatives)}."
    ]
