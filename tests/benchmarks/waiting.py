"""The waits around a study, against an earlier release: a summary, a report, and the first run's compiling."""

import shutil
import sys

from tests.benchmarks.tools import GCOMP, by_turns, measure, release_command, show, show_memory

LIBRARIES = {"summarize": "typer, xarray, zarr, dask.base"}  # xarray imports Dask on its first use
LIBRARIES["report"] = f"{LIBRARIES['summarize']}, jinja2, matplotlib.figure"


def run(folder):
    if not (release := release_command()):
        print("  This needs GCOMP_RELEASE (see docs/development.md).")
        return
    commands = {"here": GCOMP, "release": release}
    compiling = {name: [] for name in commands}
    runs = []
    for _ in range(3):
        for name, command in commands.items():
            shutil.rmtree(folder / "cache", ignore_errors=True)
            paper = [command, "run", "paper", "--no-report", "--overwrite", "--workers", 2, "--out", folder / name]
            cold, warm = (measure(*paper, env={"NUMBA_CACHE_DIR": str(folder / "cache")}) for _ in range(2))
            compiling[name].append(cold.seconds - warm.seconds)
            runs += [cold] * (name == "here")
    ours, theirs = (sorted(compiling[name])[1] for name in commands)
    show("a first run of the paper, less a warm one", ours, "s")
    show("  against the release, ratio", ours / theirs, at_most=0.5)
    for verb in ("summarize", "report"):
        both = {name: [command, verb, folder / name / "heterogeneity-size.zarr"] for name, command in commands.items()}
        imports = f"import gc, os; gc.disable(); import {LIBRARIES[verb]}; os._exit(0)"
        each = by_turns(both | {"imports": [sys.executable, "-c", imports]}, turns=9)
        show(f"gcomp {verb}", each["here"].seconds, "s")
        show("  times faster than the release", each["release"].seconds / each["here"].seconds, at_least=2)
        show("  only importing its libraries, times faster", each["release"].seconds / each["imports"].seconds)
        runs.append(each["here"])
    show_memory(runs)
