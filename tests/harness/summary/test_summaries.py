import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import harness
from harness.summary import inputs
from harness.summary.measures import MEASURES
from tests.tools import gcomp

COLUMNS = {"estimate": "b", "se": "se", "estimator": "method", "replicate": "run"}
RSIMSUM = {
    "nsim": "n",
    "thetamean": "mean",
    "thetamedian": "median",
    "bias": "bias",
    "rbias": "relative_bias",
    "empse": "sd",
    "mse": "mse",
    "relprec": "relative_precision",
    "modelse": "model_se",
    "relerror": "model_se_error",
    "cover": "coverage",
    "becover": "be_coverage",
    "power": "rejection",
}


def replicates(studies, count, seed=0, biases=(0.3, -0.15)):
    """Two correlated estimators, of which the second sometimes fails or has no SE."""
    rng = np.random.default_rng(seed)
    frame = pd.MultiIndex.from_product(
        [range(studies), range(count), ["p", "q"]], names=["study", "run", "method"]
    ).to_frame(index=False)
    second, rows = frame["method"] == "q", len(frame)
    frame["b"] = (
        2
        + np.where(second, *biases[::-1])
        + 0.6 * rng.normal(size=rows // 2).repeat(2)
        + np.where(second, 0.5, 0.8) * rng.normal(size=rows)
    )
    frame["se"] = np.sqrt(rng.chisquare(20, rows) / 25)
    return frame.assign(**{name: frame[name].mask(second & (rng.random(rows) < 0.1)) for name in ("b", "se")})


def store_of(frame, folder, **options):
    return harness.import_table(frame, folder / "store.zarr", **COLUMNS | {"by": ["study"], "truth": 2} | options)


def test_every_shared_measure_matches_rsimsum(reference_data, here):
    gcomp(
        "import",
        reference_data / "misim.csv",
        *[
            "--out",
            "m.zarr",
            "--estimate",
            "b",
            "--se",
            "se",
            "--estimator",
            "method",
            "--replicate",
            "dataset",
            "--truth",
            "0.5",
        ],
    )
    ours = pd.read_csv(io.StringIO(gcomp("summarize", "m.zarr", "--format", "csv").stdout), index_col="estimator")
    theirs = pd.read_csv(reference_data / "misim_expected.csv").query("stat in @RSIMSUM")
    assert len(theirs) == 39
    for stat, value, mcse, method in theirs.itertuples(index=False):
        assert ours.loc[method, RSIMSUM[stat]] == approx(value, abs=1e-8)
        assert np.isnan(mcse) or ours.loc[method, f"{RSIMSUM[stat]}_mcse"] == approx(mcse, rel=1e-3)


def test_each_measure_has_its_formula_and_its_own_denominator(tmp_path):
    frame = replicates(1, 200).eval("true = 2 + run / 500")
    found = harness.summarize(store_of(frame, tmp_path, truth="true"), level=0.9, null=1).sel(study=0, estimator="q")
    rows = frame.query("method == 'q'").dropna(subset="b").eval("e = b - true")
    both = rows.dropna().eval("margin = 1.6448536269514722 * se")
    expected = {
        "bias": rows["e"].mean(),
        "relative_bias": (rows["e"] / rows["true"]).mean(),
        "sd": rows["b"].std(),
        "rmse": (rows["e"] ** 2).mean() ** 0.5,
        "mae": rows["e"].abs().mean(),
        "median": rows["b"].median(),
        "model_se_error": 100 * ((both["se"] ** 2).mean() ** 0.5 / both["e"].std() - 1),
        "coverage": both.eval("abs(e) <= margin").mean(),
        "be_coverage": both.eval("abs(e - e.mean()) <= margin").mean(),
        "rejection": both.eval("abs(b - 1) > margin").mean(),
        "width": 2 * both["margin"].mean(),
        "relative_precision": 100 * (frame.eval("b - true")[rows.index - 1].var() / rows["e"].var() - 1),
        "failure_rate": 1 - len(rows) / 200,
        "n": len(rows),
        "bias_n": len(rows),
        "coverage_n": len(both),
        "failure_rate_n": 200,
    }
    assert {name: found[name].item() for name in expected} == approx(expected)


@pytest.mark.slow
def test_monte_carlo_errors_match_the_spread_over_repeated_studies(tmp_path):
    def cubed(error):
        return (error**3).mean("replicate")

    store = harness.open_store(store_of(replicates(1500, 300), tmp_path))
    store["truth_analysed"] += np.random.default_rng(1).normal(0.2, 0.3, store["status"].shape)
    summary = harness.summarize(store, ["all", cubed]).sel(estimator="q")
    paired = harness.compare(store, "p", "q")
    assert float(summary["estimand_change"].mean()) == approx(0.2, abs=0.005)
    for table, names in ((summary, [*MEASURES, "cubed"]), (paired, paired.attrs["measures"])):
        for name in names:
            assert table[name].std() > 0, name
            # The spread over 1,500 studies is itself known to 2%.
            assert float((table[f"{name}_mcse"] ** 2).mean() ** 0.5) == approx(float(table[name].std()), rel=0.08), name


@pytest.mark.parametrize("biases", [(0.3, -0.15), (0, 0), (0.05, 0)])
@pytest.mark.slow
def test_paired_intervals_cover_the_true_differences(tmp_path, biases):
    found = harness.compare(store_of(replicates(1000, 200, biases=biases), tmp_path), "p", "q")
    true = {
        "abs_bias_diff": abs(biases[0]) - abs(biases[1]),
        "rmse_diff": (biases[0] ** 2 + 1) ** 0.5 - (biases[1] ** 2 + 0.61) ** 0.5,
    }
    for name, value in true.items():
        assert ((found[f"{name}_lower"] <= value) & (value <= found[f"{name}_upper"])).mean() > 0.93


def test_the_replicates_needed_reach_the_target(tmp_path):
    needed = int(
        harness.summarize(store_of(replicates(1, 2000), tmp_path / "a"), "bias", target_mcse=0.005)["bias_needed"][0, 1]
    )
    assert harness.summarize(store_of(replicates(1, needed), tmp_path / "b"))["bias_mcse"][0, 1] == approx(
        0.005, rel=0.05
    )


def test_selection_and_complete_cases(tmp_path):
    frame = replicates(3, 50)
    store = store_of(frame, tmp_path)
    whole = harness.summarize(store, "bias")
    assert harness.summarize(store, "bias", where={"study": [2, "0"]}, estimators=["q"]).equals(
        whole.sel(study=[2, 0], estimator=["q"])
    )
    assert harness.summarize(harness.open_store(store).sel(study=1, estimator="p"), "bias")["bias"].item() == approx(
        whole["bias"][1, 0]
    )
    pairs = frame.query("study == 0").pivot(index="run", columns="method", values="b").dropna()
    assert harness.summarize(store, complete_cases=True)["mean"][0].values == approx(pairs.mean().values)
    assert "Choose from: 0, 1, 2" in gcomp("summarize", store, "--where", "study=7", expect=2).stderr


@pytest.mark.slow
def test_slabs_and_streaming_give_what_memory_gives(tmp_path, monkeypatch):
    store = store_of(replicates(3, 400).round(1), tmp_path)
    expected = harness.summarize(store, complete_cases=True), harness.compare(store, "p", "q")
    monkeypatch.setattr("harness.summary.order_statistics._SAMPLE_PER_CHUNK", 20)
    for slab, long in ((900, 900), (300, 300)):
        monkeypatch.setattr(inputs, "SLAB_CELLS", slab)
        monkeypatch.setattr(inputs, "LONG_CELLS", long)
        xr.testing.assert_allclose(harness.summarize(store, complete_cases=True), expected[0], rtol=1e-9)
        xr.testing.assert_allclose(harness.compare(store, "p", "q"), expected[1], rtol=1e-9)


def test_a_users_measure_never_sees_a_missing_replicate(tmp_path):
    def too_high(error):
        return (error > 0).mean("replicate")

    frame = replicates(3, 60).query("run < 20 * study + 20")
    expected = frame.dropna(subset="b").eval("high = b > 2").groupby(["study", "method"])["high"]
    found = harness.summarize(store_of(frame, tmp_path), too_high)
    assert found["too_high"].values.ravel() == approx(expected.mean().values)
    assert found["too_high_mcse"][0].values == approx(expected.sem()[0].values)


def test_own_intervals_are_used_at_their_level_only(tmp_path):
    store = store_of(
        replicates(1, 50)
        .eval("low = b - 100")
        .eval("high = b + 100")
        .assign(
            low=lambda rows: rows["low"].mask(rows["run"] < 9), high=lambda rows: rows["high"].mask(rows["run"] < 9)
        ),
        tmp_path,
        lower="low",
        upper="high",
    )
    assert harness.summarize(store)["width"].values == approx(200)
    other = harness.summarize(store, level=0.5)
    assert other["width"].max() < 2
    assert "were not used" in other.attrs["notices"][0]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_export_and_import_lose_nothing(here, suffix):
    frame = replicates(3, 20).query("study != 1 or method == 'p'").eval("study = study / 10 - 0.1")
    store = store_of(frame.replace({"q": "=1+1"}), here)
    gcomp("export", store, "--out", f"long.{suffix}")
    columns = (
        "--estimate estimate --se se --estimator estimator --replicate replicate --by study --truth truth_population"
    )
    gcomp("import", f"long.{suffix}", "--out", "again.zarr", *columns.split())
    xr.testing.assert_equal(harness.open_store("again.zarr"), harness.open_store(store))
    assert len(gcomp("summarize", store, "--format", "csv").stdout.splitlines()) == 1 + 5
    assert "left alone" in gcomp("import", f"long.{suffix}", "--out", "again.zarr", *columns.split(), expect=2).stderr


def test_a_table_with_repeated_rows_is_refused_and_running_identifiers_are_renumbered(tmp_path):
    with pytest.raises(harness.InputError, match="row 10: it has the same estimator, replicate and setting as row 0"):
        store_of(replicates(2, 5), tmp_path, by=[])
    assert (
        harness.open_store(store_of(replicates(4, 5).eval("run = run + 5 * study"), tmp_path)).sizes["replicate"] == 5
    )


def test_a_measure_from_a_file_and_a_narrow_terminal(here, monkeypatch):
    store = store_of(replicates(2, 30), here)
    (here / "mine.py").write_text("def worst(error): return abs(error).max('replicate')")
    monkeypatch.setenv("COLUMNS", "60")
    lines = gcomp("summarize", store, "--measures", "all,mine.py:worst").stdout.splitlines()
    assert max(map(len, lines)) <= 60
    assert all(title in " ".join(lines) for title in ["worst", *(entry.title for entry in MEASURES.values())])
    assert "lower RMSE" in gcomp("compare", store, "p", "q").stdout


def test_stores_and_summaries_work_with_xarrays_own_methods(here):
    table = pd.DataFrame({"method": ["old", "new"] * 2, "kind": "a", "b": [0.9, 0.4, 0.7, 0.6]})
    store = harness.import_table(table, "s.zarr", estimate="b", estimator="method", by=["kind"], truth=0.5)
    assert harness.summarize(store)["rmse"].idxmin("estimator").item() == "new"
    data = harness.open_store(store)
    assert data.where(data["estimate"] > 0.5)["estimate"].count() == 3
    assert data["estimate"].mean("replicate").idxmax("estimator").item() == "old"
