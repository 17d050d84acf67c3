"""Every measure of a store of 100 million estimates, and pooled measures of one with 1,000 targets."""

import numpy as np

from harness.store.design import EstimatorRecord, StudyDesign
from harness.store.format import OK, PENDING
from harness.store.writing import WritableStore
from tests.benchmarks.tools import GCOMP, measure, show

OWN = """
def simultaneous(lower, upper, truth):
    return ((lower <= truth) & (truth <= upper)).all("target").mean("replicate")
"""


def store_of(path, settings, replicates, targets=None):
    estimators = [EstimatorRecord(name, name) for name in "abcd"]
    design = StudyDesign("large", {"k": list(range(settings))}, estimators, replicates, targets=targets)
    store, rng = WritableStore.create(path, design, {}, PENDING), np.random.default_rng(0)
    for chunk in store.chunks():
        shape = chunk.shape
        values = {
            "estimate": rng.normal(1, size=shape),
            "se": rng.uniform(0.8, 1.2, shape),
            "status": np.full(shape, OK, np.uint8),
        }
        values |= {"truth_population": np.ones(shape), "truth_analysed": rng.uniform(0.9, 1.1, shape)}
        for name, array in values.items():
            store.write(name, chunk, array)
    store.seal()
    return path


def run(folder):
    for name, shapes in (
        ("2,500 settings", [(250, 10_000), (2_500, 10_000)]),
        ("1 setting", [(1, 2_500_000), (1, 25_000_000)]),
    ):
        small, large = (
            measure(GCOMP, "summarize", store_of(folder / f"{shape}.zarr", *shape), "--format", "csv")
            for shape in shapes
        )
        show(f"100 million estimates in {name}", large.seconds, "s")
        show("ratio to 10 million", large.seconds / small.seconds, at_most=12)
        show("peak memory", large.largest_megabytes, "MB", at_most=1000)
    pooled_measures(folder)


def pooled_measures(folder):
    store = store_of(folder / "targets.zarr", 2, 5_000, targets=list(range(1_000)))
    (folder / "own.py").write_text(OWN)
    for name, arguments in (
        ("every pooled measure", ["summarize", store, "--format", "csv"]),
        ("the error rates, under a condition", ["summarize", store, "--measures", "fdr,fwer", "--given", "se < 1.1"]),
        ("a user's own measure", ["summarize", store, "--measures", f"{folder / 'own.py'}:simultaneous"]),
        ("a comparison", ["compare", store, "a", "b"]),
    ):
        pooled = measure(GCOMP, *arguments, "--over", "target")
        show(f"1,000 targets, 40 million estimates: {name}", pooled.seconds, "s")
        show("peak memory", pooled.largest_megabytes, "MB", at_most=500)
