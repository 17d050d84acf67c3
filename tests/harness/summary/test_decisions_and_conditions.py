"""Decisions, the SD, median and histogram of extras, conditions, and what is corrected where the truth varies."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import harness
from harness import InputError
from harness.summary import inputs
from tests.tools import gcomp


@pytest.fixture(scope="module")
def table():
    """Two estimators at two settings. A fit that has not converged often has no estimate."""
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([[1, 2], ["p", "q"], range(150)], names=["k", "method", "run"]).to_frame(False)
    rows = len(frame)
    frame = frame.assign(se=rng.uniform(0.5, 2, rows), p=rng.random(rows), n=10 * rng.integers(1, 6, rows) + 0.5)
    frame = frame.assign(converged=rng.random(rows) < 0.7, reject=np.where(frame.method == "p", frame.p < 0.3, np.nan))
    return frame.assign(b=np.where(frame.converged | (rng.random(rows) < 0.5), rng.normal(size=rows), np.nan))


def imported(table, folder, **options):
    columns = {"estimate": "b", "se": "se", "p_value": "p", "estimator": "method", "replicate": "run", "by": "k"}
    return harness.import_table(
        table, folder / "s.zarr", **columns | {"extras": ["converged", "reject", "n"]} | options
    )


@pytest.fixture(scope="module")
def store(table, tmp_path_factory):
    return imported(table, tmp_path_factory.mktemp("extras"), truth=0)


def by_series(table, column, statistic="mean"):
    return approx(table.groupby(["k", "method"])[column].agg(statistic).to_numpy().reshape(2, -1))


def test_rejection_prefers_a_decision_and_alpha_is_apart_from_the_level(store, table):
    table = table.assign(decided=table["reject"].fillna((1.0 * (table["p"] <= 0.2)).where(table["b"].notna())))
    summary = harness.summarize(store, ["rejection", "mean_reject", "coverage"], alpha=0.2)
    assert summary["rejection"].values == by_series(table, "decided")
    assert summary["mean_reject"].values[:, 0] == approx(summary["rejection"].values[:, 0])
    assert summary["coverage"].equals(harness.summarize(store, "coverage")["coverage"])
    assert summary.attrs["notices"] == [
        "p: rejection is its own decision, reject, which an alpha of 0.2 cannot change."
    ]
    assert "tests by their own decisions or at the 5% level" in gcomp("summarize", store).stdout


def test_a_number_that_is_no_decision_and_an_alpha_that_is_not_used_are_told_of(table, tmp_path):
    store = imported(table.assign(reject=table["p"]), tmp_path, p_value=None)
    summary = harness.summarize(store, "rejection", alpha=0.01)
    beyond = table.dropna(subset="b").eval("beyond = abs(b) > 1.959964 * se")
    assert summary["rejection"].values == by_series(beyond, "beyond")
    first, second = summary.attrs["notices"]
    assert first.startswith("p, q: 'reject' has values other than 0 and 1")
    assert "from the 95% intervals, and not at the alpha of 0.01" in second


@pytest.mark.slow
def test_extras_count_where_the_estimate_failed(store, table):
    summary = harness.summarize(store, ["all", "sd_n", "median_n"])
    assert summary["mean_converged"].values == by_series(table, "converged")
    assert (summary["mean_converged_n"] == 150).all() and summary.attrs["notices"] == []
    for statistic, name in (("mean", "mean_n"), ("std", "sd_n"), ("median", "median_n")):
        assert summary[name].values == by_series(table, "n", statistic)
    assert summary["mean_n_"].equals(summary["n"])  # the denominator of `mean`, whose usual name is taken
    paired = harness.compare(store, "p", "q", measures=["mean_converged", "sd_n"])
    for name in ("mean_converged", "sd_n"):
        assert paired[f"{name}_diff"].values == approx(-summary[name].diff("estimator").values.ravel())
    assert re.search(r"SD +SD n +its n\n", gcomp("summarize", store, "--measures", "sd,sd_n").stdout)


@pytest.mark.slow
def test_an_extra_may_have_the_name_of_a_parameter_or_a_measure(tmp_path, run):
    def middle(n):
        return np.median(n)

    estimators = {"e": lambda data: {"n": data, "error": 100, "mse": 1} | ({"reject": True} if data > 0 else {})}
    store = run(
        {
            "process": lambda rng, n: (rng.normal(), 0),
            "parameters": {"n": 5},
            "estimators": estimators,
            "replicates": 30,
        }
    )
    values = harness.open_store(store)["extra_n"].values
    summary = harness.summarize(store, ["mean_n", middle, "mse"], given="extra_n > 0 & param_n == 5 & extra_error > 9")
    assert [summary[name].item() for name in ("mean_n", "middle")] == approx(
        [values[values > 0].mean(), np.median(values[values > 0])]
    )
    assert summary.attrs["notices"] == [
        "The measure mse has no value here. For the extra of that name, ask for mean_mse."
    ]
    for name in ("n", "error"):
        with pytest.raises(InputError, match=f"two meanings. For the extra, write extra_{name}"):
            harness.summarize(store, given=f"{name} > 0")
    assert (
        "leaves out replicates or targets that have no reject"
        in harness.summarize(store, "rejection").attrs["notices"][0]
    )


def test_a_flag_that_failures_lack_is_told_of(store):
    data = harness.open_store(store)
    data["converged"] = data["converged"].where(data["status"] == 1)
    (notice,) = harness.summarize(data, ["mean_converged", "mean_n"]).attrs["notices"]
    assert notice.startswith("p, q: mean_converged leaves out failed replicates")


def test_a_histogram_has_a_bar_for_each_value_of_a_lattice(store, table):
    figure = harness.plot(store, "histogram", measure="n", where={"k": 2}, estimators=["q"])
    shares = table.query("k == 2 and method == 'q'")["n"].value_counts(normalize=True).sort_index()
    assert {bar.get_center()[0]: bar.get_height() for bar in figure.axes[0].patches} == approx(shares.to_dict())
    with pytest.raises(InputError, match="'bias' is none"):
        harness.plot(store, "histogram", measure="bias")


@pytest.mark.parametrize(
    ("given", "query"), [("converged", "converged"), ("!converged | n > 30 & k == 1", "~converged | (n > 30 & k == 1)")]
)
def test_a_condition_gives_the_summary_of_the_replicates_that_meet_it(store, table, tmp_path, given, query):
    def spread(error):
        return abs(error).mean("replicate")

    found = harness.summarize(store, ["all", spread], given=given)
    subset = imported(table.query(query), tmp_path, truth=0)
    xr.testing.assert_allclose(
        found.drop_vars(["n_left_out", "spread_mcse"]),
        harness.summarize(subset, ["all", spread]).drop_vars("spread_mcse"),
    )
    assert (found["n"] + found["n_failed"] + found["n_left_out"] == 150).all()
    xr.testing.assert_allclose(
        harness.compare(store, "p", "q", given=given).drop_vars(["n_left_out", "n_failed"]),
        harness.compare(subset, "p", "q").drop_vars("n_failed"),
    )


@pytest.mark.slow
def test_a_condition_on_a_long_series_is_streamed(store, monkeypatch):
    options = {"given": "converged & estimator != 'other' & replicate < 100", "complete_cases": True}
    expected = harness.summarize(store, ["bias", "rejection", "sd_n", "failure_rate"], **options)
    monkeypatch.setattr(inputs, "LONG_CELLS", 10)
    monkeypatch.setattr(inputs, "SLAB_CELLS", 160)
    xr.testing.assert_allclose(harness.summarize(store, expected.attrs["measures"], **options), expected)
    assert (expected["n"].diff("estimator") == 0).all()


def test_conditions_that_may_mislead_are_told_of(store):
    ran = gcomp("summarize", store, "--given", "reject")
    assert "q: the condition uses a number that some replicates lack" in ran.stderr
    assert "given reject" in ran.stdout and "left out" in ran.stdout
    assert "No replicate meets the condition" in gcomp("summarize", store, "--given", "estimator == 'P'").stderr
    error = gcomp("summarize", store, "--given", "se < 1 & convreged", expect=2).stderr
    assert "at character 10: 'convreged' is not known. Did you mean 'converged'?" in error


@pytest.mark.slow
def test_a_study_with_one_truth_does_not_speak_of_two(store, here):
    texts = [gcomp("summarize", store, "--measures", "all", "--format", form).stdout for form in ("table", "latex")]
    texts += [
        gcomp("compare", store, "p", "q").stdout,
        re.sub(r"base64,[^\"]*", "", harness.report(store, "r.html").read_text()),
    ]
    texts += [
        each.get_text()
        for each in harness.plot(store, truth="analysed").findobj(lambda each: hasattr(each, "get_text"))
    ]
    assert not re.findall(r"(?i)population|analysed", " ".join(texts))
    data = harness.open_store(store)
    data["truth_analysed"] += 0.1
    assert "analysed truth" in " ".join(each.get_text() for each in harness.plot(data, truth="analysed").artists)


def test_an_exact_se_is_right_where_the_truth_varies(tmp_path):
    rng = np.random.default_rng(0)
    truth, error = rng.normal(size=(2, 1000)) * [[10], [1]]
    frame = pd.DataFrame({"m": np.repeat(["exact", "halved"], 1000), "b": np.r_[truth + error, (truth + error) / 2]})
    store = harness.import_table(
        frame.assign(t=np.tile(truth, 2), se=1), tmp_path / "s.zarr", estimate="b", se="se", truth="t", estimator="m"
    )
    summary = harness.summarize(store)
    assert summary["model_se_error"][0] == approx(100 * (1 / error.std(ddof=1) - 1))
    assert summary["relative_precision"][1] == approx(100 * (error.var() / ((error - truth) / 2).var() - 1))
    assert "the truth varies" in gcomp("summarize", store, "--measures", "model_se_error").stdout
