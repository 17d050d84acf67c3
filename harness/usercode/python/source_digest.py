"""Take a digest of the code in a user's files that one function can reach.

A store's design names the function by this digest, and stores of releases 1.0 and 1.1 have nothing else to tell an edit
by. So the text that goes into it must never change. `tracing/` has the finer record that newer stores use.

The digest ignores comments, docstrings, formatting and most unrelated definitions. The code is parsed, and never run.
"""

import ast
import hashlib
import re
from collections.abc import Iterator, Mapping

from harness.usercode.python.modules import Source
from harness.usercode.python.sources import imported_names, parse

EVERYTHING = "*"  # in place of a name: all that a module defines

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_DYNAMIC = {"globals", "eval", "exec", "vars"}  # with these, code can reach any name of its module
#: The methods that change a list, a set or a mapping in place.
_MUTATORS = {"append", "extend", "insert", "add", "update", "setdefault", "pop", "remove", "clear", "sort"}


def digest(parts: list[str]) -> str:
    """Return a hash of these pieces of text, as 16 hexadecimal digits."""
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _normalised_text(tree: ast.AST) -> str:
    """Return code as text without its comments and formatting. Its docstrings are removed from the tree in place."""
    for node in ast.walk(tree):
        if isinstance(node, (*_DEFINITIONS, ast.Module)) and ast.get_docstring(node) is not None:
            node.body = node.body[1:] or [ast.Pass()]
    return ast.unparse(tree)


def _dotted_names(node: ast.AST) -> Iterator[str]:
    """Yield the names and dotted names, such as `np.mean`, that occur in a piece of code."""
    text = ast.unparse(node) if isinstance(node, ast.Name | ast.Attribute) else ""
    if re.fullmatch(r"[\w.]+", text):
        yield text
    else:
        for child in ast.iter_child_nodes(node):
            yield from _dotted_names(child)


def _first_name(path: str) -> str:
    return path.partition(".")[0]


def _bound_names(statement: ast.stmt) -> list[str] | None:
    """Return the names that a definition or a plain assignment binds, or None if the statement may do anything else."""
    if isinstance(statement, _DEFINITIONS):
        return [statement.name]
    targets = statement.targets if isinstance(statement, ast.Assign) else []
    if isinstance(statement, ast.AnnAssign):
        targets = [statement.target]
    leaves = [leaf for target in targets for leaf in (target.elts if isinstance(target, ast.Tuple) else [target])]
    names = [leaf.id for leaf in leaves if isinstance(leaf, ast.Name)]
    return names if names and len(names) == len(leaves) else None


def _is_inert(statement: ast.stmt) -> bool:
    """Return whether a top-level statement cannot affect results.

    That is so of a block under `if __name__ == "__main__"`, and of an expression that calls nothing but `print`.
    """
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'" and not statement.orelse
    if isinstance(statement, ast.Expr):
        calls = [ast.unparse(node.func) for node in ast.walk(statement) if isinstance(node, ast.Call)]
        return set(calls) <= {"print"}
    return False


def _altered_names(statement: ast.stmt) -> Iterator[str]:
    """Yield the names whose values a piece of code may change in place, or assign as globals."""
    for node in ast.walk(statement):
        if isinstance(node, ast.Global):
            yield from node.names
        elif isinstance(node, ast.Subscript | ast.Attribute) and (
            isinstance(node.ctx, ast.Store) or getattr(node, "attr", "") in _MUTATORS
        ):
            yield from map(_first_name, _dotted_names(node.value))


class _ReachableCode:
    """The top-level statements and imports of the user's modules that a definition depends on.

    Call `visit` to follow names from the definition, then `add_side_effects`, and read `statements` and `imports`.
    """

    def __init__(self, sources: Mapping[str, Source], bodies: Mapping[str, list[ast.stmt]]) -> None:
        self.sources = sources
        self.bodies = bodies  # each module's top-level statements
        self.visited: set[tuple[str, str]] = set()  # pairs of a module and a dotted name in it
        self.imports: set[str] = set()  # a line of text for each import that is used
        self.statements: dict[tuple[str, int], ast.stmt] = {}  # those that are reached, by module and position

    def visit(self, module: str, path: str) -> None:
        """Take in what importing `module` does, and what the dotted name `path` needs from it.

        An empty `path` needs nothing more, and `EVERYTHING` needs the whole module.
        """
        name, _, rest = path.partition(".")
        inner = f"{module}.{name}".strip(".")
        if name and any(f"{other}.".startswith(f"{inner}.") for other in self.sources):
            self.visit(inner, rest or EVERYTHING)  # the name is that of a submodule
        if module not in self.sources or (module, path) in self.visited:
            return
        self.visited.add((module, path))
        self.visit(module.rpartition(".")[0], "")  # importing a module first imports its package
        for position, statement in enumerate(self.bodies[module]):
            if isinstance(statement, ast.Import | ast.ImportFrom):
                self._follow_import(module, statement, name, rest)
            elif not _is_inert(statement):
                bound = _bound_names(statement)
                if bound is None or name in bound or name == EVERYTHING:
                    self._include(module, position)

    def _follow_import(self, module: str, node: ast.Import | ast.ImportFrom, name: str, rest: str) -> None:
        """Visit the modules that an import runs and, if it binds `name`, what `name`.`rest` needs from them."""
        for imported, alias in zip(imported_names(node, self.sources[module]), node.names, strict=True):
            origin = imported.module
            member = imported.member
            self.visit(origin, "")
            self.visit(f"{origin}.{member}".strip("."), "")
            if member == EVERYTHING:
                self.visit(origin, f"{name}.{rest}".strip("."))
            elif name in (imported.bound, EVERYTHING):
                self.imports.add(f"{imported.bound} = {origin} {member}")
                if member:
                    self.visit(origin, f"{member}.{rest}".strip("."))
                else:
                    self.visit(origin if alias.asname or not rest else imported.bound, rest or EVERYTHING)

    def _include(self, module: str, position: int) -> None:
        """Take in one top-level statement, and visit all that it imports or names."""
        if (module, position) in self.statements:
            return
        statement = self.statements[module, position] = self.bodies[module][position]
        for node in ast.walk(statement):
            if isinstance(node, ast.Import | ast.ImportFrom):
                self._follow_import(module, node, EVERYTHING, "")
        for path in _dotted_names(statement):
            self.visit(module, EVERYTHING if path in _DYNAMIC else path)

    def add_side_effects(self) -> None:
        """Take in definitions that are never named, but whose making alters something that is.

        A decorator may put a function in a registry, and `b = rng.normal()` moves the generator for `a`.
        """
        count = -1
        while count < len(self.statements):
            count = len(self.statements)
            reached = {(module, _first_name(path)) for module, path in self.visited}
            for module in {module for module, _ in reached}:
                for position, statement in enumerate(self.bodies[module]):
                    if (module, position) not in self.statements and self._side_effects(module, statement) & reached:
                        self._include(module, position)

    def _side_effects(self, module: str, statement: ast.stmt) -> set[tuple[str, str]]:
        """Return the (module, name) pairs that running a definition or an assignment may alter."""
        called = list(statement.decorator_list) if isinstance(statement, _DEFINITIONS) else []
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            called = [node.func for node in ast.walk(statement) if isinstance(node, ast.Call)]
        paths = [path for node in called for path in _dotted_names(node)]
        code = _ReachableCode(self.sources, self.bodies)
        for path in paths:
            code.visit(module, path)
        own = {name for other in self.bodies[module] for name in _bound_names(other) or ()}
        # A call of a method may alter its object, and a call of a function may alter the globals that it reaches.
        by_methods = {(module, _first_name(path)) for path in paths if "." in path and _first_name(path) in own}
        by_functions = {
            (home, name)
            for (home, _), definition in code.statements.items()
            if isinstance(definition, _DEFINITIONS)
            for name in _altered_names(definition)
            if any(name in (_bound_names(other) or ()) for other in self.bodies[home])
        }
        return by_methods | by_functions


def source_digest(sources: Mapping[str, Source], module: str, name: str) -> str:
    """Return the digest of the function `name` in `module`, one of `sources`. Renaming its file does not change it."""
    reach = _ReachableCode(sources, {key: parse(source).body for key, source in sources.items()})
    reach.visit(module, name)
    reach.add_side_effects()
    # The function's own module comes first, so that the order does not depend on that module's name.
    places = sorted(reach.statements, key=lambda place: (place[0] != module, place))
    return digest([name, *sorted(reach.imports), *(_normalised_text(reach.statements[place]) for place in places)])
