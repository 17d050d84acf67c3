"""The one way in to users' code: its processes, estimators and other functions that a scenario names.

The driver uses this module to load such a function and make it ready to send. A worker uses it to find the random
generators that the code keeps. Each language has a folder beside this file, which nothing outside `usercode` imports.
That of R is imported only if a scenario names an R file.
"""

import contextlib
import re
import sys
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError, OptionError
from harness.store.code_traces import TracedCode
from harness.usercode.base import Code, SourceFiles, UserFunction
from harness.usercode.python.callables import pack, pickled
from harness.usercode.python.functions import callable_name, from_callable, from_name
from harness.usercode.python.generators import lasting_generators
from harness.usercode.python.local import is_local_file
from harness.usercode.python.modules import PythonCode, count_imports, forget_imported, share_with_subprocesses
from harness.usercode.python.sources import files_of, find_module
from harness.usercode.python.tracing.traces import take_traces

__all__ = ["callable_name", "forget_imported", "installed_code", "is_in_users_files", "pack", "resolve", "traced"]
__all__ += ["count_imports", "lasting_generators", "pickled", "share_with_subprocesses"]  # for a worker

_R_SESSION = "harness.usercode.r.session"
_IN_R = r".+\.[Rr]:[\w.]+"
_resolved: ContextVar[list[UserFunction]] = ContextVar("resolved")


def names_a_function_in_a_file(text: Any) -> bool:
    """Return whether a value is text such as `file.py:function` or `file.R:function`."""
    return isinstance(text, str) and bool(re.fullmatch(rf".+\.py:\w+|{_IN_R}", text))


def resolve(reference: Any, folder: Path, key: str) -> UserFunction:
    """Load the function that a scenario names, as `file.py:function` or `file.R:function`, say, or a callable.

    Files are looked for in `folder`. An error is blamed on the scenario's `key`.
    """
    try:
        if isinstance(reference, str) and re.fullmatch(_IN_R, reference):
            from harness.usercode.r import files

            function = files.from_name(reference, folder, key)
        else:
            with contextlib.redirect_stdout(sys.stderr):  # what a module prints as it loads is not a result
                function = from_callable(reference) if callable(reference) else from_name(reference, folder)
    except InputError as error:
        raise OptionError(key, str(error)) from None
    _resolved.get([]).append(function)
    return function


@contextlib.contextmanager
def recording_functions() -> Iterator[list[UserFunction]]:
    """Yield a list that gains each function which is resolved within the `with` block."""
    token = _resolved.set([])
    try:
        yield _resolved.get()
    finally:
        _resolved.reset(token)


def source_files(function: UserFunction) -> SourceFiles:
    """Return the user's own files that a function needs. One from an installed package has none."""
    code = function.code
    if isinstance(code, PythonCode):
        return files_of(code)
    from harness.usercode.r.files import RCode

    assert isinstance(code, RCode)
    return SourceFiles([Path(source.path) for source in code.file.sources], {})


def traced(code: Code, given_texts: Collection[str], files_read: Collection[str]) -> TracedCode | None:
    """Return the record by which a store tells edits to this code, or None if it is installed and so has none.

    `given_texts` are the strings that the scenario passes to it, which may name its helpers as a formula does.
    `files_read` are the data files that the study's code read on loading. Code that is nested too deeply to be traced
    has no record either.
    """
    if not isinstance(code, PythonCode):
        from harness.usercode.r.files import RCode

        assert isinstance(code, RCode)
        return code.traced(given_texts)
    try:
        traces = take_traces(code, given_texts, files_read)
    except RecursionError:
        return None
    return TracedCode(code.digest, traces, name=f"{code.module}:{code.name}") if traces else None


def versions_in_use() -> dict[str, str]:
    """Return the versions of the packages that this process has imported, and of any R with the packages in that."""
    from harness.usercode.python.packages import imported_versions

    session = sys.modules[_R_SESSION].running() if _R_SESSION in sys.modules else None
    return imported_versions() | (dict(session.ask("list_versions")) if session else {})


@contextlib.contextmanager
def ending_interpreters() -> Iterator[None]:
    """End any R that this thread has running after a `with` block. Its functions start another if they are called."""
    try:
        yield
    finally:
        if _R_SESSION in sys.modules:
            sys.modules[_R_SESSION].end()


@contextlib.contextmanager
def debugging() -> Iterator[None]:
    """Within a `with` block, have R open its own debugger wherever a user's function fails."""
    from harness.usercode.r.session import set_debugging

    set_debugging(True)
    try:
        yield
    finally:
        set_debugging(False)


def installed_code(cls: type) -> Code:
    """Return the code of one of this package's own classes, which each worker imports for itself."""
    return PythonCode(cls.__module__, cls.__name__)


def is_local_folder(folder: str) -> bool:
    """Return whether a module in this folder would be the user's own, rather than Python's or a package's."""
    return is_local_file(str(Path(folder, "module.py")))


def is_in_users_files(reference: str, folder: Path) -> bool:
    """Return whether a name such as `module:name` refers to the user's own files, rather than to a package."""
    module = reference.rpartition(":")[0]
    return module.endswith(".py") or bool(module and find_module(module, folder))
