"""The second process that makes a run's closing table, and what happens when it has gone."""

import subprocess
import sys

import pytest

from harness.cli.standby import closing_text

SCRIPT = """
import sys
from pathlib import Path
from harness.cli import standby
standby.PATIENCE_SECONDS = {patience}
with standby.Standby(with_reports=False) as second:
    {meanwhile}
    print(second.closing_text([Path("results/t-test.zarr")]))
print("made here" if "xarray" in sys.modules else "made there")
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("patience", "meanwhile", "where"),
    [(60, "pass", "there"), (0, "second.process.wait()", "here"), (60, "second.process.kill()", "here")],
)
def test_the_text_is_the_same_whichever_process_makes_it(run, monkeypatch, patience, meanwhile, where):
    store = run("t-test", replicates=10)
    monkeypatch.setenv("COLUMNS", "120")
    monkeypatch.setenv("LINES", "50")
    script = SCRIPT.format(patience=patience, meanwhile=meanwhile)
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=50, check=True)
    assert (ran.stdout, ran.stderr) == (f"{closing_text([store], 120, 50, with_reports=False)}\nmade {where}\n", "")
