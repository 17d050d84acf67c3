"""Estimates that compare clusters: under survey weights, with double robustness, and where groups are joined."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.tools import estimate


def trial(seed, clusters, size=10):
    """Clusters are treated by a chance that depends on w, and their effect varies with w."""
    rng = np.random.default_rng(seed)
    w, level = rng.normal(size=(2, clusters))
    a = rng.logistic(size=clusters) < 0.8 * w
    frame = pd.DataFrame({"cluster": np.arange(clusters), "w": w, "a": a * 1, "y": level + w + a * (1 + w)})
    frame = frame.loc[frame.index.repeat(size)].reset_index(drop=True)
    return frame.assign(y=frame["y"] + rng.normal(size=len(frame)))


@pytest.mark.parametrize("estimator", ["rem", "wg_rem"])
@pytest.mark.parametrize("scaling", ["none", "size"])
def test_a_weighted_effect_is_the_populations(estimator, scaling):
    frame = trial(0, 2000).assign(weight=lambda frame: np.where(frame["cluster"] % 4, 10.0, 90.0))
    frame["y"] += 4 * frame["a"] * (frame["weight"] > 10)  # three quarters of the population have that much more
    options = {"adjust": [], "interactions": ["w"], "weights": "weight", "average": "weighted", "checks": False}
    found = estimate(frame, estimator, weight_scaling=scaling, **options)
    assert found.ate == approx(4, abs=3 * found.se)
    assert found.ate == approx(estimate(frame, "lm", **options).ate, abs=1e-6)


def test_aipw_is_right_if_only_its_model_of_treatment_is():
    frame = trial(1, 4000, 4).eval("y = y + a * w + w ** 3 / 2 * a")
    found, regression = (estimate(frame, name, adjust=["w"], checks=False) for name in ("wg_aipw", "wg_rem"))
    assert found.ate == approx(1, abs=3 * found.se)
    assert found.ate == approx(estimate(frame, "wg_aipw", adjust=["w"], model="linear", checks=False).ate)
    assert regression.ate != approx(found.ate, abs=1e-3)


def test_the_analytic_se_of_aipw_is_the_sd_of_its_estimates():
    results = [estimate(trial(seed, 100), "wg_aipw", adjust=["w"], checks=False) for seed in range(80)]
    assert np.mean([each.se for each in results]) == approx(np.std([each.ate for each in results]), rel=0.25)


def test_a_binary_answer_has_no_cliff_at_clusters_of_twenty():
    rng = np.random.default_rng(0)
    u = rng.normal(size=150).repeat(20)
    a = rng.logistic(size=len(u)) < 4 * u
    y = rng.logistic(size=len(u)) < 2 * u + 0.5 * a
    frame = pd.DataFrame({"cluster": np.arange(150).repeat(20), "a": a * 1, "y": y * 1})
    frame = frame[frame.groupby("cluster")["a"].transform("mean") % 1 > 0].assign(g=1)
    untreated = pd.DataFrame({"cluster": np.arange(200, 240).repeat(20), "a": 0, "y": (rng.random(800) < 0.03) * 1})
    frame = pd.concat([frame, untreated.assign(g=0)], ignore_index=True)
    options = {"adjust": [], "family": "binomial", "group_column": "g", "sparse_groups": "merge", "checks": False}
    joined = estimate(frame, "wg_rem", **options)
    assert joined.joined["borrowing"] == ["0"]
    assert joined.ate == approx(estimate(frame, adjust=["g"], family="binomial", checks=False).ate)
