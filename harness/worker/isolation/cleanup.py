"""Clean up after a child process, however it ends: stop every program that it started, and remove its scratch folder.

A child that is killed cannot do that itself, and its Dask worker may have been killed with it. So each child starts
a small process that only waits for it to end.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from harness.subprocesses import start_module

_MARK = "GCOMP_WORKER"  # an environment variable, whose value is one child's own, and which its programs inherit


def start_cleaner(scratch: Path) -> "subprocess.Popen[bytes] | None":
    """Start the process that cleans up after this one, which must lead its process group and keep the result.

    Return None on Windows, which has no process groups.
    """
    if not hasattr(os, "killpg"):
        return None
    mark = os.urandom(12).hex()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    cleaner = start_module(__name__, str(os.getpid()), mark, str(scratch), start_new_session=True, **quiet)
    os.environ[_MARK] = mark  # only now, or the cleaner would end itself
    return cleaner


def main() -> None:
    """Wait until the child has gone, which closes the pipe to this process, and then clean up."""
    group, mark, scratch = sys.argv[1:]
    sys.stdin.buffer.read()
    with contextlib.suppress(OSError):
        os.killpg(int(group), signal.SIGKILL)
    _end_marked(f"{_MARK}={mark}".encode())
    shutil.rmtree(scratch, ignore_errors=True)


def _end_marked(mark: bytes) -> None:
    """End the programs that left the child's process group. Linux shows the environment that they still have."""
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if mark in (process / "environ").read_bytes().split(b"\0"):
                os.kill(int(process.name), signal.SIGKILL)
