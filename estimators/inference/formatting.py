"""Numbers as results show them."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimators.inference.analytic import Interval


def rounded(value: float, like: float) -> str:
    """To three digits of `like`."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "infinity"
    like = abs(like if like and math.isfinite(like) else value if value and math.isfinite(value) else 1.0)
    places = 2 - math.floor(math.log10(like))
    return f"{value:z.{max(places, 0)}f}" if places <= 8 and abs(value) < 1e10 else f"{value:.4g}"


def limits(interval: "Interval", level: float) -> str:
    if math.isnan(interval.lower):
        return "no interval"
    return f"{100 * level:g}% CI {rounded(interval.lower, interval.se)} to {rounded(interval.upper, interval.se)}"


def with_interval(interval: "Interval", level: float) -> str:
    return f"{rounded(interval.estimate, interval.se)} ({limits(interval, level)})"


def percent(share: float) -> str:
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"
