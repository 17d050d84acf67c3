"""The lock that lets only one process at a time write a store.

Two hidden files lie beside the store. The operating system locks `.NAME.lock`, and drops that lock when its holder
dies. `.NAME.holder` says who the holder is, for messages. Some network disks have no locks. There the holder file is
itself the lock, and one that a dead run left is cleared where its death is certain.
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
from harness.files.paths import refuse_url, retry_if_locked

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # what `flock` fails with on a disk that has no locks


def hidden_sibling(store: Path, purpose: str) -> Path:
    """Return the path `.NAME.PURPOSE` next to the store, which stays put when the store is rebuilt."""
    store = store.resolve()
    return store.with_name(f".{store.name}.{purpose}")


def _holder(store: Path) -> str:
    """Return the description of the process that the holder file names, or a vague one if it cannot be read."""
    with contextlib.suppress(OSError):
        return hidden_sibling(store, "holder").read_text("utf-8") or "another process"
    return "another process"


def _this_process() -> str:
    """Describe this process for the holder file, in the form that `_has_died` reads."""
    user = "unknown"
    with contextlib.suppress(KeyError, OSError):
        user = getpass.getuser()
    return f"process {os.getpid()} on {socket.gethostname()} (user {user}, since {time.strftime('%Y-%m-%d %H:%M:%S')})"


def _has_locks(store: Path) -> bool:
    """Return whether the disk that the store is on supports file locks."""
    try:
        import fcntl
    except ImportError:  # Windows has locks of its own
        return True
    with hidden_sibling(store, "lock").open("a+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


def _has_died(holder: str) -> bool:
    """Return whether the process so described has certainly ended. Of another machine's, nothing is known."""
    import psutil

    named = re.match(r"process (?P<pid>\d+) on (?P<host>\S+) ", holder)
    if not named or named["host"] != socket.gethostname():
        return False
    try:
        return bool(psutil.Process(int(named["pid"])).status() == psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _create_holder_file(store: Path) -> None:
    """Take the lock on a disk that has no locks, by creating the holder file. Refuse if it is there already."""
    holder_file = hidden_sibling(store, "holder")
    if holder_file.exists():
        holder = _holder(store)
        if _has_died(holder):
            inform(f"Cleared the lock of {holder}, which has ended.")
            holder_file.unlink(missing_ok=True)
    try:
        holder_file.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"{store} is being written by {_holder(store)}, unless that run was killed: this disk has no locks that "
            f"would tell. If it has ended, delete {holder_file}. Otherwise wait, or use another --out."
        ) from None


@contextlib.contextmanager
def write_lock(store: Path) -> Iterator[None]:
    """Hold the store's lock within a `with` block. Raise an `InputError` if it cannot be taken."""
    refuse_url(store)
    with contextlib.ExitStack() as held:
        try:
            store.parent.mkdir(parents=True, exist_ok=True)
            if _has_locks(store):
                held.enter_context(
                    FileLock(hidden_sibling(store, "lock"), timeout=0.5)
                )  # `gcomp status` takes it briefly
            else:
                _create_holder_file(store)
        except Timeout:
            raise InputError(
                f"{store} is being written by {_holder(store)}. Wait, stop that run, or use another --out."
            ) from None
        except OSError as error:
            raise InputError(f"cannot write in {store.parent}: {error.strerror}. Use another --out.") from None
        held.callback(retry_if_locked, partial(hidden_sibling(store, "holder").unlink, missing_ok=True))
        hidden_sibling(store, "holder").write_text(_this_process(), "utf-8")
        yield


def current_writer(store: Path) -> str | None:
    """Describe the process that is writing the store, or return None if none is."""
    if not hidden_sibling(store, "holder").exists():
        return None
    try:
        if not _has_locks(store):
            return None if _has_died(_holder(store)) else f"{_holder(store)}, unless that run was killed"
        with FileLock(hidden_sibling(store, "lock"), timeout=0):
            return None
    except OSError:  # held, or not ours to try
        return _holder(store)
