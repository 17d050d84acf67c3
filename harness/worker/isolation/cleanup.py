"""A small process that outlives a worker process by a moment, to end all that it started and clear its files."""

import contextlib
import os
import shutil
import signal
from pathlib import Path

_MARK = "GCOMP_WORKER"


def start_guard(scratch: Path) -> None:
    """Call this before any thread starts. The caller leads its process group."""
    if not hasattr(os, "fork"):
        return
    mark = os.environ[_MARK] = os.urandom(12).hex()
    group = os.getpid()
    watched, held = os.pipe()
    if os.fork():
        os.close(watched)
        return
    try:
        os.setsid()
        for handle in (0, 1, 2, held):
            os.close(handle)
        os.read(watched, 1)  # returns when the worker process has gone, however it ended
        with contextlib.suppress(OSError):
            os.killpg(group, signal.SIGKILL)
        _end_marked(f"{_MARK}={mark}".encode())
        shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os._exit(0)


def _end_marked(mark: bytes) -> None:
    """A program that left the group has still inherited the environment, which Linux shows."""
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if mark in (process / "environ").read_bytes().split(b"\0"):
                os.kill(int(process.name), signal.SIGKILL)
