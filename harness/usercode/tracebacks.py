"""Describe an exception from users' code, without the frames that belong to this package."""

import os
import traceback
from importlib import import_module

from harness.shadowing import ROOT


def users_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """The frames of a traceback, without this package's own."""
    ours = (str(ROOT / "harness") + os.sep, "<frozen importlib", os.path.dirname(import_module.__code__.co_filename))
    return [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith(ours)]


def describe_exception(error: BaseException) -> str:
    """One line: the type, the message, and the last place in the user's code."""
    frames = users_frames(error)
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    try:
        message = " ".join(str(error).split())[:400]
    except Exception:
        message = "(its text cannot be shown)"
    return f"{type(error).__name__}: {message}".removesuffix(": ") + place


def format_traceback(error: BaseException) -> str:
    lines = [*traceback.format_list(users_frames(error)), *traceback.format_exception_only(error)]
    return "Traceback (most recent call last):\n" + "".join(lines)
