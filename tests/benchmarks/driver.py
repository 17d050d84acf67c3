"""The driver's ceiling: tasks and estimates stored per second of its CPU time, on a TLS cluster of processes."""

import time

from distributed import Client, LocalCluster

import harness
from tests.benchmarks import studies
from tests.benchmarks.tools import show


def run(folder):
    """The scheduler shares this process with the driver, as it does under --cluster. The workers do not."""
    options = {"host": "127.0.0.1", "protocol": "tls", "security": True, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=4, **options) as cluster, Client(cluster) as client:

        def cost(replicates, batch_size):
            estimators = dict.fromkeys("abcd", f"{studies.__file__}:identity")
            scenario = {"process": f"{studies.__file__}:trivial", "estimators": estimators, "replicates": replicates}
            start, wall = time.process_time(), time.perf_counter()
            harness.run(
                scenario, folder, client=client, batch_size=batch_size, report=False, progress=False, overwrite=True
            )
            return time.process_time() - start, time.perf_counter() - wall

        cost(8, 1)
        (small, small_wall), (large, large_wall) = cost(5_000, 1), cost(2_000_000, 10_000)
    per_task = small / 5_000
    per_estimate = (large - 200 * per_task) / 8_000_000
    show("tasks a second, by the clock, with the workers on the same cores", 5_000 / small_wall)
    show("estimates a second, likewise", 8_000_000 / large_wall)
    show("ceiling: tasks per second of the driver's CPU", 1 / per_task)
    show("ceiling: estimates stored per second of the driver's CPU", 1 / per_estimate)
    show("workers at half load, each making 30,000 estimates a second", 0.5 / (30_000 * per_estimate))
