"""Groups with too little contrast, and the other checks of what an estimate compares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from estimators import InputError
from estimators.frames.design import build_design
from estimators.grouping.partition import partition
from estimators.inference.joining import group_information
from estimators.models.families.base import family_named
from estimators.spec import Roles, Spec
from tests.tools import clustered, estimate, remarked, warned


def schools(seed=0):
    """Eight of forty schools have no treated pupil."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(40), 40)
    a = rng.random(1600) < np.where(cluster < 8, 0, rng.uniform(0.3, 0.7, 40)[cluster])
    y = rng.normal(size=40)[cluster] + a + rng.normal(size=1600)
    return pd.DataFrame({"cluster": cluster, "a": a * 1, "y": y, "event": (y > 0.5) * 1})


def confounded(seed, clusters, size):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), size)
    u = rng.normal(size=clusters)[cluster]
    x = rng.normal(size=len(u))
    a = rng.logistic(size=len(u)) < 1.5 * u + x
    y = 1.5 * u + x + a + rng.normal(size=len(u))
    return pd.DataFrame({"cluster": cluster, "x": x, "a": a * 1, "y": y, "event": (y > 0.5) * 1})


def test_information_is_the_contrast_within_clusters_that_the_covariates_leave():
    frame = clustered()
    for adjust, left in (((), "1"), (("x",), "x")):
        sample = build_design(frame, Roles(adjust=adjust), family_named("gaussian")).sample
        found = group_information(sample, partition(sample, Spec(), 0), treated_only=False)
        assert found.within == approx([smf.ols(f"a ~ {left} + C(cluster)", frame).fit().ssr])


@pytest.mark.parametrize("options", [{}, {"outcome": "event", "family": "binomial"}])
def test_the_default_is_the_analysis_of_the_groups_that_it_shows(options):
    frame = schools()
    found = estimate(frame, "wg_rem", adjust=[], bootstrap=20, **options)
    assert found.joined == {"groups": [["1", "2"]], "borrowing": ["1"], "borrowing_share": 0.2, "pooled": False}
    assert remarked(found, "20% of the rows borrow")
    assert not found.failed_draws
    shown = {int(cluster): group["group"] for group in found.groups for cluster in group["clusters"]}
    first = found.groups[0]["clusters"]
    frame = frame.assign(g=frame["cluster"].map(shown), part=frame.groupby("cluster")["a"].transform("max"))
    assert set(frame.loc[frame["part"] == 0, "cluster"].astype(str)) < set(first)
    own_intercept = ["part"] if options else []  # a linear model's random intercepts absorb the part's level
    given = estimate(frame, "wg_rem", adjust=own_intercept, group_column="g", **options)
    assert found.ate == approx(given.ate)


def test_groups_that_were_given_are_kept_unless_the_user_asks():
    frame = schools().eval("region = cluster // 8")
    for groups in ({"groups": 5}, {"group_column": "region"}):
        with pytest.raises(InputError, match="no row is treated"):
            estimate(frame, "wg_rem", adjust=[], **groups)
        assert estimate(frame, "wg_rem", adjust=[], sparse_groups="merge", **groups).joined["borrowing_share"] == 0.2


def test_one_row_does_not_decide():
    frame = schools()
    frame.loc[0, "a"] = 1
    shifted = frame.assign(y=frame["y"] + (frame.index == 0))
    before, after = (estimate(each, "wg_rem", adjust=[]) for each in (frame, shifted))
    kept_before, kept_after = (estimate(each, "wg_rem", adjust=[], groups=5) for each in (frame, shifted))
    assert kept_after.ate - kept_before.ate == approx(0.2, abs=0.01)  # her group's share of the rows
    assert after.ate - before.ate < before.se / 2
    assert warned(estimate(frame, "wg_rem", adjust=[], groups=5), "A few rows carry group 1")
    assert not warned(estimate(clustered(), "wg_rem", groups=2), "carry")


def test_whole_clusters_get_the_pooled_answer_and_its_assumption():
    frame = clustered().eval("a = cluster % 2")
    found, pooled = (estimate(frame, name, bootstrap=20) for name in ("wg_rem", "rem"))
    assert (found.ate, found.lower) == approx((pooled.ate, pooled.lower))
    assert remarked(found, "nothing unmeasured about a cluster")


def test_a_group_with_nobody_treated_borrows_nothing_among_the_treated():
    assert estimate(schools(), "wg_rem", adjust=[], estimand="att").joined == {}


@pytest.mark.parametrize("options", [{}, {"outcome": "event", "family": "binomial"}, {"engine": "statsmodels"}])
def test_joined_groups_keep_their_intercepts(options):
    frame = confounded(0, 300, 3)
    frame["treated"] = frame.groupby("cluster")["a"].transform("sum").astype(str) + " of 3"
    found = estimate(frame, "wg_lm", adjust=["x"], interactions=["x"], **options)
    assert [group["group"] for group in found.groups] == ["1+2", "3+4"]
    halves = frame.assign(half=frame["treated"] > "2")
    by_hand = estimate(halves, "wg_lm", adjust=["x", "treated"], interactions=["x"], group_column="half", **options)
    assert (found.ate, found.se) == approx((by_hand.ate, by_hand.se))
    for term in ("a", "x", "a:x"):
        assert found.groups[0]["coefficients"][term] == approx(by_hand.groups[0]["coefficients"][term])
    assert not found.groups[0]["notes"]


def test_pairs_are_not_confounded_by_joining():
    found = [estimate(confounded(seed, 1000, 2), "wg_rem", adjust=["x"]).ate for seed in range(10)]
    assert np.mean(found) == approx(1, abs=0.1)


def test_a_group_with_complete_separation_joins_too():
    frame = schools().query("cluster >= 8")
    highest = estimate(frame, "wg_lm", adjust=[]).groups[-1]["clusters"]
    frame = frame.assign(event=frame["event"].where(~frame["cluster"].astype(str).isin(highest), frame["a"]))
    options = {"adjust": [], "outcome": "event", "family": "binomial"}
    with pytest.raises(InputError, match="complete separation"):
        estimate(frame, "wg_lm", groups=5, **options)
    assert estimate(frame, "wg_lm", **options).joined["borrowing"] == ["5"]


@pytest.mark.parametrize("seed", range(30))
def test_the_default_answers_with_a_variance_near_the_pooled_one(seed):
    rng = np.random.default_rng(seed)
    clusters = rng.integers(10, 80)
    cluster = np.repeat(np.arange(clusters), rng.integers(2, rng.integers(10, 80), clusters))
    a = rng.logistic(size=len(cluster)) < rng.uniform(-2, 2) + rng.uniform(0, 8) * rng.normal(size=clusters)[cluster]
    y = rng.uniform(0, 1) * rng.normal(size=clusters)[cluster] + a + rng.normal(size=len(a))
    frame = pd.DataFrame({"cluster": cluster, "a": a * 1, "y": y})
    assert estimate(frame, "wg_rem", adjust=[]).se < 2 * estimate(frame, adjust=[]).se


@pytest.mark.slow
def test_confounding_between_small_clusters_is_noticed():
    def is_flagged(frame, estimator):
        return warned(estimate(frame, estimator, adjust=["x"]), "within clusters alone")

    frames = [confounded(seed, 200, 5) for seed in range(10)]
    assert all(is_flagged(frame, "rem") for frame in frames)
    assert not any(is_flagged(confounded(seed, 50, 30), "wg_rem") for seed in range(10))
    shuffled = [frame.assign(a=np.random.default_rng(0).permutation(frame["a"])) for frame in frames]
    assert sum(is_flagged(frame, "rem") for frame in shuffled) <= 1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("a = a * (kind != 'high')", {"interactions": ["kind"]}, "where kind is high, no row is treated"),
        ("a = a == 1 or kind == 'low'", {"formula": "x + a * kind"}, "where kind is low, every row is treated"),
        ("x = a * (x > 0)", {"interactions": ["x"]}, "where x is 1, every row is treated"),
        ("a = kind == 'mid'", {}, r"determined by kind \(its level mid\)"),
    ],
)
def test_not_estimable_names_the_covariate_and_its_level(change, options, message):
    with pytest.raises(InputError, match=message):
        estimate(clustered().eval(change), "wg_rem", **options)


def test_context_averages_over_rows_when_the_effect_varies_with_cluster_size():
    errors = []
    for seed in range(12):
        sizes = np.resize([8, 20, 90], 60)
        frame = confounded(seed, 60, sizes)
        extra = (sizes[frame["cluster"]] == 20) * 2.0  # not even monotone in size
        found = estimate(frame.assign(y=frame["y"] + extra * frame["a"]), "context", adjust=["x"])
        errors.append(found.ate - 1 - extra.mean())
    assert abs(np.mean(errors)) < 3 * np.std(errors) / np.sqrt(12) < 0.08


def test_a_modifiers_level_without_contrast_within_clusters_does_not_pool_everything():
    frame = confounded(0, 300, 6)
    prevalence = frame.groupby("cluster")["a"].mean()
    frame["kind"] = np.where(frame["cluster"].isin([prevalence.idxmin(), prevalence.idxmax()]), "rare", "common")
    found = estimate(frame, "wg_rem", adjust=["x"], interactions=["kind"])
    assert found.ate == approx(estimate(frame, "fe", adjust=["x"]).ate, abs=found.se)
