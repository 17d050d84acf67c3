"""An honest archive verifies anywhere, an altered one says what was altered, and only a whole study is archived."""

import hashlib
import json
import shutil
import zipfile

import pandas as pd
import pytest

import harness
from harness.store.format import EXCLUDED, FAILED
from harness.store.writing import WritableStore
from tests.tools import clustered, files_of, finish, gcomp, spawn, write

pytestmark = pytest.mark.slow

PYTHON = {
    "study/s.yaml": """
        process: code/study.py:generate
        prepare: code/study.py:pool
        files: [../data/pool.csv]
        cases: cases.csv
        estimators: [code/study.py:mean]
        measures: [bias, own.py:worst]
        replicates: 700
        """,
    "study/cases.csv": "n\n5\n9\n",
    "study/own.py": "def worst(error): return abs(error).median('replicate')\n",
    "study/code/helper.py": "def average(x): return x.mean()\n",
    "study/code/study.py": """
        import numpy as np
        from helper import average

        def pool(rng): return np.loadtxt("../data/pool.csv")
        def generate(rng, n, prepared): return rng.choice(prepared, n) + rng.normal(size=n), prepared.mean()
        def mean(data):
            if data[0] > 9: raise ValueError("too large")
            return {"estimate": average(data), "se": data.std(), "top": data.max()}
        """,
    "data/pool.csv": "1\n2\n4\n8\n",
    "study/private.txt": "no part of the study",
}


def lay_out(folder, files):
    for name, text in files.items():
        write(folder / name, text)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """An archive, and the folder of its study under another name, so that no path to it works."""
    folder = tmp_path_factory.mktemp("archive")
    lay_out(folder / "author", PYTHON)
    harness.run(folder / "author/study/s.yaml", folder / "author/study/results", workers=1, report=False, seed=7)
    archive = harness.archive(folder / "author/study/s.yaml", folder / "s.zip", workers=1)
    return archive, (folder / "author").rename(folder / "moved")


def unpacked(archive, folder):
    with zipfile.ZipFile(archive) as file:
        file.extractall(folder)
    return folder


def forge_manifest(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    for name, content in files_of(folder).items():
        if name != "manifest.json":
            entry = manifest["files"].setdefault(name, {"role": "results"})
            entry["sha256"] = hashlib.sha256(content).hexdigest()
    (folder / "manifest.json").write_text(json.dumps(manifest))


def test_an_archive_has_the_whole_study_and_nothing_else(made, here):
    archive, author = made
    files = files_of(unpacked(archive, here))
    assert {name for name in files if name.startswith("study/")} == {f"study/{name}" for name in PYTHON} - {
        "study/study/private.txt"
    }
    assert len(pd.read_csv("replicates.csv")) == 1400
    assert {"README.md", "report.html", "description.md", "results/s.zarr/zarr.json"} < files.keys()
    assert b"gcomp run ./s.yaml --seed 7" in files["README.md"]
    assert (
        f"numpy=={harness.open_store('results/s.zarr').attrs['versions']['numpy']}".encode()
        in files["requirements.txt"]
    )
    assert not any(str(author.parent).encode() in content for content in files.values())


def test_it_verifies_in_another_folder_and_leaves_nothing(made, here):
    sample = harness.verify(made[0], workers=1)
    assert (sample.agrees, sample.replicates, sample.versions) == (True, 1000, {})
    text = gcomp("verify", made[0], "--all", "--workers", 1).stdout
    assert "Recomputed all the 1,400 replicates" in text
    assert text.split("mean")[1].split()[:4] == ["1,400", "1,400", "0", "0"]
    assert not files_of(here)


@pytest.mark.parametrize(
    ("name", "role", "when_forged"),
    [
        ("study/study/code/helper.py", "code", "the code of the estimator mean has changed"),
        ("study/data/pool.csv", "data", "the file ../data/pool.csv has changed"),
        ("replicates.csv", "results", "replicates.csv does not have what the store has"),
        ("results/s.zarr/estimate/c.0.0.0", "results", "Altered results: results/s.zarr"),
    ],
)
def test_an_altered_archive_fails_and_says_which(made, here, name, role, when_forged):
    path = unpacked(made[0], here / "a") / name
    content = path.read_bytes()
    path.write_bytes(content.replace(b"x.mean()", b"x.max()") if role == "code" else content[:-2] + b"9\n")
    packed_again = shutil.make_archive("again", "zip", here, "a")
    assert f"Altered {role}: {name}." in gcomp("verify", packed_again, "--workers", 1, expect=1).stdout
    forge_manifest(here / "a")
    assert when_forged in " ".join(harness.verify("a", workers=1).problems)


@pytest.mark.parametrize(("variable", "message"), [("top", "had 'top'"), ("status", "failed and now succeeds")])
def test_one_forged_result_is_found_by_recomputing_all(made, here, variable, message):
    folder = unpacked(made[0], here / "a")
    store = WritableStore.open_for_writing(folder / "results/s.zarr")
    chunk = store.chunk_of(1, 0)
    values = store.read(variable, chunk)
    replicate = int((store.read("status", chunk)[1, 0, 0] == 1).argmax())
    values[1, 0, 0, replicate] = FAILED if variable == "status" else values[1, 0, 0, replicate] + 1e-4
    store.write(variable, chunk, values)
    store.seal()
    harness.export(store.path, folder / "replicates.csv")
    store.publish({"own_measures": ""})
    store.seal()
    forge_manifest(folder)
    (problem,) = harness.verify(folder, all=True, workers=1).problems
    assert f"at case = 1, replicate {replicate}, mean {message}" in problem


@pytest.mark.parametrize(("status", "message"), [(EXCLUDED, "the store lacks 1 estimate"), (FAILED, "now succeeds")])
def test_a_replicate_cannot_be_hidden_behind_a_rule_or_a_time_limit(here, run, status, message):
    scenario = "process: unmeasured-context\nestimators: [lm]\nreplicates: {mcse: 0.5, min: 20, max: 200}\n"
    run(write("s.yaml", scenario), workers=1)
    folder = unpacked(harness.archive("s.yaml", "s.zip", workers=1), here / "a")
    store = WritableStore.open_for_writing(folder / "results/s.zarr")
    chunk = store.chunk_of(0, 0)
    for variable, value in (("status", status), ("message", "timed out")):
        values = store.read(variable, chunk)
        values[0, 0, 0, 3] = value
        store.write(variable, chunk, values)
    store.seal()
    harness.export(store.path, folder / "replicates.csv")
    forge_manifest(folder)
    assert message in harness.verify(folder, workers=1).problems[0]


def test_other_versions_are_named_and_are_no_failure(made, here):
    folder = unpacked(made[0], here / "a")
    store = WritableStore.open_for_writing(folder / "results/s.zarr")
    now = store.attributes["versions"]["numpy"]
    store.publish({"versions": store.attributes["versions"] | {"numpy": "1.0"}})
    store.seal()
    forge_manifest(folder)
    verification = harness.verify(folder, workers=1)
    assert (verification.agrees, verification.versions) == (True, {"numpy": ("1.0", now)})


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study/code/helper.py", "mean()", "max()", "the code of the estimator mean has changed"),
        ("data/pool.csv", "8", "9", "pool.csv has changed"),
        ("study/own.py", "median", "mean", "the measure worst does not give the values"),
        ("study/s.yaml", "700", "701", "lacks 2 estimates"),
        ("study/s.yaml", "replicates", "labels: {mean: M}\nreplicates", "key labels has changed"),
    ],
)
def test_a_study_that_no_longer_matches_its_store_is_refused(made, here, name, old, new, message):
    path = shutil.copytree(made[1], here / "own") / name
    path.write_text(path.read_text().replace(old, new))
    assert message in gcomp("archive", "own/study/s.yaml", "--out", "s.zip", expect=2).stderr
    assert not list(here.glob("*.zip"))


def test_an_r_study_is_archived_only_once_its_copy_works(here, run):
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    code = """
        setwd("HERE")
        source("R/helpers.R")
        generate <- function(n) list(data = rnorm(n) + scan("shift.txt", quiet = TRUE), truth = 2)
        """.replace("HERE", str(here / "own"))
    scenario = "process: study.R:generate\nparameters: {n: 5}\nestimators: [study.R:average]\nreplicates: 30\n"
    helper = "# Takes the mean.\naverage <- function(data) c(estimate = mean(data))\n"
    lay_out(here / "own", {"study.R": code, "R/helpers.R": helper, "shift.txt": "2\n", "s.yaml": scenario})
    run("own/s.yaml", workers=1)
    with pytest.raises(harness.InputError, match=r"now fails .* list that under files"):
        harness.archive("own/s.yaml", "s.zip", workers=1)
    write("own/s.yaml", scenario + "files: [shift.txt]\n")
    run("own/s.yaml", workers=1)
    assert "study.R names " in gcomp("archive", "own/s.yaml", "--out", "s.zip", "--workers", 1).stderr
    write("own/study.R", code.replace("R/helpers.R", str(here / "own/R/helpers.R")))
    with pytest.raises(harness.InputError, match="which is outside it"):
        harness.archive("own/s.yaml", "absolute.zip", workers=1)
    shutil.rmtree("own")
    assert harness.verify("s.zip", workers=1).agrees
    files = files_of(unpacked("s.zip", here / "a"))
    assert files["r-packages.txt"].startswith(b"R 4.")
    assert b"> Takes the mean." in files["description.md"]


def test_a_module_from_elsewhere_on_the_path_goes_in(here, run, monkeypatch):
    write("far/group/our_tools/__init__.py", "def average(x): return x.mean()\n")
    write("own/s.py", "from our_tools import average\ndef generate(rng): return rng.normal(size=5), 0\n")
    write("own/s.yaml", "process: s.py:generate\nestimators: [s.py:average]\nreplicates: 10\n")
    monkeypatch.syspath_prepend(here / "far/group")
    run("own/s.yaml", workers=1)
    harness.archive("own/s.yaml", "s.zip", workers=1)
    shutil.rmtree("far")
    assert "Verified" in finish(spawn("verify", "s.zip", "--workers", 1)).stdout


def test_a_calibrated_studys_rows_go_in_only_on_request(here, run):
    roles = {"outcome": "y", "treatment": "a", "cluster": "cluster", "adjust": ["x"]}
    scenario = harness.calibrate(clustered(), "own", **roles, replicates=4, bootstrap=0, checks=False)
    shutil.copy("own/rows.parquet", "own/old.parquet")
    scenario.write_text(scenario.read_text().replace("files: [", "files: [old.parquet, "))
    run(scenario, workers=1)
    assert "rows.parquet is personal data" in gcomp("archive", scenario, "--out", "s.zip", "--workers", 1).stderr
    assert not any(name.endswith(".parquet") for name in files_of(unpacked("s.zip", here / "a")))
    assert "Withheld data: study/old.parquet, study/rows.parquet" in gcomp("verify", "s.zip", expect=1).stdout
    gcomp("archive", scenario, "--out", "all.zip", "--include-rows", "--workers", 1)
    assert harness.verify("all.zip", workers=1).agrees
