"""Studies that grow, changes that are refused, and stores of earlier releases."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness.usercode.interface import resolve
from tests.tools import ROOT, assert_same_results, gcomp, write

FIXTURES = ROOT / "tests/harness/fixtures"
CODE = """
import os
from helper import spread

def generate(rng, n=3, kind="a", flag=False):
    return rng.normal(0, spread(), n) + flag + len(kind), 0

def mean(data, power=1):
    with open("calls", "a") as log:
        log.write(".")
    if data[0] > 2.5:
        raise ValueError("too high")
    return {"estimate": data.mean() ** power, "top": data.max()}
"""
BASE = {"process": "f.py:generate", "parameters": {"n": 3}, "estimators": {"mean": "f.py:mean"}, "replicates": 10}


@pytest.fixture
def folder(here):
    write("f.py", CODE)
    write("helper.py", "def spread(): return 1")
    return here


@pytest.mark.slow
def test_a_study_grown_in_steps_equals_one_run_at_once(folder, run, monkeypatch):
    monkeypatch.setattr(
        "harness.running.verification.recompute.Recomputation.advance", lambda self: False
    )  # so that calls can be counted
    swept = {"mean": {"function": "f.py:mean", "power": [2, 1]}}
    steps = [
        {},
        {"replicates": 25},
        {"parameters": {"n": [5, 3]}},
        {"parameters": {"kind": ["bb", "a"], "n": [2, 5, 3]}, "exclude": [{"n": 2}]},
        {"estimators": swept},
        {
            "parameters": {"n": [2, 3, 5], "flag": [True, False], "kind": ["a", "bb"]},
            "exclude": [{"n": 2, "flag": True}],
        },
    ]
    scenario = BASE
    for step in steps:
        scenario = scenario | step
        grown = run(scenario)
    assert len((folder / "calls").read_text()) == 10 * 2 * 25
    assert_same_results(grown, run(scenario, "at-once"))
    assert set(harness.open_store(grown)["status"].values.ravel()) == {1, 2, 3}


def test_asking_for_less_loses_nothing(folder, run):
    big = BASE | {"parameters": {"n": [2, 3]}, "estimators": {"mean": "f.py:mean", "other": "f.py:mean"}}
    before = harness.summarize(run(big))
    after = harness.summarize(run(BASE | {"parameters": {"n": [3, 4]}, "replicates": 4}))
    assert after.sel(param_n=[2, 3]).equals(before)
    assert (after["n"] + after["n_failed"]).sel(param_n=4).values.tolist() == [4, 0]


def test_changes_that_would_mix_results_are_refused(folder, run):
    store = run(BASE)
    before = harness.open_store(store)
    refused = {
        "seed was 0 and is now 5.*--overwrite": {"seed": 5},
        "streams was shared": {"streams": "independent"},
        "n was 3 and is now 4. List 3": {"parameters": {"n": 4}},
        "power was 1 and is now 2.*--redo mean": {"estimators": {"mean": {"function": "f.py:mean", "power": 2}}},
    }
    for message, change in refused.items():
        with pytest.raises(harness.InputError, match=message):
            run(BASE | change)
    write("helper.py", "def spread(): return 1.0")
    with pytest.raises(harness.InputError, match=r"code of the process.*--accept-code-change"):
        run(BASE)
    assert harness.open_store(store).identical(before)
    assert "was accepted" in harness.open_store(run(BASE, accept_code_change=True)).attrs["history"][0]
    write("f.py", CODE.replace("** power", "* 0"))
    with pytest.raises(harness.InputError, match="code of the estimator mean"):
        run(BASE)
    assert harness.open_store(run(BASE, redo=["mean"]))["estimate"].max() == 0
    assert harness.open_store(run(BASE, seed=5, overwrite=True)).attrs["seed"] == 5


def test_a_folder_that_is_not_a_store_is_never_replaced(folder, run):
    precious = write("results/study.zarr/thesis.txt", "years of work")
    with pytest.raises(harness.InputError, match="not a gcomp store"):
        run(BASE, overwrite=True)
    assert precious.read_text() == "years of work"


LIVE = """
import numpy as np
from scipy import stats
DATA, FROZEN = np.arange(3), stats.norm(7)
def inner(x, k=1):
    import inside
    return x + k
class Target:
    _scale = 5
    def __call__(self, x):
        return inner(x) * self._scale + DATA.sum() + FROZEN.mean()
"""


def test_the_digest_of_a_callable_covers_what_it_refers_to(here, monkeypatch):
    def digest(old="", new=""):
        write("inside.py", "K = 8".replace(old, new))
        np.random.random()  # FROZEN holds the global generator, whose state is no part of the code
        exec(LIVE.replace(old, new), space := {"__name__": "__main__"})
        return resolve(space["Target"](), here, "function").digest

    monkeypatch.syspath_prepend(here)
    assert digest() == digest("DATA, ", "OTHER = 1\n\nDATA, ")
    edits = [("", ""), ("3", "4"), ("=1", "=2"), ("x + k", "x - k"), ("5", "6"), ("7", "9"), ("8", "0")]
    assert len({digest(*edit) for edit in edits}) == len(edits)


def test_edited_code_is_refused_even_for_new_values_of_an_option(folder, run, caplog):
    run(BASE | {"estimators": {"mean": {"function": "f.py:mean", "power": [1, 2]}}})
    write("f.py", CODE.replace("** power", "* power"))
    changed = BASE | {"estimators": {"mean": {"function": "f.py:mean", "power": [3]}}}
    with pytest.raises(harness.InputError, match="code of the estimator mean"):
        run(changed)
    run(changed, redo=["mean"])
    assert "discards all results of mean[power=1], mean[power=2]" in caplog.text


@pytest.mark.parametrize(
    ("version", "sizes"),
    [
        (1, {"theta": 2, "estimator": 4, "replicate": 12}),
        (2, {"case": 2, "shift": 3, "scale": 3, "target": 2, "estimator": 2, "replicate": 6}),
        (3, {"n": 2, "target": 3, "estimator": 4, "replicate": 6}),
    ],
)
def test_a_store_of_each_format_version_opens_and_grows(here, run, version, sizes):
    fixture = FIXTURES / f"v{version}.zarr"
    data = harness.open_store(fixture)
    assert data.attrs["format_version"] == version
    assert dict(data["status"].sizes) == sizes
    summary = gcomp("summarize", fixture, "--format", "csv").stdout
    then = pd.read_csv(fixture.with_suffix(".csv"))
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(summary))[then.columns], then)
    shutil.copytree(fixture, Path("grown", fixture.name))
    scenario = fixture.with_suffix(".yaml")
    grown, fresh = (harness.open_store(run(scenario, out, replicates=15)) for out in ("grown", "fresh"))
    assert grown["estimate"][..., : sizes["replicate"]].equals(data["estimate"])
    assert grown["status"].equals(fresh["status"])
    assert abs(grown["estimate"] - fresh["estimate"]).max() < 1e-8


def test_a_newer_format_is_refused(here):
    store = Path(shutil.copytree(FIXTURES / "v1.zarr", "results/v1.zarr"))
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 4
    (store / "zarr.json").write_text(json.dumps(metadata))
    for command in (["summarize", store], ["status", store], ["run", FIXTURES / "v1.yaml"]):
        assert "format version 4, and this release reads up to 3" in gcomp(*command, expect=2).stderr
