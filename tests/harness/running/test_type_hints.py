"""A study runs even if its type hints name what is imported only for type checkers."""

import sys

import pytest

import harness
from tests.tools import write

pytestmark = pytest.mark.slow
HINTED = """
from dataclasses import dataclass
from typing import TYPE_CHECKING
if TYPE_CHECKING:
    from numpy.random import Generator
    from pandas import Series

@dataclass
class Shift:
    by: Series

def generate(rng: Generator, n: int = 3) -> Series: return rng.normal(size=n) + Shift(1).by, 1
def mean(data: Series) -> float: return data.mean()
def largest(estimate: Series): return estimate.max("replicate")
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="earlier versions of Python evaluate hints at once")
@pytest.mark.parametrize("in_notebook", [False, True])
def test_hints_may_use_names_that_are_imported_only_for_type_checkers(here, run, in_notebook):
    write("f.py", HINTED)
    exec(HINTED, cells := {"__name__": "__main__"})
    generate, mean = (cells[name] if in_notebook else f"f.py:{name}" for name in ("generate", "mean"))
    store = run({"process": generate, "estimators": [mean], "replicates": 5})
    summary = harness.summarize(store, measures=[cells["largest"]])
    assert summary["largest"].item() == harness.open_store(store)["estimate"].max().item()
