"""Timing and memory of whole processes, and the printing of results against targets."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

HERE = Path(__file__).parent
GCOMP = str(Path(sys.executable).with_name("gcomp"))
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")

#: An install has its bytecode, and does not compile it again for each command.
AS_INSTALLED = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

missed = []


class Measured(NamedTuple):
    seconds: float
    cpu: float  # of the process and all below it
    own_megabytes: float
    largest_megabytes: float  # of any one process
    stdout: str
    stderr: str
    all_megabytes: float  # the most that all its processes held at once


def _peak(process):
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return process.memory_info().rss / 1e6
    return next((int(line.split()[1]) * 1024 / 1e6 for line in status.read_text().splitlines() if "VmHWM" in line), 0)


def measure(*command, env=None, cwd=None):
    before, peaks, together = os.times(), {}, 0
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        start = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), stdout=out, stderr=err, env=AS_INSTALLED | (env or {}), cwd=cwd)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                together = max(together, sum(each.memory_info().rss for each in family) / 1e6)
                for each in family:
                    peaks[each.pid] = max(peaks.get(each.pid, 0), _peak(each))
                process.wait(0.1)
            except (psutil.Error, OSError, subprocess.TimeoutExpired):
                continue
        seconds, after = time.perf_counter() - start, os.times()
        out.seek(0), err.seek(0)
        stdout, stderr = out.read(), err.read()
    assert process.returncode == 0, stderr
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Measured(seconds, cpu, peaks.get(process.pid, 0), max(peaks.values(), default=0), stdout, stderr, together)


def median_of(runs):
    return sorted(runs)[len(runs) // 2]


def by_turns(commands, turns=3):
    """Each command's median run. They take turns, since a shared machine's speed drifts."""
    runs = [{name: measure(*command) for name, command in commands.items()} for _ in range(turns)]
    return {name: median_of([turn[name] for turn in runs]) for name in commands}


def show_memory(runs):
    show("largest process", max(run.largest_megabytes for run in runs), "MB", at_most=500)


def show(what, value, unit="", at_least=None, at_most=None):
    verdict = ""
    if at_least is not None or at_most is not None:
        met = value >= at_least if at_most is None else value <= at_most
        target = f"≥ {at_least:,}" if at_most is None else f"≤ {at_most:,}"
        verdict = f"target {target}: {'met' if met else 'MISSED'}"
        if not met:
            missed.append(what)
    print(f"  {what:<70}{value:>14,.{0 if value >= 100 else 2}f} {unit:<4}{verdict}", flush=True)
