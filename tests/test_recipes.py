"""The recipes of docs/development.md, followed to the letter in a copy of the source."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from pytest import approx

import harness
from tests.test_docs import BLOCK
from tests.tools import ROOT, clustered, write

pytestmark = pytest.mark.slow  # the copy compiles its own kernels


@pytest.fixture(scope="module")
def gcomp(tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for package in ("estimators", "scenarios", "harness"):
        shutil.copytree(ROOT / package, source / package)
    recipes = [(mark, code) for mark, _, code in BLOCK.findall((ROOT / "docs/development.md").read_text()) if mark]
    assert len(recipes) == 4
    for mark, code in recipes:
        with (source / mark.removeprefix("create ")).open("x") as file:
            file.write(code)

    def call(arguments, expect=0):
        command = [sys.executable, "-c", "from harness.cli.main import main; main()", *arguments.split()]
        env = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(source / "cache")}
        ran = subprocess.run(command, env=env, capture_output=True, text=True, check=False)
        assert ran.returncode == expect, ran.stderr
        return ran.stderr if expect else ran.stdout

    return call


def by_hand(frame):
    """What the two new estimators should give. Neither is least squares."""
    design = np.column_stack([np.ones(len(frame)), frame[["a", "x"]] - frame[["a", "x"]].mean()])
    penalty = np.diag([0, *(len(frame) / 10 * frame[["a", "x"]].var(ddof=0))])
    means = frame.groupby(["cluster", "a"])["y"].mean().unstack().dropna()
    return {
        "ridge": np.linalg.solve(design.T @ design + penalty, design.T @ frame["y"])[1],
        "matched": np.average(means[1] - means[0], weights=frame["cluster"].value_counts()[means.index]),
    }


def test_a_model_a_family_a_method_and_a_process_are_each_one_new_file(gcomp, here):
    """One test, so that the copy compiles once."""
    frame = clustered()
    frame.to_csv("data.csv")
    command = "estimate data.csv --outcome y --treatment a --cluster cluster --bootstrap 50 --format json"
    ridge = json.loads(gcomp(f"{command} --adjust x --estimator lm --model ridge"))
    matched = json.loads(gcomp(f"{command} --estimator matched"))
    assert {"ridge": ridge["ate"], "matched": matched["ate"]} == approx(by_hand(frame))
    for result, words in ((ridge, "ridge"), (matched, "within each cluster")):
        assert result["lower"] < result["ate"] < result["upper"]
        assert words in result["methods"]["model"]
    assert "gaussian" in gcomp(f"{command} --model ridge --family binomial", expect=2)

    frame["y"] = np.random.default_rng(0).poisson(np.exp(0.3 * frame["y"]))
    frame.to_csv("data.csv")
    for estimator, terms in (("lm", ""), ("fe", "+ C(cluster)")):
        fit = smf.glm(f"y ~ a + x {terms}", frame, family=sm.families.Poisson()).fit()
        effect = (fit.predict(frame.assign(a=1)) - fit.predict(frame.assign(a=0))).mean()
        for engine in ("fast", "statsmodels"):
            options = f"--adjust x --family poisson --estimator {estimator} --engine {engine}"
            assert json.loads(gcomp(f"{command} {options}"))["ate"] == approx(effect)
    assert "no Poisson random-intercept fit" in gcomp(f"{command} --family poisson --estimator rem", expect=2)

    write(
        "study.yaml",
        """
        process: multicentre-trial
        parameters: {effect: [0, 2], centres: 12}
        estimators: {ridge: {model: ridge, adjust: [x]}, matched: {adjust: []}, lm: {adjust: [x]}}
        replicates: 50
        """,
    )
    gcomp("run study.yaml --no-report")
    gcomp("replay study.yaml --replicate 7 --where effect=2 --save-data replicate.csv")
    stored = harness.open_store("results")["estimate"].sel(effect=2, replicate=7).to_series()
    assert stored[["ridge", "matched"]].to_dict() == approx(by_hand(pd.read_csv("replicate.csv")))
    summary = harness.summarize("results").sel(estimator=["matched", "lm"])
    assert (abs(summary["bias"]) < 4 * summary["bias_mcse"]).all()
    assert all(name in gcomp("list") for name in ("matched", "multicentre-trial"))

    (here / "study.yaml").write_text("process: unmeasured-context\nestimators: [lm]\nreplicates: 50")
    assert "the process was multicentre-trial" in gcomp("run study.yaml", expect=2)
