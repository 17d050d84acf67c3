"""A digest of the code in a user's files that one function can reach.

It changes when results could. It ignores comments, docstrings, layout and unrelated definitions, so that
adding an estimator to a file leaves the results of the others standing.
"""

import ast
import hashlib
import re
from collections.abc import Iterator, Mapping

from harness.usercode.python.modules import Source
from harness.usercode.python.sources import imported_names, parse

EVERYTHING = "*"

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_DYNAMIC = {"globals", "eval", "exec", "vars"}  # with these, code can reach any name of its module
_MUTATORS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear", "sort"}


def digest(parts: list[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _normal_text(tree: ast.AST) -> str:
    for node in ast.walk(tree):
        if isinstance(node, (*_DEFINITIONS, ast.Module)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return ast.unparse(tree)


def _paths(node: ast.AST) -> Iterator[str]:
    """The names and dotted names that occur in a piece of code."""
    if isinstance(node, ast.Name | ast.Attribute) and re.fullmatch(r"[\w.]+", text := ast.unparse(node)):
        yield text
    else:
        for child in ast.iter_child_nodes(node):
            yield from _paths(child)


def _head(path: str) -> str:
    return path.partition(".")[0]


def _bound_names(statement: ast.stmt) -> list[str] | None:
    """The names that a statement only defines, or None if it may do anything else."""
    if isinstance(statement, _DEFINITIONS):
        return [statement.name]
    targets = statement.targets if isinstance(statement, ast.Assign) else []
    if isinstance(statement, ast.AnnAssign):
        targets = [statement.target]
    leaves = [leaf for target in targets for leaf in (target.elts if isinstance(target, ast.Tuple) else [target])]
    names = [leaf.id for leaf in leaves if isinstance(leaf, ast.Name)]
    return names if names and len(names) == len(leaves) else None


def _is_inert(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'" and not statement.orelse
    if isinstance(statement, ast.Expr):
        calls = [ast.unparse(node.func) for node in ast.walk(statement) if isinstance(node, ast.Call)]
        return set(calls) <= {"print"}
    return False


def _altered_names(statement: ast.stmt) -> Iterator[str]:
    """The names whose values a piece of code may change in place, or assign as globals."""
    for node in ast.walk(statement):
        if isinstance(node, ast.Global):
            yield from node.names
        elif isinstance(node, ast.Subscript | ast.Attribute) and (
            isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in _MUTATORS
        ):
            yield from map(_head, _paths(node.value))


class _Reach:
    """Follows names from one definition to all the top-level statements that it depends on."""

    def __init__(self, sources: Mapping[str, Source], bodies: Mapping[str, list[ast.stmt]]) -> None:
        self.sources = sources
        self.bodies = bodies
        self.visited: set[tuple[str, str]] = set()
        self.imports: set[str] = set()
        self.statements: dict[tuple[str, int], ast.stmt] = {}

    def visit(self, module: str, path: str) -> None:
        """Take in what importing `module` does, and what the dotted `path` needs from it."""
        name, _, rest = path.partition(".")
        inner = f"{module}.{name}".strip(".")
        if name and any(f"{other}.".startswith(f"{inner}.") for other in self.sources):
            self.visit(inner, rest or EVERYTHING)
        if module not in self.sources or (module, path) in self.visited:
            return
        self.visited.add((module, path))
        self.visit(module.rpartition(".")[0], "")
        for position, statement in enumerate(self.bodies[module]):
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self._follow(module, statement, name, rest)
            elif not _is_inert(statement):
                bound = _bound_names(statement)
                if bound is None or name in bound or name == EVERYTHING:
                    self._include(module, position)

    def _follow(self, module: str, node: ast.Import | ast.ImportFrom, name: str, rest: str) -> None:
        for (bound, origin, member), alias in zip(imported_names(node, self.sources[module]), node.names, strict=True):
            self.visit(origin, "")
            self.visit(f"{origin}.{member}".strip("."), "")
            if member == EVERYTHING:
                self.visit(origin, f"{name}.{rest}".strip("."))
            elif name in (bound, EVERYTHING):
                self.imports.add(f"{bound} = {origin} {member}")
                if member:
                    self.visit(origin, f"{member}.{rest}".strip("."))
                else:
                    self.visit(origin if alias.asname or not rest else bound, rest or EVERYTHING)

    def _include(self, module: str, position: int) -> None:
        if (module, position) in self.statements:
            return
        statement = self.statements[module, position] = self.bodies[module][position]
        for node in ast.walk(statement):
            if isinstance(node, ast.Import | ast.ImportFrom):
                self._follow(module, node, EVERYTHING, "")
        for path in _paths(statement):
            self.visit(module, EVERYTHING if path in _DYNAMIC else path)

    def add_side_effects(self) -> None:
        """Take in definitions that are never named, but whose making alters something that is.

        A decorator may put a function in a registry, and `b = rng.normal()` moves the generator for `a`.
        """
        count = -1
        while count < len(self.statements):
            count = len(self.statements)
            reached = {(module, _head(path)) for module, path in self.visited}
            for module in {module for module, _ in reached}:
                for position, statement in enumerate(self.bodies[module]):
                    if (module, position) not in self.statements and self._side_effects(module, statement) & reached:
                        self._include(module, position)

    def _side_effects(self, module: str, statement: ast.stmt) -> set[tuple[str, str]]:
        """The (module, name) pairs that running a definition or an assignment may alter."""
        called = list(statement.decorator_list) if isinstance(statement, _DEFINITIONS) else []
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            called = [node.func for node in ast.walk(statement) if isinstance(node, ast.Call)]
        paths = [path for node in called for path in _paths(node)]
        code = _Reach(self.sources, self.bodies)
        for path in paths:
            code.visit(module, path)
        own = {name for other in self.bodies[module] for name in _bound_names(other) or ()}
        return {(module, _head(path)) for path in paths if "." in path and _head(path) in own} | {
            (home, name)
            for (home, _), reachable in code.statements.items()
            if isinstance(reachable, _DEFINITIONS)
            for name in _altered_names(reachable)
            if any(name in (_bound_names(other) or ()) for other in self.bodies[home])
        }


def source_digest(sources: Mapping[str, Source], module: str, name: str) -> str:
    """The digest of a function in a file. Renaming that file does not change it."""
    reach = _Reach(sources, {key: parse(source).body for key, source in sources.items()})
    reach.visit(module, name)
    reach.add_side_effects()
    places = sorted(reach.statements, key=lambda place: (place[0] != module, place))
    return digest([name, *sorted(reach.imports), *(_normal_text(reach.statements[place]) for place in places)])
