"""Against an earlier release, whose Python GCOMP_RELEASE names: the same results to the last bit, and no slower."""

import json
import os
import sys
from pathlib import Path

from tests.benchmarks.tools import GCOMP, HERE, measure, median_of, show


def differences(then, now):
    """The recorded results that are gone or changed. A later release may add others."""
    return [
        f"{name}: {key}"
        for name, record in then.items()
        for key, value in record.items()
        if key not in now[name] or now[name][key] != value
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

    commands = {"release": Path(python).with_name("gcomp"), "this": GCOMP}
    seconds = {name: [] for name in commands}
    for _ in range(9):  # by turns, since a shared machine's speed drifts
        for name, command in commands.items():
            ran = measure(command, "run", "paper", "--no-report", "--overwrite", "--workers", 2, "--out", folder / name)
            seconds[name].append(ran.seconds)
    ratios = [ours / theirs for theirs, ours in zip(*seconds.values(), strict=True)]
    show("gcomp run paper in the release, median of 9", median_of(seconds["release"]), "s")
    show("gcomp run paper here, median of 9", median_of(seconds["this"]), "s")
    show("ratio within a turn, median", median_of(ratios), at_most=1)
