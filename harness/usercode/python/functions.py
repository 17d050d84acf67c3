"""Load a user's Python function, whether a scenario names it in a file or a module, or gives it as a callable.

Each way gives a `UserFunction`: the function itself, the code that is sent to the workers, and a digest by which a
store can tell whether it has been edited.
"""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from estimators.support.errors import InputError, suggest
from harness.usercode.base import UserFunction
from harness.usercode.python import sources
from harness.usercode.python.callables import pack
from harness.usercode.python.local import is_local_file
from harness.usercode.python.modules import PythonCode
from harness.usercode.python.source_digest import source_digest
from harness.usercode.tracebacks import describe_exception


def from_name(reference: Any, folder: Path) -> UserFunction:
    """Load the function that is named as `file.py:function` or as `package.module:function`.

    A file's path is relative to `folder`, and a module is looked for there first. Such code is sent to the workers as
    source text, with the user's modules that it imports. Any other module must be installed on the workers. Raise an
    `InputError` if the function cannot be found or its module cannot be imported.
    """
    where, _, name = reference.rpartition(":") if isinstance(reference, str) else ("", "", "")
    if not where or not name.isidentifier():
        raise InputError(f"{reference!r} does not name a function. Write it as my_study.py:function.")
    if where.endswith(".py"):
        path: Path | None = (folder / where).resolve()
        assert path is not None
        if not path.is_file():
            raise InputError(
                f"there is no file {where} in {folder}. {suggest(where, (p.name for p in folder.glob('*.py')))}"
            )
        # If the file is in a package, its module is named from the package's top, going no higher than `folder`.
        root = path.parent
        while (root / "__init__.py").exists() and root != folder and root.is_relative_to(folder):
            root = root.parent
        module = ".".join([*path.parent.relative_to(root).parts, path.stem.replace(".", "_")])
        roots = [root, path.parent, folder]
    else:
        module = where
        roots = [folder]
        path = sources.find_module(where, folder)
    modules = sources.collect(module, path, roots) if path else {}
    code = PythonCode(module=module, name=name, sources=tuple(modules.values()))
    try:
        home = code.load_module()
    except (Exception, SystemExit) as error:
        raise InputError(f"{where} cannot be imported: {describe_exception(error)}. Correct that first.") from None
    function = getattr(home, name, None)
    if not callable(function):
        functions = [other for other, value in vars(home).items() if inspect.isfunction(value)]
        raise InputError(f"{where} has no function {name!r}. {suggest(name, functions)}")
    digest = source_digest(modules, module, name) if modules else _installed_digest(module, name)
    return UserFunction(
        name=reference,
        code=replace(code, digest=digest),
        digest=digest,
        function=function,
        docstring=_docstring(function),
    )


def _docstring(function: Any) -> str:
    """Return a callable's docstring, or that of the function inside a partial."""
    return inspect.getdoc(function.func if isinstance(function, partial) else function) or ""


def _installed_digest(module: str, name: str) -> str:
    """Return the digest of a function that workers import for themselves, read from its own package's source.

    The function's name stands in for a digest if there is no source, or if it is from one of the main libraries.
    """
    file = getattr(import_module(module), "__file__", None)
    top = module.partition(".")[0]
    if not file or not file.endswith(".py") or top in ("numpy", "scipy", "pandas", "statsmodels", "sklearn"):
        return f"{module}:{name}"  # the store records these libraries' versions
    root = Path(file).parents[module.count(".") + file.endswith("__init__.py")]  # the folder above its top package
    within = "" if is_local_file(file) else top
    return source_digest(sources.collect(module, Path(file), [root], within), module, name)


def from_callable(function: Callable[..., Any]) -> UserFunction:
    """Return a callable that was passed from Python as a user's function, which is sent to the workers as a pickle."""
    name = callable_name(function)
    code, digest = pack(function)
    return UserFunction(name=name, code=code, digest=digest, function=function, docstring=_docstring(function))


def callable_name(function: Any) -> str:
    """Return a name for a callable: its own, that of the function inside a partial, or else that of its type."""
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))
