"""The search's statistics, on known curves. `python -m tests.benchmarks solving` measures them more precisely."""

import numpy as np
import pytest
from pytest import approx
from scipy import interpolate, special

from harness.solving.findings import warnings_of
from harness.solving.smoothing import smooth
from tests.harness.solving.known_curves import (
    NOT_TUNED_ON,
    TUNED_ON,
    KnownCurve,
    cluster_trial,
    mean_width,
    search,
    two_samples,
    widths,
)

CURVES = TUNED_ON | NOT_TUNED_ON
T_TEST = TUNED_ON["t test, d = 0.5"]


def hump(height):
    return KnownCurve(lambda share: special.ndtr(2 * height * np.sqrt(share * (1 - share)) - 1.96), 0.02, 0.98, 0.8)


def test_the_known_curves_have_the_roots_that_r_gives():
    assert T_TEST.root == approx(63.7656, abs=1e-3)  # power.t.test(delta = 0.5, power = 0.8, strict = TRUE)


def test_the_smoother_keeps_a_line_and_follows_exact_points():
    x = np.array([0.0, 1, 2.5, 3, 5, 8])
    at = np.linspace(0, 8, 30)
    assert smooth(x, 2 - 3 * x, np.ones(6), at).mean == approx(2 - 3 * at)
    natural = interpolate.CubicSpline(x, np.sin(x), bc_type="natural")
    assert smooth(x, np.sin(x), np.full(6, 1e-10), at).mean == approx(natural(at), abs=1e-6)


@pytest.mark.parametrize("name", CURVES)
def test_a_root_is_found_within_its_error_and_the_budget(name):
    found, rounds = search(CURVES[name], seed=0)
    value, lower, upper = found.root
    assert abs(value - CURVES[name].root) < upper - lower  # four standard errors
    assert (found.counts.total(), rounds) == (12_000, 7)
    assert all(found.question.low <= each <= found.question.high for each in found.counts)
    assert all(isinstance(each, int) for each in found.counts) == found.question.is_whole


@pytest.mark.slow
def test_the_t_test_s_error_and_the_coverage_on_all_curves():
    errors = [search(T_TEST, seed)[0].root.value - T_TEST.root for seed in range(400)]
    assert np.sqrt(np.mean(np.square(errors))) <= 0.65
    roots = [(search(curve, seed)[0].root, curve.root) for curve in CURVES.values() for seed in range(400, 460)]
    assert 0.93 <= np.mean([root.lower < truth < root.upper for root, truth in roots]) <= 0.97


def test_a_larger_budget_asks_for_the_same_replicates_first():
    small, large = (search(T_TEST, 1, budget)[0] for budget in (3_200, 25_600))
    assert not small.counts - large.counts
    assert large.root.upper - large.root.lower < (small.root.upper - small.root.lower) / 2


@pytest.mark.parametrize(
    ("curve", "words", "has_root"),
    [
        (KnownCurve(two_samples, 10, 40, 0.8), "Raise the upper limit", False),
        (KnownCurve(mean_width, 5, 50, 0.1, widths), "Raise the upper limit", False),
        (KnownCurve(two_samples, 70, 400, 0.8), "Lower that limit", False),
        (KnownCurve(two_samples, 1000, 4000, 0.8), "always above it. It stays near 1.", False),
        (KnownCurve(lambda n: 0.05, 10, 1000, 0.8), "always below it. It stays near", False),
        (KnownCurve(lambda size: cluster_trial(20, size), 2, 1000, 0.8), "a higher limit may not help", False),
        (
            KnownCurve(lambda n: -1 / n, 3, 200, 0.05, lambda rng, n, m: rng.normal(-1 / n, 0.3, m)),
            "cross -0.05",
            False,
        ),
        (hump(2.4), "rises and falls, and comes nearest", False),
        (hump(3.2), "equals the goal again near", True),
        (TUNED_ON["levels off at 0.88"], "levels off, and is only about", True),
    ],
)
def test_the_shape_of_the_curve_is_told(curve, words, has_root):
    searches = [search(curve, seed)[0] for seed in range(5)]
    assert all(bool(each.root) == has_root for each in searches)
    assert sum(words in " ".join(warnings_of(each, "n", "power")) for each in searches) >= 3
    assert has_root or min(each.counts.total() for each in searches) < 12_000


def test_a_root_at_a_limit_is_never_given_in_silence_nor_sought_at_the_other():
    for seed in range(8):
        found, _ = search(KnownCurve(two_samples, 10, 64, 0.8), seed)
        said = " ".join(warnings_of(found, "n", "power"))
        assert "Raise" in said or found.root.upper < 64
        assert "Lower" not in said


@pytest.mark.parametrize("name", ["t test, d = 0.5", "mean width of an interval", "largest ICC that leaves the power"])
def test_a_plain_curve_has_no_warning(name):
    assert not [text for seed in range(5) for text in warnings_of(search(CURVES[name], seed)[0], "n", "power")]
