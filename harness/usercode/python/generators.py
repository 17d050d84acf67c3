"""Generators that outlive a call of a user's function, and so must be seeded for each."""

import inspect
import random
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from harness.usercode.python.local import is_local
from harness.usercode.python.modules import BUNDLE_PREFIX, sent_modules
from harness.usercode.python.numba_seeds import generator_of_numba
from harness.usercode.seeds import GENERATOR_TYPES, Named, global_generators

_MOST_ITEMS = 1_000  # of a list or a mapping that is searched
_MOST_DEPTH = 5


def _is_generator(value: Any) -> bool:
    return isinstance(value, GENERATOR_TYPES) and not isinstance(value, random.SystemRandom)


def _held_by(function: Any) -> list[Any]:
    cells = [cell for cell in getattr(function, "__closure__", None) or () if cell != type(cell)()]
    return [*(getattr(function, "__defaults__", None) or ()), *(cell.cell_contents for cell in cells)]


def lasting_generators(function: Any) -> list[Any]:
    """The global generators, those beside the function, those elsewhere in the user's code, and Numba's."""
    inner = getattr(function, "func", function)
    beside = filter(_is_generator, [*getattr(inner, "__globals__", {}).values(), *_held_by(inner)])
    near = {id(generator): generator for generator in [*global_generators(), *beside]}
    seen: dict[int, Any] = {}
    starts = [*sent_modules(getattr(inner, "__module__", None) or "").items(), ("", function)]
    far = [each for name, start in starts for each in _search(start, name, seen, 0) if id(each.generator) not in near]
    if "numba" in sys.modules:
        far += [Named(f"numba {kind}", generator_of_numba(kind)) for kind in ("np", "py")]
    return [*near.values(), *far]


def is_users(value: Any) -> bool:
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return isinstance(home, str) and (home.startswith(BUNDLE_PREFIX) or is_local(sys.modules.get(home)))


def _parts(value: Any) -> dict[str, Any]:
    if isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {str(key): item for key, item in items} if len(value) <= _MOST_ITEMS else {}
    if isinstance(value, staticmethod | classmethod) or inspect.ismethod(value):
        return {"function": value.__func__, "self": getattr(value, "__self__", None)}
    if type(value).__name__ == "partial":
        return {"function": value.func, "arguments": value.args, "keywords": value.keywords}
    if inspect.isfunction(value) and is_users(value):
        return {"held": _held_by(value), "keywords": value.__kwdefaults__, "globals": value.__globals__}
    is_module = isinstance(value, ModuleType)
    if is_users(value if is_module or inspect.isclass(value) else type(value)):
        own = {
            name: part
            for name, part in getattr(value, "__dict__", {}).items()
            if not name.startswith("__") or name == "__init__"
        }
        return own if is_module or inspect.isclass(value) else own | {"class": type(value)}
    return {}


def _search(value: Any, name: str, seen: dict[int, Any], depth: int) -> Iterator[Named]:
    if id(value) in seen or depth > _MOST_DEPTH or value is None or type(value) in (bool, int, float, str):
        return
    seen[id(value)] = value
    if _is_generator(value):
        yield Named(name, value)
        return
    # Generators come first, so that each is named by its shortest way.
    for key, part in sorted(_parts(value).items(), key=lambda item: (not _is_generator(item[1]), item[0])):
        if key != "__builtins__":
            yield from _search(part, f"{name}.{key}", seen, depth + (key != "globals"))
