"""`gcomp describe` says what the store shows, and leaves the rest to the author."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest

import harness
from harness.reports.description.formulas import DEFINITIONS
from harness.summary.catalogue import NAMED
from harness.usercode.r.comments import comment_on
from tests.tools import ROOT, compile_latex, write

CODE = '''
import fitlib

def generate(rng, n):
    """Draw n exponential values."""
    return rng.exponential(size=n), 1.0

def fragile(data):
    import latelib
    if data[0] > 2 and len(data) == 5:
        raise ValueError(f"the first value is {data[0]:.2f}")
    return fitlib.fit(data)
'''
SCENARIO = "process: study.py:generate\nparameters: {n: [5, 50]}\nestimators: [study.py:fragile]\nreplicates: 200\n"


def sections(text):
    parts = re.split(r"(?m)^## (.*)\n", text)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.slow
def test_a_study_is_described_from_its_store_alone(here, run, monkeypatch):
    for module, name, version in (("fitlib", "fit-lib", "3.2.1"), ("latelib", "latelib", "0.1"), ("idle", "idle", "9")):
        write(f"site-packages/{module}.py", "def fit(x): return x.mean()\n")
        write(f"site-packages/{module}-{version}.dist-info/METADATA", f"Name: {name}\nVersion: {version}\n")
        write(f"site-packages/{module}-{version}.dist-info/RECORD", f"{module}.py,,\n")
    monkeypatch.syspath_prepend(here / "site-packages")
    write("study.py", CODE)
    store = run(write("s.yaml", SCENARIO))
    before = harness.open_store(store)
    write("study.py", CODE.replace("Draw n exponential", "Draw n unit exponential"))
    run("s.yaml")
    (here / "study.py").unlink()
    data = harness.open_store(store)
    assert data.attrs["contents"] == before.attrs["contents"]
    assert set(data.attrs["versions"]) == {"gcomp-harness", "python", "numpy", "fit-lib", "latelib"}

    found = sections(harness.describe(store))
    assert list(found)[:5] == ["Aims", "Data-generating mechanisms", "Estimands", "Methods", "Performance measures"]
    assert found["Aims"].strip().startswith("**[Author:")
    assert "> Draw n unit exponential values." in found["Data-generating mechanisms"]
    assert "The true value is 1 throughout." in found["Estimands"]
    assert "[Author: describe fragile" in found["Methods"]
    assert "Coverage" not in found["Performance measures"]  # as there are no intervals
    failed = int((data["status"] == 2).sum())
    assert f"{failed} of the 400 estimates failed" in found["Failures"]
    assert f"The highest rate was {failed / 2:g}%, at n = 5." in found["Failures"]
    few = data["estimate"].sel(n=5).to_series().dropna()
    assert f"{few.sem():.2g} for bias" in found["Number of replicates"]
    assert "fit-lib 3.2.1, latelib 0.1, numpy" in found["Software"]


def test_an_imported_study_has_nothing_invented_and_every_formula_compiles(here):
    frame = pd.DataFrame({"term": ["a", "b", "c"] * 20, "k": np.repeat([1, 2], 30), "b": np.arange(60.0), "se": 1.0})
    frame["true"] = np.select([frame.term == "a", frame.term == "b"], [0.5, frame.k], frame.b / 10)
    store = harness.import_table(frame, "s.zarr", estimate="b", se="se", truth="true", target="term", by=["k"])
    text = harness.describe(store)
    assert "**a.** The true value is 0.5 throughout." in text
    assert "**b.** The true value is fixed within a setting, and ranges over the settings from 1 to 2." in text
    assert "**c.** The true value varies by replicate, from 0.2 to 5.9" in text
    assert not re.search("seed|numpy|same data set|replaced", text)
    assert DEFINITIONS.keys() == NAMED.keys()
    from harness.reports.description import formulas, markup

    blocks = [markup.paragraph(*formulas.phrases(" ".join(each), "ψ")) for each in DEFINITIONS.values()]
    compile_latex(harness.describe(store, "latex") + markup.as_latex(blocks), here)


@pytest.mark.slow
def test_what_a_design_leaves_out_and_a_rule_does_not_reach_is_said(run):
    scenario = {"process": "unmeasured-context", "parameters": {"theta": [0, 1], "n_clusters": [20, 30]}}
    scenario |= {"estimators": ["lm", "rem"], "replicates": {"mcse": 1e-4, "min": 10, "max": 20}}
    scenario["exclude"] = [{"theta": 1, "n_clusters": 30}, {"theta": 1, "estimator": "lm"}]
    text = harness.describe(run(scenario))
    assert "3 settings, out of 4 combinations. There is none at theta = 1, n_clusters = 30." in text
    assert "lm has results at only 2 of the 3 settings: not at theta = 1, n_clusters = 20." in text
    assert "3 settings reached that maximum" in text


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_an_earlier_store_is_described(here, version):
    store = shutil.copytree(ROOT / f"tests/harness/fixtures/{version}.zarr", here / "old.zarr")
    assert "an earlier release recorded a fixed list of packages" in harness.describe(store)


@pytest.mark.parametrize(
    ("code", "comment"),
    [
        ("# Of another.\ng <- 1\n\n# Fits it.\n# Twice.\nf <- function(x) x", "Fits it.\nTwice."),
        ("#' Fits it\n#' @export\n#' @examples\n#' f(1)\nf = function(x) x", "Fits it"),
        ("# Methods ----\nf <- function(x,\n  y) {\n  # Fits it.\n  x\n}", "Fits it."),
        ("# The file.\n\nf <- function(x) mean(x)\ng <- function(x) {\n  # Of another.\n}", ""),
        ("# Of another.\nf.g <- function(x) x\nf <- function(x) x", ""),
    ],
)
def test_the_comment_of_an_r_function_is_its_own(code, comment):
    assert comment_on("f", [code]) == comment
