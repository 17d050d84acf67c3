"""Files of a store that are lost, cut short or stale; and the names that files are given."""

import logging
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import harness
from tests.tools import ROOT, assert_same_results, files_of, gcomp

FIXTURES = ROOT / "tests/harness/fixtures"
SCENARIO = {
    "process": lambda rng, k: (rng.normal(k), k),
    "estimators": {"e": lambda data: {"estimate": data, "se": abs(data), "more": 1}},
    "parameters": {"k": [1, 2, 3]},
    "replicates": 20,
}


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """A store with a chunk for each setting, and its files as they were before it grew."""
    out = tmp_path_factory.mktemp("whole")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("harness.store.design.CHUNK_CELLS", 20)
        older = files_of(harness.run(SCENARIO, out, replicates=15, report=False))
        return harness.run(SCENARIO, out, report=False), older


def spoil(path, how, older=None):
    content = path.read_bytes()
    path.unlink()
    if how != "missing":
        path.write_bytes({"empty": b"", "cut": content[: len(content) // 2], "older": older}[how])


def noticed(store, caplog):
    caplog.clear()
    try:
        harness.open_store(store)
    except harness.InputError as error:
        return str(error)
    return caplog.text


@pytest.mark.parametrize("how", ["missing", "empty", "cut", "older"])
def test_every_single_file_is_named(versions, here, caplog, how):
    whole, older = versions
    store = Path(shutil.copytree(whole, "s.zarr"))
    tried = 0
    for name, content in files_of(whole).items():
        if how != "older" or older.get(name, content) != content:
            spoil(store / name, how, older.get(name))
            assert f"{store / name} is " in noticed(store, caplog)
            assert "more file" not in noticed(store, caplog)
            (store / name).write_bytes(content)
            tried += 1
    assert tried > 20
    assert not noticed(store, caplog)


def test_every_command_says_it_in_one_line(versions, here):
    shutil.copytree(versions[0], "s.zarr")
    spoil(Path("s.zarr/se/c.1.0.0"), "missing")
    for command in ("status", "summarize", "plot", "report", "export --out x.csv", "compare e e"):
        first, *rest = command.split()
        (line,) = gcomp(first, "s.zarr", *rest, expect=2).stderr.splitlines()
        assert "s.zarr/se/c.1.0.0 is missing" in line


@pytest.mark.parametrize(
    ("name", "how", "computed"),
    [("se/c.1.0.0", "older", "Computed 20 "), ("zarr.json", "cut", "already"), ("__ledger.jsonl", "older", "already")],
)
def test_a_run_recomputes_only_what_was_lost(versions, run, caplog, name, how, computed):
    whole, older = versions
    store = Path(shutil.copytree(whole, "results/study.zarr"))
    spoil(store / name, how, older[name])
    caplog.set_level(logging.INFO, "gcomp")
    run(SCENARIO)
    assert f"{store / name} is " in caplog.text
    assert computed in caplog.text
    assert_same_results(store, whole)
    assert not noticed(store, caplog)


@pytest.mark.parametrize("how", ["missing", "cut"])
@pytest.mark.parametrize("name", ["estimate/c.0.0.0", "theta/c.0", "estimator/c.0", "se/zarr.json", "zarr.json"])
def test_a_store_of_the_release_is_inspected(here, caplog, name, how):
    store = Path(shutil.copytree(FIXTURES / "v1.zarr", "v1.zarr"))
    assert not noticed(store, caplog)
    spoil(store / name, how)
    assert f"{store / name} is " in noticed(store, caplog)


def test_an_imported_store_never_mislabels_a_setting(here):
    store = harness.import_table(pd.DataFrame({"n": [10, 20], "b": [1.0, 2.0]}), "t.zarr", estimate="b", by=["n"])
    spoil(store / "n/c.0", "missing")
    assert "Nothing can be recomputed" in gcomp("summarize", store, expect=2).stderr


def test_values_are_on_the_disk_before_their_status(run, monkeypatch):
    events = []
    sync, replace = os.fsync, os.replace
    monkeypatch.setattr(
        os, "fsync", lambda handle: [events.append(os.readlink(f"/proc/self/fd/{handle}")), sync(handle)]
    )
    monkeypatch.setattr(os, "replace", lambda old, new: [events.append(f"to {new}"), replace(old, new)])
    store = run(SCENARIO).resolve()
    order = [f"{store}/estimate/c.0.0.0.partial", "to results/study.zarr/estimate/c.0.0.0", f"{store}/estimate"]
    order += [f"{store}/status/c.0.0.0.partial", "to results/study.zarr/status/c.0.0.0"]
    places = [events.index(event) for event in order]
    assert places == sorted(places)


def test_names_on_disk_hold_on_any_system(run):
    further = {"SE": 1, "age:treat": 2, "nul": 3, "end.": 4, "power": 5, "Power": 6}
    scenario = {"process": lambda rng, **values: (values["n"] + values["N"], None), "replicates": 2}
    scenario |= {"parameters": {"n": [1, 2], "N": [10, 20]}, "cases": [{"aux": 1, "a b": 2}]}
    scenario["estimators"] = {"e": lambda data: {"estimate": data, "se": 7} | further}
    run(scenario)
    store = run(scenario, replicates=3)
    names = [path.name for path in store.iterdir()]
    assert len({name.lower() for name in names}) == len(names)
    assert not [name for name in names if ":" in name or name.endswith(".") or name in ("nul", "aux")]
    data = harness.open_store(store)
    assert {name: data[name].mean().item() for name in [*further, "se"]} == further | {"se": 7}
    assert {"aux", "a b"} <= set(data.coords)
    summary = harness.summarize(store, where={"N": 20, "aux": 1})
    np.testing.assert_array_equal(summary["mean"].squeeze(), [21, 22])
    assert (summary["mean_age:treat"] == 2).all()
    assert xr.open_zarr(store)["estimate"].shape == data["estimate"].shape
