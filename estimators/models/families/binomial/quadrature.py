"""The likelihood of a logistic random-intercept model, by adaptive Gauss-Hermite quadrature.

With η = x'β + σu and u ~ N(0, 1), cluster j contributes v log ∫ exp h(u) du / √(2π), where
h(u) = Σ w (yη - log(1 + e^η)) - u²/2. The nodes are û + s·z, at the mode û of h with s = (-h'')^(-1/2).
The gradient is exact: it includes the movement of û and s. The information is Louis's, at fixed nodes.
"""

from typing import NamedTuple

import numpy as np

from estimators.support.arrays import Floats, Ints
from estimators.support.compiled import helper, kernel

_EXTREME = 300.0  # e^η is taken as e^(x'β) e^(σu), and neither factor may overflow


class _Cluster(NamedTuple):
    design: Floats
    outcome: Floats
    weights: Floats
    odds: Floats  # e^(x'β)


@helper
def _exp(value: float) -> float:
    return float(np.exp(min(max(value, -_EXTREME), _EXTREME)))


@helper
def _mode(cluster: _Cluster, sigma: float, u: float) -> float:
    """Solve h'(u) = σ Σ w (y - p) - u = 0 by Newton's method, kept inside a bracket."""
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
def _adapt(cluster: _Cluster, sigma: float, mode: float, mode_slope: Floats, scale_slope: Floats) -> float:
    """Return s, and fill in dû = s² ∂h' and ds = s³ (∂h'' + h''' dû) / 2 for each of (β, σ)."""
    p = cluster.design.shape[1]
    factor = _exp(sigma * mode)
    residual = second = third = 0.0
    for c in range(p):
        mode_slope[c] = scale_slope[c] = 0.0
    for i in range(len(cluster.odds)):
        q = 1.0 / (1.0 + cluster.odds[i] * factor)
        variance = cluster.weights[i] * q * (1.0 - q)
        residual += cluster.weights[i] * (cluster.outcome[i] - 1.0 + q)
        second += variance
        third += variance * (2.0 * q - 1.0)
        for c in range(p):
            mode_slope[c] -= sigma * variance * cluster.design[i, c]
            scale_slope[c] -= sigma * sigma * variance * (2.0 * q - 1.0) * cluster.design[i, c]
    mode_slope[p] = residual - sigma * mode * second
    scale_slope[p] = -2.0 * sigma * second - sigma * sigma * mode * third
    s = 1.0 / np.sqrt(sigma * sigma * second + 1.0)
    for c in range(p + 1):
        mode_slope[c] *= s * s
        scale_slope[c] = 0.5 * s * s * s * (scale_slope[c] - sigma * sigma * sigma * third * mode_slope[c])
    return float(s)


@helper
def _at_nodes(cluster: _Cluster, sigma: float, nodes: Floats, work: Floats, gradients: Floats) -> None:
    """Fill `work` with e^(σu), Σ w log(1 + e^η) and Σ w (y - p), and `gradients` with ∂h, at each node.

    Logarithms are the main cost, so the terms of a run of equal weights are multiplied first.
    """
    p = cluster.design.shape[1]
    points = len(nodes)
    rows = len(cluster.odds)
    factor = work[0]
    logs = work[1]
    residuals = work[2]
    product = work[3]
    residual = work[4]
    largest = 0.0
    bound = 1.0
    for q in range(points):
        factor[q] = _exp(sigma * nodes[q])
        logs[q] = 0.0
        residuals[q] = 0.0
        product[q] = 1.0
        largest = max(largest, factor[q])
        for c in range(p):
            gradients[c, q] = 0.0
    for i in range(rows):
        odds = cluster.odds[i]
        weight = cluster.weights[i]
        outcome = cluster.outcome[i]
        for q in range(points):
            term = 1.0 + odds * factor[q]
            product[q] *= term
            residual[q] = weight * (outcome - 1.0 + 1.0 / term)
            residuals[q] += residual[q]
        for c in range(p):
            x = cluster.design[i, c]
            for q in range(points):
                gradients[c, q] += x * residual[q]
        bound *= 1.0 + odds * largest
        if i + 1 == rows or cluster.weights[i + 1] != weight or bound > 1e40:
            for q in range(points):
                logs[q] += weight * np.log(product[q])
                product[q] = 1.0
            bound = 1.0
    for q in range(points):
        gradients[p, q] = nodes[q] * residuals[q]


@helper
def _add_information(
    cluster: _Cluster, v: float, nodes: Floats, posterior: Floats, factor: Floats, gradients: Floats, total: Floats
) -> None:
    """Add v (E[Σ w p(1-p) zz'] - Var[∂h]), with z = (x, u), to the lower triangle of `total`."""
    p = cluster.design.shape[1]
    for i in range(len(cluster.odds)):
        m0 = m1 = m2 = 0.0
        for q in range(len(nodes)):
            rest = 1.0 / (1.0 + cluster.odds[i] * factor[q])
            term = posterior[q] * rest * (1.0 - rest)
            m0 += term
            m1 += term * nodes[q]
            m2 += term * nodes[q] * nodes[q]
        weight = v * cluster.weights[i]
        total[p, p] += weight * m2
        for a in range(p):
            total[p, a] += weight * m1 * cluster.design[i, a]
            for b in range(a + 1):
                total[a, b] += weight * m0 * cluster.design[i, a] * cluster.design[i, b]
    for a in range(p + 1):  # `gradients` has been centred
        for b in range(a + 1):
            for q in range(len(nodes)):
                total[a, b] -= v * posterior[q] * gradients[a, q] * gradients[b, q]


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
    """The log-likelihood at (β, σ), the clusters' scores, the information's lower triangle, and the rest of
    a `glm.mixed.Posterior`. `modes` holds starting values and is updated."""
    p = design.shape[1]
    clusters = len(starts) - 1
    points = len(z)
    sigma = parameters[-1]
    scores = np.zeros((clusters, p + 1))
    mode_slopes = np.zeros((clusters, p + 1))
    all_nodes = np.zeros((clusters, points))
    posteriors = np.zeros((clusters, points))
    information = np.zeros((p + 1, p + 1))
    gradients = np.zeros((p + 1, points))
    work = np.zeros((5, points))
    odds = np.zeros(len(outcome))
    scale_slope = np.zeros(p + 1)
    value = 0.0
    for j in range(clusters):
        start = starts[j]
        stop = starts[j + 1]
        v = cluster_weights[j]
        events = 0.0
        for i in range(start, stop):
            eta = 0.0
            for c in range(p):
                eta += design[i, c] * parameters[c]
            odds[i] = _exp(eta)
            events += weights[i] * outcome[i]
            value += v * weights[i] * outcome[i] * min(max(eta, -_EXTREME), _EXTREME)
        cluster = _Cluster(design[start:stop], outcome[start:stop], weights[start:stop], odds[start:stop])
        modes[j] = _mode(cluster, sigma, modes[j])
        s = _adapt(cluster, sigma, modes[j], mode_slopes[j], scale_slope)
        nodes = all_nodes[j]
        posterior = posteriors[j]
        for q in range(points):
            nodes[q] = modes[j] + s * z[q]
        _at_nodes(cluster, sigma, nodes, work, gradients)
        peak = -np.inf
        mass = 0.0
        by_mode = 0.0
        by_scale = 1.0 / s
        for q in range(points):
            posterior[q] = sigma * nodes[q] * events - work[1, q] + 0.5 * (z[q] * z[q] - nodes[q] * nodes[q])
            peak = max(peak, posterior[q])
        for q in range(points):
            posterior[q] = z_weights[q] * np.exp(posterior[q] - peak)
            mass += posterior[q]
        value += v * (peak + np.log(s * mass))
        for q in range(points):
            posterior[q] /= mass
            by_mode += posterior[q] * (sigma * work[2, q] - nodes[q])
            by_scale += posterior[q] * (sigma * work[2, q] - nodes[q]) * z[q]
        for c in range(p + 1):
            mean = 0.0
            for q in range(points):
                mean += posterior[q] * gradients[c, q]
            for q in range(points):
                gradients[c, q] -= mean
            scores[j, c] = v * (mean + by_mode * mode_slopes[j, c] + by_scale * scale_slope[c])
        _add_information(cluster, v, nodes, posterior, work[0], gradients, information)
    return value, scores, information, mode_slopes, all_nodes, posteriors
