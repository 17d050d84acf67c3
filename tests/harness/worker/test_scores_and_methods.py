"""A score alone sees both a result and the truth, and one call can give several methods' results."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import harness
from harness import InputError
from harness.scenario.study import load_studies
from tests.tools import clustered, gcomp, write


def sparse(rng):
    return rng.normal([3, 0, 0]), {"support": {0}, "name": "first"}


def normal(rng):
    return rng.normal(size=3), 0.0


def selected(data):
    return set(np.flatnonzero(abs(data) > 1).tolist())


def replayed(estimators, **keys):
    return harness.replay({"process": normal, "estimators": estimators} | keys, 0)


def test_a_score_takes_any_result_and_any_truth():
    def score(result, truth):
        return {"found": len(result & truth.pop("support")), "size": len(result)}

    estimators = {
        "a": selected,
        "b": selected,
        "own": {"function": selected, "score": lambda result, truth: len(truth)},
    }
    again = replayed(estimators, process=sparse, score=score)
    chosen = selected(again.data)
    assert again.results["a"] == again.results["b"] == {"found": 0 in chosen, "size": len(chosen)}
    assert again.results["own"] == {"estimate": 2}


def test_a_score_cannot_alter_another_method_s_result():
    estimators = {"fits": {"function": lambda data: dict.fromkeys("ab", [1, 2]), "methods": ["a", "b"]}}  # noqa: RUF024
    results = replayed(estimators, score=lambda result, truth: result.pop()).results
    assert results["a"]["estimate"] == results["b"]["estimate"] == 2


def test_a_truth_that_is_no_number_needs_a_score():
    assert "needs a score" in str(replayed({"a": np.sum}, process=sparse).errors["process"])
    estimators = {"scored": selected, "plain": {"function": lambda data: 1, "score": None}}
    again = replayed(estimators, process=sparse, score=lambda result, truth: 1)
    assert list(again.results) == ["scored"]
    assert "needs a score" in str(again.errors["plain"])


def test_errors_are_taken_against_the_process_s_truth_unless_the_score_gives_one():
    scores = {
        "same": lambda result, truth: result,
        "own": lambda result, truth, data: {"estimate": 1, "truth": data[0]},
    }
    again = replayed({name: {"function": lambda data: 5.0, "score": score} for name, score in scores.items()})
    assert again.results["same"]["truth_population"] == 0
    assert again.results["own"] == dict.fromkeys(["truth_population", "truth_analysed"], again.data[0]) | {
        "estimate": 1
    }


def test_all_scores_get_the_same_random_numbers_whichever_estimators_run():
    def score(result, truth, rng):
        return {"own": rng.random(), "global": np.random.random()}

    estimators = {"fits": {"function": lambda data: {"a": np.random.random(), "b": 1}, "methods": ["a", "b"]}}
    scenario = {"process": normal, "estimators": estimators, "score": score}
    both = harness.replay(scenario, 0).results
    assert both["a"] == both["b"] == harness.replay(scenario, 0, estimators=["b"]).results["b"]


def test_a_built_in_estimator_is_scored_too():
    def score(result, truth):
        return result | {"covers": result["lower"] <= truth["effect"] <= result["upper"]}

    estimators = {"lm": {"adjust": ["x"], "se": "cr2"}}
    scored = replayed(estimators, process=lambda rng: (clustered(0, 8), {"effect": 1}), score=score).results["lm"]
    plain = replayed(estimators, process=lambda rng: (clustered(0, 8), None)).results["lm"]
    assert scored == plain | {"covers": plain["lower"] <= 1 <= plain["upper"]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"estimators": {"e": lambda data, truth: 0}}, r"asks for truth.*score\(result, truth\)"),
        ({"score": lambda result: 0}, "must take result and truth"),
        ({"score": lambda result, truth, n: 0}, r"needs 'n'.*setting\['n'\]"),
        ({"estimators": {"e": {"function": selected, "methods": {"a": 1}}}}, "write methods as a list"),
        ({"estimators": {"e": {"function": selected, "methods": ["a", "a"]}}}, "methods has the value a twice"),
        ({"estimators": {"lm": {"methods": ["a"]}}}, "only a function of your own has methods"),
        ({"estimators": {"a": selected, "e": {"function": selected, "methods": ["a"]}}}, "a and e both give .* 'a'"),
    ],
)
def test_faulty_scenarios(keys, message):
    with pytest.raises(InputError, match=message):
        load_studies({"process": normal, "estimators": [selected]} | keys)


def test_arguments_with_the_names_of_these_keys_are_still_options():
    def named(data, score, methods, truth):
        return {"estimate": score + methods + truth}

    estimators = {
        "named": {"function": named, "score": 1, "methods": [2, 4], "truth": 8},
        "any": {"function": lambda data, **options: options, "score": 1, "methods": 2},
        "unused": lambda data, truth=None: 0,
    }
    results = replayed(estimators).results
    assert [results[f"named[methods={k}]"]["estimate"] for k in (2, 4)] == [11, 13]
    assert (results["any"]["score"], results["any"]["methods"]) == (1, 2)
    first, second = load_studies({"process": normal, "estimators": estimators})[0].warnings
    assert "methods is passed to it as an option" in first
    assert "unused: its argument truth stays at its default" in second


def of_methods(result, **keys):
    return replayed({"fits": {"function": lambda data: result, "methods": ["a", "b"]}}, **keys)


@pytest.mark.parametrize(
    "result",
    [
        {"b": {"estimate": 2, "se": 0.2}, "a": {"estimate": 1, "se": 0.1}, "c": 3},
        pd.DataFrame({"method": ["b", "a"], "estimate": [2, 1], "se": [0.2, 0.1]}),
        pd.DataFrame({"estimate": [2, 1], "se": [0.2, 0.1]}, ["b", "a"]),
        pd.DataFrame({"a": [1, 0.1], "b": [2, 0.2]}, ["estimate", "se"]),
        {"method": ["a", "b"], "estimate": [1, 2], "se": [0.1, 0.2]},
        [{"method": "a", "estimate": 1, "se": 0.1}, {"method": "b", "estimate": 2, "se": 0.2}],
    ],
)
def test_every_form_of_several_methods_is_the_same(result):
    found = of_methods(result).results
    assert {name: (each["estimate"], each["se"]) for name, each in found.items()} == {"a": (1, 0.1), "b": (2, 0.2)}


def test_a_table_of_methods_may_have_targets_and_tests():
    table = pd.DataFrame({"method": list("aab"), "term": list("yxy"), "estimate": [2, 1, None], "p_value": 0.5})
    again = of_methods(table, targets=["x", "y"])
    assert not again.errors
    assert again.results["a"]["estimate"] == {"x": 1, "y": 2}
    assert again.results["b"]["p_value"] == {"y": 0.5}


@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({"a": 1, "B": 2}, "the result has no method 'b', only 'a', 'B'"),
        ({"a": 1, "b": None}, "the method 'b' is None"),
        ({"a": 1, "b": ValueError("singular")}, "singular"),
        ({"a": 1, "b": np.nan}, "not finite"),
        (pd.DataFrame({"method": ["a", "b"], "estimate": [1, np.nan], "se": 1, "p_value": 0.5}), "not finite"),
        (pd.DataFrame({"method": ["a"], "estimate": [1]}), "no method 'b'"),
        (pd.DataFrame({"method": list("abb"), "estimate": 1}), "name them in the scenario's targets"),
    ],
)
def test_one_method_fails_alone(result, message):
    again = of_methods(result)
    assert list(again.results) == ["a"]
    assert message in str(again.errors["b"])


def test_methods_share_one_call_with_its_warnings_and_failures(run, caplog):
    def fits(data, rng):
        with open("calls", "a") as log:
            log.write(f"{data[0]}\n")
        warnings.warn("rough", stacklevel=1)
        return dict.fromkeys("abc", rng.random() / int(data[0] < 0.5))

    def score(result, truth):
        return {"estimate": result, "inverse": 1 / int(result < 0.8)}

    scenario = {"process": normal, "score": score, "estimators": {"fits": {"function": fits, "methods": ["a", "b"]}}}
    store = run(scenario | {"replicates": 40}, workers=1)
    data = harness.open_store(store)
    assert pd.read_csv("calls", header=None)[0].value_counts().median() <= 2 and data["estimate"].size == 80
    assert data.isel(estimator=0, drop=True).equals(data.isel(estimator=1, drop=True))
    kinds = {text.partition(" (")[0] for text in data["message"].values.ravel()}
    by_zero = "ZeroDivisionError: division by zero"
    assert kinds == {"UserWarning: rough", by_zero.replace("div", "float div"), f"in the score: {by_zero}"}
    assert "fits: it returns 'c' too" in caplog.text
    assert harness.summarize(store, estimators=["fits"])["estimator"].values.tolist() == ["a", "b"]


def test_replay_calls_the_function_once():
    fits = {"function": lambda data: dict.fromkeys("ab", int.from_bytes(os.urandom(4))), "methods": ["a", "b"]}
    results = replayed({"fits": fits}).results
    assert results["a"] == results["b"]


@pytest.mark.slow
def test_a_crash_fails_all_of_a_call_s_methods_but_a_score_s_only_its_own(run):
    def fits(data):
        return {"a": 1, "b": 2} if data[0] < 1 else os._exit(3)

    def score(result, truth, data):
        return result if result == 2 or data[0] > -1 else os._exit(4)

    scenario = {"process": normal, "score": score, "estimators": {"fits": {"function": fits, "methods": ["a", "b"]}}}
    data = harness.open_store(run(scenario | {"replicates": 12}))
    first = np.array([harness.replay(scenario | {"score": None, "estimators": [np.sum]}, i).data[0] for i in range(12)])
    assert (first >= 1).any() and (first <= -1).any()
    assert (data["status"].values == 2).tolist() == [(abs(first) >= 1).tolist(), (first >= 1).tolist()]
    assert data["message"].values[0, first.argmin()] == "in the score: it killed its worker process (exit code 4)"


CODE = """
def generate(rng):
    return rng.normal(size=3), 0.0
def fits(data):
    return {"a": data.mean(), "b": data.max()}
def score(result, truth):
    return {"loss": (result - truth) ** 2}
"""


@pytest.mark.slow
def test_a_score_is_checked_for_edits_and_reported(here):
    text = "process: f.py:generate\nreplicates: 9\nestimators:\n  fits: {function: f.py:fits, methods: [a, b]}\n"
    write("f.py", CODE)
    write("s.yaml", text + "score: f.py:score")
    gcomp("run", "s.yaml")
    assert "f.py:fits; one call gives a, b; scored by f.py:score" in (here / "results/s.html").read_text()
    write("f.py", CODE + "# A remark.")
    gcomp("run", "s.yaml", "--no-report", "--replicates", 10)
    write("f.py", CODE.replace("** 2", "** 4"))
    refusal = gcomp("run", "s.yaml", expect=2).stderr
    assert "the code of the score of fits has changed" in refusal and "--redo fits" in refusal
    gcomp("run", "s.yaml", "--redo", "fits", "--no-report")
    loss = harness.open_store("results/s.zarr")["loss"].sel(estimator="b", replicate=2)
    assert loss == approx(harness.replay("s.yaml", 2).data.max() ** 4)
    write("s.yaml", text)
    assert "its score was f.py:score and is now none" in gcomp("run", "s.yaml", expect=2).stderr
