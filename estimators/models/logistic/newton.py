"""Maximise a logistic model's likelihood in one group of clusters, by Newton's method with step halving, compiled.

With g the gradient and I the information, the step is I⁻¹g and its *gain* is g'I⁻¹g. The search ends when the gain is
next to nothing. If the step is then still long, the maximum lies at infinity, which is *separation*. Gains are measured
against the mean of the rows' weights, so that their scale does not alter the search.

Stored studies are resumed by comparing recomputed results, so the start, the steps and the rule for stopping must stay
as they are. A *quick* fit is one of a bootstrap draw of real data. It is right to about 10⁻⁴ SE.
"""

from typing import NamedTuple

import numpy as np

from estimators.models.logistic.inverse import invert, invert_if_positive
from estimators.models.logistic.likelihood import GroupRows, Point, Scratch, evaluate
from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import expanded, helper

#: How a search can end. Separation is complete if the predictors tell every outcome.
CONVERGED, SEPARATED, COMPLETELY_SEPARATED, NOT_CONVERGED = range(4)
#: The rules of quadrature: that which was asked for, one with enough nodes for Louis's formula, and a rough one.
ASKED, FOR_INFORMATION, ROUGH = range(3)
OTHER_POINTS = (7, 3)  # the numbers of nodes of the last two

_SMALL_GAIN = 1e-4  # a gain at which the step is a hundredth of an SE, and its error about the square of that
_ROUNDING_BY_ROW = 5e-17  # the relative error that each row adds to a log-likelihood; rows that are alike round alike
_MOST_ROUGH_STEPS = 5
_LEAST_ROUGH_SD = 1e-3  # keeps σ away from 0, where its slope vanishes
_GRADIENT, _STEP = range(2)


class Search(NamedTuple):
    """The state of a search, and its working arrays."""

    rules: Floats  # over (rule, nodes or masses, node)
    points: Ints  # the number of nodes of each rule
    parameters: Floats  # a matrix of one row: β and then σ
    trial: Floats  # likewise
    vectors: Floats  # the gradient and the step
    inverse: Floats  # of the information
    matrices: Floats  # two more of that size


@helper
def _newton_step(scores: Floats, size: int, inverse: Floats, vectors: Floats) -> float:
    """Fill in the gradient, and the step of the first `size` parameters by the search's inverse. Return the gain."""
    gradient = vectors[_GRADIENT]
    step = vectors[_STEP]
    for c in range(len(gradient)):
        gradient[c] = step[c] = 0.0
        for j in range(len(scores)):
            gradient[c] += scores[j, c]
    gain = 0.0
    for a in range(size):
        for b in range(size):
            step[a] += inverse[a, b] * gradient[b]
        gain += gradient[a] * step[a]
    return gain


@helper
def _largest(values: Floats) -> float:
    """Return the largest absolute value, or NaN if there is any."""
    largest = 0.0
    for value in values:
        largest = abs(value) if abs(value) > largest or value != value else largest
    return largest


@expanded
def improve_start(group: GroupRows, mean_weight: float, point: Point, scratch: Scratch, search: Search) -> None:
    """Take a few steps on the rough likelihood, unless one of them looks unsafe.

    β takes Newton's steps. σ² takes steps of Fisher's scoring, which is exact for equal clusters of normal rows.
    """
    k = group.k
    points = search.points[ROUGH]
    z = search.rules[ROUGH, 0, :points]
    trial = search.trial
    step = search.vectors[_STEP]
    for c in range(k + 1):
        trial[0, c] = search.parameters[0, c]
    for _ in range(_MOST_ROUGH_STEPS):
        evaluate(group, trial, search.rules[ROUGH], points, point, scratch)
        if not invert_if_positive(point.information, k, search.inverse):
            return
        gain = _newton_step(point.scores, k, search.inverse, search.vectors)
        information = 0.0  # about twice Fisher's information for log σ²
        for j in range(len(group.cluster_weights)):
            # The share of u's variance that the data remove. The spread of its nodes gives its posterior SD.
            revealed = 1 - ((point.nodes[j, points - 1] - point.nodes[j, 0]) / (z[points - 1] - z[0])) ** 2
            information += group.cluster_weights[j] * revealed**2
        if not (_largest(step) < 2 and information > 0):
            return
        variance = trial[0, k] ** 2
        change = variance * trial[0, k] * search.vectors[_GRADIENT, k] / information
        for c in range(k):
            trial[0, c] += step[c]
        trial[0, k] = np.sqrt(min(max(variance + change, _LEAST_ROUGH_SD**2), 4 * variance + 0.1))
        if gain + (trial[0, k] ** 2 / variance - 1) ** 2 * information / 2 < 0.05 * mean_weight:
            break
    for c in range(k + 1):
        search.parameters[0, c] = trial[0, c]


@expanded
def evaluate_trial(group: GroupRows, points: int, point: Point, scratch: Scratch, search: Search) -> float:
    """Return the log-likelihood at the trial, by the first so many `points`, and fill in the point and the inverse."""
    size = group.k + 1
    value = 0.0
    needs_more = 0 < points < search.points[FOR_INFORMATION]
    for rule in range(FOR_INFORMATION if needs_more else ASKED, ASKED - 1, -1):
        count = points if rule == ASKED else search.points[rule]
        value = evaluate(group, search.trial, search.rules[rule], count, point, scratch)
        if rule == FOR_INFORMATION or not needs_more:
            invert(point.information, size, search.inverse, search.matrices[0], search.matrices[1])
    return value


@expanded
def maximise(
    group: GroupRows, points: int, quick: bool, mean_weight: float, point: Point, scratch: Scratch, search: Search
) -> tuple[int, float]:
    """Move the search's parameters to the maximum, with σ ≥ 0. Return how it ended, and the log-likelihood.

    With no `points` the model has no random intercept. The likelihood is even in σ, so the boundary needs no care. If
    `quick`, a last step that can hardly be wrong is taken unchecked, and of the point only the modes follow it.
    """
    k = group.k
    parameters = search.parameters[0]
    trial = search.trial[0]
    step = search.vectors[_STEP]
    rounding = max(1e-13, _ROUNDING_BY_ROW * group.starts[-1])
    value = -np.inf
    ending = -1
    steps = halvings = 0
    for c in range(k + 1):
        step[c] = 0.0
    while steps <= 200 and halvings < 40:
        for c in range(k + 1):
            trial[c] = parameters[c] + step[c]
            for j in range(len(point.modes) if ending < 0 and not halvings else 0):  # a good start for their search
                point.modes[j] += point.mode_slopes[j, c] * step[c]
        tried = evaluate_trial(group, points, point, scratch, search)
        if ending >= 0:  # this evaluation was only for σ's change of sign
            return ending, tried
        if steps and not tried >= value - rounding * (abs(value) + mean_weight):  # more than rounding can explain
            halvings += 1
            for c in range(k + 1):
                step[c] /= 2
            continue
        value = tried
        halvings = 0
        steps += 1
        for c in range(k + 1):
            parameters[c] = trial[c]
        gain = _newton_step(point.scores, k + 1, search.inverse, search.vectors)
        length = _largest(step)
        sd = abs(parameters[k])
        # Where σ is near zero, the likelihood can be too flat for a small gain to show that the step is safe.
        is_steady = abs(step[k]) < 0.02 * sd or abs(parameters[k] + step[k]) < sd / 2 < 1e-3
        if gain < 1e-12 * mean_weight:
            ending = CONVERGED if length <= 0.01 else COMPLETELY_SEPARATED if value > -1e-3 * mean_weight else SEPARATED
        elif quick and gain < _SMALL_GAIN * mean_weight and length < 0.01 and is_steady:
            ending = CONVERGED
            for c in range(k + 1):
                parameters[c] += step[c]
                for j in range(len(point.modes)):
                    point.modes[j] += point.mode_slopes[j, c] * step[c]
        if ending >= 0 and parameters[k] >= 0:
            return ending, value
        # No parameter moves by more than 3, or by more than the largest parameter if that is greater.
        share = 0.0 if ending >= 0 else min(1.0, max(3.0, _largest(parameters)) / length)
        for c in range(k + 1):
            step[c] *= share
        if ending >= 0:
            parameters[k] *= -1
    return NOT_CONVERGED, value
