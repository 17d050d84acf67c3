"""Estimators' swept options in `together` and `exclude`."""

import pytest

from harness import InputError
from harness.scenario.study import load_studies


def cells(parameters, options, **keys):
    """The labels of the estimators that run at each value of n."""
    estimators = {"f": {"function": lambda data, k=0, m=0: 0} | options, "g": lambda data: 0}
    scenario = {"process": lambda rng, n: (0, 0), "parameters": {"n": parameters}, "estimators": estimators}
    (study,) = load_studies(scenario | keys)
    labels = [entry.label for entry in study.design.estimators]
    return {
        study.design.swept_values(setting)["n"]: " ".join(label for label, on in zip(labels, runs, strict=True) if on)
        for setting, runs in zip(study.wanted.settings, study.wanted.estimators, strict=True)
    }


def test_options_are_paired_with_each_other():
    found = cells([5], {"k": [1, 1, 2], "m": [7, 8, 7]}, together=["k", "m"])
    assert found == {5: "f[k=1,m=7] f[k=1,m=8] f[k=2,m=7] g"}


@pytest.mark.parametrize("name", ["k", "f.k"])
def test_an_option_is_paired_with_a_parameter(name):
    found = cells([5, 6, 6, 7], {"k": [1, 1, 2, 3]}, together=["n", name])
    assert found == {5: "f[k=1] g", 6: "f[k=1] f[k=2] g", 7: "f[k=3] g"}


def test_options_are_excluded():
    rules = [{"k": [2, 3], "n": 5}, {"f.m": "high", "k": 1}]
    found = cells([5, 6], {"k": [1, 2, 3], "m": {"choices": {"high": 9}}}, exclude=rules)
    assert found == {5: "g", 6: "f[k=2,m=high] f[k=3,m=high] g"}


def test_a_built_in_estimator_s_option_is_paired_with_a_parameter():
    scenario = {"process": "unmeasured-context", "parameters": {"n_clusters": [20, 80]}}
    scenario |= {"estimators": {"wg_rem": {"groups": [2, 8]}, "rem": None}, "together": ["n_clusters", "groups"]}
    assert load_studies(scenario)[0].wanted.estimators.tolist() == [[True, False, True], [False, True, True]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"together": ["n", "k"]}, "equally many values: n has 2, k has 3"),
        ({"together": ["n", "m"]}, "'m' is not a swept parameter or option"),
        ({"exclude": [{"k": 4}]}, "k never takes the value 4"),
        ({"exclude": [{"m": 4}]}, "unknown parameter or swept option 'm'"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        cells([5, 6], {"k": [1, 2, 3], "m": 4}, **keys)
