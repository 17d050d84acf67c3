"""The results of the latest release, which record.py saved in results.json.gz, come out again.

On the kind of machine that recorded them, with the same libraries, every number must agree to the last bit. On any
other the last digits differ, and the numbers must agree closely.
"""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.recorded.compare import differences, load

HERE = Path(__file__).parent


@pytest.mark.slow
def test_the_recorded_results_come_out_again(tmp_path):
    command = [sys.executable, "-P", HERE / "record.py", tmp_path / "now.json.gz"]
    ran = subprocess.run(command, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    assert differences(load(HERE / "results.json.gz"), load(tmp_path / "now.json.gz")) == []


@pytest.mark.parametrize(
    ("machine", "results", "is_different"),
    [
        ("same", {"ate": 0.1, "digests": ["a"], "added": 1}, False),
        ("same", {"ate": 0.10000000000000002, "digests": ["a"]}, True),
        ("other", {"ate": 0.10000000000000002, "digests": ["a"]}, False),
        ("other", {"ate": 0.1001, "digests": ["a"]}, True),
        ("other", {"ate": 0.1, "digests": ["b"]}, True),
        ("other", {"digests": ["a"]}, True),
    ],
)
def test_the_comparison_sees_what_it_should(machine, results, is_different):
    then = {"machine": "same", "python": [3, 11], "results": {"study": {"ate": 0.1, "digests": ["a"]}}}
    assert bool(differences(then, then | {"machine": machine, "results": {"study": results}})) == is_different
