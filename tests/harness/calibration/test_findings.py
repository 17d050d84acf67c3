"""A calibrated study simulates what the checks find, and says no more of a ranking than its replicates show."""

import json
import re
import shlex

import pytest
from pytest import approx

import estimators
import harness
from tests.estimators.checks.test_assumptions import design
from tests.harness.calibration.test_calibrate import ROLES, edit, only, printed_by
from tests.tools import clustered, gcomp


def model_in(folder):
    return json.loads((folder / "model.json").read_text())


def test_the_estimator_that_is_named_is_the_one_that_is_checked(here):
    frame, _ = design(clusters=30, size=20)
    path = harness.calibrate(frame, "mine", **ROLES, adjust=["x", "z"], bootstrap=0, estimator="lm")
    findings = model_in(path.parent)["evidence"]["findings"]
    assert (findings["checked"], findings["preset"]) == ("lm", "wg_rem")


@pytest.mark.slow
def test_a_modifier_is_simulated_and_its_remedy_is_suggested(here, monkeypatch):
    frame, truth = design("modifier", clusters=60)
    frame.to_csv("my data.csv", index=False)
    path = harness.calibrate("my data.csv", "mine", **ROLES, adjust=["x", "z"], bootstrap=0, replicates=40)
    assert model_in(path.parent)["outcome"]["modifiers"] == {"a:x": approx(1, abs=0.2)}
    edit(path, confounding=1, modification=1)
    printed = printed_by(path)
    assert re.search(r" wg_rem worse ", printed)
    assert "Suggested: remedied" in printed and "may be mere chance" in printed
    command = shlex.split(re.search(r"estimate: gcomp (estimate .*?) Store:", printed)[1])
    monkeypatch.chdir(here / "mine")
    result = json.loads(gcomp(*command, "--format", "json").stdout)
    assert result["lower"] < truth < result["upper"]


@pytest.mark.slow
def test_as_good_is_said_only_where_it_is_shown(here):
    path = harness.calibrate(
        design(clusters=30, size=15)[0], "mine", **ROLES, adjust=["x", "z"], bootstrap=0, replicates=12
    )
    edit(path, confounding=1, modification=1)
    only(path, "{fe: , same: {preset: fe}, wg_rem: , wg_aipw: , wg_ipw: , slopes: , lm: }")
    lines = re.findall(r" (\w+) (as good|unclear|worse) \S+ \S+ (\d+\.\d\d) ", printed_by(path))
    assert {verdict for _, verdict, _ in lines} >= {"unclear", "worse"}
    assert all(float(ratio) <= 1.1 for _, verdict, ratio in lines if verdict == "as good")


@pytest.mark.slow
def test_the_command_for_a_data_frame_is_a_call_in_python(here):
    frame, _ = design("curve", clusters=40)
    path = harness.calibrate(frame, "mine", **ROLES, adjust=["x", "z"], bootstrap=0)
    record = model_in(path.parent)["evidence"]["estimators"]["remedied"]
    assert record["options"]["splines"] == ["z"]
    assert eval(record["command"], {"estimators": estimators, "frame": frame}).ate == approx(record["estimate"])
    harness.calibrate(frame, "mine", **ROLES, adjust=["x", "z"], bootstrap=0, checks=False, overwrite=True)
    assert "remedied" not in path.read_text()


def test_a_product_with_the_treatment_is_not_simulated_as_a_covariate(here):
    with pytest.raises(harness.InputError, match="ax is a product with the treatment"):
        harness.calibrate(clustered().eval("ax = a * x"), "mine", **ROLES, adjust=["x", "ax"])
