"""The second process that makes a run's closing table, and what happens when it has gone."""

import subprocess
import sys
from pathlib import Path

import pytest

from harness.cli.standby import closing_text
from harness.quick_imports import this_process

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


def test_checking_a_scenario_with_measures_imports_no_xarray():
    script = (
        "import sys; from harness.scenario.study import load_studies; load_studies('coverage'); print(*sys.modules)"
    )
    assert (
        "xarray"
        not in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    )


@pytest.mark.parametrize("files", [[], ["data.txt"]])
def test_a_study_with_data_files_ends_the_standby(run, monkeypatch, files):
    Path("data.txt").write_text("1")
    ended = []
    monkeypatch.setattr(this_process, "end_standby", lambda: ended.append(True))
    run({"process": "unmeasured-context", "estimators": ["lm"], "files": files}, replicates=2)
    assert len(ended) == len(files)
