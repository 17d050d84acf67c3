"""Decide, round by round, at which values of a parameter to simulate, and with how many replicates.

The first round spreads a few replicates between the limits. Each later one doubles the total, and puts the new
replicates at the root and to each side of it. The sides close in as the root becomes better known, so the answer comes
to rest on the curve near the root alone. If there is no root yet, they go where the goal is most nearly reached. Early
rounds also go back to the upper limit, if the curve seems to level off.

Every decision depends only on the replicates of earlier rounds, and none on the budget but the size of the last round.
So a search that is repeated, or is given a larger budget, asks for the same replicates first.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from harness.solving.curve import FEWEST_POINTS, Curve, Point, Question, Root, usable

FIRST_POINTS = 8
FIRST_REPLICATES = 25  # at each of them
FEWEST_REPLICATES = 400  # the least budget
SURELY = 3.5  # standard errors, by which a search must see a thing before it stops looking
_EARLY = 1600  # until it has so many replicates, a search also spends some on the shape of the curve
_SIDES = 1.0  # their distance from the root, in half widths of its interval
_FURTHEST = 0.15  # the most that this may be, as a share of the distance between the limits or from 0


class Search:
    """The search for one setting and estimator. Give it the points of each round in turn, until `is_over`.

    `counts` has the number of replicates that it wants at each value, with those of all earlier rounds.
    """

    def __init__(self, question: Question, budget: int) -> None:
        self.question = question
        self.budget = budget
        self.counts: Counter[float] = Counter()
        self.points: list[Point] = []
        self.curve: Curve | None = None  # None while too few points have a measure
        self.is_over = False
        self._spread = self._between_limits(2 * FIRST_POINTS - 1)
        self._add(self._spread[::2], FIRST_POINTS * FIRST_REPLICATES)

    @property
    def root(self) -> Root | None:
        """The lowest value at which the curve reaches the goal, or None if it does so nowhere."""
        return next(iter(self.curve.roots()), None) if self.curve else None

    @property
    def is_undetermined(self) -> bool:
        """Whether there is a root, but its interval runs from one end of the curve to the other."""
        root = self.root
        return bool(root and self.curve and (root.lower, root.upper) == tuple(self.curve.values[[0, -1]]))

    def take(self, points: Sequence[Point]) -> None:
        """Fit the curve to the points that `counts` asked for, and then plan the next round or end the search."""
        self.points = list(points)
        found = usable(points)
        self.curve = Curve(self.question, found) if len(found) >= FEWEST_POINTS else None
        total = self.counts.total()
        root = self.root
        is_first = total <= FIRST_POINTS * FIRST_REPLICATES
        if self.curve and root:
            values = self._around(self.curve, root)
            may_level_off, does = (self.curve.levels_off_after(root, errors) for errors in (0, SURELY))
            if may_level_off and not does and total < _EARLY:
                values.append(self.question.high)
        elif is_first:  # the goal may be reached, or the measure exist, only between the first points
            values = self._spread[1::2]
        elif self.curve and not self._can_give_up(self.curve):
            values = self._nearest_to_goal(self.curve)
        else:
            values = []
        replicates = min(total, self.budget - total)
        self.is_over = not values or replicates < len(values) * FIRST_REPLICATES
        if not self.is_over:
            self._add(values, replicates)

    def _can_give_up(self, curve: Curve) -> bool:
        """Return whether the goal is surely out of reach, and it is clear enough whether a higher limit would help."""
        total = self.counts.total()
        is_clear = curve.may_be_flat() or curve.levels_off_short_of_goal(1) == curve.levels_off_short_of_goal(-1)
        return total >= (_EARLY if is_clear else 4 * _EARLY) and curve.surely_misses_goal(SURELY)

    def _add(self, values: Sequence[float], replicates: int) -> None:
        """Share out some more replicates among these values."""
        for place, value in enumerate(values):
            self.counts[value] += (replicates + place) // len(values)

    def _between_limits(self, count: int) -> list[float]:
        """Return values from one limit to the other, evenly spaced in the logarithm if the limits are positive."""
        low, high = self.question.low, self.question.high
        values = np.geomspace(low, high, count) if low > 0 else np.linspace(low, high, count)
        steps = np.diff(values)
        return [low, *(self._rounded(value, step) for value, step in zip(values[1:-1], steps, strict=False)), high]

    def _rounded(self, value: float, step: float) -> float:
        """Return a value that the parameter can take, with no more digits than tell it from one a `step` away."""
        question = self.question
        rounded = round(float(value)) if question.is_whole else round(float(value), 1 - math.floor(math.log10(step)))
        return min(max(rounded, question.low), question.high)

    def _around(self, curve: Curve, root: Root) -> list[float]:
        """Return the root, and a value to each side of it."""
        centre, lower, upper = curve.position_of(np.array(root))
        span = curve.positions[-1] - curve.positions[0]
        furthest = min(span, centre) if self.question.is_whole and curve.is_proportion and centre > 0 else span
        offset = np.clip(_SIDES * (upper - lower) / 2, 1e-4 * span, _FURTHEST * furthest)
        below, above = curve.value_at(centre + np.array([-offset, offset])).tolist()
        if self.question.is_whole:  # the sides must not be rounded onto one number
            below = min(below, math.ceil(root.value) - 1)
            above = max(above, math.floor(root.value) + 1)
        return [self._rounded(value, (above - below) / 2) for value in (below, root.value, above)]

    def _nearest_to_goal(self, curve: Curve) -> list[float]:
        """Return where the curve is nearest to the goal, where it most plausibly reaches it, and a value further in.

        The last shows whether the curve is still moving towards the goal.
        """
        gaps = np.abs(curve.fit.mean - curve.goal)
        nearest = int(gaps.argmin())
        start, end = curve.positions[[0, -1]]
        inwards = curve.positions[nearest] + math.copysign(end - start, start + end - 2 * curve.positions[nearest]) / 4
        values = [curve.values[nearest], curve.values[(gaps / curve.fit.se).argmin()], float(curve.value_at(inwards))]
        return [self._rounded(value, (abs(value) or self.question.high - self.question.low) / 100) for value in values]
