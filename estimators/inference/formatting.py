"""Write estimates, intervals and shares as text, in the one way that results, warnings and reports show them."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from estimators.inference.analytic import Interval


def rounded(value: float, like: float) -> str:
    """Write a value to the decimal place of the third significant digit of `like`, which is usually its SE.

    If `like` is 0 or not finite, the value's own digits decide. Whole digits are not rounded away, but a very large
    value, or one that would need over eight places, gets four significant digits. NaN is written as a dash.
    """
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "infinity"
    if not like or not math.isfinite(like):
        like = value or 1.0
    places = 2 - math.floor(math.log10(abs(like)))
    return f"{value:z.{max(places, 0)}f}" if places <= 8 and abs(value) < 1e10 else f"{value:.4g}"


def format_limits(interval: "Interval", level: float) -> str:
    """Write an interval's limits, as in '95% CI 1.510 to 2.490', or else 'no interval'."""
    if math.isnan(interval.lower):
        return "no interval"
    return f"{100 * level:g}% CI {rounded(interval.lower, interval.se)} to {rounded(interval.upper, interval.se)}"


def format_estimate(interval: "Interval", level: float) -> str:
    """Write an estimate with its limits, as in '2.000 (95% CI 1.510 to 2.490)'."""
    return f"{rounded(interval.estimate, interval.se)} ({format_limits(interval, level)})"


def format_p_value(p_value: float) -> str:
    """Write a p-value as journals do: to three places, or else as '<0.001' or '>0.999'. NaN is written as a dash."""
    if math.isnan(p_value):
        return "-"
    return "<0.001" if p_value < 0.001 else ">0.999" if p_value > 0.999 else f"{p_value:.3f}"


def format_percent(share: float) -> str:
    """Write a share as a whole percentage, or as 'under 1%' if it is positive but would round to 0."""
    return "under 1%" if 0 < share < 0.005 else f"{share:.0%}"
