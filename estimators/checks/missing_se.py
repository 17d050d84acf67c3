"""Check that an estimate without a bootstrap has an analytic standard error, which a scikit-learn model lacks."""

import math

from estimators.inference.effect import Effect
from estimators.spec import Spec


def check_missing_se(spec: Spec, effect: Effect) -> list[str]:
    """Warn if there is neither a bootstrap nor an analytic SE, and so no interval."""
    if spec.bootstrap or not math.isnan(effect.se):
        return []
    return ["There is no analytic standard error for this model and these data. Use the bootstrap."]
