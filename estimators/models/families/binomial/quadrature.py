"""The likelihood of a logistic random-intercept model, by adaptive Gauss-Hermite quadrature, compiled.

A row has the outcome y, the weight w, and the risk p at the log odds η = x'β + σu, where u ~ N(0, 1) is shared by its
cluster. A cluster of weight v adds to the log-likelihood

    v log ∫ exp h(u) du / √(2π),   where   h(u) = Σ w (yη - log(1 + e^η)) - u²/2

The quadrature is adapted to each cluster: the standard nodes z are moved to û + s·z, where û is the mode of h and
s = (-h''(û))^(-1/2). Primes on h are derivatives by u, and ∂ is that by the parameters (β, σ). The gradient is exact:
it includes the movement of û and s. The information is Louis's, at fixed nodes.

In the code, k is the length of β, q is 1 - p, and i, c and n run over rows, parameters and nodes. `glm.mixed` maximises
this likelihood.
"""

from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import helper, kernel

_EXTREME = 300.0  # e^η is taken as e^(x'β) e^(σu), and neither factor may overflow


class _ClusterRows(NamedTuple):
    """The rows of one cluster."""

    design: Floats
    outcome: Floats
    weights: Floats
    odds: Floats  # e^(x'β)


@helper
def _exp(value: float) -> float:
    """Return e^value, with the value first clipped to ±`_EXTREME`."""
    return float(np.exp(min(max(value, -_EXTREME), _EXTREME)))


@helper
def _mode(cluster: _ClusterRows, sigma: float, u: float) -> float:
    """Solve h'(u) = σ Σ w (y - p) - u = 0 by Newton's method, kept inside a bracket.

    It starts from the given `u`, and returns the mode û. No step moves the log odds by more than 2.
    """
    low = -np.inf
    high = np.inf
    for _ in range(200):
        factor = _exp(sigma * u)
        residual = 0.0
        curvature = 0.0
        for i in range(len(cluster.odds)):
            q = 1.0 / (1.0 + cluster.odds[i] * factor)
            residual += cluster.weights[i] * (cluster.outcome[i] - 1.0 + q)
            curvature += cluster.weights[i] * q * (1.0 - q)
        step = (sigma * residual - u) / (sigma * sigma * curvature + 1.0)
        if abs(step) < 1e-7:
            return u + step
        low, high = (u, high) if step > 0 else (low, u)
        u += min(max(step, -2.0 / abs(sigma)), 2.0 / abs(sigma))
        if not low < u < high:
            u = 0.5 * (low + high)
    return u


@helper
def _adapt(cluster: _ClusterRows, sigma: float, mode: float, mode_slope: Floats, scale_slope: Floats) -> float:
    """Return the scale s of the nodes, and fill in the derivatives of û and of s by each of (β, σ).

    They are dû = s² ∂h' in `mode_slope`, and ds = s³ (∂h'' + h''' dû) / 2 in `scale_slope`.
    """
    k = cluster.design.shape[1]
    factor = _exp(sigma * mode)
    # These become Σ w (y - p), Σ w p(1 - p) and Σ w p(1 - p)(1 - 2p).
    residual = second = third = 0.0
    for c in range(k):
        mode_slope[c] = scale_slope[c] = 0.0
    for i in range(len(cluster.odds)):
        q = 1.0 / (1.0 + cluster.odds[i] * factor)
        variance = cluster.weights[i] * q * (1.0 - q)
        residual += cluster.weights[i] * (cluster.outcome[i] - 1.0 + q)
        second += variance
        third += variance * (2.0 * q - 1.0)
        for c in range(k):
            mode_slope[c] -= sigma * variance * cluster.design[i, c]
            scale_slope[c] -= sigma * sigma * variance * (2.0 * q - 1.0) * cluster.design[i, c]
    mode_slope[k] = residual - sigma * mode * second
    scale_slope[k] = -2.0 * sigma * second - sigma * sigma * mode * third
    s = 1.0 / np.sqrt(sigma * sigma * second + 1.0)
    for c in range(k + 1):
        mode_slope[c] *= s * s
        scale_slope[c] = 0.5 * s * s * s * (scale_slope[c] - sigma * sigma * sigma * third * mode_slope[c])
    return float(s)


@helper
def _at_nodes(cluster: _ClusterRows, sigma: float, nodes: Floats, work: Floats, gradients: Floats) -> None:
    """Evaluate the cluster's sums over its rows at each node u.

    The first three rows of `work` receive e^(σu), Σ w log(1 + e^η) and Σ w (y - p), and the other two are scratch
    space. `gradients` receives ∂h. Logarithms are the main cost, so the terms of a run of equal weights are multiplied
    first, for as long as their product cannot overflow.
    """
    k = cluster.design.shape[1]
    points = len(nodes)
    rows = len(cluster.odds)
    factor = work[0]
    logs = work[1]
    residuals = work[2]
    product = work[3]
    residual = work[4]
    largest = 0.0
    bound = 1.0
    for n in range(points):
        factor[n] = _exp(sigma * nodes[n])
        logs[n] = 0.0
        residuals[n] = 0.0
        product[n] = 1.0
        largest = max(largest, factor[n])
        for c in range(k):
            gradients[c, n] = 0.0
    for i in range(rows):
        odds = cluster.odds[i]
        weight = cluster.weights[i]
        outcome = cluster.outcome[i]
        for n in range(points):
            term = 1.0 + odds * factor[n]
            product[n] *= term
            residual[n] = weight * (outcome - 1.0 + 1.0 / term)
            residuals[n] += residual[n]
        for c in range(k):
            x = cluster.design[i, c]
            for n in range(points):
                gradients[c, n] += x * residual[n]
        bound *= 1.0 + odds * largest  # no node's product is greater
        if i + 1 == rows or cluster.weights[i + 1] != weight or bound > 1e40:
            for n in range(points):
                logs[n] += weight * np.log(product[n])
                product[n] = 1.0
            bound = 1.0
    for n in range(points):
        gradients[k, n] = nodes[n] * residuals[n]


@helper
def _add_information(
    cluster: _ClusterRows, v: float, nodes: Floats, posterior: Floats, factor: Floats, gradients: Floats, total: Floats
) -> None:
    """Add the cluster's observed information, by Louis's formula, to the lower triangle of `total`.

    That is v (E[Σ w p(1 - p) dd'] - Var[∂h]) with d = (x, u), over the `posterior` probabilities of the nodes. `factor`
    holds e^(σu) at each node.
    """
    k = cluster.design.shape[1]
    for i in range(len(cluster.odds)):
        m0 = m1 = m2 = 0.0  # the posterior means of p(1 - p) times 1, u and u²
        for n in range(len(nodes)):
            q = 1.0 / (1.0 + cluster.odds[i] * factor[n])
            term = posterior[n] * q * (1.0 - q)
            m0 += term
            m1 += term * nodes[n]
            m2 += term * nodes[n] * nodes[n]
        weight = v * cluster.weights[i]
        total[k, k] += weight * m2
        for a in range(k):
            total[k, a] += weight * m1 * cluster.design[i, a]
            for b in range(a + 1):
                total[a, b] += weight * m0 * cluster.design[i, a] * cluster.design[i, b]
    for a in range(k + 1):  # `gradients` has been centred
        for b in range(a + 1):
            for n in range(len(nodes)):
                total[a, b] -= v * posterior[n] * gradients[a, n] * gradients[b, n]


@kernel
def likelihood(
    design: Floats,
    outcome: Floats,
    weights: Floats,
    cluster_weights: Floats,
    starts: Ints,
    parameters: Floats,
    z: Floats,
    z_weights: Floats,
    modes: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """Evaluate the log-likelihood and its derivatives at `parameters`, which are β and then σ.

    `z` and `z_weights` are the Gauss-Hermite rule for N(0, 1). `modes` holds a starting value for each cluster's û, and
    is overwritten with the solution. The results are, in order:

        the log-likelihood
        each cluster's score, which is its part of the gradient
        the lower triangle of the observed information
        each cluster's dû / d(β, σ)
        each cluster's nodes
        the posterior probabilities of those nodes
    """
    k = design.shape[1]
    clusters = len(starts) - 1
    points = len(z)
    sigma = parameters[-1]
    scores = np.zeros((clusters, k + 1))
    mode_slopes = np.zeros((clusters, k + 1))
    all_nodes = np.zeros((clusters, points))
    posteriors = np.zeros((clusters, points))
    information = np.zeros((k + 1, k + 1))
    gradients = np.zeros((k + 1, points))
    work = np.zeros((5, points))
    odds = np.zeros(len(outcome))
    scale_slope = np.zeros(k + 1)
    value = 0.0
    for j in range(clusters):
        start = starts[j]
        stop = starts[j + 1]
        v = cluster_weights[j]
        events = 0.0  # Σ w y
        for i in range(start, stop):
            eta = 0.0
            for c in range(k):
                eta += design[i, c] * parameters[c]
            odds[i] = _exp(eta)
            events += weights[i] * outcome[i]
            value += v * weights[i] * outcome[i] * min(max(eta, -_EXTREME), _EXTREME)
        cluster = _ClusterRows(design[start:stop], outcome[start:stop], weights[start:stop], odds[start:stop])
        modes[j] = _mode(cluster, sigma, modes[j])
        s = _adapt(cluster, sigma, modes[j], mode_slopes[j], scale_slope)
        nodes = all_nodes[j]
        posterior = posteriors[j]
        for n in range(points):
            nodes[n] = modes[j] + s * z[n]
        _at_nodes(cluster, sigma, nodes, work, gradients)
        peak = -np.inf
        mass = 0.0
        by_mode = 0.0  # the derivative of the log of the integral by û
        by_scale = 1.0 / s  # and by s
        for n in range(points):
            # This is h + z²/2 at the node, less the term Σ w y x'β, which `value` already has.
            posterior[n] = sigma * nodes[n] * events - work[1, n] + 0.5 * (z[n] * z[n] - nodes[n] * nodes[n])
            peak = max(peak, posterior[n])
        for n in range(points):
            posterior[n] = z_weights[n] * np.exp(posterior[n] - peak)
            mass += posterior[n]
        value += v * (peak + np.log(s * mass))
        for n in range(points):
            posterior[n] /= mass
            by_mode += posterior[n] * (sigma * work[2, n] - nodes[n])
            by_scale += posterior[n] * (sigma * work[2, n] - nodes[n]) * z[n]
        for c in range(k + 1):
            mean = 0.0
            for n in range(points):
                mean += posterior[n] * gradients[c, n]
            for n in range(points):
                gradients[c, n] -= mean
            scores[j, c] = v * (mean + by_mode * mode_slopes[j, c] + by_scale * scale_slope[c])
        _add_information(cluster, v, nodes, posterior, work[0], gradients, information)
    return value, scores, information, mode_slopes, all_nodes, posteriors
