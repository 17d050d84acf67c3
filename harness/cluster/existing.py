"""A Dask cluster that the user owns. It is used as it is, and left running."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from estimators.errors import InputError
from harness.cluster.pool import Pool
from harness.errors import RunError
from harness.files import require_file
from harness.version import build
from harness.worker.sandbox import end_children

_CONNECT_SECONDS = 10
_ASK_BUILD = "__import__('harness.version').version.build()"


class _Borrowed(Pool):
    def workers(self) -> int:
        try:
            return super().workers()
        except (OSError, AttributeError):
            raise RunError("the connection to the Dask scheduler was lost. Run the same command to go on.") from None


def _connect(scheduler: str) -> Any:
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


def check_builds(client: Any) -> None:
    """Refuse workers that have another release, or none. The question needs nothing of ours to be asked."""
    for address, found in client.run(eval, _ASK_BUILD, {}, on_error="return").items():
        if found != build():
            has = f"gcomp-harness {found}" if isinstance(found, str) else f"no working gcomp-harness ({found!r})"
            raise InputError(f"the worker {address} has {has}, and the driver has {build()}. Install the same on both.")


@contextlib.contextmanager
def existing_cluster(token: str, client: Any, scheduler: str | None) -> Iterator[Pool]:
    with contextlib.nullcontext(client) if scheduler is None else _connect(scheduler) as client:
        if getattr(client, "status", None) != "running" or client.asynchronous:
            raise InputError("client must be a running, synchronous distributed.Client. Connect one first.")
        check_builds(client)
        try:
            yield _Borrowed(client)
        finally:
            with contextlib.suppress(Exception):  # children left behind end by themselves when idle
                client.run(end_children, token, on_error="ignore")
