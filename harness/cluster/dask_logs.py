"""Keep Dask's logs from the user, but notice in them that the driver has run out of memory or of threads.

Dask logs every lost task and closed connection. The driver deals with those, and says what matters. Dask also does no
more than log an error in one of its own threads, after which the result that a run is waiting for may never come.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from estimators.support.messages import LOGGER
from harness.errors import is_exhaustion

if TYPE_CHECKING:
    from distributed import Client

_NAMES = ("distributed", "distributed.client", "tornado.application", "tornado.general", "concurrent.futures")
_exhaustion: list[BaseException] = []  # the first such error since the logs were silenced


def _notice(error: BaseException | None) -> None:
    if error and is_exhaustion(error) and not _exhaustion:
        _exhaustion.append(error)


class _Listener(logging.Handler):
    """A handler that shows nothing, and notices the error that a record is about."""

    def emit(self, record: logging.LogRecord) -> None:
        _notice(record.exc_info[1] if record.exc_info else sys.exception())


def raise_if_exhausted() -> None:
    """Raise in this thread the error of running out of memory or of threads, if one of Dask's has met it."""
    if _exhaustion:
        raise _exhaustion[0]


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Silence Dask's loggers while the context lasts."""
    import distributed  # noqa: F401  (importing it sets the loggers up)

    loggers = [logging.getLogger(name) for name in _NAMES]  # noqa: TID251
    before = [(logger.level, logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
        logger.handlers, logger.propagate = [_Listener()], False
    _exhaustion.clear()
    try:
        yield
    finally:
        _exhaustion.clear()
        for logger, (level, handlers, propagate) in zip(loggers, before, strict=True):
            logger.setLevel(level)
            logger.handlers, logger.propagate = handlers, propagate


def quiet_loop(client: "Client") -> None:
    """Send the errors of a client's event loop to the debug log. Use this only on a client that the harness made.

    Dask leaves a timer behind on closing, which the loop reports whenever Python collects it. That may be long after
    the run.
    """

    def handle(_: Any, context: dict[str, Any]) -> None:
        _notice(context.get("exception"))
        LOGGER.debug(f"Dask's event loop: {context}")

    loop: Any = client.loop
    loop.asyncio_loop.set_exception_handler(handle)
