"""The waits around a study: a summary and a report, each against only importing its libraries."""

import sys

from tests.benchmarks.tools import GCOMP, by_turns, measure, show, show_memory

LIBRARIES = {"summarize": "typer, xarray, zarr, dask.base"}  # xarray imports Dask on its first use
LIBRARIES["report"] = f"{LIBRARIES['summarize']}, jinja2, matplotlib.figure"


def run(folder):
    measure(GCOMP, "run", "heterogeneity-size", "--no-report", "--out", folder)
    runs = []
    for verb, libraries in LIBRARIES.items():
        imports = [sys.executable, "-c", f"import gc, os; gc.disable(); import {libraries}; os._exit(0)"]
        each = by_turns({"gcomp": [GCOMP, verb, folder / "heterogeneity-size.zarr"], "imports": imports}, turns=9)
        show(f"gcomp {verb}", each["gcomp"].seconds, "s")
        show("  only importing its libraries", each["imports"].seconds, "s")
        runs.append(each["gcomp"])
    show_memory(runs)
