"""One writer for each store. The operating system drops the lock when its holder dies, so none goes stale."""

import contextlib
import getpass
import os
import socket
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from estimators.support.errors import InputError


def beside(store: Path, purpose: str) -> Path:
    """A hidden neighbour of the store, which stays put when the store is rebuilt."""
    store = store.resolve()
    return store.with_name(f".{store.name}.{purpose}")


def _holder(store: Path) -> str:
    with contextlib.suppress(OSError):
        return beside(store, "holder").read_text("utf-8")
    return "another process"


def _user() -> str:
    with contextlib.suppress(KeyError, OSError):
        return getpass.getuser()
    return "unknown"


@contextlib.contextmanager
def writing(store: Path) -> Iterator[None]:
    """Hold the store's lock."""
    try:
        store.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(beside(store, "lock"))
        lock.acquire(timeout=0.5)  # `gcomp status` takes it for an instant
    except Timeout:
        raise InputError(
            f"{store} is being written by {_holder(store)}. Wait, stop that run, or use another --out."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write in {store.parent}: {error.strerror}. Use another --out.") from None
    try:
        holder = (
            f"process {os.getpid()} on {socket.gethostname()} (user {_user()}, since "
            f"{time.strftime('%Y-%m-%d %H:%M:%S')})"
        )
        beside(store, "holder").write_text(holder, "utf-8")
        yield
    finally:
        beside(store, "holder").unlink(missing_ok=True)
        lock.release()


def current_writer(store: Path) -> str | None:
    """Who is writing the store, if anyone is."""
    if beside(store, "holder").exists():
        try:
            with FileLock(beside(store, "lock"), timeout=0):
                return None
        except OSError:  # held, or not ours to try
            return _holder(store)
    return None
