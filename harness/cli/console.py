"""How a command writes to its terminal: results on standard output, and every message on standard error."""

import logging
import sys

from estimators.support.messages import LOGGER, in_flag_words


class _ToStandardError(logging.Handler):
    """A handler that prints each message once.

    It looks the stream up each time, so that its lines pass above a progress bar.
    """

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self.said:
            self.said.add(message)
            text = f"Warning: {in_flag_words(message)}" if record.levelno >= logging.WARNING else message
            print(text, file=sys.stderr)


def set_up_console() -> None:
    """Send the library's messages to standard error, and make output to a file UTF-8, whatever the locale."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    LOGGER.setLevel(logging.INFO)
    LOGGER.handlers = [_ToStandardError()]
    LOGGER.propagate = False
