"""The cost of replicates, beside release 1.1, whose Python GCOMP_RELEASE names. Whole processes take turns."""

import json
import os
import shutil
from pathlib import Path

import numpy as np

from tests.benchmarks.tools import GCOMP, measure, show

TURNS = 3
QUIETLY = ["--no-report", "--overwrite", "--workers", 2]
BINARY = {"outcome": "binary", "beta0_mean": 0}
#: Each has its estimators, further parameters, and replicates that take the release about 20 seconds.
STUDIES = {
    "logistic wg_rem": ({"wg_rem": {"family": "binomial"}}, BINARY, 3_000),
    "context": ({"context": {"bootstrap": 0}}, {}, 9_000),
    "wg_aipw": (["wg_aipw"], {}, 2_400),
    "linear wg_rem with 200 draws": ({"wg_rem": {"bootstrap": 200}}, {}, 1_500),
}


def turns_of(programs, *arguments, turns=TURNS, **options):
    """For each turn, the release's run and then this one's. They run in an order that alternates."""
    for turn in range(turns):
        runs = {}
        for folder in sorted(programs, reverse=bool(turn % 2)):
            shutil.rmtree(folder / "cache", ignore_errors=True)
            runs[folder] = measure(programs[folder], *arguments, cwd=folder, **options)
        yield [runs[folder] for folder in programs]


def seconds(*arguments, **options):
    return np.array([[run.seconds for run in turn] for turn in turns_of(*arguments, **options)])


def each_replicate(programs, folder, name):
    """A replicate's cost is that of a long run less that of a very short one."""
    estimators, parameters, count = STUDIES[name]
    parameters = {"n_clusters": 50, "cluster_size": 40} | parameters
    study = folder / "study.yaml"
    study.write_text(json.dumps({"process": "unmeasured-context", "parameters": parameters, "estimators": estimators}))
    short = np.median(seconds(programs, "run", study, "--replicates", 4, *QUIETLY), axis=0)  # which fills the caches
    then, now = (seconds(programs, "run", study, "--replicates", count + 4, *QUIETLY) - short).T
    show(f"{name}: a replicate on one core, in the release", 2e3 * np.median(then) / count, "ms")
    show("  and now", 2e3 * np.median(now) / count, "ms")
    show(f"{name}: times faster, in turns of {np.round(then / now, 1)}", np.median(then / now), at_least=3)


def on_mics(programs, folder):
    """The study is calibrated by the release, and so has its candidates."""
    roles = ["--outcome", "haz", "--treatment", "adp", "--cluster", "district", "--psu", "psu", "--weights", "weight"]
    file = Path(os.environ["GCOMP_REFERENCE_DATA"]) / "bangladesh_mics_2019.csv"
    release, _ = programs.values()
    measure(release, "calibrate", file, "--out", folder / "mics", *roles, "--adjust", "wealth,residence,education")
    seconds(programs, "run", folder / "mics/study.yaml", "--replicates", 2, *QUIETLY, turns=1)
    ((then, now),) = turns_of(programs, "run", folder / "mics/study.yaml", *QUIETLY, turns=1)
    show("the study calibrated to MICS", now.seconds, "s")
    show("that study: times faster, in one turn", then.seconds / now.seconds, at_least=3)
    show("all its processes together, in the release", then.all_megabytes, "MB")
    show("all its processes together", now.all_megabytes, "MB", at_most=700)


def first_runs(programs, folder):
    empty = {"NUMBA_CACHE_DIR": "cache"}
    estimators, parameters, _ = STUDIES["logistic wg_rem"]
    study = folder / "study.yaml"
    study.write_text(json.dumps({"process": "unmeasured-context", "parameters": parameters, "estimators": estimators}))
    for name, arguments in {"the paper's study": ["paper"], "a logistic one": [study, "--replicates", 200]}.items():
        then, now = seconds(programs, "run", *arguments, *QUIETLY, env=empty).T
        show(f"a first run of {name}", np.median(now), "s")
        show(f"a first run of {name}: ratio to the release's", np.median(now / then), at_most=1.25)


def run(folder):
    if not (python := os.environ.get("GCOMP_RELEASE")):
        print("  This needs GCOMP_RELEASE (see docs/development.md).")
        return
    programs = {folder / "release": Path(python).with_name("gcomp"), folder / "here": GCOMP}
    for each in programs:
        each.mkdir()
    for name in STUDIES:
        each_replicate(programs, folder, name)
    first_runs(programs, folder)
    if "GCOMP_REFERENCE_DATA" in os.environ:
        on_mics(programs, folder)
