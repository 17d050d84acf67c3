"""Write the options of an analysis as a command that repeats it, for a shell or for Python."""

import json
import re
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.spec import ESTIMATE_OPTIONS
from estimators.support.names import join_names


def _plain(value: Any) -> Any:
    """Return a value with lists in place of arrays and tuples, and Python's numbers in place of NumPy's."""
    if isinstance(value, pd.Index | np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _changed(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are neither empty nor at their defaults. The estimator is named even if it is."""
    defaults = {name: each.default for name, each in ESTIMATE_OPTIONS.items() if name != "estimator"}
    plain = {name: _plain(value) for name, value in options.items()}
    return {name: value for name, value in plain.items() if value not in (None, [], {}, defaults.get(name))}


def _flag_value(value: Any, *, as_json: bool = False) -> str:
    """Return a value as it is typed after a flag. A list is joined by commas, and an item with one is backquoted."""
    if as_json and not isinstance(value, str):
        return json.dumps(value)
    return join_names(value) if isinstance(value, list) else str(value)


def _flag_words(name: str, value: Any) -> list[str]:
    """Return the words that give an option on the command line. A mapping repeats the flag for each of its keys."""
    flag = name.replace("_", "-")
    if name in ESTIMATE_OPTIONS and ESTIMATE_OPTIONS[name].annotation is bool:
        return [f"--{flag}" if value else f"--no-{flag}"]
    if isinstance(value, dict):
        texts = [f"{key}={_flag_value(item, as_json=name == 'model_options')}" for key, item in value.items()]
    elif name in ("define", "subset") and isinstance(value, list):
        texts = value
    else:
        texts = [_flag_value(value)]
    return [word for text in texts for word in (f"--{flag}", text)]


def _quoted(word: str) -> str:
    """Quote a word for a shell. One with single quotes gets double ones, which read better, unless those are unsafe."""
    return f'"{word}"' if "'" in word and not re.search(r'["$`\\\n]|!(?!=)', word) else shlex.quote(word)


def as_flags(options: Mapping[str, Any]) -> str:
    """Return the options as flags, quoted for a shell. Those that are None or at their defaults are left out."""
    return " ".join(_quoted(word) for name, value in _changed(options).items() for word in _flag_words(name, value))


def as_keywords(options: Mapping[str, Any]) -> str:
    """Return all the options as the keywords of a call in Python."""
    return ", ".join(f"{name}={_plain(value)!r}" for name, value in options.items())


def estimate_command(file: str | None, options: Mapping[str, Any]) -> str:
    """Return the command that analyses a file with these options. Without a file, return the call on a DataFrame."""
    if file is None:
        return f"estimators.estimate(frame, {as_keywords(_changed(options))})"
    return f"gcomp estimate {shlex.quote(file)} {as_flags(options)}"


def command_to_repeat(file: str | None, options: Mapping[str, Any]) -> str:
    """Return the command that a result records. It omits the number of workers, on which no result depends."""
    return estimate_command(file, {name: value for name, value in options.items() if name != "workers"})
