"""Every measure of a store of 100 million estimates, whether it has many settings or many replicates."""

import numpy as np

from harness.store.design import EstimatorRecord, StudyDesign
from harness.store.format import OK, PENDING
from harness.store.writing import WritableStore
from tests.benchmarks.tools import GCOMP, measure, show


def store_of(path, settings, replicates):
    design = StudyDesign(
        "large", {"k": list(range(settings))}, [EstimatorRecord(name, name) for name in "abcd"], replicates
    )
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
