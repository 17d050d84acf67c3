"""Pickle a live Python object for the workers, and take a digest of all the code and values that it uses.

A *live* object is one that is passed from Python, such as a function in a notebook, rather than named by its file. A
*local* module is one of the user's own, as opposed to an installed package. Workers may not have it, so it is pickled
with the object.

A store's design names the object by this digest, and stores of releases 1.0 and 1.1 have nothing else to tell an edit
by. So the text that goes into it must never change. `tracing/` has the finer record that newer stores use.
"""

import dis
import functools
import hashlib
import inspect
import io
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, ForwardRef

import cloudpickle

from estimators.support.errors import InputError
from harness.signatures import holds_namespace, readable_hints
from harness.store.compatibility import RELEASED_MODULE_NAMES, as_first_pickled
from harness.usercode.base import Code
from harness.usercode.python.bytecode import nested_code
from harness.usercode.python.local import is_local, is_local_file
from harness.usercode.python.modules import PythonCode
from harness.usercode.python.source_digest import EVERYTHING, digest, source_digest
from harness.usercode.python.sources import collect
from harness.usercode.python.value_digests import ValueDigests
from harness.usercode.seeds import GENERATOR_TYPES, global_generator, global_generators


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that sends the global random generators by name, and hints that cannot be evaluated as their text.

    A copy of such a generator would give every worker the same "random" numbers. A copy of such a hint would take
    everything in the user's notebook with it.
    """

    def reducer_override(self, value: Any) -> Any:
        """Reduce a global generator to the receiver's own and a hint to its text, and leave the rest to cloudpickle."""
        for number, generator in enumerate(global_generators()):
            if value is generator:
                return global_generator, (number,)
        if holds_namespace(value):
            return ForwardRef, (value.__forward_arg__,)
        with readable_hints(value):
            return super().reducer_override(value)


def pickled(value: Any) -> bytes:
    """Return a value's pickle, by cloudpickle, in which the global random generators are references and not copies."""
    buffer = io.BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()


def pack(value: Any) -> tuple[Code, str]:
    """Return a live object as code to send to workers, with the local modules that it uses, and return its digest.

    Raise an `InputError` if it cannot be pickled.
    """
    description = _ObjectDescription()
    description.add(value)
    already = cloudpickle.list_registry_pickle_by_value()
    local = [m for m in description.modules if m.__name__ not in ("__main__", *already) and m.__name__ in sys.modules]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    own_digest = digest(description.parts)
    values = digest([ValueDigests().of(value), *description.imported])
    try:
        return PythonCode(pickled=pickled(value), digest=own_digest, values=values), own_digest
    except Exception as error:
        raise InputError(f"{value!r} cannot be sent to workers: {error}. Create such objects inside it.") from None
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)


class _ObjectDescription:
    """A description of an object by its code, and by the values and local functions that it refers to.

    Call `add` with the object, and then read `parts` and `modules`.
    """

    def __init__(self) -> None:
        self.parts: list[str] = []  # the pieces of text that go into the digest
        self.modules: set[ModuleType] = set()  # the local modules that it uses, which must travel with it
        self.imported: list[str] = []  # those of the parts that stand for local modules which its functions import
        self._seen: dict[Any, Any] = {}

    def add(self, value: Any, names: tuple[str, ...] = ()) -> None:
        """Describe a value, and whatever it refers to that has not been described yet.

        `names` are the names that occur in the code at hand, and so are the attributes that it may take from a module.
        """
        value = getattr(value, "py_func", value) if callable(value) else value  # a Numba function
        home = sys.modules.get(getattr(value, "__module__", None) or "")
        is_code = inspect.isroutine(value) or inspect.isclass(value)
        if value is None or isinstance(value, bool | int | float | str | bytes):
            self.parts.append(repr(value))
        elif isinstance(value, ModuleType):
            self.parts.append(value.__name__)
            if is_local(value) and self._first_time((value.__name__, names), value):
                self.modules.add(value)
                self.add([vars(value)[name] for name in names if name in vars(value)], names)
        elif not self._first_time(id(value), value) or isinstance(value, GENERATOR_TYPES):
            self.parts.append(type(value).__name__)  # a generator is seeded for each call, so its state is left out
        elif isinstance(value, list | tuple | dict | set | frozenset):
            items = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
            # A class's namespace can grow while it is being described, as Python keeps hints that have been read.
            for item in list(items.items()) if isinstance(items, dict) else items:
                self.add(item, names)
        elif isinstance(value, functools.partial):
            self.add([value.func, value.args, value.keywords], names)
        elif inspect.ismethod(value):
            self.add([value.__func__, value.__self__], names)
        elif (is_code or hasattr(value, "__wrapped__")) and not (is_local(home) and not inspect.isbuiltin(value)):
            # Code from an installed package is known by its name alone.
            module = RELEASED_MODULE_NAMES.get(value.__module__, value.__module__)
            self.parts.append(f"{module}.{getattr(value, '__qualname__', '')}")
        elif (is_code or (home and is_local(home))) and hasattr(value, "__dict__"):
            self.modules |= {home} if home else set()
            self._add_local(value)
        elif hasattr(value, "get_params") and not any(name.endswith("_") for name in vars(value)):
            self.add([type(value), value.get_params(deep=False)], names)  # an unfitted scikit-learn model
        else:
            self.parts.append(_data_digest(value))

    def _first_time(self, key: Any, value: Any) -> bool:
        """Record a key as seen, and return whether it is new."""
        new = key not in self._seen
        self._seen[key] = value  # held, so that no other object is given its id
        return new

    def _add_local(self, value: Any) -> None:
        """Describe one of the user's own functions, classes or instances by what it contains.

        For a function that is its bytecode, and the modules, globals, closure and defaults that it uses.
        """
        if inspect.isfunction(value):
            codes = list(nested_code(value.__code__))
            imported = [each for code in codes for each in _imported_digests(code)]
            self.imported += imported
            self.parts += [_bytecode_text(value), *imported]
            names = tuple(sorted({name for code in codes for name in code.co_names}))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            self.add([used, cells, value.__defaults__, value.__kwdefaults__], names)
        elif inspect.isclass(value):
            members = [m for name, m in vars(value).items() if not name.startswith(("__", "_abc_")) or callable(m)]
            self.add([value.__bases__, *(getattr(m, "__func__", getattr(m, "fget", m)) for m in members)])
        else:
            self.add([type(value), vars(value)])


def _data_digest(value: Any) -> str:
    """Return a digest of a value that is data rather than code, or only its type's name if none can be taken."""
    from dask.tokenize import tokenize

    try:
        if type(value).__module__.partition(".")[0] in ("numpy", "pandas", "xarray"):
            return tokenize(value, ensure_deterministic=True)
        return hashlib.sha256(as_first_pickled(pickled(value))).hexdigest()
    except Exception:  # `pack` reports what cannot be pickled
        return type(value).__qualname__


def _imported_digests(code: CodeType) -> Iterator[str]:
    """Yield a digest of the source of each local module that a function imports in its body.

    The import of any part of a local package counts as that of all its modules.
    """
    for step in dis.get_instructions(code):
        top = step.argval.partition(".")[0] if step.opname == "IMPORT_NAME" else ""
        spec = find_spec(top) if top and top != "__main__" else None
        if spec and spec.origin and is_local_file(spec.origin):
            start = Path(spec.origin)
            is_package = start.name == "__init__.py"
            root = start.parents[1] if is_package else start.parent
            for path in sorted(start.parent.rglob("*.py")) if is_package else [start]:
                name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
                yield source_digest(collect(name, path, [root]), name, EVERYTHING)


def _bytecode_text(function: Any) -> str:
    """Return a function's variables and bytecode as text.

    This is the code that is loaded, which is not that of its file if the file has been edited since.
    """

    def shown(step: dis.Instruction) -> str:
        constant = sorted(step.argval, key=repr) if isinstance(step.argval, frozenset) else step.argval
        return f"{step.opname} {'' if isinstance(constant, CodeType) else repr(constant)}"

    codes = list(nested_code(function.__code__))
    steps = [[shown(step) for step in dis.get_instructions(code) if step.opname != "NOP"] for code in codes]
    return repr([(code.co_varnames, own) for code, own in zip(codes, steps, strict=True)])
