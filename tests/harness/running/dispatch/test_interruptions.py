"""Real signals to real processes. Whatever happens, the same command finishes the study bit for bit."""

import contextlib
import random
import resource
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import harness
from tests.harness.slow_study import RUN, STORE, design, finished
from tests.tools import finish, gcomp, spawn, wait_for, write

pytestmark = pytest.mark.slow


def stop(process, number):
    """Signal the driver, and see that none of its children outlives it."""
    children = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(number)
    process.communicate(timeout=60)

    def alive(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE

    wait_for(lambda: not any(map(alive, children)), 10)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda number: number.name)
def test_a_signal_to_the_driver(study, number):
    process = spawn(*RUN)
    saved = wait_for(finished)
    assert f"being written by process {process.pid}" in " ".join(gcomp("status", STORE).stdout.split())
    assert f"being written by process {process.pid}" in gcomp(*RUN, expect=2).stderr
    stop(process, number)
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert saved <= finished() < 3000
    assert "stopped" in gcomp("status", STORE).stdout
    assert "unfinished" in gcomp("summarize", STORE).stderr
    study()


def test_killed_workers_fail_no_replicate(study, here):
    process = spawn(*RUN)
    wait_for(finished)
    for _ in range(3):
        for child in wait_for(psutil.Process(process.pid).children):
            child.kill()
        time.sleep(0.7)
    (here / "slow").unlink()
    finish(process)
    study()


def test_the_table_and_report_come_also_if_the_process_that_stood_by_has_died(here):
    command = ("run", "t-test", "--replicates", 20, "--overwrite")
    expected = finish(spawn(*command))
    (report := here / "results/t-test.html").unlink()
    process = spawn(*command)
    min(wait_for(psutil.Process(process.pid).children), key=psutil.Process.create_time).kill()
    assert finish(process).stdout == expected.stdout
    assert report.exists()
    assert expected.stderr.count("Writing") == 1


def test_time_spent_suspended_does_not_count_against_the_limit(here):
    write(
        "f.py",
        "import time\ndef generate(rng): return 0, 0\ndef slow(_):\n    open('began', 'w')\n    return "
        "sum(time.sleep(0.1) or 1 for _ in range(10))",
    )
    write("study.yaml", "process: f.py:generate\nestimators: [f.py:slow]\nreplicates: 1\ntime_limit: 3")
    process = spawn(*RUN)
    wait_for((here / "began").exists)
    everything = [driver := psutil.Process(process.pid), *driver.children()]
    for action in (psutil.Process.suspend, psutil.Process.resume):
        for each in everything:
            action(each)
        time.sleep(4 if action is psutil.Process.suspend else 0)
    finish(process)
    assert harness.open_store(STORE)["estimate"].item() == 10


def test_killed_dask_workers_fail_no_replicate(study, here):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster, Client(cluster, set_as_default=False):
        process = spawn("run", "study.yaml", "--no-report", "--scheduler", cluster.scheduler_address)
        wait_for(finished)
        for nanny in cluster.workers.values():
            psutil.Process(nanny.pid).kill()
        (here / "slow").unlink()
        finish(process)
    study()


def test_a_write_that_fails_as_on_a_full_disk(study, here):
    (here / "slow").unlink()
    design([0, 1], 100)
    gcomp(*RUN)
    design([0, 1], 5000)
    for most_bytes in (2_000, 30_000):  # first while the store is extended, then while results are written
        limit = resource.RLIMIT_FSIZE, (most_bytes, most_bytes)
        said = finish(spawn(*RUN, preexec_fn=lambda limit=limit: resource.setrlimit(*limit)), expect=1).stderr
        assert "File too large" in said
        assert "Traceback" not in said
        assert finished() >= 200
    study()


DIE_AT_RENAME = """
import os, pathlib, sys
from harness.cli.main import main
rename, left = pathlib.Path.rename, [int(sys.argv.pop())]
def counted(source, target):
    left[0] -= 1
    return rename(source, target) if left[0] else os.kill(os.getpid(), 9)
pathlib.Path.rename = counted
main()
"""


@pytest.mark.parametrize("rename", [1, 2, 3])
def test_a_kill_at_each_step_of_swapping_in_a_grown_store(study, here, rename):
    (here / "slow").unlink()
    design([0], 20)
    gcomp(*RUN)
    design([1, 0], 30)
    assert subprocess.run([sys.executable, "-c", DIE_AT_RENAME, *RUN, str(rename)], check=False).returncode == -9
    assert finished() == 20
    study()


STALL_WHILE_BUILDING = """
import pathlib, sys, time
from harness.cli.main import main
from harness.store.writing import WritableStore
make, left = WritableStore._create_array, [int(sys.argv.pop())]
def counted(*arguments, **options):
    left[0] -= 1
    if not left[0]:
        pathlib.Path("stalled").touch()
        time.sleep(600)
    return make(*arguments, **options)
WritableStore._create_array = counted
main()
"""


def test_twenty_kills_at_random_moments(study, here):
    rng = random.Random(0)
    saved = 0
    for kill in range(20):
        design(list(range(1 + kill // 4)), 1000 + 100 * (kill // 4))
        if kill % 4 == 0:  # the store is being created or extended: it waits for the kill at one of its 12 arrays
            process = subprocess.Popen([sys.executable, "-c", STALL_WHILE_BUILDING, *RUN, str(rng.randint(1, 12))])
            wait_for((here / "stalled").exists)
            (here / "stalled").unlink()
        else:
            process = spawn(*RUN)
            time.sleep(rng.uniform(0.3, 5))
        stop(process, signal.SIGKILL)
        assert kill % 4 or (here / "results/.study.zarr.new").exists()
        assert finished() >= saved
        saved = finished()
    process = spawn(*RUN)
    wait_for(lambda: finished() > saved)
    stop(process, signal.SIGKILL)
    study()


def test_a_connection_to_the_scheduler_that_drops_once_costs_nothing(study, here):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster, set_as_default=False) as client:

        def drop():
            wait_for(finished)
            client.loop.add_callback(client.scheduler_comm.comm.abort)
            time.sleep(1)
            (here / "slow").unlink()

        with ThreadPoolExecutor() as pool:
            dropping = pool.submit(drop)
            harness.run("study.yaml", client=client, report=False)
            dropping.result()
    assert finished() == 3000
    study()
