"""A scenario's own measures and measures across targets lead its output, and stop its run."""

import signal

import pytest
from pytest import approx

import harness
from tests.harness.slow_study import RUN, STORE, finished
from tests.tools import ROOT, assert_same_results, gcomp, spawn, wait_for, write

CODE = """
import os, time, warnings
import numpy as np

def generate(rng, n):
    time.sleep(0.01 if os.path.exists("slow") else 0)
    return rng.normal([0, 0, 1], size=(n, 3)), {"means": [0, 0, 1], "names": "abc"}

def fits(data, rng, cut):
    if data[0, 0] > 1:
        warnings.warn("high")
    jittered = data.mean(axis=0) + np.random.normal(size=3) / 9
    last = ValueError("low") if data[0, 1] < -1 else (np.median(data, axis=0), cut)
    return {"mean": (jittered, cut + rng.random() / 9), "median": last}

def score(result, truth, rng):
    values, cut = result
    estimate = np.where(values < -0.6, np.nan, values)
    noise = rng.random() + np.random.random()
    return {"estimate": estimate, "reject": values > cut, "truth": truth["means"], "noise": noise}

def above(error):
    return (error > 0).mean("replicate")

def gap(estimate, reference):
    return (estimate - reference).mean("replicate")

def worst(error):
    return abs(error).max("target")
"""


def scenario(sizes="[3, 5]", cuts="[0.5, 0.4]", methods="[mean, median]", replicates=30, measures="[f.py:above]"):
    write("f.py", CODE)
    write(
        "study.yaml",
        f"""
        process: f.py:generate
        parameters: {{n: {sizes}}}
        targets: 3
        score: f.py:score
        estimators:
          fits: {{function: f.py:fits, methods: {methods}, cut: {cuts}}}
        together: [n, cut]
        exclude: [{{estimator: median, cut: 0.4}}]
        alpha: 0.1
        measures: {measures}
        replicates: {replicates}
        """,
    )


def test_saved_values_are_shown_without_running_code():
    store = ROOT / "tests/harness/fixtures/v3.zarr"
    ran = gcomp("summarize", store, "--where", "n=9", "--estimators", "median")
    assert "worst" in ran.stdout and "left out" not in ran.stderr
    saved = harness.summarize(store, "worst", where={"n": 9})["worst"]
    direct = harness.summarize(store, lambda error: abs(error).max("target"), where={"n": 9})["lambda"]
    assert saved.values == approx(direct.values, nan_ok=True)
    for options in (["--given", "least < 0"], ["--where", "target=a,b"]):
        ran = gcomp("summarize", store, *options)
        assert "worst" not in ran.stdout
        assert "worst is left out" in ran.stderr and "name v3.py:worst among the measures" in ran.stderr
    with pytest.raises(harness.InputError, match="no saved values"):
        harness.summarize(harness.open_store(store), "worst")


@pytest.mark.slow
def test_an_own_measure_leads_the_table_and_the_report_and_follows_edits(here):
    scenario(measures="[f.py:above, f.py:gap]")
    assert "above" in gcomp("run", "study.yaml").stdout
    assert "gap is left out" in gcomp("summarize", STORE, "--estimators", "median").stderr
    assert "study: above" in (here / "results/study.html").read_text()
    before = harness.summarize(STORE, "above")["above"]
    write("f.py", CODE.replace("error > 0", "error <= 0"))
    gcomp(*RUN)
    assert harness.summarize(STORE, "above")["above"].values == approx(1 - before.values, nan_ok=True)
    write("f.py", CODE.replace("error > 0", "error.nothing"))
    assert "the measure above failed with AttributeError" in gcomp(*RUN).stderr
    assert "above is left out" in gcomp("summarize", STORE).stderr


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["fdr", "f.py:worst"])
def test_a_measure_across_targets_stops_a_run(here, measure):
    scenario(replicates=f"{{measure: '{measure}', mcse: 0.015, min: 20}}", measures=f"['{measure}', bias]")
    assert "over 3 targets" in gcomp(*RUN).stdout
    name = measure.removeprefix("f.py:")
    summary = harness.summarize(STORE, name)
    largest = summary[f"{name}_mcse"].max("estimator")
    assert ((largest > 0.015 / 1.5) & (largest <= 0.015)).all()
    assert summary["n"].max() < 10_000  # the most that the rule allows


@pytest.mark.slow
def test_a_study_that_is_killed_and_grown_equals_an_undisturbed_one(here):
    scenario(methods="[median]", replicates=900)
    (here / "slow").touch()
    process = spawn(*RUN)
    wait_for(finished)
    process.send_signal(signal.SIGKILL)
    process.communicate(timeout=60)
    assert "unfinished" in gcomp("summarize", STORE, "--over", "target").stderr
    (here / "slow").unlink()
    scenario("[3, 5, 8]", "[0.5, 0.4, 0.3]", replicates=1000, measures="[fdr, f.py:worst, median_noise]")
    gcomp(*RUN)
    undisturbed = harness.run("study.yaml", "undisturbed", report=False, workers=1)
    assert_same_results(STORE, undisturbed)
    measures = ["fdr", "worst"]
    assert harness.summarize(STORE, measures).equals(harness.summarize(undisturbed, measures))
