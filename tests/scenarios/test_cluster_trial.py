"""The bundled cluster-randomised trial has the moments that its parameters state."""

import numpy as np
import pytest
from pytest import approx

import harness
from tests.tools import estimate


def replay(**parameters):
    scenario = {"process": "cluster-trial", "parameters": parameters, "estimators": {"rem": {"interval": "auto"}}}
    return harness.replay(scenario, 0)


@pytest.mark.parametrize(
    ("parameters", "means", "variance"),
    [({"sd": 3, "effect": 1}, [0, 1], 9), ({"outcome": "binary", "risk": 0.3, "effect": -0.1}, [0.3, 0.2], 0.21)],
)
def test_the_means_the_variance_and_the_icc(parameters, means, variance):
    frame = replay(n_clusters=80_000, cluster_size=2, icc=0.2, share_treated=0.25, **parameters).data
    assert frame.groupby("cluster")["a"].mean().value_counts().to_dict() == {0: 60_000, 1: 20_000}
    assert frame.groupby("a")["y"].mean().tolist() == approx(means, abs=4 * (1.2 * variance / 40_000) ** 0.5)
    pairs = frame.query("a == 0")["y"].to_numpy().reshape(-1, 2)
    assert pairs.var() == approx(variance, rel=0.02)
    assert np.corrcoef(pairs.T)[0, 1] == approx(0.2, abs=0.02)


def test_sizes_vary_as_stated():
    sizes = replay(n_clusters=5_000, cluster_size=40, size_cv=0.6).data.groupby("cluster").size()
    assert (sizes.mean(), sizes.std() / sizes.mean()) == approx((40, 0.6), rel=0.05)


def test_the_quick_sample_gives_what_its_data_frame_gives():
    replayed = replay(size_cv=0.5)
    result = estimate(replayed.data, adjust=[], interval="auto")
    found = replayed.results["rem"]
    assert (found["estimate"], found["lower"]) == approx((result.ate, result.lower))


def test_a_risk_that_is_no_proportion_is_refused():
    with pytest.raises(harness.InputError, match=r"the risk under treatment would be 1\.1"):
        replay(outcome="binary", risk=0.8, effect=0.3)
