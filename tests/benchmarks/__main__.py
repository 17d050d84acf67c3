"""Run the benchmarks: python -m tests.benchmarks [NAME ...]. Five of them need R, with lme4 and survival."""

import importlib
import logging
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.tools import missed

NAMES = ("paper", "survey", "summary", "designs", "checks", "runner", "driver", "logistic", "release")
NAMES += ("own_studies", "r_studies", "bootstrap", "waiting", "calibration", "fleet", "imputations", "solving")
NAMES += ("replicates",)

if __name__ == "__main__":
    logging.getLogger("gcomp").setLevel(logging.ERROR)
    for name in sys.argv[1:] or NAMES:
        if name not in NAMES:
            sys.exit(f"Choose from: {', '.join(NAMES)}")
        module = importlib.import_module(f"tests.benchmarks.{name}")
        print(f"{name}: {module.__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            module.run(Path(folder))
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)
