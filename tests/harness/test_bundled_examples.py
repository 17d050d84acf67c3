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
