"""One driver and 128 workers, on replicates that sleep: how busy it keeps them, and at what cost to itself."""

import asyncio
import subprocess
import sys
import threading
import time

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster, Security, Worker

import harness
from harness.cluster.dask_logs import quiet_dask
from tests.benchmarks import studies
from tests.benchmarks.tools import show

HOSTS, WORKERS_EACH = 8, 16
SECONDS, REPLICATES = 0.1, 150_000
#: Each worker's watch on itself would have a core of its own on a real cluster. Here 128 of them would fill both.
UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "60s",
    "distributed.admin.system-monitor.interval": "60s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "1s",
}
KEYS = ("ca_file", "cert", "key")


async def host(address, folder):
    """Each is a Dask worker with its own connections and its own computing process. They share one interpreter."""
    ca_file, cert, key = (f"{folder}/{name}" for name in KEYS)
    security = Security(tls_ca_file=ca_file, tls_worker_cert=cert, tls_worker_key=key, require_encryption=True)
    options = {"host": "127.0.0.1", "protocol": "tls", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    workers = [
        await Worker(address, nthreads=1, security=security, memory_limit="4GB", **options) for _ in range(WORKERS_EACH)
    ]
    await asyncio.gather(*(worker.finished() for worker in workers))


def watch(samples, stop):
    while not stop.wait(1):
        samples.append((time.time(), time.process_time(), psutil.Process().memory_info().rss / 1e6))


def run(folder):
    """The scheduler shares this process with the driver, and uses TLS, as under --cluster."""
    security = Security.temporary()
    for name in KEYS:
        (folder / name).write_text(security.get_tls_config_for_role("worker")[name])
    options = {"host": "127.0.0.1", "protocol": "tls", "security": security, "dashboard_address": "127.0.0.1:0"}
    samples, stop = [], threading.Event()
    with quiet_dask(), LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", __name__, cluster.scheduler_address, folder]
        hosts = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(HOSTS)]
        try:
            client.wait_for_workers(HOSTS * WORKERS_EACH, timeout=300)
            threading.Thread(target=watch, args=(samples, stop)).start()
            scenario = {"process": f"{studies.__file__}:costly", "estimators": [f"{studies.__file__}:doze"]}
            scenario |= {"parameters": {"seconds": SECONDS, "k": 0}, "replicates": REPLICATES}
            store = harness.run(scenario, folder, client=client, report=False, progress=False)
        finally:
            stop.set()
            for each in hosts:
                each.kill()
    data = harness.open_store(store)
    start, end, pid = (data[name].values.ravel() for name in ("start", "stop", "pid"))
    firsts = np.sort([start[pid == each].min() for each in np.unique(pid)])
    workers = HOSTS * WORKERS_EACH
    began = firsts[min(workers, len(firsts)) - 1]
    busy = (end - start.clip(began)).clip(0).sum() / (workers * (end.max() - began))
    times, cpu, megabytes = np.array([sample for sample in samples if began <= sample[0] <= end.max()]).T
    show("until all the workers' processes had started, on two cores", began - firsts[0], "s")
    show("from then to the last replicate", end.max() - began, "s")
    show(f"{workers} workers busy in that time", 100 * busy, "%", at_least=85)
    load = (cpu[-1] - cpu[0]) / (times[-1] - times[0])
    show("the driver's share of one core", 100 * load, "%")
    second, last = (np.median(part) for part in np.array_split(megabytes, 4)[1::2])
    show("the driver's memory in the second quarter of that time", second, "MB")
    show("in the last quarter, ratio", last / second, at_most=1.1)
    show("projected workers, if the driver may use half a core", workers * 0.5 / load)


if __name__ == "__main__":
    dask.config.set(UNWATCHED)
    asyncio.run(host(*sys.argv[1:]))
