"""Clean up after a child process, however it ends: stop every program that it started, and remove its scratch folder.

A child that is killed cannot do that itself, and its Dask worker may have been killed with it. So each child runs this
file as a process that only waits for it to end. That process imports next to nothing until then, and so stays small.
"""

import os
import sys

_MARK = "GCOMP_WORKER"  # an environment variable, whose value is one child's own, and which its programs inherit


def start_cleaner(scratch: os.PathLike[str]) -> object:
    """Start the process that cleans up after this one, which must lead its process group and keep the result.

    Return None on Windows, which has no process groups.
    """
    from subprocess import DEVNULL, PIPE, Popen

    if not hasattr(os, "killpg"):
        return None
    mark = os.urandom(12).hex()
    command = [sys.executable, "-P", "-S", __file__, str(os.getpid()), mark, os.fspath(scratch)]
    cleaner = Popen(command, stdin=PIPE, stdout=DEVNULL, stderr=DEVNULL, start_new_session=True)
    os.environ[_MARK] = mark  # only now, or the cleaner would end itself
    return cleaner


def _clean_up(group: str, mark: str, scratch: str) -> None:
    """End the child's process group and the programs that left it, and remove the scratch folder."""
    import contextlib
    import shutil
    import signal
    from pathlib import Path

    with contextlib.suppress(OSError):
        os.killpg(int(group), signal.SIGKILL)
    for process in Path("/proc").glob("[0-9]*"):  # Linux shows the environment that a program still has
        with contextlib.suppress(OSError):
            if f"{_MARK}={mark}".encode() in (process / "environ").read_bytes().split(b"\0"):
                os.kill(int(process.name), signal.SIGKILL)
    shutil.rmtree(scratch, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.buffer.read()  # the pipe closes when the child has gone
    _clean_up(*sys.argv[1:])
