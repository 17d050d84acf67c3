"""Measures pooled over targets, and across them, against direct computation."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx
from scipy import stats

import harness
from harness import InputError
from harness.store.design import EstimatorRecord, StudyDesign
from harness.store.format import OK, PENDING
from harness.store.writing import WritableStore
from harness.summary import pooling
from tests.tools import gcomp

TRUTHS = np.array([0, 0, 0, 2, 3.0])
Z = stats.norm.ppf(0.975)


def correlated(path, studies, replicates, rho=0.9):
    """A store of two estimators of five strongly correlated targets, with a setting for each study."""
    estimators = [EstimatorRecord(name, name) for name in "pq"]
    design = StudyDesign("s", {"k": list(range(studies))}, estimators, replicates, targets=list("abcde"))
    store, rng = WritableStore.create(path, design, {"scenario": "", "versions": {}}, PENDING), np.random.default_rng(0)
    for chunk in store.chunks():
        settings, _, _, count = shape = chunk.shape
        truth = np.broadcast_to(TRUTHS[:, None, None], shape)
        error = rho**0.5 * rng.normal(size=(settings, 1, 1, count)) + (1 - rho) ** 0.5 * rng.normal(size=shape)
        values = {"estimate": truth + error * [[1], [1.2]] + [[0.1], [-0.3]], "status": np.full(shape, OK, np.uint8)}
        values["se"] = np.broadcast_to(rng.uniform(0.8, 1.2, (settings, 1, 2, count)), shape)
        for name, array in (values | {"truth_population": truth, "truth_analysed": truth}).items():
            store.write(name, chunk, array)
    store.seal()
    return path


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return correlated(tmp_path_factory.mktemp("over") / "s.zarr", 3, 120, rho=0.5)


def by_replicate(data):
    """The number that each replicate gives to each measure that is a mean."""
    error = data["estimate"] - data["truth_population"]
    rejected, covers = abs(data["estimate"]) > Z * data["se"], abs(error) <= Z * data["se"]
    false = (rejected & (data["truth_population"] == 0)).sum("target")
    return {
        "bias": error.mean("target"),
        "mse": (error**2).mean("target"),
        "coverage": covers.mean("target"),
        "rejection": rejected.mean("target"),
        "simultaneous_coverage": covers.all("target") * 1.0,
        "fwer": (false > 0) * 1.0,
        "fdr": false / rejected.sum("target").clip(min=1),
        "true_positive_rate": (rejected.sum("target") - false) / 2,
    }


def test_pooled_measures_and_their_differences_treat_a_replicate_as_the_unit(store):
    data = harness.open_store(store)
    summary = harness.summarize(store, over="target")
    direct = by_replicate(data)
    paired = harness.compare(store, "p", "q", measures=list(direct))
    assert dict(summary.sizes) == {"k": 3, "estimator": 2}
    assert (summary["n"] == 120).all() and (summary["fdr_n"] == 120).all()
    for name, values in direct.items():
        difference = values.sel(estimator="p") - values.sel(estimator="q")
        for found, key, each in ((summary, name, values), (paired, f"{name}_diff", difference)):
            assert found[key].values == approx(each.mean("replicate").values), key
            assert found[f"{key}_mcse"].values == approx(each.std("replicate", ddof=1).values / 120**0.5), key
    variance = data["estimate"].var("replicate", ddof=1).mean("target")
    assert summary["sd"].values == approx(variance.values**0.5)
    assert summary["relative_precision"].values == approx(100 * (variance[:, :1].values / variance.values - 1))
    assert summary["model_se_error"].values == approx(100 * (summary["model_se"] / summary["sd"] - 1).values)
    assert summary["relative_bias"].isnull().all()


def test_pooling_one_target_changes_no_value(store):
    pooled, alone = (harness.summarize(store, where={"target": "e"}, over=over) for over in ("target", None))
    for name in set(alone.attrs["measures"]) - {"median"}:
        assert pooled[name].values == approx(alone[name].squeeze("target").values, abs=1e-12), name


def simultaneous(lower, upper, truth):
    return ((lower <= truth) & (truth <= upper)).all("target").mean("replicate")


def all_cover(lower, upper, truth):
    return ((lower <= truth) & (truth <= upper)).all("target")


@pytest.mark.slow
def test_the_way_of_reading_changes_nothing(store, monkeypatch):
    measures = ["sd", "fdr", "be_coverage", all_cover]
    expected = harness.summarize(store, measures)
    turned = harness.open_store(store).transpose("target", ...)
    xr.testing.assert_allclose(harness.summarize(turned, measures), expected)
    monkeypatch.setattr(pooling, "SLAB_CELLS", 1_000)
    monkeypatch.setattr(pooling, "_MOST_TOTALS", 1)
    xr.testing.assert_allclose(harness.summarize(store, measures), expected)


def test_a_user_s_measure_reduces_over_targets(store):
    def gap(estimate):
        return estimate.sel(target="e") - estimate.sel(target="d")

    def mean_error(error):
        return error.mean("replicate")

    chosen = {"where": {"k": 1}, "estimators": ["q"]}
    found = harness.summarize(
        store, [simultaneous, all_cover, gap, mean_error, "simultaneous_coverage", "bias"], **chosen
    )
    data = harness.open_store(store).sel(k=1, estimator="q")
    assert found["simultaneous"].item() == found["all_cover"].item() == approx(found["simultaneous_coverage"].item())
    assert found["all_cover_mcse"].item() == approx(found["simultaneous_coverage_mcse"].item())
    assert found["gap"].item() == approx(gap(data["estimate"]).mean().item())
    assert found["mean_error"].item() == approx(found["bias"].item())
    paired = harness.compare(store, "p", "q", measures=[all_cover, "simultaneous_coverage"])
    assert paired["all_cover_diff_mcse"].values == approx(paired["simultaneous_coverage_diff_mcse"].values)


def test_what_cannot_be_pooled_is_refused(store):
    one = harness.open_store(store).sel(target="a")
    with pytest.raises(InputError, match="only one target"):
        harness.summarize(one, "fdr")
    with pytest.raises(InputError, match="simultaneous works across targets"):
        harness.summarize(one, simultaneous)
    with pytest.raises(InputError, match="fdr is a measure across targets, and the scenario has none"):
        harness.run({"process": "unmeasured-context", "estimators": ["lm"], "measures": ["fdr"]})


def test_a_user_s_function_may_have_the_name_of_a_measure_across_targets(store):
    def fdr(error):
        return error.mean("replicate")

    summary = harness.summarize(store, [fdr, "bias"])
    assert summary["fdr"].values == approx(summary["bias"].values)
    assert "target" in summary.dims


def test_tables_and_figures_say_that_targets_are_pooled(store):
    text = gcomp("summarize", store, "--over", "target", "--null", 0).stdout
    assert text.startswith("s: over 5 targets, 95% intervals")
    assert "Simultaneous coverage" in text
    table = pd.read_csv(io.StringIO(gcomp("summarize", store, "--measures", "fwer", "--format", "csv").stdout))
    assert list(table) == [
        "k",
        "estimator",
        "n",
        "n_failed",
        "n_partly_failed",
        "fwer",
        "fwer_mcse",
        "n_pending",
        "fwer_n",
    ]
    line = harness.plot(store, measure="true_positive_rate", x="fdr", estimators=["q"]).axes[0].lines[0]
    summary = harness.summarize(store, over="target").sel(estimator="q")
    assert line.get_xydata() == approx(np.column_stack([summary["fdr"], summary["true_positive_rate"]]))


def selecting(rng):
    return rng.normal(TRUTHS / 2), TRUTHS


def forms(data):
    """One selection, given as decisions, by leaving targets out, and with NaN for their estimates."""
    chosen = abs(data) > 1.5
    kept = pd.Series(data)[chosen]
    return {
        "decisions": {"reject": chosen},
        "left out": {"estimate": kept, "reject": kept * 0 + 1},
        "as NaN": {"estimate": np.where(chosen, data, np.nan), "reject": chosen},
    }


def test_a_target_that_is_not_selected_is_not_rejected(run):
    estimators = {"forms": {"function": forms, "methods": ["decisions", "left out", "as NaN"]}}
    store = run({"process": selecting, "targets": 5, "estimators": estimators, "replicates": 60})
    data = harness.open_store(store)
    assert (data["reject"].sel(estimator="decisions").sum("target") == 0).any()
    measures = ["fdr", "fwer", "true_positive_rate"]
    as_released = data.assign(truth_population=data["truth_population"].where(data["status"] == OK))
    for summary in (harness.summarize(store, measures), harness.summarize(as_released, measures)):
        assert summary.attrs["notices"] == []
        for name in measures:
            assert summary[name].values == approx([summary[name].values[0]] * 3)
            assert (summary[f"{name}_n"] == 60).all()


@pytest.mark.slow
def test_selection_is_compared_and_conditioned_on_cell_by_cell(run):
    def fits(data):
        whole = pd.DataFrame({"estimate": data, "se": 1.0, "reject": abs(data) > 1.5})
        return {"all": whole, "selected": whole[whole["reject"]].assign(size=whole["reject"].sum()), "none": whole[:0]}

    estimators = {"fits": {"function": fits, "methods": ["all", "selected", "none"]}}
    store = run({"process": selecting, "targets": 5, "estimators": estimators, "replicates": 60})
    data = harness.open_store(store).sel(estimator="selected")
    summary = harness.summarize(store, ["true_positive_rate", "fwer"], given="truth != 2")
    assert summary["true_positive_rate"].values == approx([*[data["reject"][4].sum().item() / 60] * 2, 0])
    assert (summary["fwer_n"] == 60).all() and summary.attrs["notices"] == []
    summary = harness.summarize(store, ["median", "simultaneous_coverage", "rejection", "mean_size", all_cover])
    assert summary["median"][1] == approx(np.nanmedian(data["estimate"]))
    assert summary["simultaneous_coverage"][1] == approx(
        1 - (abs(data["estimate"] - TRUTHS[:, None]) > Z).any("target").mean().item()
    )
    assert [text.split(" leaves")[0].split(" is")[0] for text in summary.attrs["notices"]] == [
        "selected: the rejection rate",
        "selected: size",
        "selected: all_cover",
    ]
    paired = harness.compare(store, "all", "selected", measures=["bias", "sd", "median", "fdr"])
    assert [paired[name].item() for name in paired.attrs["measures"]] == approx([0] * 4)


def test_one_sided_tests_with_a_truth_on_the_other_side_are_told_of(store):
    data = harness.open_store(store)
    data["truth_population"][:, 0] = -0.01
    assert harness.summarize(data, "fdr").attrs["notices"] == []
    data["reject"] = 1.0 * (abs(data["estimate"]) > 4)
    assert harness.summarize(data, "fdr").attrs["notices"] == []
    data["reject"] = 1.0 * (data["estimate"] > 1.645 * data["se"])
    assert "look one-sided" in harness.summarize(data, "fdr").attrs["notices"][0]


def test_failed_and_pending_targets_are_told_of(store):
    data = harness.open_store(store)
    data["status"][0, 0, 0, :10] = 2
    data["status"][0, :, 0, 10:15] = 2
    data["status"][0, 1, 0, 15:17] = PENDING
    summary = harness.summarize(data, ["fwer", "simultaneous_coverage"])
    first = summary.isel(k=0, estimator=0)
    assert [first[name].item() for name in ("n", "n_failed", "n_pending", "fwer_n")] == [113, 5, 2, 113]
    assert first["n_partly_failed"] == 10
    assert sum(text.startswith("p: where only some of a replicate's targets") for text in summary.attrs["notices"]) == 2
    for given in (None, "se < 10"):
        complete = harness.summarize(data, ["fwer", "failure_rate"], complete_cases=True, given=given)
        assert complete["fwer_n"].values[0].tolist() == [103, 103]
        assert complete["failure_rate"][0, 0] == (0 if given else approx(35 / 598))


@pytest.mark.slow
def test_monte_carlo_intervals_cover_with_strongly_correlated_targets(tmp_path):
    store = correlated(tmp_path / "s.zarr", 3000, 500)
    summary = harness.summarize(store, over="target")
    names = [name for name in summary.attrs["measures"] if (summary[f"{name}_mcse"].sel(estimator="q") > 1e-9).all()]
    paired = harness.compare(store, "p", "q", measures=["rmse", "sd", "coverage", "fdr", "true_positive_rate"])
    assert len(names) >= 17
    for table, measures in ((summary.sel(estimator="q"), names), (paired, paired.attrs["measures"])):
        for name in measures:
            covered = float((abs(table[name] - table[name].mean()) <= Z * table[f"{name}_mcse"]).mean())
            print(f"{name}: {covered:.3f}")
            assert 0.93 <= covered <= 0.97, name
