"""Beside the latest release, whose Python GCOMP_RELEASE names: the same results, and at most a tenth slower."""

import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks import bootstrap, designs, own_studies, summary, survey
from tests.benchmarks.tools import GCOMP, HERE, measure, show
from tests.recorded.compare import differences, load

SECONDS = 30  # that each side spends on a command, in turns, since a shared machine's speed drifts
LEAST_TURNS = 3


def compare_results(python, folder):
    files = {python: folder / "then.json.gz", sys.executable: folder / "now.json.gz"}
    for each, file in files.items():
        measure(each, "-P", HERE.parent / "recorded/record.py", file)
    then, now = map(load, files.values())
    changed = differences(then, now)
    show("studies and analyses recorded", len(then["results"]))
    show("results that differ", len(changed), at_most=0)
    for line in changed[:20]:
        print(f"    {line}")


def commands(folder):
    """The arguments of a command from each of the other benchmarks. Stores are written in the working folder."""

    def study(name, process, estimators, replicates, **keys):
        scenario = {"process": process, "estimators": estimators, "replicates": replicates} | keys
        (folder / f"{name}.yaml").write_text(json.dumps(scenario))
        return ["run", folder / f"{name}.yaml", *quietly]

    quietly = ["--no-report", "--overwrite", "--workers", 2]
    location = f"{HERE}/location.py:generate", [f"{HERE}/location.py:mean", f"{HERE}/location.py:median"]
    frames = f"{HERE}/own_frame.py:generate", ["lm", "rem", "wg_lm", "wg_rem"]
    (folder / "f.py").write_text(designs.CODE)
    yield "the paper's study", ["run", "paper", *quietly]
    yield "the same with an empty cache", ["run", "paper", *quietly]
    yield "its summary", ["summarize", "results/heterogeneity-size.zarr"]
    yield "its report", ["report", "results/heterogeneity-size.zarr"]
    yield "10,000 means and medians", study("small", *location, 10_000)
    yield "250,000 means and medians", study("large", *location, 250_000)
    yield (
        "a million trivial replicates",
        study("trivial", f"{HERE}/studies.py:trivial", [f"{HERE}/studies.py:identity"], 10**6),
    )
    yield (
        "a user's DataFrames",
        study("frames", *frames, 2_000, estimator_defaults={"formula": own_studies.FORMULAS[0]}),
    )
    yield "1,000 targets", study("targets", "f.py:many", ["f.py:each"], 5_000, parameters={"k": 1_000}, targets=1_000)
    yield "their report", ["report", "results/targets.zarr"]
    yield (
        "a summary of 10 million estimates",
        ["summarize", summary.store_of(folder / "large.zarr", 250, 10_000), "--format", "csv"],
    )
    yield "200,000 rows from CSV", ["estimate", survey.survey(200_000, folder / "survey.csv"), *survey.OPTIONS]
    if mics := bootstrap.mics_file(folder):
        roles = [mics, *bootstrap.ROLES, "--adjust", bootstrap.COVARIATES]
        yield "MICS with a binary outcome", ["estimate", *roles, *bootstrap.BINARY]
        yield "context on MICS", ["estimate", *roles, "--outcome", "haz", "--estimator", "context"]
        yield "calibrating to MICS", ["calibrate", *roles, "--outcome", "haz", "--out", "mics", "--overwrite"]
        yield "that study, with 5 replicates", ["run", "mics/study.yaml", "--replicates", 5, *quietly]


def compare_times(name, arguments, programs):
    def seconds(folder):
        if "empty cache" not in name:
            return measure(programs[folder], *arguments, cwd=folder).seconds
        shutil.rmtree(folder / "cache", ignore_errors=True)
        return measure(programs[folder], *arguments, cwd=folder, env={"NUMBA_CACHE_DIR": str(folder / "cache")}).seconds

    release, here = programs
    turns = []
    while len(turns) < LEAST_TURNS or sum(turn[release] for turn in turns) < SECONDS:
        turns.append({folder: seconds(folder) for folder in sorted(programs, reverse=bool(len(turns) % 2))})
    logs = np.log([turn[here] / turn[release] for turn in turns])
    error = logs.std(ddof=1) / len(logs) ** 0.5
    show(f"{name}: ratio in {len(turns)} turns, ± {error:.2f}", np.exp(logs.mean()), at_most=1.1)


def run(folder):
    if not (python := os.environ.get("GCOMP_RELEASE")):
        print("  This needs GCOMP_RELEASE (see docs/development.md).")
        return
    compare_results(python, folder)  # which also fills both caches of kernels
    programs = {folder / "release": Path(python).with_name("gcomp"), folder / "here": GCOMP}
    for each in programs:
        each.mkdir()
    for name, arguments in commands(folder):
        compare_times(name, arguments, programs)
