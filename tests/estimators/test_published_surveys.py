"""Figures from the authors, WeMix, lme4 and clubSandwich, on the Bangladesh MICS and PISA 2000."""

import pandas as pd
import pytest
from pytest import approx

import estimators


@pytest.fixture(scope="module")
def mics(reference_data):
    frame = pd.read_csv(reference_data / "bangladesh_mics_2019.csv").eval("stunted = haz < -2")
    usual = {
        "outcome": "haz",
        "treatment": "adp",
        "cluster": "district",
        "adjust": ["wealth", "residence", "education"],
        "bootstrap": 0,
    }
    return lambda **options: estimators.estimate(frame, **usual | options)


def column(result, name):
    return [group[name] for group in result.groups]


def test_within_the_published_groups(mics):
    found = mics(weights="weight", group_column="published_group")
    assert found.ate == approx(-0.1174345, abs=1e-7)
    assert column(found, "effect") == approx([-0.184620, -0.312985, -0.061978, -0.195551, -0.059147], abs=1e-5)
    assert column(found, "n") == [1607, 1600, 7317, 3693, 5208]
    assert column(found, "cluster_variance") == approx([0, 0.014503, 0.039304, 0.018184, 0.013599], abs=1e-5)


def test_exact_groups_and_the_bootstrap(mics):
    found = mics(weights="weight", psu="psu", bootstrap=1000)
    assert (found.ate, column(found, "n_clusters")) == (approx(-0.118154, abs=1e-6), [6, 14, 20, 18, 6])
    assert (found.lower, found.upper) == approx((-0.177, -0.057), abs=0.01)
    assert found.se == approx(0.0298, rel=0.1)


def test_pooled(mics):
    weighted, unweighted, linear = mics(estimator="rem", weights="weight"), mics(estimator="rem"), mics(estimator="lm")
    assert (weighted.ate, weighted.se) == approx((-0.1190471, 0.033554), abs=1e-6)
    assert (unweighted.ate, unweighted.se) == approx((-0.0928683, 0.023910), abs=1e-6)
    assert column(unweighted, "cluster_variance") + column(unweighted, "residual_variance") == approx(
        [0.034538, 1.690925], abs=1e-6
    )
    assert (linear.ate, linear.se) == approx((-0.0868178, 0.024560), abs=1e-6)
    assert mics(estimator="lm", weights="weight").ate == approx(-0.1105138, abs=1e-6)


def test_stunting(mics):
    found = mics(estimator="rem", outcome="stunted", family="binomial")
    fit = found.groups[0]
    assert (fit["coefficients"]["adp"]["estimate"], fit["cluster_variance"], found.ate) == approx(
        (0.145235, 0.076359, 0.028172), abs=1e-3
    )


def test_pisa(reference_data):
    fit = estimators.estimate(
        pd.read_csv(reference_data / "pisa2000.csv"),
        outcome="isei",
        treatment="female",
        cluster="id_school",
        adjust=["high_school", "college", "one_for", "both_for", "test_lang"],
        estimator="rem",
        weights="w_fstuwt",
        cluster_weights="wnrschbw",
        weight_scaling="size",
        bootstrap=0,
    ).groups[0]
    terms = fit["coefficients"]
    assert (fit["effect"], fit["se"]) == approx((0.593790, 0.873289), abs=1e-5)
    assert (*terms["college"].values(), terms["intercept"]["estimate"]) == approx(
        (19.394944, 2.121145, 28.107878), abs=1e-5
    )
    assert (fit["cluster_variance"], fit["residual_variance"]) == approx((34.69367, 218.73819), abs=1e-5)
    assert fit["log_likelihood"] == approx(-1443093.917, abs=1e-3)
