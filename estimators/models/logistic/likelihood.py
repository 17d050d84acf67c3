"""The likelihood of a logistic model, with or without a random intercept, and its derivatives, compiled.

A row has the outcome y, the weight w, and the risk p at the log odds η = x'β + σu, where u ~ N(0, 1) is shared by its
cluster. A cluster of weight v adds to the log-likelihood

    v log ∫ exp h(u) du / √(2π),   where   h(u) = Σ w (yη - log(1 + e^η)) - u²/2

The integral is by Gauss-Hermite quadrature, adapted to each cluster: the standard nodes z are moved to û + s·z, where û
is the mode of h and s = (-h''(û))^(-1/2). Primes on h are derivatives by u, and ∂ is that by the parameters (β, σ). The
gradient is exact: it includes the movement of û and s. The information is Louis's, at fixed nodes.

In the code, k is the length of β and so the place of σ, q is 1 - p, and j, i, c and n run over clusters, rows,
parameters and nodes. An axis of parameters or of nodes is padded to whole lanes.
"""

from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import expanded, helper
from estimators.support.lanes import WIDTH, clipped, exp, filled, load, log, store, total

_EXTREME = 300.0  # e^η is taken as e^(x'β) e^(σu), and neither factor may overflow
_ODDS, _WEIGHT, _SECOND, _THIRD = range(4)  # the rows of `Scratch.by_row`
_FACTOR, _LOGS, _VARIANCE, _MOMENT = range(4)  # and of `Scratch.by_node`


class GroupRows(NamedTuple):
    """The rows of one group of clusters."""

    design: Floats  # a row for each: the intercept, the standardised predictors, and zeros from the place of σ on
    outcome: Floats
    weights: Floats
    cluster_weights: Floats
    starts: Ints  # cluster j has the rows from starts[j] up to starts[j + 1]
    k: int


class Point(NamedTuple):
    """The derivatives of the log-likelihood at one value of the parameters. All but the first are by cluster."""

    information: Floats  # minus the second derivatives; only the lower triangle is to be read
    scores: Floats  # each cluster's part of the gradient
    modes: Floats  # û, from which the next evaluation starts its search
    mode_slopes: Floats  # dû / d(β, σ)
    nodes: Floats
    posteriors: Floats  # the posterior probability of each node


class Scratch(NamedTuple):
    """The working arrays of one cluster."""

    by_row: Floats  # e^(x'β), w, and two terms of `_adapt`; it is padded to whole lanes, with rows of no weight
    residuals: Floats  # w (y - p), for each row and node
    variances: Floats  # w p(1 - p), likewise
    terms: Floats  # for each row, numbers that `_cross` sums
    sums: Floats  # two vectors over the parameters
    by_node: Floats
    gradients: Floats  # ∂h, for each parameter and node


@helper
def _exp(value: float) -> float:
    """Return e^value, with the value first clipped to ±`_EXTREME`."""
    return float(np.exp(min(max(value, -_EXTREME), _EXTREME)))


@helper
def _cross(left: Floats, right: Floats, rows: int, columns: int, width: int, into: Floats) -> None:
    """Add L'R to `into`, where L is `left[:rows, :columns]` and R is `right[:rows, :width]`.

    Columns are taken four at a time, so a few more than were asked for may be added.
    """
    for c in range(0, columns, 4):
        for n in range(0, width, WIDTH):
            s0, s1, s2, s3 = load(into, c, n), load(into, c + 1, n), load(into, c + 2, n), load(into, c + 3, n)
            own = np.uint64(c)  # unsigned, which spares each index a test of its sign
            for i in range(rows):
                values = load(right, i, n)
                s0 += left[i, own] * values
                s1 += left[i, own + np.uint64(1)] * values
                s2 += left[i, own + np.uint64(2)] * values
                s3 += left[i, own + np.uint64(3)] * values
            store(into, c, n, s0)
            store(into, c + 1, n, s1)
            store(into, c + 2, n, s2)
            store(into, c + 3, n, s3)


@helper
def _clear(matrix: Floats) -> None:
    for row in range(len(matrix)):
        for n in range(0, matrix.shape[1], WIDTH):
            store(matrix, row, n, filled(0.0))


@helper
def linear_predictor(design: Floats, i: int, parameters: Floats) -> float:
    """Return x'β for row i. `parameters` is a matrix of one row, and its σ meets a zero of the design."""
    eta = load(design, i, 0) * load(parameters, 0, 0)
    for c in range(WIDTH, design.shape[1], WIDTH):
        eta += load(design, i, c) * load(parameters, 0, c)
    return total(eta)


@expanded
def _odds(design: Floats, outcome: Floats, weights: Floats, parameters: Floats, by_row: Floats) -> tuple[float, ...]:
    """Fill in a cluster's odds and weights. Return Σ w y x'β, Σ w y and Σ w (1 - y)."""
    rows = len(outcome)
    last = (rows - 1) // WIDTH * WIDTH
    store(by_row, _ODDS, last, filled(0.0))
    store(by_row, _WEIGHT, last, filled(0.0))
    linear = events = others = 0.0
    for i in range(rows):
        eta = min(max(linear_predictor(design, i, parameters), -_EXTREME), _EXTREME)
        by_row[_ODDS, i] = eta
        by_row[_WEIGHT, i] = weights[i]
        linear += weights[i] * outcome[i] * eta
        events += weights[i] * outcome[i]
        others += weights[i] * (1.0 - outcome[i])
    for i in range(0, rows, WIDTH):
        store(by_row, _ODDS, i, exp(load(by_row, _ODDS, i)))
    return linear, events, others


@expanded
def _mode(by_row: Floats, rows: int, others: float, sigma: float, u: float) -> float:
    """Solve h'(u) = σ Σ w (y - p) - u = 0 by Newton's method, kept inside a bracket. `others` is Σ w (1 - y).

    It starts from the given `u`, and returns the mode û. No step moves the log odds by more than 2.
    """
    low = -np.inf
    high = np.inf
    for _ in range(200):
        factor = _exp(sigma * u)
        expected = curvature = filled(0.0)
        for i in range(0, rows, WIDTH):
            q = 1.0 / (1.0 + load(by_row, _ODDS, i) * factor)
            expected += load(by_row, _WEIGHT, i) * q
            curvature += load(by_row, _WEIGHT, i) * q * (1.0 - q)
        step = (sigma * (total(expected) - others) - u) / (sigma * sigma * total(curvature) + 1.0)
        if abs(step) < 1e-7:
            return u + step
        low, high = (u, high) if step > 0 else (low, u)
        u += min(max(step, -2.0 / abs(sigma)), 2.0 / abs(sigma))
        if not low < u < high:
            u = 0.5 * (low + high)
    return u


@expanded
def _adapt(design: Floats, k: int, others: float, sigma: float, mode: float, by_row: Floats, sums: Floats) -> float:
    """Return the scale s of a cluster's nodes, and leave the derivatives of û and of s in the two rows of `sums`.

    They are dû = s² ∂h', and ds = s³ (∂h'' + h''' dû) / 2.
    """
    factor = _exp(sigma * mode)
    expected = filled(0.0)
    for i in range(0, len(design), WIDTH):
        q = 1.0 / (1.0 + load(by_row, _ODDS, i) * factor)
        expected += load(by_row, _WEIGHT, i) * q
        variance = load(by_row, _WEIGHT, i) * q * (1.0 - q)
        store(by_row, _SECOND, i, variance)
        store(by_row, _THIRD, i, variance * (2.0 * q - 1.0))
    for c in range(0, k + 1, WIDTH):
        by_second = by_third = filled(0.0)
        for i in range(len(design)):
            by_second += by_row[_SECOND, i] * load(design, i, c)
            by_third += by_row[_THIRD, i] * load(design, i, c)
        store(sums, 0, c, by_second)
        store(sums, 1, c, by_third)
    second, third = sums[0, 0], sums[1, 0]  # Σ w p(1 - p) and Σ w p(1 - p)(1 - 2p)
    s = 1.0 / np.sqrt(sigma * sigma * second + 1.0)
    for c in range(k + 1):
        slope = -sigma * sums[0, c] if c < k else total(expected) - others - sigma * mode * second  # ∂h'
        bend = -sigma * sigma * sums[1, c] if c < k else -2.0 * sigma * second - sigma * sigma * mode * third  # ∂h''
        sums[0, c] = s * s * slope
        sums[1, c] = 0.5 * s * s * s * (bend - sigma * sigma * sigma * third * sums[0, c])
    return float(s)


@expanded
def _at_nodes(outcome: Floats, sigma: float, nodes: Floats, points: int, scratch: Scratch) -> None:
    """Evaluate a cluster at its nodes, which are a matrix of one row. This fills in Σ w log(1 + e^η), among others.

    Logarithms are the main cost, so the terms of a run of equal weights are multiplied first, for as long as their
    product cannot overflow.
    """
    by_row, by_node = scratch.by_row, scratch.by_node
    rows = len(outcome)
    largest = _exp(max(sigma * nodes[0, 0], sigma * nodes[0, points - 1]))
    for n in range(0, points, WIDTH):
        store(by_node, _FACTOR, n, exp(clipped(sigma * load(nodes, 0, n), _EXTREME)))
        store(by_node, _LOGS, n, filled(0.0))
        store(by_node, _VARIANCE, n, filled(0.0))
    stop = 0
    while stop < rows:
        start = stop
        weight = by_row[_WEIGHT, start]
        bound = 1.0  # no node's product is greater
        for i in range(start, rows):
            if i > start and (by_row[_WEIGHT, i] != weight or bound > 1e39):
                break
            bound *= 1.0 + by_row[_ODDS, i] * largest
            stop += 1
        for n in range(0, points, WIDTH):
            factor = load(by_node, _FACTOR, n)
            variance = load(by_node, _VARIANCE, n)
            product = filled(1.0)
            for row in range(np.uint64(start), np.uint64(stop)):
                term = 1.0 + by_row[_ODDS, row] * factor
                product *= term
                q = 1.0 / term
                store(scratch.residuals, row, n, weight * (outcome[row] - 1.0) + weight * q)
                store(scratch.variances, row, n, weight * q * (1.0 - q))
                variance += weight * q * (1.0 - q)
            store(by_node, _LOGS, n, load(by_node, _LOGS, n) + weight * log(product))
            store(by_node, _VARIANCE, n, variance)


@expanded
def _add_information(design: Floats, k: int, v: float, j: int, points: int, point: Point, scratch: Scratch) -> None:
    """Add cluster j's observed information, by Louis's formula, to the lower triangle of the point's.

    That is v (E[Σ w p(1 - p) dd'] - Var[∂h]) with d = (x, u), over the posterior. The gradients have been centred.
    """
    by_square = filled(0.0)
    for n in range(0, points, WIDTH):
        moment = load(point.posteriors, j, n) * load(point.nodes, j, n)
        store(scratch.by_node, _MOMENT, n, moment)
        by_square += moment * load(point.nodes, j, n) * load(scratch.by_node, _VARIANCE, n)
    for i in range(len(design)):
        # These become the posterior means of w p(1 - p), and of that times u.
        plain = load(point.posteriors, j, 0) * load(scratch.variances, i, 0)
        by_u = load(scratch.by_node, _MOMENT, 0) * load(scratch.variances, i, 0)
        for n in range(WIDTH, points, WIDTH):
            plain += load(point.posteriors, j, n) * load(scratch.variances, i, n)
            by_u += load(scratch.by_node, _MOMENT, n) * load(scratch.variances, i, n)
        mean = v * total(plain)
        for c in range(0, k + 1, WIDTH):
            store(scratch.terms, i, c, mean * load(design, i, c))
        scratch.terms[i, k] = v * total(by_u)
    _cross(scratch.terms, design, len(design), k + 1, k, point.information)
    point.information[k, k] += v * total(by_square)
    for a in range(k + 1):
        for b in range(a + 1):
            spread = filled(0.0)
            for n in range(0, points, WIDTH):
                spread += load(point.posteriors, j, n) * load(scratch.gradients, a, n) * load(scratch.gradients, b, n)
            point.information[a, b] -= v * total(spread)


@expanded
def _without_intercept(group: GroupRows, j: int, parameters: Floats, point: Point, scratch: Scratch) -> float:
    """Return cluster j's log-likelihood in a model with no random intercept, and add its score and information."""
    first = group.starts[j]
    design = group.design[first : group.starts[j + 1]]
    value = 0.0
    for c in range(0, group.k, WIDTH):
        store(point.scores, j, c, filled(0.0))
    for i in range(len(design)):
        eta = linear_predictor(design, i, parameters)
        weight = group.cluster_weights[j] * group.weights[first + i]
        against = (1.0 - 2.0 * group.outcome[first + i]) * eta  # the log odds of the outcome that was not seen
        small = np.exp(-abs(eta))
        risk = (1.0 if eta >= 0 else small) / (1.0 + small)
        value -= weight * (max(against, 0.0) + np.log1p(small))
        residual = weight * (group.outcome[first + i] - risk)
        for c in range(0, group.k, WIDTH):
            store(scratch.terms, i, c, weight * risk * (1.0 - risk) * load(design, i, c))
            store(point.scores, j, c, load(point.scores, j, c) + residual * load(design, i, c))
    _cross(scratch.terms, design, len(design), group.k, group.k, point.information)
    return float(value)


@helper
def evaluate(group: GroupRows, parameters: Floats, rule: Floats, points: int, point: Point, scratch: Scratch) -> float:
    """Return the log-likelihood at `parameters`, a matrix whose one row has β and then σ, and fill in the `point`.

    The `rule` has the Gauss-Hermite nodes z for N(0, 1), and as a second row their masses. With no `points` of it, the
    model has no random intercept.
    """
    k = group.k
    sigma = parameters[0, k]
    gradients = scratch.gradients
    nodes, posteriors = point.nodes, point.posteriors
    value = 0.0
    _clear(point.information)
    for j in range(len(group.cluster_weights)):
        if not points:
            value += _without_intercept(group, j, parameters, point, scratch)
            continue
        first, stop = group.starts[j], group.starts[j + 1]
        design = group.design[first:stop]
        outcome = group.outcome[first:stop]
        v = group.cluster_weights[j]
        linear, events, others = _odds(design, outcome, group.weights[first:stop], parameters, scratch.by_row)
        mode = point.modes[j] = _mode(scratch.by_row, stop - first, others, sigma, point.modes[j])
        s = _adapt(design, k, others, sigma, mode, scratch.by_row, scratch.sums)
        for n in range(0, nodes.shape[1], WIDTH):
            store(nodes, j, n, mode + s * load(rule, 0, n))
            store(posteriors, j, n, filled(0.0))
        _at_nodes(outcome, sigma, nodes[j : j + 1], points, scratch)
        _clear(gradients)
        _cross(design, scratch.residuals, stop - first, k, points, gradients)
        for n in range(0, points, WIDTH):
            u, z = load(nodes, j, n), load(rule, 0, n)
            store(gradients, k, n, u * load(gradients, 0, n))
            # This is h + z²/2 at the node, less the term Σ w y x'β.
            store(posteriors, j, n, sigma * events * u - load(scratch.by_node, _LOGS, n) + 0.5 * (z * z - u * u))
        peak = -np.inf
        for n in range(points):
            peak = max(peak, posteriors[j, n])
        masses = filled(0.0)
        for n in range(0, points, WIDTH):
            store(posteriors, j, n, load(rule, 1, n) * exp(clipped(load(posteriors, j, n) - peak, 2 * _EXTREME)))
            masses += load(posteriors, j, n)
        mass = total(masses)
        value += v * (linear + peak + np.log(s * mass))
        by_mode = by_scale = filled(0.0)  # the derivatives of the log of the integral by û, and by s less 1/s
        for n in range(0, points, WIDTH):
            store(posteriors, j, n, load(posteriors, j, n) * (1.0 / mass))
            slope = load(posteriors, j, n) * (sigma * load(gradients, 0, n) - load(nodes, j, n))
            by_mode += slope
            by_scale += slope * load(rule, 0, n)
        for c in range(k + 1):
            products = filled(0.0)
            for n in range(0, points, WIDTH):
                products += load(posteriors, j, n) * load(gradients, c, n)
            mean = total(products)
            for n in range(0, points, WIDTH):
                store(gradients, c, n, load(gradients, c, n) - mean)
            point.mode_slopes[j, c] = scratch.sums[0, c]
            moved = total(by_mode) * scratch.sums[0, c] + (total(by_scale) + 1.0 / s) * scratch.sums[1, c]
            point.scores[j, c] = v * (mean + moved)
        _add_information(design, k, v, j, points, point, scratch)
    return float(value)
