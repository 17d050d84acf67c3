"""What the harness itself costs: per replicate, in idle workers, in the driver's memory, and at start-up."""

import json
import time

import numpy as np

import harness
from tests.benchmarks import studies
from tests.benchmarks.tools import GCOMP, measure, show


def run_study(folder, name, process, estimator, replicates, **parameters):
    scenario = {"process": f"{studies.__file__}:{process}", "estimators": [f"{studies.__file__}:{estimator}"]}
    (path := folder / f"{name}.yaml").write_text(
        json.dumps(scenario | {"parameters": parameters, "replicates": replicates})
    )
    return measure(GCOMP, "run", path, "--out", folder, "--no-report", "--workers", 2)


def run(folder):
    one, million, ten = (
        run_study(folder, f"n{count}", "trivial", "identity", count) for count in (1, 1_000_000, 10_000_000)
    )
    rng, start = np.random.default_rng(0), time.process_time()
    for _ in range(1_000_000):
        studies.identity(studies.trivial(rng)[0])
    own = time.process_time() - start
    show("CPU added to a trivial replicate, all processes", (ten.cpu - one.cpu) / 10 - own, "µs", at_most=100)
    show("driver's peak memory at 1 million replicates", million.own_megabytes, "MB")
    show("driver's peak memory at 10 million", ten.own_megabytes, "MB")
    show("ratio of the two", ten.own_megabytes / million.own_megabytes, at_most=1.2)

    run_study(folder, "uneven", "costly", "spin", 200, k=[1, 2], seconds=[0.0005, 0.05, 0.0006, 0.005])
    data = harness.open_store(folder / "uneven.zarr")
    both_started = max(float(data["start"].where(data["pid"] == pid).min()) for pid in np.unique(data["pid"]))
    busy = (data["stop"] - data["start"].clip(both_started)).clip(0).sum() / (2 * (data["stop"].max() - both_started))
    show("two workers busy, with costs that differ 100-fold", 100 * float(busy), "%", at_least=90)

    launched = time.time()
    whole = run_study(folder, "grid", "costly", "spin", 10, k=list(range(10_000)), seconds=0)
    show(
        "10,000 settings: from launch to the first replicate",
        float(harness.open_store(folder / "grid.zarr")["start"].min()) - launched,
        "s",
        at_most=5,
    )
    show("10,000 settings of 10 replicates, whole process", whole.seconds, "s")
