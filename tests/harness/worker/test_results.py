"""What estimators may return: several targets, tests, further numbers; and what is said of the rest."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import harness
from tests.tools import gcomp

TARGETS = {"targets": ["a", "b", "c"]}


def three(rng):
    return rng.normal([1, 2, 3], size=(8, 3)), {"c": 3, "a": 1, "b": 2}


def replayed(result, **keys):
    return harness.replay({"process": three, "estimators": {"e": lambda data: result}} | TARGETS | keys, 0)


@pytest.mark.parametrize(
    "result",
    [
        {"estimate": [4, 5, 6], "se": 0.5},
        {"estimate": np.array([[4], [5], [6]]), "se": (0.5, 0.5, 0.5)},
        {"estimate": {"c": 6, "a": 4, "b": 5}, "se": pd.Series(0.5, ["b", "c", "a"])},
        pd.DataFrame({"estimate": [6, 4, 5], "se": 0.5}, ["c", "a", "b"]),
        pd.DataFrame({"term": ["c", "a", "b"], "estimate": [6, 4, 5], "se": 0.5}),
        {"b": {"estimate": 5, "se": 0.5}, "a": {"estimate": 4, "se": 0.5}, "c": {"estimate": 6, "se": 0.5}},
    ],
)
def test_every_form_of_a_result_is_the_same(result):
    numbers = replayed(result).results["e"]
    assert numbers["estimate"] == {"a": 4, "b": 5, "c": 6}
    assert numbers["se"] == dict.fromkeys("abc", 0.5)
    assert numbers["truth_population"] == {"a": 1, "b": 2, "c": 3}


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ([1, 2], "'estimate' has 2 values for 3 targets (a, b, c)"),
        (1.5, "'estimate' has 1 value for 3 targets"),
        ({"estimate": [1, 2, 3], "se": [1, 1]}, "'se' has 2 values for 3 targets"),
        ({"estimate": np.ones((3, 3))}, "the shape (3, 3)"),
        (pd.Series([1, 2], ["a", "a"]), "names the target 'a' twice"),
    ],
)
def test_a_result_of_the_wrong_form_is_named(result, message):
    assert message in str(replayed(result).errors["e"])


@pytest.mark.parametrize(("named", "unnamed"), [("estimate", "se"), ("se", "estimate"), ("estimate", "upper")])
def test_an_array_is_refused_beside_a_series_in_another_order(named, unnamed):
    """A formula puts categorical terms first, and `np.sqrt(np.diag(covariance))` follows it without names."""
    result = {named: pd.Series([3, 1, 2], ["c", "a", "b"]), unnamed: np.array([6.0, 4.0, 5.0])}
    assert f"{unnamed!r} has no names, and those of {named!r} are not in" in str(replayed(result).errors["e"])
    in_order = replayed(result, targets=["c", "a", "b"]).results["e"]
    assert in_order[unnamed] == {"a": 4, "b": 5, "c": 6}


def test_further_numbers_in_an_unclear_order_are_passed_over(run, caplog):
    result = {"estimate": pd.Series([3, 1, 2], ["c", "a", "b"]), "df": [7, 7, 7], "vif": [1, 2, 3]}
    data = harness.open_store(run({"process": three, "estimators": {"e": lambda _: result}, "replicates": 2} | TARGETS))
    assert (data["df"] == 7).all()
    assert "vif" not in data
    assert "'vif' has no names" in caplog.text


def test_own_limits_at_a_level_that_the_estimator_is_not_given_are_warned_of(run, caplog):
    def interval(data, alpha=0.05):
        return {"estimate": data, "lower": data - 1, "upper": data + 1}

    estimators = {"untold": interval, "told": {"function": interval, "alpha": 0.1}, "by_se": lambda data: data}
    run({"process": lambda rng: (rng.normal(), 0), "estimators": estimators, "replicates": 5, "level": 0.9})
    (warning,) = caplog.messages
    assert warning.startswith("untold: its own limits are judged at the scenario's level, 0.9, but it is not given")


def test_a_series_whose_numbers_may_be_names_or_places_is_refused():
    again = replayed(pd.Series([1.0, 2.0, 3.0]), targets=[1, 2, 3], process=lambda rng: (0, None))
    assert "numbered from 0" in str(again.errors["e"])


def test_parameters_may_be_called_df_and_p_value(run):
    result = {"estimate": 0, "se": 1, "df": 3, "p_value": 0.01}
    scenario = {"process": lambda rng, df, p_value=1: (0, 0), "parameters": {"df": [5]}, "replicates": 3}
    store = run(scenario | {"estimators": {"e": lambda data: result}})
    summary = harness.summarize(store)
    assert (summary["width"].item(), summary["rejection"].item()) == (pytest.approx(2 * 3.182446), 1)
    assert "distribution of the p-values" in harness.report(store).read_text()


def test_a_null_value_that_was_not_used_is_pointed_out(run, caplog):
    def against_zero(data):
        return {"estimate": [data, data], "se": 1, "p_value": {"a": 0.0}}

    scenario = {"process": lambda rng: (rng.normal(9), 9), "estimators": [against_zero], "replicates": 40}
    store = run(scenario | {"targets": ["a", "b"], "null_value": {"a": 9, "b": 8.5}})
    assert harness.summarize(store)["rejection"][0] == 1
    assert "against_zero: rejection is from the p-values, which seem not to test the null_value" in caplog.text
    assert harness.summarize(harness.open_store(store).sel(target="b", drop=True))["rejection"].isnull().all()
    assert "lost its target" in caplog.text


@pytest.mark.slow
def test_targets_pass_through_every_command(run, caplog):
    def means(data):
        return {"estimate": data.mean(axis=0), "se": data.std(axis=0, ddof=1) / 8**0.5, "df": 7}

    def some(data):
        return {"a": np.median(data[:, 0]), "c": np.nan if data[0, 0] > 1 else data[0, 2], "typo": 0}

    scenario = {"process": three, "estimators": [means, some], "replicates": 40} | TARGETS
    store = run(scenario)
    assert caplog.text.count("unknown target 'typo'") == 1
    data = harness.open_store(store)
    summary = harness.summarize(store)
    lost = int((data["status"].sel(estimator="some", target="c") == 2).sum())
    assert 0 < lost < 40
    assert summary["n"].values.tolist() == [[40, 40], [40, 0], [40, 40 - lost]]
    assert summary["n_failed"].values.tolist() == [[0, 0], [0, 0], [0, lost]]
    np.testing.assert_allclose(summary["bias"][:, 0], data["estimate"][:, 0].mean("replicate") - [1, 2, 3])
    assert harness.summarize(store, complete_cases=True)["n"].values[:, 0].tolist() == [40, 40, 40 - lost]
    assert harness.summarize(data.sel(target="b"))["rmse"][0] == summary["rmse"][1, 0]
    assert harness.compare(store, "means", "some")["n"].values.tolist() == [40, 0, 40 - lost]
    assert harness.replay(scenario, 5).results["means"]["estimate"]["b"] == data["estimate"][1, 0, 5]
    assert "unknown target" in harness.report(store).read_text()

    harness.export(store, "long.csv")
    columns = ("--estimate", "estimate", "--se", "se", "--df", "df", "--truth", "truth_population")
    keys = ("--estimator", "estimator", "--replicate", "replicate", "--target", "target")
    gcomp("import", "long.csv", "--out", "back.zarr", *columns, *keys)
    back = harness.summarize("back.zarr")
    for name in ("n", "n_failed", "bias", "coverage"):
        assert back[name].equals(summary[name])


def test_a_precision_rule_waits_for_every_target(run):
    scenario = {"process": three, "estimators": {"e": lambda data: data[0] * [0.1, 1, 0.1]}} | TARGETS
    summary = harness.summarize(run(scenario | {"replicates": {"mcse": 0.1, "min": 20, "every": 20}}))
    assert (summary["bias_mcse"] <= 0.1).all()
    assert len(set(summary["n"].values.ravel())) == 1
    assert summary["n"].max() >= 80


def test_one_built_in_fit_gives_three_scales():
    scenario = {"process": "unmeasured-context", "parameters": {"outcome": "binary", "n_clusters": 20}}
    scales = ["odds-ratio", "difference", "ratio"]
    together = harness.replay(scenario | {"estimators": {"lm": {"family": "binomial"}}, "targets": scales}, 3)
    for scale in scales:
        alone = harness.replay(scenario | {"estimators": {"lm": {"family": "binomial", "scale": scale}}}, 3)
        for name, value in alone.results["lm"].items():
            assert together.results["lm"][name][scale] == pytest.approx(value, rel=1e-12)


def test_intervals_and_tests_match_statsmodels(run):
    def generate(rng):
        x = sm.add_constant(rng.normal(size=6))
        return (x @ [0, 1] + rng.normal(size=6), x), [0, 1]

    def fitted(data, give):
        fit = sm.OLS(*data).fit()
        limits = dict(zip(["lower", "upper"], fit.conf_int(0.1).T, strict=True))
        parts = {"limits": limits, "df": {"df": fit.df_resid}, "p": {"p_value": fit.pvalues}, "z": {}}
        return {"estimate": fit.params, "se": fit.bse} | parts[give]

    variants = {"ols": {"function": fitted, "give": ["limits", "df", "p", "z"]}}
    store = run({"process": generate, "estimators": variants, "targets": 2, "level": 0.9, "replicates": 200})
    summary = harness.summarize(store)
    limits, df, p, z = (summary.isel(estimator=i) for i in range(4))
    np.testing.assert_allclose(df["width"], limits["width"])
    assert df["coverage"].values.tolist() == limits["coverage"].values.tolist()
    assert p["rejection"].values.tolist() == limits["rejection"].values.tolist()
    assert (z["rejection"] > p["rejection"]).all()
    assert df["mean_df"].values.tolist() == [4, 4]


def test_the_null_value_of_a_ratio(run, caplog):
    def ratio(data):
        return {"estimate": np.exp(data), "lower": np.exp(data - 0.196), "upper": np.exp(data + 0.196)}

    scenario = {"process": lambda rng: (rng.normal(0, 0.1), 1.0), "estimators": {"e": ratio}}
    scenario["replicates"] = {"measure": "rejection", "mcse": 0.01}
    assert harness.summarize(run(scenario))["rejection"].item() == 1
    assert "e: these look like ratios" in caplog.text
    caplog.clear()
    store = run(scenario | {"null_value": 1})
    summary = harness.summarize(store)
    assert summary["rejection_mcse"].item() <= 0.01 < summary["rejection"].item() < 0.09
    assert "look like ratios" not in caplog.text
    assert "null value 1" in harness.report(store).read_text()
    assert harness.plot(store, measure="rejection").axes[0].lines[1].get_xdata() == summary["rejection"].item()


def test_a_mean_far_from_zero_is_not_taken_for_a_ratio(here, caplog):
    table = pd.DataFrame({"b": np.random.default_rng(0).normal(1, 0.05, 200), "se": 0.05})
    assert harness.summarize(harness.import_table(table, "t.zarr", estimate="b", se="se", truth=1))["rejection"] == 1
    assert not caplog.text


def test_nothing_is_ignored_in_silence(run, caplog):
    def careless(data, sigma=1.0):
        return {"estimate": data, "SE": 1, "ci_lower": 0, "pval": 0.5, "note": "text", "path": [1, 2], "error": 7}

    scenario = {"process": lambda rng, sigma: (rng.normal(), 0), "parameters": {"sigma": [1, 3]}}
    store = run(scenario | {"estimators": [careless], "replicates": 30}, batch_size=5)
    said = [
        "return it as 'se'",
        "return it as 'lower'",
        "return it as 'p_value'",
        "'note' is a str",
        "'path' is a list",
    ]
    said.append("use setting['sigma']")
    assert [caplog.text.count(text) for text in said] == [1] * len(said)
    summary = harness.summarize(store)
    assert summary["n"].values.ravel().tolist() == [30, 30]
    assert (summary["mean_error"] == 7).all()
    assert len(summary.attrs["notices"]) == len(said)


def test_the_effect_among_the_treated_has_its_own_truth():
    def generate(rng):
        x = rng.normal(size=600)
        a = (rng.logistic(size=600) < 2 * x).astype(int)
        frame = pd.DataFrame({"cluster": np.arange(600) // 30, "x": x, "a": a, "y": x + a * (1 + x)})
        return frame.assign(y=frame["y"] + rng.normal(0, 1e-6, 600)), {"individual": 1 + x}

    options = {"adjust": ["x"], "interactions": ["x"], "estimand": ["ate", "att"]}
    again = harness.replay({"process": generate, "estimators": {"lm": options}}, 0)
    treated = again.data[again.data["a"] == 1]
    att = again.results["lm[estimand=att]"]
    assert att["truth_population"] == pytest.approx(1 + treated["x"].mean())
    assert att["estimate"] == pytest.approx(att["truth_population"], abs=1e-5)
    assert again.results["lm[estimand=ate]"]["truth_population"] == pytest.approx(1 + again.data["x"].mean())


def test_failed_calls_do_not_spoil_a_target_that_an_estimator_leaves_out(run):
    def only_a(data):
        if data[0, 0] > 2:
            raise ValueError("no fit")
        return {"a": data[:, 0].mean()}

    estimators = {"only_a": only_a, "all": lambda data: data.mean(axis=0)}
    store = run({"process": three, "estimators": estimators, "replicates": 60} | TARGETS)
    rates = harness.summarize(store)["failure_rate"].sel(estimator="only_a").values
    assert 0 < rates[0] < 0.5
    assert (rates == rates[0]).all()
    complete = harness.summarize(store, complete_cases=True)["n"].sel(estimator="all")
    assert complete.values.tolist() == [round(60 * (1 - rates[0])), 60, 60]
    planned = harness.summarize(store, "bias", complete_cases=True, target_mcse=0.01).sel(estimator="all", target="a")
    assert planned["bias_needed"].item() == np.ceil(60 * (planned["bias_mcse"].item() / 0.01) ** 2)


def test_a_decision_given_as_a_p_value_is_warned_of(run, caplog):
    estimators = {"test": lambda data: {"p_value": abs(data.mean()) > 0.4}}
    run({"process": lambda rng: (rng.normal(size=5), None), "estimators": estimators, "replicates": 5})
    assert "'p_value' is true or false" in caplog.text


def test_extras_outlive_a_failed_estimate_and_odd_decisions_are_named(run, caplog):
    def interval(data, trim=0.1, alpha=0.3):
        return {"estimate": data, "se": 1, "lower": data - 1.96, "upper": data + 1.96}

    estimators = {
        "fit": lambda data: {"estimate": data if data > 0 else np.nan, "converged": data > 0},
        "count": lambda data: {"reject": 2},
        "word": lambda data: {"p_value": 0.5, "reject": "yes"},
        "other": lambda data: {"p_value": 0.5, "rejected": True, "sig": 1.5},
        "sound": lambda data: {"reject": data > 0 if data < 1 else None, "rejected": True},
        "trimmed": interval,
        "lasso": {"function": interval, "alpha": 0.1},
    }
    scenario = {"process": lambda rng: (rng.normal(), 0.0), "estimators": estimators, "replicates": 20, "level": 0.9}
    data = harness.open_store(run(scenario)).sel(estimator="fit")
    assert data["converged"].equals((data["status"] == 1) * 1.0) and 0 < data["converged"].mean() < 1
    said = dict(text.split(": ", 1) for text in caplog.messages if ": " in text)
    assert said.keys() == estimators.keys() - {"fit", "sound"}
    assert "'reject' has values other than true and false" in said["count"]
    assert "'reject' is a str, and is not stored. To keep it, return true or false." in said["word"]
    assert "'rejected' is only kept as an extra" in said["other"]
    assert "it is not given that level" in said["trimmed"]
    assert "1.96 SEs to each side" in said["lasso"]
