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

LEDGER = "__ledger.jsonl"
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
@pytest.mark.slow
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


@pytest.mark.parametrize("how", ["missing", "cut", "older"])
def test_no_second_fault_hides_behind_the_ledgers(versions, here, how):
    whole, older = versions
    store = Path(shutil.copytree(whole, "s.zarr"))
    spoil(store / LEDGER, how, older[LEDGER])
    for name, content in files_of(whole).items():
        if name != LEDGER:
            spoil(store / name, "missing")
            with pytest.raises(harness.InputError):
                harness.open_store(store)
            (store / name).write_bytes(content)


def test_a_store_that_cannot_be_vouched_for_is_recomputed_and_kept(versions, run, caplog):
    store = Path(shutil.copytree(versions[0], "results/study.zarr"))
    spoil(store / LEDGER, "missing")
    spoil(store / "more/c.1.0.0", "missing")
    damaged = files_of(store)
    assert "no result can be vouched for" in noticed(store, caplog)
    run(SCENARIO)
    assert "is kept as study.zarr.damaged" in caplog.text
    assert files_of("results/study.zarr.damaged") == damaged
    assert_same_results(store, versions[0])


@pytest.mark.parametrize("content", ['{"files": [], "root": ""}', '{"files": {"a": []}, "root": 1}', "[]\n", "\0\xff"])
def test_a_ledger_of_nonsense_is_only_lost(versions, here, caplog, content):
    store = Path(shutil.copytree(versions[0], "s.zarr"))
    (store / LEDGER).write_text(content)
    assert "were checked, and are sound" in noticed(store, caplog)


@pytest.mark.parametrize("has_ledger", [True, False])
def test_line_ends_may_be_those_of_windows(versions, run, caplog, has_ledger):
    store = Path(shutil.copytree(versions[0], "results/study.zarr"))
    for path in [*store.rglob("zarr.json"), store / LEDGER]:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    if not has_ledger:
        (store / LEDGER).unlink()
    xr.testing.assert_equal(harness.open_store(store), harness.open_store(versions[0]))
    assert bool(noticed(store, caplog)) != has_ledger
    run(SCENARIO)
    assert not noticed(store, caplog)


@pytest.mark.slow
def test_a_store_that_is_copied_over_its_older_self_reads_as_itself(run, caplog):
    """The older one has other dimensions, or standard errors and an extra in files that the newer one lacks."""
    plain = SCENARIO | {"estimators": {"e": lambda data: data}}
    for scenario in (SCENARIO | {"parameters": {"k": 1}}, SCENARIO, plain):
        source = run(scenario, "cluster", overwrite=True)
        copy = Path(shutil.copytree(source, "results/study.zarr", dirs_exist_ok=True))
        xr.testing.assert_equal(harness.open_store(copy), harness.open_store(source))
    assert "is left from another copy" in noticed(copy, caplog)
    run(plain)
    assert not noticed(copy, caplog)
    assert_same_results(copy, source)  # as xarray alone reads it


@pytest.mark.parametrize("change", ["reordered", "redone", "moved", "chunk lost", "chunk and ledger lost"])
@pytest.mark.slow
def test_an_open_dataset_never_reads_another_stores_numbers(run, change):
    estimators = {"good": lambda data: data, "bad": lambda data: data + 10}
    store = run(SCENARIO | {"estimators": estimators})
    data = harness.open_store(store, chunks={})
    if change == "reordered":
        run(SCENARIO | {"estimators": dict(reversed(estimators.items()))})
    elif change == "redone":
        run(SCENARIO | {"estimators": estimators | {"good": lambda data: -data}}, redo=["good"])
    elif change == "moved":
        store.rename("elsewhere.zarr")
    else:
        for name in ["estimate/c.0.0.0", LEDGER][: len(change.split()) // 2]:
            (store / name).unlink()
    with pytest.raises(harness.InputError, match="since it was opened"):
        data["estimate"].compute()


def test_an_open_dataset_follows_a_run_that_fills_its_store(run, here, monkeypatch):
    def flaky(data, flag=str(here / "mended")):
        os.stat(flag)
        return {"estimate": data, "more": 1}

    scenario = SCENARIO | {"estimators": {"e": lambda data: data, "flaky": flaky}}
    data = harness.open_store(run(scenario), chunks={})
    Path("mended").touch()
    whole = harness.open_store(run(scenario, retry_failed=True))
    monkeypatch.chdir("/")
    xr.testing.assert_equal(data[["estimate", "status"]], whole[["estimate", "status"]])
    assert not whole["estimate"].isnull().any()


@pytest.mark.parametrize(("old", "new"), [("0.95", "0.85"), ('"separator"', '"separatos"')])
def test_one_changed_character_of_the_root_is_damage(versions, here, caplog, old, new):
    store = Path(shutil.copytree(versions[0], "s.zarr"))
    root = store / "zarr.json"
    assert old in root.read_text()
    root.write_text(root.read_text().replace(old, new, 1))
    assert f"{root} is " in noticed(store, caplog)


def test_a_users_own_array_and_attribute_are_no_damage(versions, here, caplog):
    store = Path(shutil.copytree(versions[0], "s.zarr"))
    xr.Dataset({"mine": ("k", [4, 5, 6])}, attrs=xr.open_zarr(store).attrs | {"by": "me"}).to_zarr(store, mode="a")
    assert not noticed(store, caplog)
    assert harness.open_store(store)["mine"].values.tolist() == [4, 5, 6]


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


@pytest.mark.slow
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
