"""Check whether some bootstrap draws gave no estimate, so that the interval rests on the others alone."""

import itertools

from estimators.inference.estimates import IntervalEstimate

_MOST_REASONS = 3  # that the warning lists


def check_failed_draws(estimate: IntervalEstimate) -> list[str]:
    """Warn of how many draws failed, with the commonest reasons."""
    if estimate.bootstrap is None or not estimate.bootstrap.failures:
        return []
    failures = estimate.bootstrap.failures
    on_any_scale = next(iter(estimate.bootstrap.by_scale.values()))
    commonest = itertools.islice(failures.items(), _MOST_REASONS)
    reasons = " ".join(f"In {times:,}, {reason}" for reason, times in commonest)
    return [
        f"{sum(failures.values()):,} of {len(on_any_scale.draws):,} bootstrap draws failed, and the interval rests on "
        f"the rest. {reasons}"
    ]
