"""Any mix of runs, growth, edits, redos and damage ends as one clean run would, or in a refusal that changes nothing.

Meanwhile no reader, whether it was opened before or after, gives a number that a clean run would not.

GCOMP_SOAK_MINUTES=15 pytest -s tests/harness/store/test_store_machine.py runs it for so long, with kills too.
"""

import contextlib
import functools
import json
import os
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import harness
from tests.tools import files_of, gcomp, spawn, write

SOAK_SECONDS = 60 * float(os.environ.get("GCOMP_SOAK_MINUTES", "0"))
STORE = Path("results/study.zarr")
LEDGER = "__ledger.jsonl"
HARMS = ["missing", "truncated", "older"]
LARGEST = {"values": 3, "estimators": 2, "targets": 3, "replicates": 4}
CODE = """
    import os, time
    import numpy as np
    def generate(rng, k):
        time.sleep(0.1 if os.path.exists("slow") else 0)
        return rng.normal(k + float(open("data.txt").read()), size=5), k
    def first(data):
        scale = float(open("helper.txt").read())
        return {"estimate": {"a": scale * data.mean(), "b": scale * data[0], "c": scale * data[1]}, "se": data.std()}
    def second(data):
        return {"estimate": dict.fromkeys("abc", data.max() + EDIT), "steps": 1 / int(data[2] < data.max())}
    """
counts = Counter()


def write_study(size, edits):
    write("f.py", CODE.replace("EDIT", str(edits["source"])))
    write("data.txt", str(edits["data"]))
    write("helper.txt", str(1 + edits["helper"]))
    scenario = {"process": "f.py:generate", "parameters": {"k": [2, 0, 1][: size["values"]]}}
    scenario |= {"estimators": ["f.py:first", "f.py:second"][: size["estimators"]]}
    scenario |= {"targets": ["a", "b", "c"][: size["targets"]], "replicates": 6 * size["replicates"]}
    write("study.yaml", json.dumps(scenario))


@functools.cache
def clean_run(**edits):
    """Of the largest design, of which any other is a part."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_study(LARGEST, edits)
        return harness.open_store(harness.run("study.yaml", report=False, progress=False, workers=2))


class Machine(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = contextlib.ExitStack()
        self.stack.enter_context(contextlib.chdir(self.stack.enter_context(tempfile.TemporaryDirectory())))
        self.size = dict.fromkeys(LARGEST, 1)
        self.edits = dict.fromkeys(["source", "data", "helper"], 0)
        self.maybe_stale = set()  # the estimators whose results an edit may have outdated
        self.earlier = {}  # a former content of each file
        self.is_damaged = False
        self.readers = []  # Datasets that read as they are used, each with the numbers that it had when it was opened
        counts["sequences"] += 1

    def teardown(self):
        self.stack.close()

    def names(self):
        return ["first", "second"][: self.size["estimators"]]

    def attempt(self, **options):
        write_study(self.size, self.edits)
        before = files_of(STORE)
        try:
            harness.run("study.yaml", report=False, progress=False, workers=2, **options)
        except harness.InputError as error:
            assert self.maybe_stale - set(options.get("redo", ())), error
            assert "--redo" in str(error)
            assert files_of(STORE) == before
            counts["refusals"] += 1
            return
        counts["runs that ended equal to a clean one"] += 1
        stored = harness.open_store(STORE)
        asked = {"k": [2, 0, 1][: self.size["values"]], "target": ["a", "b", "c"][: self.size["targets"]]}
        asked |= {"estimator": self.names(), "replicate": range(6 * self.size["replicates"])}
        clean = clean_run(**self.edits).sel(asked)
        xr.testing.assert_equal(stored, clean if "second" in self.names() else clean.drop_vars("steps"))
        if not self.is_damaged:
            self.earlier |= {name: content for name, content in before.items() if files_of(STORE).get(name) != content}
        self.maybe_stale.clear()
        self.is_damaged = False
        self.readers = [*self.readers[-2:], (harness.open_store(STORE, chunks={}), stored)]

    @invariant()
    def open_readers_give_their_old_numbers_or_an_error(self):
        for reader, numbers in self.readers:
            for name in ("estimate", "se", "status"):
                try:
                    xr.testing.assert_equal(reader[name].compute(), numbers[name])
                    counts["late reads that gave the old numbers"] += 1
                except harness.InputError as error:
                    assert "since it was opened" in str(error)
                    counts["late reads that were refused"] += 1

    @initialize(grown=st.sets(st.sampled_from(sorted(LARGEST))))
    def start(self, grown):
        self.size |= dict.fromkeys(grown, 2)
        self.attempt()

    @rule(dimension=st.sampled_from(sorted(LARGEST)))
    def grow(self, dimension):
        self.size[dimension] = min(self.size[dimension] + 1, LARGEST[dimension])
        counts["growths"] += 1
        self.attempt()

    @rule(what=st.sampled_from(["source", "data", "helper"]), then_run=st.booleans())
    def edit(self, what, then_run):
        self.edits[what] ^= 1
        self.maybe_stale |= {"source": {"second"}, "helper": {"first"}, "data": {"first", "second"}}[what]
        counts["edits"] += 1
        if then_run:
            self.attempt()

    @rule(which=st.sampled_from([slice(1), slice(-1, None), slice(None)]))
    def redo(self, which):
        counts["redos"] += 1
        self.attempt(redo=self.names()[which])

    def spoil(self, how, names, pick):
        """Return the name of the file, or None if none of them has an older content."""
        present = files_of(STORE)
        names = sorted(name for name in names if name in present and not name.endswith(".partial"))
        if how == "older":
            names = [name for name in names if self.earlier.get(name, present[name]) != present[name]]
        chunks = [name for name in names if "/c." in name]
        names = [names, chunks, [name for name in names if "/" not in name]][pick % 3] or names
        if not names:
            return None
        name = names[pick // 3 % len(names)]
        if how == "missing":
            (STORE / name).unlink()
        else:
            cut = present[name][: len(present[name]) // 2]
            (STORE / name).write_bytes(self.earlier[name] if how == "older" else cut)
        self.is_damaged = True
        counts[f"files {how}"] += 1
        return name

    @precondition(lambda self: not self.is_damaged)
    @rule(how=st.sampled_from(HARMS), pick=st.integers(0, 10_000), then_run=st.booleans())
    def damage(self, how, pick, then_run):
        name = self.spoil(how, files_of(STORE), pick)
        if name and not self.was_killed():
            assert name in gcomp("status", STORE, expect=0 if name == LEDGER else 2).stderr
        if then_run:
            self.attempt()

    @precondition(lambda self: not self.is_damaged and not self.was_killed())
    @rule(
        hows=st.tuples(*[st.sampled_from(HARMS)] * 2),
        picks=st.tuples(*[st.integers(0, 10_000)] * 2),
        with_ledger=st.booleans(),
    )
    def damage_two(self, hows, picks, with_ledger):
        whole = harness.open_store(STORE)
        first = self.spoil(hows[0], [LEDGER] if with_ledger else files_of(STORE), picks[0])
        second = self.spoil(hows[1], files_of(STORE).keys() - {first}, picks[1])
        spoiled = {first, second} - {None}
        if len(spoiled) == 2:
            counts["pairs of files with the ledger" if LEDGER in spoiled else "pairs of other files"] += 1
            with contextlib.suppress(harness.InputError):
                opened = harness.open_store(STORE)
                # A redo can give the same bytes again, and the root from before it then vouches for every array.
                assert spoiled == {LEDGER, "zarr.json"} and "older" in hows
                xr.testing.assert_equal(opened, whole)
                counts["pairs that left every result whole"] += 1
        if spoiled == {LEDGER, "zarr.json"}:  # no record of the design may be left, and then a run must refuse
            shutil.rmtree(STORE)
        self.attempt()

    def was_killed(self):
        """Then a file may rightly be in either of two states."""
        return os.path.exists("killed")

    @precondition(lambda self: SOAK_SECONDS and not self.is_damaged)
    @rule(seconds=st.integers(5, 45), copied=st.booleans())
    def kill(self, seconds, copied):
        """Or go on with a copy that was made meanwhile."""
        self.size["replicates"] = min(self.size["replicates"] + 1, LARGEST["replicates"])
        write_study(self.size, self.edits)
        Path("slow").touch()
        process = spawn("run", "study.yaml", "--no-report", "--workers", "2", "--redo", ",".join(self.names()))
        time.sleep(seconds / 10)
        if copied:
            with contextlib.suppress(OSError):
                shutil.copytree(STORE, "copy")
        counts["kills" if process.poll() is None else "kills that came too late"] += 1
        process.kill()
        process.communicate()
        Path("slow").unlink()
        if Path("copy/zarr.json").exists():
            shutil.rmtree("results")
            shutil.copytree("copy", STORE)
            counts["copies made during a run"] += 1
            self.is_damaged = True
        shutil.rmtree("copy", ignore_errors=True)
        Path("killed").touch()
        self.attempt()
        if not self.maybe_stale:
            Path("killed").unlink()


@pytest.mark.slow
def test_a_store_ends_clean_or_refuses(monkeypatch):
    monkeypatch.setattr("harness.store.design.CHUNK_CELLS", 40)  # so that a small study has several chunks
    options = {
        "database": None,
        "deadline": None,
        "suppress_health_check": list(HealthCheck),
        "phases": [Phase.generate],
    }
    started = time.monotonic()
    for number in range(10**6):
        each = settings(max_examples=4, stateful_step_count=10 if SOAK_SECONDS else 7, **options)
        run_state_machine_as_test(seed(number)(Machine), settings=each)
        if time.monotonic() - started > SOAK_SECONDS:
            break
    print(f"{(time.monotonic() - started) / 60:.1f} minutes: {dict(counts)}")
    assert counts["runs that ended equal to a clean one"] > counts["sequences"]
