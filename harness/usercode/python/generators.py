"""Find the random generators that outlive a call of a user's function, and so must be seeded for each call.

Besides the global generators, the user's code may keep one in a module's variable, a default argument, a closure or an
object. Those are found by a search of limited depth through the user's own modules and objects.
`harness.usercode.seeds` seeds them.
"""

import inspect
import random
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from harness.usercode.python.local import BUNDLE_PREFIX, is_local
from harness.usercode.python.modules import sent_modules
from harness.usercode.python.numba_support import numba_generator
from harness.usercode.seeds import GENERATOR_TYPES, NamedGenerator, global_generators

_MOST_ITEMS = 1_000  # a longer list or mapping is not searched
_MOST_DEPTH = 5  # the most steps that a search takes from a module or the function


def _is_generator(value: Any) -> bool:
    """Return whether a value is a random generator that can be seeded."""
    return isinstance(value, GENERATOR_TYPES) and not isinstance(value, random.SystemRandom)


def _held_by(function: Any) -> list[Any]:
    """Return the values of a function's positional defaults and of its closure."""
    # A cell that has no value yet equals a new, empty one, and cannot be read.
    cells = [cell for cell in getattr(function, "__closure__", None) or () if cell != type(cell)()]
    return [*(getattr(function, "__defaults__", None) or ()), *(cell.cell_contents for cell in cells)]


def lasting_generators(function: Any) -> list[Any]:
    """Return every generator found that the function might draw from, other than its argument `rng`.

    First come the global generators, and those in the function's own globals, defaults and closure, which are seeded by
    their position in the list. Then come those elsewhere in the user's code, and Numba's, each as a `NamedGenerator`.
    """
    inner = getattr(function, "func", function)  # the function inside a partial
    in_scope = filter(_is_generator, [*getattr(inner, "__globals__", {}).values(), *_held_by(inner)])
    near = {id(generator): generator for generator in [*global_generators(), *in_scope]}
    seen: dict[int, Any] = {}
    starts = [*sent_modules(getattr(inner, "__module__", None) or "").items(), ("", function)]
    far = [each for name, start in starts for each in _search(start, name, seen, 0) if id(each.generator) not in near]
    if "numba" in sys.modules:
        far += [NamedGenerator(f"numba {kind}", numba_generator(kind)) for kind in ("np", "py")]
    return [*near.values(), *far]


def is_users(value: Any) -> bool:
    """Return whether a module, function or class belongs to the user's own code rather than to an installed package."""
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
    return isinstance(home, str) and (home.startswith(BUNDLE_PREFIX) or is_local(sys.modules.get(home)))


def _named_parts(value: Any) -> dict[str, Any]:
    """Return the values that an object holds, by name, for the search to go on to.

    Only containers, methods, partials and the user's own functions, modules, classes and instances are opened.
    """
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


def _search(value: Any, name: str, seen: dict[int, Any], depth: int) -> Iterator[NamedGenerator]:
    """Yield the generators that can be reached from `value`, each named by its dotted path from `name`.

    `seen` holds the objects that have been visited, by id, and is added to.
    """
    if id(value) in seen or depth > _MOST_DEPTH or value is None or type(value) in (bool, int, float, str):
        return
    seen[id(value)] = value
    if _is_generator(value):
        yield NamedGenerator(name, value)
        return
    # Generators come first, so that each is named by the shortest path to it.
    for key, part in sorted(_named_parts(value).items(), key=lambda item: (not _is_generator(item[1]), item[0])):
        if key != "__builtins__":
            yield from _search(part, f"{name}.{key}", seen, depth + (key != "globals"))
