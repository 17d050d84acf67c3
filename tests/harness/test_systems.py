"""What differs among systems: limits on open files, disks without locks, files held open, and Numba's private names."""

import asyncio
import datetime
import errno
import fcntl
import gc
import logging
import os
import resource
import signal
import socket
import subprocess
import sys

import psutil
import pytest

import harness
from harness.cluster.local import local_cluster
from harness.store.lock import current_writer, write_lock
from tests.harness.slow_study import RUN, finished
from tests.tools import assert_same_results, finish, gcomp, spawn, wait_for, write

SMALL = {"name": "small", "process": "unmeasured-context", "estimators": ["lm"], "replicates": 4}


def limited(soft, hard):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.mark.slow
@pytest.mark.parametrize("hard", [548, 4096])
def test_many_workers_under_a_low_limit_on_open_files(study, here, hard):
    (here / "slow").unlink()
    ran = finish(spawn(*RUN[:-1], 28, preexec_fn=limited(256, hard)))
    assert len(ran.stderr.splitlines()) < 30
    assert finished() == 3000


def test_a_hard_limit_that_is_too_low_is_refused_at_once(study, here):
    said = finish(spawn(*RUN[:-1], 28, preexec_fn=limited(256, 256)), expect=2).stderr
    assert "28 workers need about 548 open files, and this system allows 256, which is enough for 9" in said
    assert not (here / "results").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        "run t-test --out s3://bucket/x",
        "run t-test --dry-run --out gs://bucket/x",
        "new s3://bucket/x",
        "example s3://bucket/x.csv",
        "summarize s3://bucket/x.zarr",
        "import t.csv --estimate a --out s3://bucket/x.zarr",
        "estimate https://bucket/x.csv --outcome y --treatment a --cluster c",
        "estimate t.csv --outcome y --treatment a --cluster c --figures s3://bucket/x",
        "calibrate t.csv --outcome y --treatment a --cluster c --out s3://bucket/x",
    ],
)
def test_a_url_is_no_path(here, arguments):
    write("t.csv", "y,a,c\n1,0,1\n2,1,1")
    assert "://bucket/x" in (said := gcomp(*arguments.split(), expect=2).stderr) and "is a URL" in said
    assert os.listdir() == ["t.csv"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_without_locks(here, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    store, note = here / "s.zarr", here / ".s.zarr.holder"
    with write_lock(store):
        assert f"process {os.getpid()} " in current_writer(store)
        with pytest.raises(harness.InputError, match="is being written by process"), write_lock(store):
            pass
        assert note.exists()
    assert current_writer(store) is None
    (dead := subprocess.Popen(["true"])).wait()
    note.write_text(f"process {dead.pid} on {socket.gethostname()} (user u, since then)")
    assert current_writer(store) is None
    with write_lock(store):
        assert str(os.getpid()) in note.read_text()
    note.write_text(f"process {dead.pid} on another-node (user u, since then)")
    with pytest.raises(harness.InputError, match=f"another-node.*If it has ended, delete {note}"), write_lock(store):
        pass


@pytest.mark.slow
def test_files_that_another_program_holds_for_a_moment(run, monkeypatch):
    """As on Windows, every file is refused at the first try."""
    clean = run(SMALL | {"replicates": 6}, "clean")
    refused = []

    def refusing(real):
        def act(source, target):
            refused.append((source, target))
            if refused.count((source, target)) % 2 and "held" in str(target):
                raise PermissionError(errno.EACCES, "being used by another process")
            return real(source, target)

        return act

    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    run(SMALL, "held")
    assert_same_results(run(SMALL | {"replicates": 6}, "held", report=True), clean)
    assert any(str(target).endswith(".html") for _, target in refused)


@pytest.mark.slow
def test_ctrl_c_that_reaches_every_process_prints_no_traceback(study):
    """A Windows console sends it to all of them."""
    process = spawn(*RUN)
    wait_for(finished)
    for each in [*psutil.Process(process.pid).children(), process]:
        each.send_signal(signal.SIGINT)
    assert "Traceback" not in finish(process, expect=130).stderr
    study()


@pytest.mark.slow
def test_a_numba_without_its_private_names_only_costs_time(here):
    code = """
        import numba, numba.core.caching, numba.core.cpu, numba._helperlib, numpy as np
        del numba.core.caching.CompileResultCacheImpl, numba.core.caching.CacheImpl
        del numba.core.cpu.CPUTargetOptions, numba._helperlib.rnd_get_state
        import harness
        @numba.njit
        def draw(): return np.random.random()
        own = {"process": lambda rng: (draw(), 0.5), "estimators": {"same": lambda data: data}}
        first, again, second = (harness.replay(own, replicate).data for replicate in (0, 0, 1))
        assert first == again != second
        print(harness.replay({"process": "unmeasured-context", "estimators": ["rem"]}, 0).results["rem"]["estimate"])
    """
    ran = subprocess.run([sys.executable, write("script.py", code)], capture_output=True, text=True, check=False)
    assert "Kernels cannot be kept on disk" in ran.stderr
    assert float(ran.stdout) == harness.replay(SMALL | {"estimators": ["rem"]}, 0).results["rem"]["estimate"], (
        ran.stderr
    )


def test_a_timer_that_dask_leaves_behind_is_not_reported_after_the_run(caplog):
    from tornado import locks

    async def expire_unheeded():
        timer = locks.Event().wait(timeout=datetime.timedelta(milliseconds=1))
        await asyncio.wait([timer])
        return [timer]

    with local_cluster(1, tls=False) as pool:
        left = pool.client.sync(expire_unheeded)
    caplog.set_level(logging.DEBUG, "gcomp")
    left.clear()
    gc.collect()
    assert {record.levelname for record in caplog.records if "TimeoutError" in record.getMessage()} == {"DEBUG"}
