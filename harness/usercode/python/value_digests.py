"""Take a digest of a loaded Python value: of its contents, and of all that the user's functions in it refer to.

Equal values give equal digests in any process. Code from an installed package is known by its name alone.
"""

import copyreg
import dis
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from functools import cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from harness.usercode.python.bytecode import first_name, global_paths, is_dynamic
from harness.usercode.python.local import BUNDLE_PREFIX, is_local
from harness.usercode.seeds import GENERATOR_TYPES

_PLAIN = (type(None), bool, int, float, complex)
#: The package that holds the user's modules. Any edit renames it.
_PRIVATE_PACKAGE = re.compile(BUNDLE_PREFIX + "[0-9a-f]{12}")


def look_up(namespace: dict[str, Any], path: str) -> list[Any]:
    """Return a list of the value that a path leads to through the user's modules, or an empty one if there is none."""
    name, _, rest = path.partition(".")
    if name not in namespace:
        return []
    value = namespace[name]
    if rest and isinstance(value, ModuleType) and _is_own_module(value):
        return look_up(vars(value), rest)
    return [value]


def _is_own_module(module: ModuleType) -> bool:
    """Return whether a module is the user's. A folder of the user's modules has no file by which to tell."""
    return is_local(module) or bool(_PRIVATE_PACKAGE.match(module.__name__))


class ValueDigests:
    """The digests of values. Call `of`, and then read what was met on the way from the attributes."""

    def __init__(self, folder: str = "") -> None:
        """Start with no values. Paths are taken without the user's `folder`, so that it can be moved."""
        self.folder = folder
        self.is_whole = True  # false once part of a value could not be seen, such as the inside of an open connection
        self.strings: set[str] = set()
        self._known: dict[int, str] = {}
        self._held: list[Any] = []  # so that no other object is given the id of one that is known

    def of(self, value: Any) -> str:
        """Return a value's digest, or its text if it is a number."""
        if type(value) in _PLAIN:
            return repr(value)
        if type(value) is str:
            self.strings.add(value)
            return repr(_PRIVATE_PACKAGE.sub("", value).removeprefix(self.folder))
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._known:
            self._held.append(value)
            self._known[id(value)] = "itself"  # for a value that contains itself
            try:
                parts = [self.of(part) for part in self._parts(value)]
            except Exception:  # an object may raise anything to say that it cannot be pickled
                self.is_whole = False
                parts = []
            if isinstance(value, set | frozenset):
                parts.sort()
            self._known[id(value)] = hashlib.sha256(repr([type(value).__name__, parts]).encode()).hexdigest()[:16]
        return self._known[id(value)]

    def _parts(self, value: Any) -> Any:
        """Return the values that a value is made of."""
        package = first_name(type(value).__module__)
        if type(value) in (list, tuple, set, frozenset):
            return value
        if type(value) in (dict, MappingProxyType):
            return value.items()
        if isinstance(value, PurePath):
            return [str(value)]
        if isinstance(value, GENERATOR_TYPES):
            return []  # it is seeded for each call
        if isinstance(value, ModuleType):
            return _members(value) if _is_own_module(value) else [value.__name__]
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, CodeType):
            return _code_parts(value)
        if inspect.isclass(value):
            is_own = is_local(sys.modules.get(value.__module__))
            return [value.__name__, value.__bases__, _members(value)] if is_own else _public_name(value)
        if isinstance(value, staticmethod | classmethod | property | cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "fset", "func")]
        if package == "numba" and hasattr(value, "__wrapped__"):
            settings = {name: each for name, each in vars(value).items() if type(each) in _PLAIN and name[0] != "_"}
            return [value.__wrapped__, getattr(value, "targetoptions", None), settings]
        if package in ("pandas", "xarray"):  # which lay equal data out in many ways
            from dask.tokenize import tokenize

            return [tokenize(value, ensure_deterministic=True), getattr(value, "attrs", None)]
        if package == "sklearn" and hasattr(value, "get_params") and not any(name[-1] == "_" for name in vars(value)):
            return [type(value), value.get_params(deep=False)]  # an unfitted model, whose pickle names its version
        return _pickled_parts(value)

    def _function_parts(self, function: FunctionType) -> list[Any]:
        """Return a function's code and all that it holds or refers to, or only its name if a library defines it."""
        is_own = is_local(sys.modules.get(function.__globals__.get("__name__", "")))
        if not (is_own or "<locals>" in function.__qualname__ or is_local(sys.modules.get(function.__module__))):
            return _public_name(function)
        held = [[cell.cell_contents for cell in function.__closure__ or ()], vars(function)]
        if not is_own:  # a library has wrapped one of the user's functions, or has made this from the user's values
            return [function.__code__.co_qualname, held]
        paths = sorted(global_paths(function.__code__))
        self.is_whole &= not any(map(is_dynamic, paths))
        used = [look_up(function.__globals__, path) for path in paths]
        return [function.__code__, function.__defaults__, function.__kwdefaults__, held, used]


def _public_name(definition: Any) -> list[str]:
    """Return the package and name of a library's function or class. Its module may change between versions."""
    return [first_name(definition.__module__), definition.__qualname__]


def _members(owner: Any) -> list[tuple[str, Any]]:
    """Return the members of a module or a class by name, without Python's own records of it."""
    return sorted(
        (name, member)
        for name, member in vars(owner).items()
        if not name.startswith(("__", "_abc_")) or (callable(member) and not name.startswith("__annotate"))
    )


def _code_parts(code: CodeType) -> list[Any]:
    """Return a code object's arguments and instructions, without its line numbers and docstring."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "NOP"]
    constants = [code.co_consts[step.arg or 0] for step in steps if step.opcode in dis.hasconst]
    operations = [(step.opname, None if step.opcode in dis.hasconst else step.argval) for step in steps]
    arguments = [code.co_varnames, code.co_argcount, code.co_kwonlyargcount]
    return [repr([arguments, operations]).encode(), code.co_exceptiontable, constants]


def _pickled_parts(value: Any) -> list[Any]:
    """Return the parts from which pickle would rebuild an object."""
    reducer = copyreg.dispatch_table.get(type(value))
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):  # it is pickled by name, as a function under `functools.cache` is
        return [parts, vars(value) if hasattr(value, "__wrapped__") else None]
    return [list(part) if isinstance(part, Iterator) else part for part in parts]
