"""Estimate a measure as a smooth function of a parameter, from the points that were tried, and find its roots.

The curve is fitted on scales that make the usual ones nearly straight. A proportion such as power is a probit, against
the square root of a whole parameter. A positive mean such as an interval's width is a logarithm, against that of the
parameter. A *position* is a value of the parameter on its scale, and a *level* is the measure on its own.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from estimators.support.arrays import Floats
from harness.solving.smoothing import Smoothed, smooth

Z = 1.96  # of the 95% band, and of the root's interval
FEWEST_POINTS = 3
_GRID = 150  # values in each of two spacings, at which the curve is evaluated
_NEWTON_STEPS = 6
_LARGEST_PROBIT = 7.0
_SURELY_POSITIVE = 4  # Monte Carlo SEs
_SURE_CHANGE = 3.0  # standard errors, at both ends of a stretch that rises or falls
_NEARLY_ONE = 3.5  # the probit beyond which a proportion has no more to gain
_NEAR_THE_GOAL = 1.0  # as a difference of probits, such as from 0.8 to 0.97, or of logarithms


class Question(NamedTuple):
    """What a search is to find: the value between two limits at which a measure equals its goal."""

    low: float
    high: float
    is_whole: bool  # whether the parameter takes only whole numbers
    goal: float
    is_proportion: bool  # whether the measure is known to be one


class Point(NamedTuple):
    """One value that was tried, with the measure there. That is NaN if too few replicates gave it."""

    value: float
    measure: float
    mcse: float
    replicates: int  # that gave the measure


class Root(NamedTuple):
    """A value at which the curve equals the goal, with the limits of its 95% interval."""

    value: float
    lower: float
    upper: float


def usable(points: Sequence[Point]) -> list[Point]:
    """Return the points that have a measure and its Monte Carlo SE."""
    return [point for point in points if math.isfinite(point.measure) and math.isfinite(point.mcse)]


def _are_proportions(measures: Floats, errors: Floats, counts: Floats) -> bool:
    """Return whether these are the means of a number that is 0 or 1, as their Monte Carlo SEs then show."""
    expected = measures * (1 - measures) / np.maximum(counts - 1, 1)
    return bool(np.allclose(errors**2, expected, rtol=1e-6, atol=1e-15) and (expected >= 0).all())


class Curve:
    """The curve through three or more usable points. It is known only from the first of them to the last."""

    def __init__(self, question: Question, points: Sequence[Point]) -> None:
        values, measures, errors, counts = np.array(sorted(points), np.float64).T
        self.question = question
        self.is_proportion = 0 < question.goal < 1 and (
            question.is_proportion or _are_proportions(measures, errors, counts)
        )
        is_positive = question.goal > 0 and bool((measures > _SURELY_POSITIVE * errors).all())
        self._is_logged = is_positive and not self.is_proportion
        if self.is_proportion:
            self._power = 0.5 if question.is_whole and question.low >= 0 else 1.0
        else:
            self._power = 0.0 if question.low > 0 else 1.0
        self.goal = float(self.level_of(question.goal))

        spacings = [np.linspace(values[0], values[-1], _GRID), values, (values[1:] + values[:-1]) / 2]
        spacings += [np.geomspace(values[0], values[-1], _GRID)] if values[0] > 0 else []
        grid = np.unique(np.concatenate(spacings))
        is_distinct = np.diff(grid) > 1e-12 * np.abs(grid[1:])  # from the next by more than rounding
        self.values = grid[np.append(is_distinct, True)]
        self.values[0] = values[0]
        self.positions = self.position_of(self.values)
        tried = self.position_of(values)
        if self.is_proportion:
            levels, variances = _as_probits(tried, measures, errors, counts)
        else:
            levels = self.level_of(measures)
            variances = _steadied_variances(errors / measures if self._is_logged else errors, counts, levels)
        self.fit: Smoothed = smooth(tried, levels, variances, self.positions)

    def position_of(self, values: Floats | float) -> Floats:
        """Return values of the parameter on the scale of the fit."""
        return np.asarray(np.power(values, self._power) if self._power else np.log(values))

    def value_at(self, positions: Floats | float) -> Floats:
        """Return the values of the parameter at some positions, which are first brought within the limits."""
        within = np.clip(positions, *self.position_of(np.array([self.question.low, self.question.high], np.float64)))
        return np.asarray(np.power(within, 1 / self._power) if self._power else np.exp(within))

    def level_of(self, measures: Floats | float) -> Floats:
        """Return values of the measure on the scale of the fit."""
        return np.asarray(ndtri(measures) if self.is_proportion else np.log(measures) if self._is_logged else measures)

    def measure_at(self, levels: Floats | float) -> Floats:
        """Return the values of the measure at some levels."""
        with np.errstate(over="ignore"):
            return np.asarray(ndtr(levels) if self.is_proportion else np.exp(levels) if self._is_logged else levels)

    def band(self, z: float = Z) -> tuple[Floats, Floats]:
        """Return the lower and the upper edge of the band about the curve, as levels."""
        return self.fit.mean - z * self.fit.se, self.fit.mean + z * self.fit.se

    def surely_misses_goal(self, errors: float) -> bool:
        """Return whether the whole curve is further from the goal than this number of standard `errors`.

        A proportion that is all but 0 or 1 has a probit with a huge standard error, and counts if it is far away.
        """
        gaps = np.abs(self.fit.mean - self.goal)
        return bool(((gaps > errors * self.fit.se) | (self.is_proportion & (gaps > 2 * _NEAR_THE_GOAL))).all())

    def roots(self) -> list[Root]:
        """Return each value at which the curve crosses the goal, from the lowest up.

        A root's interval is the stretch around it in which the band holds the goal, as in Fieller's method. Crossings
        that share such a stretch are one root.
        """
        gaps = self.fit.mean - self.goal
        lower, upper = (edge - self.goal for edge in self.band())
        sides = np.sign(lower) * (lower * upper > 0)  # 0 where the band holds the goal
        found: list[Root] = []
        for step in np.flatnonzero((gaps[:-1] < 0) != (gaps[1:] < 0)).tolist():
            before = np.flatnonzero(sides[: step + 1])
            after = step + 1 + np.flatnonzero(sides[step + 1 :])
            start = self._crossing(lower if sides[before[-1]] > 0 else upper, before[-1]) if len(before) else None
            end = self._crossing(lower if sides[after[0]] > 0 else upper, after[0] - 1) if len(after) else None
            limits = (float(self.values[0]) if start is None else start, float(self.values[-1]) if end is None else end)
            if not found or found[-1][1:] != limits:
                found.append(Root(self._crossing(gaps, step), *limits))
        return found

    def slope_at(self, root: Root) -> float:
        """Return the slope of the curve where it crosses the goal, on the scales of its fit."""
        step = int(np.clip(np.searchsorted(self.values, root.value), 1, len(self.values) - 1))
        return float(np.diff(self.fit.mean)[step - 1] / np.diff(self.positions)[step - 1])

    def is_monotone(self) -> bool:
        """Return whether the curve has no stretch that surely rises beside one that surely falls."""
        lower, upper = self.band(_SURE_CHANGE)
        return not ((lower > np.minimum.accumulate(upper)).any() and (upper < np.maximum.accumulate(lower)).any())

    def may_be_flat(self) -> bool:
        """Return whether the curve may be a constant. Near 0 or 1 a probit is too uncertain for its band to tell."""
        if self.is_proportion and abs(self.fit.mean).min() > 2:
            return bool(np.ptp(self.measure_at(self.fit.mean)) < 0.01)
        lower, upper = self.band(_SURE_CHANGE)
        return bool(lower.max() <= upper.min())

    def levels_off_after(self, root: Root, errors: float) -> bool:
        """Return whether the curve ends near the goal, having gained far less since the root than its tangent would.

        It must do so even if its end is further from the goal by this number of standard `errors`.
        """
        slope = self.slope_at(root)
        direction = math.copysign(1, slope)
        expected = abs(slope) * (self.positions[-1] - float(self.position_of(root.value)))
        least = min(expected, _NEARLY_ONE - direction * self.goal) / 2 if self.is_proportion else expected / 3
        if self.is_proportion or self._is_logged:
            least = min(least, _NEAR_THE_GOAL)
        return bool(direction * (self.fit.mean[-1] - self.goal) + errors * self.fit.se[-1] < least)

    def levels_off_short_of_goal(self, errors: float) -> bool:
        """Return whether the curve nears the goal under half as much in its last quarter as in an average one before.

        The gain of that quarter is first raised by this number of standard `errors`.
        """
        inner = int(np.searchsorted(self.positions, self.positions[-1] - np.ptp(self.positions) / 4))
        start, middle, end = -np.abs(self.fit.mean[[0, inner, -1]] - self.goal)
        last_gain = end - middle + errors * math.hypot(*self.fit.se[[inner, -1]])
        return bool(middle > start and last_gain < (middle - start) / 3 / 2)

    def _crossing(self, gaps: Floats, step: int) -> float:
        """Return the value at which these gaps are 0, between one value of the grid and the next."""
        share = gaps[step] / (gaps[step] - gaps[step + 1])
        return float(self.value_at(self.positions[step] + share * (self.positions[step + 1] - self.positions[step])))


def _as_probits(positions: Floats, shares: Floats, errors: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return the working probits of proportions and their variances, from Newton's method for their likelihood.

    A proportion that is not binomial, such as a false discovery rate, counts as that of as many trials as its Monte
    Carlo SE is worth.
    """
    is_inside = (errors > 0) & (shares > 0) & (shares < 1)
    trials = np.where(is_inside, shares * (1 - shares) / np.where(is_inside, errors, 1.0) ** 2, counts)
    probits = ndtri((shares * trials + 0.5) / (trials + 1))
    for step in range(_NEWTON_STEPS):
        density = -0.5 * probits**2 - 0.5 * math.log(2 * math.pi)
        up, down = np.exp(density - log_ndtr(probits)), np.exp(density - log_ndtr(-probits))
        score = trials * (shares * up - (1 - shares) * down)
        information = trials * (shares * up * (up + probits) + (1 - shares) * down * (down - probits))
        information = np.maximum(information, 1e-8)
        working = probits + score / information
        if step < _NEWTON_STEPS - 1:
            probits = np.clip(
                smooth(positions, working, 1 / information, positions).mean, -_LARGEST_PROBIT, _LARGEST_PROBIT
            )
    return working, 1 / information


def _steadied_variances(errors: Floats, counts: Floats, levels: Floats) -> Floats:
    """Return the squares of Monte Carlo SEs, of which none is far below its neighbours' for as many replicates.

    A few replicates of a skewed or a discrete number can give an SE that is much too small, or 0.
    """
    each = errors**2 * counts
    neighbours = np.minimum(np.append(each[1], each[:-1]), np.append(each[1:], each[-2]))
    least = (1e-5 * (np.ptp(levels) or 1.0)) ** 2
    return np.asarray(np.maximum(np.maximum(each, neighbours / 2) / counts, least))
