"""Scenarios keep their released numbers, and can ask for what real data get by default."""

import json

import numpy as np
import pytest
from pytest import approx

import harness
from estimators import InputError
from harness.store.writing import WritableStore
from tests.tools import clustered, estimate

BASE = {"process": "unmeasured-context", "replicates": 5}


def one_data_set(rng):
    return clustered(0, 7), 1.0


@pytest.mark.slow
def test_a_scenario_can_ask_for_the_defaults_of_real_data(run):
    asked = {"preset": "wg_rem", "sparse_groups": "merge", "interval": "auto"}
    scenario = {"process": one_data_set, "estimators": {"wg_rem": None, "asked": asked}, "replicates": 1}
    stored = harness.open_store(run(scenario | {"estimator_defaults": {"adjust": ["x", "w", "kind"]}})).squeeze()
    default, released = (estimate(one_data_set(None)[0], "wg_rem", **each) for each in ({}, {"groups": 5}))
    assert default.joined
    assert stored["estimate"].values == approx([released.ate, default.ate])
    assert stored["lower"].values == approx([float("nan"), default.lower], nan_ok=True)


@pytest.mark.slow
def test_a_scenario_is_told_when_a_few_rows_carry_a_group(run, caplog):
    rare = BASE | {"parameters": {"gamma0_mean": -3, "gamma3": 2.5}, "replicates": 30}
    run(rare | {"estimators": {"wg_rem": {"sparse_groups": "merge"}}}, "merged")
    assert "carry a group" not in caplog.text
    run(rare | {"estimators": ["wg_rem"]})
    assert "wg_rem: in some replicates a few rows carry a group" in caplog.text


def as_released(path):
    """Without the record that an estimator has been corrected."""
    store = WritableStore.open_for_writing(path)
    design = json.loads(store.attributes["design"])
    for entry in design["estimators"]:
        entry.pop("revision", None)
    store.publish({"design": json.dumps(design)})


@pytest.mark.slow
def test_only_uncorrected_results_of_context_need_redoing(run, caplog):
    scenario = BASE | {"estimators": {"context": {"bootstrap": 0}, "rem": None}}
    as_released(run(scenario, "equal"))
    run(scenario, "equal", replicates=6)
    scenario |= {"parameters": {"size_cv": [0, 0.5]}}
    as_released(store := run(scenario))
    harness.summarize(store)
    assert "context: these results of release 1.0 are biased" in caplog.text
    with pytest.raises(InputError, match=r"varies with cluster size.*--redo context"):
        run(scenario, replicates=6)
    assert harness.summarize(run(scenario, replicates=6, redo=["context"])).attrs["notices"] == []


@pytest.mark.slow
def test_only_logistic_results_with_joined_groups_need_redoing(run):
    merging = {"wg_rem": {"family": "binomial", "sparse_groups": "merge", "groups": 2}}
    scenario = BASE | {"estimators": merging, "parameters": {"outcome": "binary", "beta0_mean": 0}, "replicates": 2}
    as_released(run(scenario, "never joined"))
    run(scenario, "never joined", replicates=3)
    merging["wg_rem"]["groups"] = 20
    as_released(run(scenario))
    with pytest.raises(InputError, match=r"corrected where groups are joined.*--redo wg_rem"):
        run(scenario, replicates=3)
    run(scenario, replicates=3, redo=["wg_rem"])
    run(scenario, replicates=4)


@pytest.mark.slow
def test_a_scenario_stores_whether_a_check_is_flagged(run):
    estimators = {
        "plain": {"preset": "lm"},
        "lm": {"checks": True},
        "fe": {"checks": True, "splines": ["x"], "cluster_means": ["x"], "size_interaction": True},
    }
    stored = harness.open_store(run(BASE | {"estimators": estimators, "parameters": {"theta": 0}})).squeeze()
    assert (
        stored["estimate"].sel(estimator="lm").values.tolist()
        == stored["estimate"].sel(estimator="plain").values.tolist()
    )
    plain, confounded, sound = stored["flagged"].mean("replicate").values
    assert np.isnan(plain) and confounded == 1 and sound < 0.5


def test_another_level_gives_the_interval_that_the_estimator_would_have(run):
    def limits(lower, upper):
        return (upper + 10 * lower).mean("replicate"), 0

    binary = {"outcome": "event", "family": "binomial", "scale": "ratio"}
    options = {"cr2": {"se": "cr2"}, "z": {}, "ratio": binary, "t ratio": binary | {"interval": "auto"}}
    options |= {"bootstrap": {"interval": "auto", "bootstrap": 20}}
    scenario = {
        "process": one_data_set,
        "estimators": {name: {"preset": "lm", "adjust": ["x"]} | each for name, each in options.items()},
    }
    data = harness.open_store(run(scenario | {"replicates": 1}))
    assert data["df"].notnull().values.ravel().tolist() == [True, False, False, True, True]
    direct = harness.replay(scenario | {"level": 0.99, "score": lambda result, truth: result}, 0).results
    expected = [each["upper"] + 10 * each["lower"] for each in direct.values()]
    assert harness.summarize(data, limits, level=0.99)["limits"].values == approx(expected)
    as_released = harness.summarize(data.drop_vars("df"), limits, level=0.99)
    assert as_released["limits"].values[:-1] == approx(expected[:-1], rel=1e-6)


def with_missing_outcomes(rng):
    frame = clustered(0, 6)
    return frame.assign(y=frame["y"].mask(frame["x"] > 0.5)), {"individual": 1 + frame["x"].to_numpy()}


ATT = {"process": with_missing_outcomes, "estimators": {"lm": {"adjust": ["x"], "estimand": "att"}}, "replicates": 2}


def test_the_population_of_the_treated_includes_dropped_rows():
    with pytest.warns(UserWarning, match="rows were dropped"):
        again = harness.replay(ATT, 0)
    treated = again.data.query("a == 1")
    assert again.results["lm"]["truth_population"] == approx(1 + treated["x"].mean())
    assert again.results["lm"]["truth_analysed"] == approx(1 + treated.dropna()["x"].mean())


@pytest.mark.slow
def test_only_truths_of_the_treated_that_lack_dropped_rows_need_redoing(run):
    whole = ATT | {"process": lambda rng: (clustered(0, 6), {"individual": clustered(0, 6)["x"]})}
    as_released(store := run(whole, "whole"))
    assert harness.summarize(store).attrs["notices"] == []
    run(whole, "whole", replicates=3)
    as_released(store := run(ATT))
    assert "without the treated rows that it dropped" in harness.summarize(store).attrs["notices"][0]
    with pytest.raises(InputError, match=r"among all the treated.*--redo lm"):
        run(ATT, replicates=3)
    assert harness.summarize(run(ATT, redo=["lm"])).attrs["notices"] == []
