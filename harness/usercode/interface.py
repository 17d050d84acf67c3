"""The one way in to users' code: its processes, estimators and other functions that a scenario names.

The driver uses this module to load such a function and make it ready to send. A worker uses it to find the random
generators that the code keeps. Each language has a folder beside this file, which nothing outside `usercode` imports.
"""

import contextlib
import sys
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError, OptionError
from harness.usercode.base import Code, UserFunction
from harness.usercode.python.callables import pack, pickled
from harness.usercode.python.functions import callable_name, from_callable, from_name
from harness.usercode.python.generators import lasting_generators
from harness.usercode.python.modules import PythonCode, count_imports, share_with_subprocesses
from harness.usercode.python.sources import find_module

__all__ = ["callable_name", "installed_code", "is_in_users_files", "pack", "resolve"]  # for the driver
__all__ += ["count_imports", "lasting_generators", "pickled", "share_with_subprocesses"]  # for a worker


def resolve(reference: Any, folder: Path, key: str) -> UserFunction:
    """Load the function that a scenario names, as `file.py:function`, `package.module:function` or a callable.

    Files are looked for in `folder`. An error is blamed on the scenario's `key`.
    """
    try:
        with contextlib.redirect_stdout(sys.stderr):  # what a module prints as it loads is not a result
            return from_callable(reference) if callable(reference) else from_name(reference, folder)
    except InputError as error:
        raise OptionError(key, str(error)) from None


def installed_code(cls: type) -> Code:
    """Return the code of one of this package's own classes, which each worker imports for itself."""
    return PythonCode(cls.__module__, cls.__name__)


def is_in_users_files(reference: str, folder: Path) -> bool:
    """Return whether a name such as `module:name` refers to the user's own files, rather than to a package."""
    module = reference.rpartition(":")[0]
    return module.endswith(".py") or bool(module and find_module(module, folder))
