"""Say what a finished search shows besides its root: why there is none, or why the one that it has needs care.

Each function gives sentences for the user. `parameter` and `measure` are the words for those two.
"""

from collections.abc import Iterator

import numpy as np

from estimators.support.errors import listing
from harness.solving.curve import Curve, Root, Z, usable
from harness.solving.search import Search


def shown(value: float) -> str:
    """Write a value of the measure or of the parameter to three significant digits, and a large one in full."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.3g}"


def warnings_of(search: Search, parameter: str, measure: str) -> list[str]:
    """Return what the user must know about a search's curve."""
    curve = search.curve
    if curve is None:
        return [f"Too few values of {parameter} gave the {measure}, so there is no answer."]
    if search.is_undetermined:
        return [
            f"The {measure} cannot be told from the goal at any value of {parameter}, so there is no answer. Use more "
            "replicates, or a goal that it clearly crosses."
        ]
    roots = curve.roots()
    found = list(
        _of_root(curve, roots, parameter, measure) if roots else _of_missed_goal(search, curve, parameter, measure)
    )
    unmeasured = sorted({point.value for point in search.points} - {point.value for point in usable(search.points)})
    if unmeasured:
        is_among_others = any(curve.values[0] < each < curve.values[-1] for each in unmeasured)
        hint = f" If {parameter} must be even, or the like, solve for the size of one arm."
        found.append(
            f"The replicates gave no {measure} at {parameter} = {listing(map(shown, unmeasured))}, so the curve is "
            "that of the other values. gcomp status shows any failures."
            + (hint if is_among_others and search.question.is_whole else "")
        )
    return found


def _of_root(curve: Curve, roots: list[Root], parameter: str, measure: str) -> Iterator[str]:
    """Yield the warnings about a goal that is reached."""
    root, *others = roots
    for end, limit, remedy in ((root.lower, curve.values[0], "Lower"), (root.upper, curve.values[-1], "Raise")):
        if end == limit:
            yield (
                f"The interval is cut off at {parameter} = {shown(limit)}, and the answer may lie beyond that. "
                f"{remedy} that limit."
            )
    if not curve.is_monotone():
        again = f" It equals the goal again near {', '.join(shown(each.value) for each in others)}." if others else ""
        yield (
            f"The {measure} both rises and falls with {parameter}, and the answer is the lowest value that reaches the "
            f"goal.{again} See the report's curve, and narrow the limits to the part that you mean."
        )
    elif curve.levels_off_after(root, errors=Z):
        yield (
            f"The {measure} levels off, and is only about {_at(curve, -1)} at {parameter} = {shown(curve.values[-1])}. "
            "So a small change in the goal or in your assumptions can move the answer far."
        )


def _of_missed_goal(search: Search, curve: Curve, parameter: str, measure: str) -> Iterator[str]:
    """Yield why the goal is not reached between the limits, and what to do."""
    gaps = np.abs(curve.fit.mean - curve.goal)
    nearest = int(gaps.argmin())
    side = "above" if curve.fit.mean[nearest] > curve.goal else "below"
    opening = (
        f"The goal of {shown(search.question.goal)} is out of reach between {parameter} = {shown(curve.values[0])} and "
        f"{shown(curve.values[-1])}, where the {measure} is always {side} it"
    )
    at_nearest = f"{_at(curve, nearest)} at {parameter} = {shown(curve.values[nearest])}"
    measures = curve.measure_at(curve.fit.mean)
    if search.question.goal and measures.min() < -search.question.goal < measures.max():
        yield f"{opening}. It does cross {shown(-search.question.goal)}. If you mean its size, make that the goal."
    elif curve.may_be_flat():
        best_known = _at(curve, int(curve.fit.se.argmin()))
        yield f"{opening}. It stays near {best_known}. Try much wider limits, or another parameter."
    elif not curve.is_monotone():
        yield f"{opening}. It both rises and falls, and comes nearest with {at_nearest}."
    elif gaps[0] < gaps[-1]:
        yield f"{opening}. It is {_at(curve, 0)} at the lower limit. Lower that limit to find where it meets the goal."
    elif curve.levels_off_short_of_goal(errors=0):
        yield f"{opening}. It levels off, with {at_nearest}, so a higher limit may not help. Change another parameter."
    else:
        yield f"{opening}. It comes nearest with {at_nearest}. Raise the upper limit."
    if not curve.surely_misses_goal(Z):
        yield "It comes within its Monte Carlo error of the goal, so more replicates might show it to reach that."


def _at(curve: Curve, place: int) -> str:
    """Write the measure at one place of the curve's grid."""
    return shown(float(curve.measure_at(curve.fit.mean[place])))
