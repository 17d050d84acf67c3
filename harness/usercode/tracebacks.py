"""Describe an exception from users' code, without the frames that belong to the harness.

The short form is the reason that is given for a failed call or import. The long form is a traceback, as Python prints
one.
"""

import os
import traceback
from importlib import import_module

from harness.shadowing import ROOT
from harness.usercode.base import ForeignError, InterpreterDied
from scenarios.targets import BadOutput


def _users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """Return the frames of an exception's traceback, without those of the harness and of Python's import machinery."""
    ours = (str(ROOT / "harness") + os.sep, "<frozen importlib", os.path.dirname(import_module.__code__.co_filename))
    return [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]


def describe_exception(error: BaseException) -> str:
    """Return one line with an exception's type, its message, and the last place in the user's file.

    The user's file is taken to be that of the outermost frame outside the harness.
    """
    if isinstance(error, ForeignError | InterpreterDied):
        return str(error)
    frames = _users_frames(error)
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    try:
        message = " ".join(str(error).split())[:400]
    except Exception:
        message = "(its text cannot be shown)"
    return f"{type(error).__name__}: {message}".removesuffix(": ") + place


def format_traceback(error: BaseException) -> str:
    """Return an exception's traceback as Python would print it, but without the harness's frames."""
    if isinstance(error, ForeignError | InterpreterDied):
        return getattr(error, "traceback", "") or f"{error}\n"
    if isinstance(error, BadOutput):  # which is about what a function returned, so no line of its is at fault
        return f"{error}\n"
    lines = [*traceback.format_list(_users_frames(error)), *traceback.format_exception_only(error)]
    return "Traceback (most recent call last):\n" + "".join(lines)
