import gc
import os
import shutil
import subprocess
import sys

import pytest

from estimators.support.compile_lock import CompileLock, unless_another_is_compiling
from tests.tools import ROOT

CODE = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
from estimators.grouping.partition import arrange
print(arrange(np.arange(3), np.array([1, 0, 1]))[0].tolist())
"""


def compiles(folder, processes=1):
    """Run a kernel in new processes, all at once. Returns whether each had to compile it."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    started = [
        subprocess.Popen(
            [sys.executable, "-c", CODE], env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        for _ in range(processes)
    ]
    outputs = [process.communicate() for process in started]
    assert [out for out, _ in outputs] == ["[1, 0, 2]\n"] * processes, outputs
    return ["Compiling" in err for _, err in outputs]


@pytest.mark.slow
def test_a_shared_cache_is_safe_and_a_damaged_one_heals(tmp_path):
    assert any(compiles(tmp_path, processes=4))
    assert compiles(tmp_path) == [False]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"damaged")
    assert compiles(tmp_path) == [True]
    assert compiles(tmp_path) == [False]


def test_a_cache_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()  # unlike a read-only folder, this stops root too
    assert compiles(tmp_path / "file") == [True]


def test_an_edit_to_any_file_of_kernels_changes_the_cache(tmp_path):
    """Numba itself would not notice one to a function that a kernel calls."""
    for package in ("estimators", "scenarios"):
        shutil.copytree(ROOT / package, tmp_path / package)
    code = "from estimators.support.kernel_cache import cache_folder; print(cache_folder())"
    folders = set()
    for edited in ("README", "estimators/models/least_squares/algebra.py", "scenarios/unmeasured_context/draws.py"):
        with (tmp_path / edited).open("a") as file:
            file.write("# edited\n")
        folders.add(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path))
    assert len(folders) == 3


def test_a_kernel_that_another_is_compiling_is_passed_over_until_it_has_finished(tmp_path):
    taken = []
    with CompileLock() as second:
        with CompileLock() as first:
            first.acquire(str(tmp_path), "fit")
            for name in ("fit", "grouping"):
                with unless_another_is_compiling():
                    second.acquire(str(tmp_path), name)
                    taken.append(name)
            second.close()
        with unless_another_is_compiling():
            second.acquire(str(tmp_path), "fit")
            taken.append("fit")
    assert taken == ["grouping", "fit"]
    assert gc.isenabled()
