"""Read which global names a piece of compiled code uses and binds.

Python's compiler has already told globals from local variables, arguments and attributes. So asking it resolves names
exactly as Python does. A *path* is a name with the attributes that are taken from it, such as `np.linalg.solve`.
"""

import dis
from collections.abc import Iterator
from types import CodeType

_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
_BINDINGS = ("STORE_NAME", "DELETE_NAME", "STORE_GLOBAL")


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object, and those of all the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def global_paths(code: CodeType) -> set[str]:
    """Return the paths that begin with a global or built-in name, in this code and in all that is nested in it."""
    paths: list[str] = []
    for part in nested_code(code):
        own: set[str] = set()  # the names that a class's body has bound so far
        is_in_path = False
        for step in dis.get_instructions(part):
            if is_in_path and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                paths[-1] += f".{step.argval}"
            elif step.opname != "EXTENDED_ARG":
                is_in_path = step.opname in _LOADS and step.argval not in own
                if is_in_path:
                    paths.append(step.argval)
                elif step.opname == "STORE_NAME" and part is not code:
                    own.add(step.argval)
    return set(paths)


def bound_names(code: CodeType) -> set[str]:
    """Return the global names that running a module's statement may bind or delete."""
    return {step.argval for step in dis.get_instructions(code) if step.opname in _BINDINGS}


def is_dynamic(path: str) -> bool:
    """Return whether code that uses this path can reach a definition without naming it."""
    return path in ("globals", "eval", "exec") or "sys.modules" in path


def first_name(path: str) -> str:
    """Return the name that a path begins with."""
    return path.partition(".")[0]
