"""What it costs to compute replicates again, on a first run and on resuming."""

import sys

from tests.benchmarks.tools import measure, show

CODE = """
import time
def generate(rng, k, seconds):
    print(file=open("calls", "a"))
    deadline = time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        pass
    return rng.normal(size=5), 0
def mean(data):
    return data.mean()
"""
SCRIPT = """
import sys, harness
from harness.running.verification import reproducibility as first, resuming
out, seconds, replicates = sys.argv[1:]
if out == "unchecked":
    resuming.check_stored = first.ReproducibilityCheck.advance = lambda *_: False
scenario = {"process": "f.py:generate", "estimators": ["f.py:mean"]}
scenario["parameters"] = {"k": [0, 1], "seconds": float(seconds)}
harness.run(scenario, out, replicates=int(replicates), workers=2, report=False)
"""


def run(folder):
    (folder / "f.py").write_text(CODE)

    def timed(*arguments):
        (folder / "calls").write_text("")
        seconds = measure(sys.executable, "-c", SCRIPT, *arguments, cwd=folder).seconds
        return seconds, len((folder / "calls").read_text())

    for what, replicates in (("first run", 1200), ("resuming", 2400)):
        (checked, _), (unchecked, _) = (timed(out, 0.05, replicates) for out in ("checked", "unchecked"))
        show(
            f"{what}, {unchecked:.0f} s long: time added by the checks", 100 * (checked / unchecked - 1), "%", at_most=5
        )
    for what, replicates in (("first run", 2), ("resuming", 4)):
        show(
            f"{what}, with slow replicates: further ones for each worker",
            (timed("slow", 2, replicates)[1] - 4) / 2,
            at_most=1,
        )
