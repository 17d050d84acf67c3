"""The cache of users' own Numba functions never gives old values, and never fails a replicate."""

import json
import shutil
from pathlib import Path

import pytest

import harness
from tests.tools import finish, spawn, write

pytestmark = pytest.mark.slow
SCENARIO = {"process": "f.py:generate", "estimators": ["f.py:same"], "files": ["sizes.txt"], "replicates": 4}
CODE = """
    import numba, numpy as np
    SIZES = np.loadtxt("sizes.txt")
    @numba.njit(cache=True)
    def total(): return SIZES.sum()
    @numba.njit(cache=True)
    def twice(): return 2 * total()
    def generate(rng): return twice() + 0 * rng.random(), 0
    def same(data): return data
    """


@pytest.fixture(autouse=True)
def cache(here, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(here / "cache"))
    write("f.py", CODE)
    write("sizes.txt", "1 2")
    return here / "cache"


def test_a_kernel_does_not_outlive_the_data_that_were_compiled_into_it(run, cache):
    counts = []
    for text, expected in [("1 2", 6), ("1 5", 12), ("1 2", 6)]:
        write("sizes.txt", text)
        assert (harness.open_store(run(SCENARIO, overwrite=True, workers=1))["estimate"] == expected).all()
        assert harness.replay(SCENARIO, 0).data == expected
        counts.append(len(list(cache.rglob("*.nbc"))))
    assert counts[0] < counts[1] == counts[2]


OVERLOADED = """
    import numba, numpy as np
    from numba.extending import overload
    SIZES = np.loadtxt("sizes.txt")
    def stub(): ...
    @overload(stub)
    def _(): return lambda: SIZES.sum()
    @numba.njit(cache=True)
    def twice(): return 2 * stub()
    def generate(rng): return twice() + 0 * rng.random(), 0
    def same(data): return data
    """


@pytest.mark.parametrize("is_shared", [False, True], ids=["through an overload", "in a module on the path"])
def test_nor_does_a_kernel_that_reaches_its_data_less_directly(here, is_shared):
    write("shared/lab_kernels.py", CODE)
    shared = f"import sys; sys.path.insert(0, {str(here / 'shared')!r}); from lab_kernels import generate, same"
    write("f.py", shared if is_shared else OVERLOADED)
    write("s.yaml", json.dumps(SCENARIO))
    for text, expected in [("1 2", 6), ("1 5", 12)]:
        write("sizes.txt", text)
        finish(spawn("run", "s.yaml", "--overwrite", "--workers", 1, "--no-report"))
        assert (harness.open_store("results/s.zarr")["estimate"] == expected).all()


def test_a_cache_that_cannot_be_written_fails_no_replicate(run, cache, caplog):
    run(SCENARIO, workers=1)
    for file in list(cache.rglob("*.nbc")):  # which can then be neither read nor replaced, even by root
        file.unlink()
        Path(file, "in the way").mkdir(parents=True)
    shutil.rmtree("results")
    assert (harness.open_store(run(SCENARIO, workers=1))["estimate"] == 6).all()
    assert not caplog.text
