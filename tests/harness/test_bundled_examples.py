"""Each example, as `gcomp new` writes it, against theory. Four Monte Carlo SEs are allowed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from tests.tools import gcomp

pytestmark = pytest.mark.slow


@pytest.fixture
def example(run):
    def copy_and_run(name):
        gcomp("new", "mine", "--from", name)
        return run("mine/study.yaml")

    return copy_and_run


def assert_agrees(summary, measure, theory):
    error = summary[f"{measure}_mcse"]
    if measure in ("coverage", "rejection"):
        error = np.sqrt(theory * (1 - theory) / summary["n"])
    assert (abs(summary[measure] - theory) <= 4 * error).all(), (summary[measure].values, theory)


def test_least_squares_covers_three_coefficients(example):
    store = example("regression")
    summary = harness.summarize(store, where={"unequal_variances": False}, estimators=["usual"]).squeeze()
    assert summary["target"].values.tolist() == ["intercept", "dose", "group"]
    assert_agrees(summary, "coverage", 0.95)
    assert_agrees(summary, "bias", 0)
    for n in summary["param_n"].values.tolist():
        x, _ = harness.replay("mine/study.yaml", 0, where={"n": n, "unequal_variances": False}).data
        assert_agrees(summary.sel(param_n=n), "sd", np.sqrt(np.diag(np.linalg.inv(x.T @ x))))


def test_the_power_of_the_t_test(example):
    store = example("power")
    summary = harness.summarize(store, where={"errors": "normal"}, estimators=["t_test"]).squeeze()
    n, shift = np.meshgrid(summary["param_n"], summary["shift"], indexing="ij")
    critical = stats.t.ppf(0.975, 2 * n - 2)
    assert_agrees(summary, "rejection", stats.ncf.sf(critical**2, 1, 2 * n - 2, shift**2 * n / 2 + 1e-12))
    assert "Rejection rate" in gcomp("summarize", store).stdout
    assert harness.plot(store).get_suptitle().startswith("mine: Rejection rate")
    page = harness.report(store).read_text()
    assert "distribution of the p-values" in page
    assert "RMSE" not in page


def test_tests_select_one_in_twenty_null_predictors(example):
    summary = harness.summarize(example("variable-selection"))
    assert_agrees(summary.sel(estimator="one_at_a_time"), "mean_false_positive_rate", 0.05)
    assert_agrees(summary.sel(estimator="full_model", case=["small", "large"]), "mean_false_positive_rate", 0.05)
    assert (summary["n"].sel(estimator="full_model", case="wide") == 0).all()
    assert (summary["mean_seconds"].sel(estimator="lasso") > 0).all()


def test_samples_from_a_file_have_the_finite_population_variance(example):
    summary = harness.summarize(example("resampling"), estimators=["finite_population"]).squeeze()
    days = pd.read_csv("mine/stays.csv")["days"]
    variance = days.var() * (1 / summary["param_n"] - 1 / len(days))
    assert_agrees(summary, "bias", 0)
    assert_agrees(summary, "mse", variance)
    assert_agrees(summary, "model_se", variance**0.5)


def test_sequential_designs_have_the_size_and_the_expected_length_of_theory(example):
    summary = harness.summarize(example("group-sequential"), ["rejection", "mean_pairs"]).sel(effect=0)
    looks = np.arange(1, 6)
    correlation = np.sqrt(np.minimum.outer(looks, looks) / np.maximum.outer(looks, looks))
    for name, boundary in {
        "pocock": [2.413] * 5,
        "obrien-fleming": 2.04 * np.sqrt(5 / looks),
        "uncorrected": [1.96] * 5,
    }.items():
        ends = [np.array(boundary[:k]) for k in looks]
        goes_on = [
            stats.multivariate_normal(cov=correlation[: len(end), : len(end)], seed=0).cdf(end, lower_limit=-end)
            for end in ends
        ]
        assert 1 - goes_on[-1] == pytest.approx(0.142 if name == "uncorrected" else 0.05, abs=0.001)
        assert_agrees(summary.sel(estimator=name), "rejection", 1 - goes_on[-1])
        assert_agrees(summary.sel(estimator=name), "mean_pairs", 20 * (1 + sum(goes_on[:-1])))


def test_benjamini_and_hochberg_s_false_discovery_rate(example):
    summary = harness.summarize(example("false-discoveries"), over="target", where={"rho": 0}).squeeze("rho")
    true_nulls = 50 - summary["false_nulls"]
    assert_agrees(summary.sel(estimator="benjamini-hochberg"), "fdr", 0.05 * true_nulls / 50)
    for name, alpha in (("unadjusted", 0.05), ("bonferroni", 0.001)):
        assert_agrees(summary.sel(estimator=name), "fwer", 1 - (1 - alpha) ** true_nulls)
        assert_agrees(summary.sel(estimator=name), "true_positive_rate", stats.ncx2.sf(stats.chi2.isf(alpha, 1), 1, 9))


def test_ranks_are_uniform_only_in_the_right_posterior(example):
    store = example("bayesian-calibration")
    summary = harness.summarize(store, ["coverage", "sd_rank", "mean_rank"], estimators=["right"])
    assert summary.attrs["notices"] == []
    assert_agrees(summary, "coverage", 0.9)
    assert_agrees(summary, "mean_rank", 49.5)
    assert_agrees(summary, "sd_rank", np.sqrt((100**2 - 1) / 12))
    ranks = harness.open_store(store)["rank"].sel(n=50).values.astype(int)
    assert [stats.chisquare(np.bincount(each, minlength=100)).pvalue > 1e-4 for each in ranks] == [False, True, False]
    assert "distribution of rank" in harness.report(store).read_text()
