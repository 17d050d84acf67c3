"""Digests of the code that a user's function can reach.

A digest changes when results could. It ignores comments, docstrings, layout and unrelated definitions, so
that adding an estimator to a file leaves the results of the others standing.
"""

import ast
import functools
import hashlib
import inspect
import re
import sys
import sysconfig
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from harness.scenario.sources import imported_names, parse
from harness.shadowing import ROOT
from harness.worker.modules import Source

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_DYNAMIC = {"globals", "eval", "exec", "vars"}  # with these, code can reach any name of its module
_EVERYTHING = "*"


def _digest(parts: list[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _normal_text(tree: ast.AST) -> str:
    for node in ast.walk(tree):
        if isinstance(node, (*_DEFINITIONS, ast.Module)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return ast.unparse(tree)


def _bound_names(statement: ast.stmt) -> list[str] | None:
    """The names that a statement only defines, or None if it may do anything else."""
    if isinstance(statement, _DEFINITIONS):
        return [statement.name]
    targets = statement.targets if isinstance(statement, ast.Assign) else []
    if isinstance(statement, ast.AnnAssign):
        targets = [statement.target]
    names = [target.id for target in targets if isinstance(target, ast.Name)]
    return names if names and len(names) == len(targets) else None


def _is_inert(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'" and not statement.orelse
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


class _Reach:
    """Follows names from one definition to all the top-level statements that it depends on."""

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self.sources = sources
        self.bodies = {name: parse(source).body for name, source in sources.items()}
        self.visited: set[tuple[str, str]] = set()
        self.texts: dict[tuple[str, int], str] = {}

    def visit(self, module: str, path: str) -> None:
        """Take in what the dotted `path` needs from `module`."""
        name, _, rest = path.partition(".")
        if f"{module}.{name}".strip(".") in self.sources or any(
            s.startswith(f"{module}.{name}.") for s in self.sources
        ):
            self.visit(f"{module}.{name}".strip("."), rest or _EVERYTHING)
        if module not in self.sources or (module, path) in self.visited:
            return
        self.visited.add((module, path))
        for position, statement in enumerate(self.bodies[module]):
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self.follow(module, statement, name, rest)
            elif (module, position) not in self.texts and not _is_inert(statement):
                bound = _bound_names(statement)
                if bound is None or name in bound or name == _EVERYTHING:
                    self.include(module, position, statement)
        # A decorator of the user's own may register a function that is never called by name.
        for position, statement in enumerate(self.bodies[module]):
            decorators = statement.decorator_list if isinstance(statement, _DEFINITIONS) else []
            used = {used.partition(".")[0] for decorator in decorators for used in _paths(decorator)}
            own = [other for other in self.bodies[module] if used & set(_bound_names(other) or [])]
            if (module, position) not in self.texts and any(
                name in map(_head, _paths(o)) and _is_data(self.bodies[module], name) for o in own
            ):
                self.include(module, position, statement)

    def follow(self, module: str, node: ast.Import | ast.ImportFrom, name: str, rest: str) -> None:
        for (bound, origin, member), alias in zip(imported_names(node, self.sources[module]), node.names, strict=True):
            if member == _EVERYTHING:
                self.visit(origin, f"{name}.{rest}".strip("."))
            elif name in (bound, _EVERYTHING):
                self.texts[f"{module} {bound} {origin} {member}", -1] = f"{bound} = {origin} {member}"
                if member:
                    self.visit(origin, f"{member}.{rest}".strip("."))
                else:
                    self.visit(origin if alias.asname or not rest else bound, rest or _EVERYTHING)

    def include(self, module: str, position: int, statement: ast.stmt) -> None:
        self.texts[module, position] = _normal_text(statement)
        for node in ast.walk(statement):
            if isinstance(node, ast.Import | ast.ImportFrom):
                self.follow(module, node, _EVERYTHING, "")
        for path in _paths(statement):
            self.visit(module, _EVERYTHING if path in _DYNAMIC else path)


def _head(path: str) -> str:
    return path.partition(".")[0]


def _is_data(body: list[ast.stmt], name: str) -> bool:
    """Whether `name` is assigned an empty container, as a registry is."""
    return any(
        isinstance(statement, ast.Assign | ast.AnnAssign)
        and name in (_bound_names(statement) or [])
        and statement.value is not None
        and ast.unparse(statement.value) in ("{}", "[]", "dict()", "list()", "set()")
        for statement in body
    )


def _paths(node: ast.AST) -> Iterator[str]:
    """The names and dotted names that occur in a piece of code."""
    if isinstance(node, ast.Name | ast.Attribute) and re.fullmatch(r"[\w.]+", text := ast.unparse(node)):
        yield text
    else:
        for child in ast.iter_child_nodes(node):
            yield from _paths(child)


def of_source(sources: Mapping[str, Source], module: str, name: str) -> str:
    """The digest of a function in a file."""
    reach = _Reach(sources)
    reach.visit(module, name)
    imports = sorted(text for (_, position), text in reach.texts.items() if position < 0)
    statements = sorted(
        (m != module, m, position, text) for (m, position), text in reach.texts.items() if position >= 0
    )
    return _digest([name, *imports, *(text for *_, text in statements)])


def is_local(module: ModuleType | None) -> bool:
    """Whether a module is the user's own, rather than part of Python or of an installed package."""
    if module is None or module.__name__ == "__main__":
        return True
    if not (file := getattr(module, "__file__", None)) or not file.endswith(".py"):
        return False
    path = Path(file).resolve()
    ours = (ROOT / package for package in ("estimators", "scenarios", "harness"))
    homes = (Path(sysconfig.get_path("stdlib")).resolve(), *ours)
    return not {"site-packages", "dist-packages"} & set(path.parts) and not any(map(path.is_relative_to, homes))


class LiveReach:
    """The same for a live callable: its code, and the values and local functions that it refers to."""

    def __init__(self, function: Any) -> None:
        self.parts: list[str] = []
        self.modules: set[ModuleType] = set()  # local ones, which must travel with the function
        self._seen: dict[int, Any] = {}
        self._add(function, ())

    @property
    def digest(self) -> str:
        return _digest(self.parts)

    def _add(self, value: Any, names: tuple[str, ...]) -> None:
        value = getattr(value, "py_func", value) if callable(value) else value  # a Numba function
        home = sys.modules.get(getattr(value, "__module__", None) or "")
        if value is None or isinstance(value, bool | int | float | str | bytes):
            self.parts.append(repr(value))
        elif isinstance(value, ModuleType):
            self.parts.append(value.__name__)
            if is_local(value) and self._first_time((value, names), hash((value.__name__, names))):
                self.modules.add(value)
                self._add([vars(value)[name] for name in names if name in vars(value)], names)
        elif not self._first_time(value, id(value)):
            self.parts.append("again")
        elif isinstance(value, list | tuple | dict):
            for item in value.items() if isinstance(value, dict) else value:
                self._add(item, names)
        elif isinstance(value, functools.partial):
            self._add([value.func, value.args, value.keywords], names)
        elif inspect.ismethod(value):
            self._add([value.__func__, value.__self__], names)
        elif (inspect.isroutine(value) or inspect.isclass(value) or hasattr(value, "__wrapped__")) and not is_local(
            home
        ):
            self.parts.append(f"{value.__module__}.{getattr(value, '__qualname__', '')}")
        elif (
            inspect.isfunction(value)
            or inspect.isclass(value)
            or (home and is_local(home) and hasattr(value, "__dict__"))
        ):
            self.modules |= {home} if home else set()
            self._add_own(value)
        elif hasattr(value, "get_params"):  # a scikit-learn model
            self._add([type(value), value.get_params(deep=False)], names)
        else:
            self._add_data(value)

    def _first_time(self, value: Any, key: int) -> bool:
        new = key not in self._seen
        self._seen[key] = value  # held, so that no other object is given its id
        return new

    def _add_own(self, value: Any) -> None:
        if inspect.isfunction(value):
            self.parts.append(_function_text(value))
            names = tuple(sorted(_names(value.__code__)))
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            self._add([used, cells, value.__defaults__, value.__kwdefaults__], names)
        elif inspect.isclass(value):
            members = (
                getattr(m, "__func__", getattr(m, "fget", m))
                for n, m in vars(value).items()
                if n[0] != "_" or inspect.isfunction(m)
            )
            self._add([value.__bases__, *members], ())
        else:
            self._add([type(value), vars(value)], ())

    def _add_data(self, value: Any) -> None:
        from dask.tokenize import TokenizationError, tokenize

        try:
            self.parts.append(tokenize(value, ensure_deterministic=True))
        except TokenizationError:
            self.parts.append(type(value).__qualname__)


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))


def _function_text(function: Any) -> str:
    """Source where there is some, since bytecode differs among versions of Python."""
    if function.__name__ != "<lambda>":
        try:
            return _normal_text(ast.parse(textwrap.dedent(inspect.getsource(function.__code__))))
        except (OSError, SyntaxError):
            pass
    return _bytecode(function.__code__)


def _bytecode(code: CodeType) -> str:
    constants = [
        _bytecode(c) if isinstance(c, CodeType) else sorted(map(repr, c)) if isinstance(c, frozenset) else c
        for c in code.co_consts
    ]
    return repr((code.co_code, constants, code.co_names, code.co_varnames))
