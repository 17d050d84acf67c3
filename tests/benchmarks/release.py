"""Against an earlier release, whose Python GCOMP_RELEASE names: the same results to the last bit, and no slower."""

import json
import math
import os
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.tools import GCOMP, HERE, measure, show

TURNS = 10  # a shared machine's speed drifts by more than two releases may differ


def agree(now, then, *, is_quick):
    """On real data, the draws of a logistic model need not have every digit of a full fit."""
    return now == then or (is_quick and math.isclose(now, then, rel_tol=1e-5, abs_tol=1e-6))


def differences(then, now):
    """The recorded results that are gone or changed. A later release may add others."""
    return [
        f"{name}: {key}"
        for name, record in then.items()
        for key, value in record.items()
        if key not in now[name]
        or not agree(now[name][key], value, is_quick="binomial" in name and "/draws/0" in record)
    ]


def run(folder):
    if not (python := os.environ.get("GCOMP_RELEASE")):
        print("  This needs GCOMP_RELEASE (see docs/development.md).")
        return
    then, now = (
        json.loads(measure(each, "-P", HERE / "record.py", folder).stdout) for each in (python, sys.executable)
    )
    changed = differences(then, now)
    show("studies and analyses recorded", len(then))
    show("results that differ", len(changed), at_most=0)
    for line in changed[:20]:
        print(f"    {line}")

    commands = {"release": Path(python).with_name("gcomp"), "here": GCOMP}
    seconds = {name: [] for name in commands}
    for turn in range(TURNS):
        for name, command in sorted(commands.items(), reverse=bool(turn % 2)):
            ran = measure(command, "run", "paper", "--no-report", "--overwrite", "--workers", 2, "--out", folder / name)
            seconds[name].append(ran.seconds)
    for name, times in seconds.items():
        show(f"gcomp run paper, {name}, mean of {TURNS}", np.mean(times), "s")
    logs = np.log(seconds["here"]) - np.log(seconds["release"])
    show("ratio within a turn, geometric mean", np.exp(logs.mean()), at_most=1)
    show("its standard error", logs.std(ddof=1) / TURNS**0.5)
