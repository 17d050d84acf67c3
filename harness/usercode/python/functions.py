"""A user's function, however it was named: how to send it, its digest, and the arguments that it takes."""

import inspect
from collections.abc import Callable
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
    code = PythonCode(module, name, tuple(modules.values()))
    try:
        home = code.load_module()
    except (Exception, SystemExit) as error:
        raise InputError(f"{where} cannot be imported: {describe_exception(error)}. Correct that first.") from None
    function = getattr(home, name, None)
    if not callable(function):
        functions = [other for other, value in vars(home).items() if inspect.isfunction(value)]
        raise InputError(f"{where} has no function {name!r}. {suggest(name, functions)}")
    return UserFunction(
        reference, code, source_digest(modules, module, name) if modules else _installed_digest(module, name), function
    )


def _installed_digest(module: str, name: str) -> str:
    """The digest of a function that workers import for themselves, read from its own package's source."""
    file = getattr(import_module(module), "__file__", None)
    top = module.partition(".")[0]
    if not file or not file.endswith(".py") or top in ("numpy", "scipy", "pandas", "statsmodels", "sklearn"):
        return f"{module}:{name}"  # the store records these libraries' versions
    root = Path(file).parents[module.count(".") + file.endswith("__init__.py")]
    within = "" if is_local_file(file) else top
    return source_digest(sources.collect(module, Path(file), [root], within), module, name)


def from_callable(function: Callable[..., Any]) -> UserFunction:
    return UserFunction(callable_name(function), *pack(function), function)


def callable_name(function: Any) -> str:
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))
