"""A run whose processes are short of memory ends with status 1 and says so. It is never left waiting."""

import resource
import sys
from pathlib import Path

import psutil
import pytest

from tests.tools import spawn, wait_for, write

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit")]
CODE = """
    import os, time
    def prepare(rng):
        open("started", "w").close()
        while not os.path.exists("capped"):
            time.sleep(0.05)
        return bytes(200_000_000)
    def generate(rng, prepared): return rng.normal(), 0
    def same(data): return data
    """


@pytest.mark.parametrize("spare_megabytes", [0, 100, 300])
def test_a_driver_that_runs_out_of_memory_ends(here, spare_megabytes):
    """With these amounts it fails to start a thread, to read a result, and to pass that on.

    The last has room for one copy of the result, which is sometimes enough. The run must then finish in full.
    """
    write("f.py", CODE)
    write("s.yaml", "prepare: f.py:prepare\nprocess: f.py:generate\nestimators: [f.py:same]\nreplicates: 2")
    process = spawn("run", "s.yaml", "--workers", "1", "--no-report")
    try:
        wait_for(Path("started").exists)
        cap = psutil.Process(process.pid).memory_info().vms + spare_megabytes * 10**6
        resource.prlimit(process.pid, resource.RLIMIT_AS, (cap, cap))
        Path("capped").touch()
        _, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    if spare_megabytes == 300 and process.returncode == 0:
        assert "Computed 2 replicates" in errors
        return
    assert process.returncode == 1, errors
    assert "Error: the driver ran out of memory" in errors or "Error: the driver could not start a thread" in errors
