"""Imports with few columns, and comparisons and errors for measures of any kind."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from tests.tools import gcomp


def imported(table, **options):
    return harness.import_table(table, "t.zarr", overwrite=True, **options)


@pytest.fixture
def table(here):
    rng = np.random.default_rng(5)
    frame = pd.MultiIndex.from_product([[10, 20], range(200), ["A", "B"]], names=["n", "run", "method"]).to_frame(False)
    shared = rng.normal(size=400).repeat(2)
    frame["b"] = shared + rng.normal(0, 0.3, 800) + 0.5 * (frame["method"] == "A")
    return frame.assign(se=1.0, dof=5, p=2 * stats.norm.sf(abs(frame["b"])), steps=rng.poisson(4, 800))


def test_import_needs_only_the_results(table, caplog):
    summary = harness.summarize(imported(table[["p"]], p_value="p"))
    assert summary["rejection"].item() == (table["p"] <= 0.05).mean()
    assert not caplog.text
    table.to_csv("t.csv", index=False)
    warnings = gcomp("import", "t.csv", "--out", "u.zarr", "--estimate", "b", "--estimator", "method").stderr
    assert "different values of 'n' were pooled" in warnings
    assert "in their order" in warnings
    assert "Mean" in gcomp("summarize", "u.zarr").stdout


def test_import_takes_df_further_columns_and_several_method_columns(table):
    options = {"estimate": "b", "se": "se", "df": "dof", "extras": ["steps"], "replicate": "run", "truth": 0}
    summary = harness.summarize(imported(table, estimator=["method", "n"], **options))
    assert summary["estimator"].values.tolist() == ["A[n=10]", "B[n=10]", "A[n=20]", "B[n=20]"]
    np.testing.assert_allclose(summary["width"], 2 * stats.t.ppf(0.975, 5))
    np.testing.assert_allclose(summary["mean_steps"], table.groupby(["n", "method"])["steps"].mean())
    with pytest.raises(harness.InputError, match="row 0: the p-value 'dof' is not between 0 and 1"):
        imported(table, p_value="dof")


def test_an_imported_test_needs_no_estimate_beside_methods_that_have_one(table):
    table.loc[(table["method"] == "B") | (table.index == 0), "b"] = np.nan
    summary = harness.summarize(imported(table, estimate="b", p_value="p", estimator="method", replicate="run", by="n"))
    assert summary["n"].values.tolist() == [[199, 200], [200, 200]]


@pytest.mark.slow
def test_compare_takes_any_measure(table):
    def spread(estimate):
        return estimate.std("replicate", ddof=1)

    keys = {"estimator": "method", "replicate": "run", "by": ["n"]}
    store = imported(table, estimate="b", se="se", p_value="p", extras=["steps"], truth=0, **keys)
    compared = harness.compare(store, "A", "B", measures=["all", spread], where={"n": 10}).squeeze()
    summary = harness.summarize(store, where={"n": 10}).squeeze()
    for name in summary.attrs["measures"]:
        np.testing.assert_allclose(compared[f"{name}_diff"], summary[name][0] - summary[name][1], atol=1e-12)
    wide = table[table["n"] == 10].pivot(index="run", columns="method")
    assert compared["mean_steps_diff_mcse"] == pytest.approx((wide["steps", "A"] - wide["steps", "B"]).sem())
    assert compared["spread_diff_mcse"] == pytest.approx(compared["sd_diff_mcse"].item())
    normal_theory = np.sqrt((1 - wide["b"].corr().iloc[0, 1] ** 2) / 200) * summary["sd"].mean()
    assert compared["sd_diff_mcse"] == pytest.approx(normal_theory.item(), rel=0.25)
    tests_alone = imported(table, p_value="p", **keys)
    assert harness.compare(tests_alone, "A", "B").attrs["measures"] == ["rejection_diff"]


@pytest.mark.slow
def test_the_error_of_a_median_holds_at_100_replicates(here):
    def median_absolute_error(error):
        return abs(error).median("replicate")

    table = pd.DataFrame({"s": np.arange(4000).repeat(100), "b": np.random.default_rng(1).normal(size=400_000)})
    summary = harness.summarize(imported(table, estimate="b", by=["s"], truth=0), [median_absolute_error])
    miss = abs(summary["median_absolute_error"] - stats.norm.ppf(0.75)) / summary["median_absolute_error_mcse"]
    assert 0.93 <= (miss < 1.96).mean() <= 0.97


@pytest.mark.slow
def test_the_error_of_a_count_or_a_far_quantile_is_its_spread_over_studies(here, caplog):
    def large_errors(error):
        return (abs(error) > 1).sum("replicate")

    def far_quantile(error):
        return error.reduce(np.quantile, "replicate", q=0.99)

    def worst(error):
        return abs(error).max("replicate")

    table = pd.DataFrame({"s": np.arange(300).repeat(200), "b": np.random.default_rng(2).normal(size=60_000)})
    store = imported(table, estimate="b", by=["s"], truth=0)
    summary = harness.summarize(store, [large_errors, far_quantile])
    for name in ("large_errors", "far_quantile"):
        assert summary[f"{name}_mcse"].values.mean() == pytest.approx(summary[name].values.std(), rel=0.15)
    assert "most extreme" not in caplog.text
    harness.summarize(store, [worst])
    assert "worst rests on the most extreme replicate" in caplog.text


def test_a_measure_never_mixes_settings(here):
    def deviation(estimate):
        return abs(estimate - np.median(estimate)).median("replicate"), 0

    def too_high(error):
        share = (error > 0).mean("replicate")
        return share, np.sqrt(share * (1 - share) / len(error))

    values = np.random.default_rng(3).normal([[0], [0.5], [5]], size=(3, 40))
    store = imported(pd.DataFrame({"s": np.arange(3).repeat(40), "b": values.ravel()}), estimate="b", by=["s"], truth=0)
    summary = harness.summarize(store, [deviation, too_high]).squeeze()
    assert summary["deviation"].values == pytest.approx(stats.median_abs_deviation(values, axis=1))
    assert summary["too_high_mcse"].values == pytest.approx((values > 0).std(axis=1) / 40**0.5)


def test_the_replicates_needed_for_a_count_and_a_percentage(here, caplog):
    def count(error):
        return (error > 0).sum("replicate")

    def percentage(error):
        return 100 * (error < 9).mean("replicate")

    store = imported(pd.DataFrame({"b": np.random.default_rng(4).normal(size=100)}), estimate="b", truth=0)
    summary = harness.summarize(store, [count, percentage], target_mcse=0.5)
    assert np.isnan(summary["count_needed"].item())
    assert "count grows with the replicates" in caplog.text
    assert summary["percentage_needed"].item() == 400


def test_every_table_and_figure_says_when_a_measure_rests_on_fewer_replicates(table):
    table.loc[(table["method"] == "A") & (table["n"] == 10) & (table["run"] >= 30), "se"] = np.nan
    store = imported(table, estimate="b", se="se", truth=0, estimator="method", replicate="run", by="n")
    fewer = "Coverage rests on as few as 30 of 200 replicates."
    caption = gcomp("summarize", store, "--measures", "bias,coverage", "--format", "latex").stdout
    assert fewer in caption
    assert "Bias rests" not in caption
    assert fewer in " ".join(harness.plot(store, measure="coverage").artists[0].get_text().split())
    compared = harness.compare(store, "A", "B", measures=["bias", "coverage", "model_se"])
    counts = [compared[f"{name}_diff_n"].values.tolist() for name in ("bias", "coverage", "model_se")]
    assert counts == [[200, 200], [30, 200], [30, 200]]
    assert "its replicates" in gcomp("compare", store, "A", "B").stdout


def test_the_sizes_of_two_biases_differ_by_no_more_than_the_estimates_do(table):
    table["b"] = table["b"].where(table["method"] == "B").bfill() + 0.001 * (table["method"] == "A")
    table["b"] -= table.groupby("n")["b"].transform("mean")
    compared = harness.compare(
        imported(table, estimate="b", truth=0, estimator="method", replicate="run", by="n"), *"AB"
    )
    np.testing.assert_allclose([-compared["abs_bias_diff_lower"], compared["abs_bias_diff_upper"]], 0.001)


def test_a_target_on_a_small_scale_is_not_rounded_away(here):
    scales = {"intercept": 1, "age": 1, "income": 1e-5}
    rows = [{"term": term, "b": scale * b} for term, scale in scales.items() for b in (1.0, 2.0, 3.0, 4.0)]
    store = imported(pd.DataFrame(rows), estimate="b", truth=0, target="term")
    text = gcomp("summarize", store, "--measures", "bias").stdout
    assert "2.50 (0.65)" in text
    assert "0.000025 (0.000006)" in text
    assert "0.000025" in gcomp("summarize", store, "--format", "latex").stdout


def test_logical_columns_of_r_are_imported_and_values_are_found_despite_rounding(here):
    (here / "r.csv").write_text(
        f"d,b,converged\n0,1,TRUE\n0,2,TRUE\n{0.1 * 3},1,FALSE\n{0.1 * 3},2,TRUE\n{0.1 * 3},3,NA\n"
    )
    summary = harness.summarize(imported("r.csv", estimate="b", by="d", extras="converged"), where={"d": 0.3})
    assert (summary["mean_converged"].item(), summary["mean_converged_n"].item(), summary["n"].item()) == (0.5, 2, 3)
