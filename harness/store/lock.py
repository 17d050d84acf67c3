"""One writer for each store.

The operating system drops its lock when the holder dies. Some network disks have no such locks. There the note that
names the holder is itself the lock, and one that a dead run left is cleared where its death is certain.
"""

import contextlib
import errno
import getpass
import os
import re
import socket
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from filelock import FileLock, Timeout

from estimators.support.errors import InputError
from estimators.support.messages import inform
from harness.files.places import patiently, refuse_url

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def beside(store: Path, purpose: str) -> Path:
    """A hidden neighbour of the store, which stays put when the store is rebuilt."""
    store = store.resolve()
    return store.with_name(f".{store.name}.{purpose}")


def _holder(store: Path) -> str:
    with contextlib.suppress(OSError):
        return beside(store, "holder").read_text("utf-8") or "another process"
    return "another process"


def _this_process() -> str:
    user = "unknown"
    with contextlib.suppress(KeyError, OSError):
        user = getpass.getuser()
    return f"process {os.getpid()} on {socket.gethostname()} (user {user}, since {time.strftime('%Y-%m-%d %H:%M:%S')})"


def _has_locks(store: Path) -> bool:
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own
        return True
    with beside(store, "lock").open("a+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def _has_died(holder: str) -> bool:
    """False for a process of another machine, of which nothing is known."""
    import psutil

    named = re.match(r"process (\d+) on (\S+) ", holder)
    if not named or named[2] != socket.gethostname():
        return False
    try:
        return bool(psutil.Process(int(named[1])).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _take_the_note(store: Path) -> None:
    note = beside(store, "holder")
    if note.exists() and _has_died(holder := _holder(store)):
        inform(f"Cleared the lock of {holder}, which has ended.")
        note.unlink(missing_ok=True)
    try:
        note.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"{store} is being written by {_holder(store)}, unless that run was killed: this disk has no locks that "
            f"would tell. If it has ended, delete {note}. Otherwise wait, or use another --out."
        ) from None


@contextlib.contextmanager
def writing(store: Path) -> Iterator[None]:
    """Hold the store's lock."""
    refuse_url(store)
    with contextlib.ExitStack() as held:
        try:
            store.parent.mkdir(parents=True, exist_ok=True)
            if _has_locks(store):
                held.enter_context(FileLock(beside(store, "lock"), timeout=0.5))  # `gcomp status` takes it briefly
            else:
                _take_the_note(store)
        except Timeout:
            raise InputError(
                f"{store} is being written by {_holder(store)}. Wait, stop that run, or use another --out."
            ) from None
        except OSError as error:
            raise InputError(f"cannot write in {store.parent}: {error.strerror}. Use another --out.") from None
        held.callback(patiently, partial(beside(store, "holder").unlink, missing_ok=True))
        beside(store, "holder").write_text(_this_process(), "utf-8")
        yield


def current_writer(store: Path) -> str | None:
    """Who is writing the store, if anyone is."""
    if not beside(store, "holder").exists():
        return None
    try:
        if not _has_locks(store):
            return None if _has_died(_holder(store)) else f"{_holder(store)}, unless that run was killed"
        with FileLock(beside(store, "lock"), timeout=0):
            return None
    except OSError:  # held, or not ours to try
        return _holder(store)
