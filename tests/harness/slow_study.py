"""A study that is slow enough to interrupt."""

import contextlib

import pytest

import harness
from tests.tools import assert_same_results, gcomp, write

RUN = ("run", "study.yaml", "--no-report", "--workers", "2")
STORE = "results/study.zarr"


@pytest.fixture
def study(here):
    """Slow while the file `slow` exists. Returns a function that checks the store against an undisturbed run."""
    write(
        "f.py",
        """
        import os, time
        def generate(rng, k):
            time.sleep(0.01 if os.path.exists("slow") else 0)
            return rng.normal(k, size=5), k
        def mean(data):
            return {"estimate": data.mean(), "se": data.std(), "top": 1 / int(data.max() < 3)}
        """,
    )
    design([0, 1], 1500)
    (here / "slow").touch()

    def check():
        (here / "slow").unlink(missing_ok=True)
        gcomp(*RUN)
        assert_same_results(STORE, harness.run("study.yaml", "undisturbed", report=False, overwrite=True))
        assert not [*here.glob("results/**/*.partial"), *here.glob("results/.*.new"), *here.glob("results/.*.old")]

    return check


def design(values, replicates):
    write(
        "study.yaml",
        f"process: f.py:generate\nparameters: {{k: {values}}}\nestimators: [f.py:mean]\nreplicates: {replicates}",
    )


def finished():
    with contextlib.suppress(harness.InputError):
        return int(harness.open_store(STORE)["status"].isin([1, 2]).sum())
    return 0
