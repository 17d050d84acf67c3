"""A study runs even if its type hints name what is imported only for type checkers."""

import sys

import pytest

import harness
from tests.tools import write

pytestmark = pytest.mark.slow
HINTED = """
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING
if TYPE_CHECKING:
    from numpy.random import Generator
    from pandas import Series

unused_and_unpicklable = threading.Lock()

@dataclass
class Shift:
    by: Series

@dataclass
class Step:
    size: int
    following: Step | None = None

def generate(rng: Generator, n: int = 3) -> Series: return rng.normal(size=n) + Shift(1).by, Step(1).size
def mean(data: Series) -> float: return data.mean()
def largest(estimate: Series): return estimate.max("replicate")
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="earlier versions of Python evaluate hints at once")
@pytest.mark.parametrize("in_notebook", [False, True])
def test_hints_may_use_names_that_are_imported_only_for_type_checkers(here, run, in_notebook):
    write("f.py", HINTED)
    exec(HINTED, cells := {"__name__": "__main__"})
    generate, mean = (cells[name] if in_notebook else f"f.py:{name}" for name in ("generate", "mean"))
    for replicates in (3, 5):  # reading the hints in the first run is no edit, so the second may add to it
        store = run({"process": generate, "estimators": [mean], "replicates": replicates})
    assert harness.open_store(store).sizes["replicate"] == 5
    summary = harness.summarize(store, measures=[cells["largest"]])
    assert summary["largest"].item() == harness.open_store(store)["estimate"].max().item()
