"""Helpers that tests of several packages share."""

import contextlib
import io
import logging
import shutil
import subprocess
import sys
import textwrap
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import estimators
from harness.cli.main import main

ROOT = Path(__file__).parents[1]
GCOMP = str(Path(sys.executable).with_name("gcomp"))


class Ran(NamedTuple):
    returncode: int
    stdout: str
    stderr: str


def gcomp(*arguments, expect=0):
    """Run the command in this process, which saves a second of imports."""
    out, err, log = io.StringIO(), io.StringIO(), logging.getLogger("gcomp")
    with (
        mock.patch.object(sys, "argv", ["gcomp", *map(str, arguments)]),
        mock.patch.multiple(log, handlers=[], propagate=True, level=log.level),
        mock.patch("harness.cli.main.gc"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    assert code == expect, err.getvalue()
    return Ran(code, out.getvalue(), err.getvalue())


def spawn(*arguments, **options):
    return subprocess.Popen(
        [GCOMP, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def finish(process, expect=0, timeout=150):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    assert process.returncode == expect, (process.returncode, err)
    return Ran(process.returncode, out, err)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def write(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), "utf-8")
    return path


def in_r(code, folder, *packages):
    """Run R code in a folder, and return the table that it prints as CSV. The test skips without R or the packages."""
    loading = "".join(f"if (!suppressMessages(require({name}))) quit(status = 77)\n" for name in packages)
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    script = write(Path(folder) / "check.R", loading + textwrap.dedent(code))
    ran = subprocess.run(["Rscript", script], cwd=folder, capture_output=True, text=True, check=False)
    if ran.returncode == 77:
        pytest.skip(f"needs the R packages {', '.join(packages)}")
    assert ran.returncode == 0, ran.stderr
    return pd.read_csv(io.StringIO(ran.stdout), index_col=0)


def compile_latex(body, folder):
    """Compile some LaTeX in a plain article with booktabs, and return the log. The test skips without pdflatex."""
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    text = f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\n\\end{{document}}"
    Path(folder, "t.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
    assert ran.returncode == 0, ran.stdout
    return ran.stdout


def assert_same_results(first, second):
    """Every variable is the same to the last bit, label by label."""
    a, b = (xr.open_zarr(store, chunks=None).load() for store in (first, second))
    xr.testing.assert_equal(a, b)
    assert a["estimate"].values.tobytes() == b["estimate"].values.tobytes()
    assert not (a["status"] == 0).any()


def files_of(folder):
    """The bytes of every file, to show that nothing was changed."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def clustered(seed=0, clusters=30):
    """Unequal clusters of three PSUs, with weights, a category, a modified effect and a binary outcome."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), rng.integers(15, 40, clusters))
    (u, w), rows = rng.normal(size=(2, clusters))[:, cluster], len(cluster)
    x, kind = rng.normal(size=rows), rng.choice(["high", "low", "mid"], rows)
    a = (rng.logistic(size=rows) < 0.7 * u + 0.5 * x).astype(int)
    y = 1 + x + w + u + (kind == "mid") + a * (1 + 0.5 * x) + rng.normal(size=rows)
    return pd.DataFrame(
        {
            "y": y,
            "event": (rng.logistic(size=rows) < 0.5 * (y - 2)).astype(int),
            "a": a,
            "x": x,
            "w": w,
            "kind": kind,
            "cluster": cluster,
            "psu": 3 * cluster + rng.integers(3, size=rows),
            "weight": rng.gamma(4, 0.25, rows),
            "cluster_weight": rng.gamma(4, 0.25, clusters)[cluster],
        }
    )


def estimate(frame, estimator="rem", **options):
    usual = {"outcome": "y", "treatment": "a", "cluster": "cluster", "bootstrap": 0}
    covariates = {} if "formula" in options else {"adjust": ["x", "w", "kind"]}
    return estimators.estimate(frame, estimator=estimator, **usual | covariates | options)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def remarked(result, text):
    """Whether the output says it beside the table of groups, and gives no warning of it."""
    lines = [*result.remarks, *(note for group in result.groups for note in group["notes"])]
    return any(text in line for line in lines) and not warned(result, text)


def flagged(result):
    return [check["name"] for check in result.checks if check["flagged"]]
