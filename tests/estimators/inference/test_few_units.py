"""Intervals that allow for few units, and the warnings about intervals that do not."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from estimators import InputError
from tests.estimators.inference.test_bootstrap import paired_rows
from tests.estimators.reference import datasets
from tests.tools import clustered, estimate, warned

CLUBSANDWICH = pd.read_csv(datasets.HERE / "clubsandwich.csv")


@pytest.mark.parametrize("estimator", ["lm", "fe"])
def test_cr2_and_degrees_of_freedom_agree_with_clubsandwich(estimator):
    compared = 0
    for theirs in CLUBSANDWICH.query("estimator == @estimator").itertuples():
        frame = datasets.linear(theirs.number)
        options = {"adjust": datasets.covariates(frame), "checks": False}
        found = estimate(frame, estimator, se="cr2", **options)
        if any("model-based" in note for note in found.groups[0]["notes"]):
            continue
        compared += 1
        assert (found.se, found.df) == approx((theirs.se, theirs.df), rel=1e-6), theirs
        if "z1" not in frame:  # with which x1 is aliased
            assert found.groups[0]["coefficients"]["x1"]["se"] == approx(theirs.x1_se, rel=1e-6), theirs
        assert found.upper - found.ate == approx(stats.t.ppf(0.975, theirs.df) * theirs.se, rel=1e-5)
        assert estimate(frame, estimator, **options).df == approx(theirs.cr1_df, rel=1e-6), theirs
    assert compared >= 45


@pytest.mark.parametrize("options", [{"estimator": "rem"}, {"weights": "weight"}, {"family": "binomial"}])
def test_cr2_is_refused_where_it_is_not_defined(options):
    with pytest.raises(InputError, match="CR2"):
        estimate(clustered(), **{"estimator": "lm", "outcome": "event", "se": "cr2"} | options)


def test_a_mean_of_differences_gets_students_interval():
    differences = np.random.default_rng(0).normal(size=8)
    frame = paired_rows(differences)
    theirs = tuple(stats.ttest_1samp(differences, 0).confidence_interval())
    analytic = estimate(frame, "fe", adjust=[], se="cr2")
    assert (analytic.lower, analytic.upper, analytic.df) == approx((*theirs, 7))
    drawn = estimate(frame, "lm", adjust=[], bootstrap=5000)
    assert (drawn.upper - drawn.lower, drawn.df) == approx((theirs[1] - theirs[0], 7), rel=0.03)
    assert warned(drawn, "only 8 sampling units")


def test_a_balanced_cluster_randomised_trial_gets_the_t_test_of_cluster_means():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(12), 20)
    frame = pd.DataFrame(
        {"cluster": cluster, "a": cluster % 2, "y": rng.normal(size=12)[cluster] + rng.normal(size=240)}
    )
    means = frame.groupby("cluster")["y"].mean()
    found = estimate(frame, "wg_rem", adjust=[])
    assert (found.lower, found.upper, found.df) == approx(
        (*stats.ttest_ind(means[1::2], means[::2]).confidence_interval(), 10)
    )


def test_degrees_of_freedom_are_units_less_strata_or_fewer():
    frame = clustered()
    assert estimate(frame, psu="psu", strata="cluster", bootstrap=20).df == 90 - 30
    assert 20 < estimate(frame, bootstrap=20).df <= 29
    assert estimate(frame.eval("a = a * (psu < 3)"), psu="psu", bootstrap=100).df == 2
    three_treated = estimate(frame.eval("a = cluster < 3"), bootstrap=100)
    assert three_treated.df < 4
    assert warned(three_treated, "rests on 3 clusters")


def test_percentile_keeps_z_and_the_same_draws():
    plain = estimate(clustered(), interval="percentile")
    assert (plain.upper - plain.ate, plain.df) == approx((stats.norm.ppf(0.975) * plain.se, np.inf))
    auto, percentile = (estimate(clustered(), bootstrap=40, interval=kind) for kind in ("auto", "percentile"))
    assert auto.draws.tolist() == percentile.draws.tolist()


def test_a_ratio_gets_its_interval_on_the_log_scale():
    found = estimate(clustered(), "lm", outcome="event", family="binomial", scale="ratio", bootstrap=40)
    assert found.lower * found.upper == approx(found.ate**2)


def varying(seed, effect_sd):
    frame = clustered(seed, 60)
    slopes = effect_sd * np.random.default_rng([seed, 1]).normal(size=60)
    return frame.assign(y=frame["y"] + frame["a"] * slopes[frame["cluster"]])


@pytest.mark.slow
def test_a_model_based_se_is_checked_against_the_robust_one():
    for effect_sd, least, most in ((0, 0, 2), (1, 19, 20)):
        found = [estimate(varying(seed, effect_sd), interactions=["x"]) for seed in range(20)]
        assert least <= sum(warned(each, "well below the robust") for each in found) <= most


@pytest.mark.slow
def test_drawing_psus_is_for_these_clusters_and_the_wider_interval_is_that_of_drawing_clusters():
    frame = varying(0, 1)
    found = estimate(frame, psu="psu", strata="cluster", bootstrap=100)
    of_clusters = estimate(frame, bootstrap=100)
    assert "for these clusters" in repr(found)
    assert "these clusters" not in repr(of_clusters)
    assert found.clusters_as_sample["se"] == approx(of_clusters.se, rel=0.25)
    assert found.clusters_as_sample["se"] > 1.3 * found.se
    assert warned(found, "use the wider")
    alike = [estimate(varying(seed, 0), psu="psu", strata="cluster", bootstrap=100) for seed in range(30)]
    assert sum(bool(each.clusters_as_sample) for each in alike) <= 8  # about one in ten


def test_an_analytic_interval_says_that_it_ignores_psus_of_several_clusters():
    assert warned(estimate(clustered().eval("psu = cluster // 3"), psu="psu"), "takes as independent")


def matched_villages(seed, cluster_sd=1):
    """Forty clusters, each of a treated PSU and an untreated one."""
    rng = np.random.default_rng(seed)
    psu = np.arange(80).repeat(20)
    y = psu % 2 + cluster_sd * rng.normal(size=40)[psu // 2] + rng.normal(size=1600)
    return pd.DataFrame({"cluster": psu // 2, "psu": psu, "a": psu % 2, "y": y, "x": rng.normal(size=1600), "w": 0})


def test_draws_of_psus_that_part_treated_from_untreated_are_warned_of():
    frame = matched_villages(0)
    found = estimate(frame, "rem", psu="psu", strata="cluster", adjust=[], bootstrap=200)
    (warning,) = [text for text in found.warnings if "lose comparisons within clusters" in text]
    means = frame.groupby(["cluster", "a"])["y"].mean().unstack()
    paired = stats.ttest_rel(means[1], means[0]).confidence_interval()
    assert list(map(float, warning.rstrip(".").split()[-3::2])) == approx(paired, abs=0.02)
    with pytest.raises(InputError, match="Leave out the option psu"):
        estimate(frame, "fe", psu="psu", strata="cluster", adjust=[], bootstrap=50)
    alike = [estimate(matched_villages(seed, 0), "rem", psu="psu", adjust=[], bootstrap=50) for seed in range(10)]
    assert not any(warned(each, "lose comparisons") for each in alike)
