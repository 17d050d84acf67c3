"""Run on a Dask cluster that the user already has. It is used as it is, and left running.

The user gives a client, a scheduler's address or a scheduler file. Each worker computes in a child process that the run
starts, and these children are ended when the run ends.
"""

import contextlib
import json
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError
from harness.cluster.dask_logs import quiet_dask, quiet_loop
from harness.cluster.pool import PATIENCE_SECONDS, Pool
from harness.files.paths import require_file
from harness.version import build
from harness.worker.isolation.supervisor import end_children

_CONNECT_SECONDS = 10
#: An expression for the installed build. It is sent as text, so that a worker without this package can read the task.
_ASK_BUILD = "__import__('harness.version').version.build()"


def _connect(scheduler: str) -> Any:
    """Return a new client of the Dask scheduler, which is given by its address or by its scheduler file."""
    from distributed import Client

    is_file = "://" not in scheduler and (scheduler.endswith(".json") or Path(scheduler).exists())
    if is_file:
        require_file(Path(scheduler))
        try:
            json.loads(Path(scheduler).read_bytes())["address"]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{scheduler} is not a Dask scheduler file. Make one with 'dask scheduler --scheduler-file'."
            ) from None
    try:
        where = {"scheduler_file" if is_file else "address": scheduler}
        return Client(**where, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot connect to the Dask scheduler at {scheduler}: {error}. Check that it is running."
        ) from None


def _check_builds(client: Any) -> None:
    """Refuse workers that have another build of this package or none, and a scheduler that has none."""
    for address, theirs in client.run(eval, _ASK_BUILD, {}, on_error="return").items():
        if theirs != build():
            has = f"gcomp-harness {theirs}" if isinstance(theirs, str) else f"no working gcomp-harness ({theirs!r})"
            raise InputError(f"the worker {address} has {has}, and the driver has {build()}. Install the same on both.")
    try:
        client.run_on_scheduler(eval, _ASK_BUILD, {})
    except ImportError:
        raise InputError("the Dask scheduler has no gcomp-harness, and needs it to read tasks. Install it.") from None


def _end_children(client: Any, token: str) -> None:
    """Ask the workers to end the child processes of the run `token`.

    A worker that does not answer is not waited for long, since children that are left behind end when they are idle.
    """

    def ask() -> None:
        with contextlib.suppress(Exception):
            client.run(end_children, token, on_error="ignore")

    asking = threading.Thread(target=ask, daemon=True)
    asking.start()
    asking.join(PATIENCE_SECONDS)


@contextlib.contextmanager
def existing_cluster(token: str, client: Any, scheduler: str | None) -> Iterator[Pool]:
    """Yield a pool of the workers behind `scheduler` or, if that is None, behind the user's `client`.

    `token` identifies the run. A client that is made here is closed on exit, and the user's own is left open.
    """
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(quiet_dask())
            client = _connect(scheduler)
            stack.callback(_close, client)
            quiet_loop(client)
        if getattr(client, "status", None) != "running" or client.asynchronous:
            raise InputError("client must be a running, synchronous distributed.Client. Connect one first.")
        _check_builds(client)
        stack.callback(_end_children, client, token)
        yield Pool(client)


def _close(client: Any) -> None:
    with contextlib.suppress(OSError):
        client.close(timeout=PATIENCE_SECONDS)
