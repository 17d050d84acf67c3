"""Follow names through the user's files, to the top-level statements that a function depends on."""

import ast
import re
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from harness.usercode.python.bytecode import first_name, is_dynamic
from harness.usercode.python.modules import Source
from harness.usercode.python.tracing.library_state import (
    acts_on_libraries,
    aliases,
    makes_warnings_errors,
    may_alter_results,
    registrations,
)
from harness.usercode.python.tracing.statements import Statement, read_statements
from harness.usercode.python.tracing.strings import paths_in

_LONGEST_PATH = 12  # names; a package that imports `f` from its module `f` would otherwise lead to `f.f.f` without end


class Program:
    """The statements of the file that a scenario names, and of the user's modules that it imports.

    A *full path* begins with a module's name, as in `helpers.fit`.
    """

    def __init__(self, sources: Iterable[Source]) -> None:
        self.modules = {source.name: read_statements(source) for source in sources}
        self.statements = [statement for body in self.modules.values() for statement in body]
        self._packages = {first_name(name) for name in self.modules}
        self._binders: dict[tuple[str, str], list[Statement]] = defaultdict(list)  # by module and name, or "*"
        for statement in self.statements:
            for name in statement.binds | ({each.name for each in statement.imports} & {"*"}):
                self._binders[statement.module, name].append(statement)

    def is_own(self, full_path: str) -> bool:
        """Return whether a path leads into the user's modules, and not into a library."""
        return first_name(full_path) in self._packages

    def reach(
        self, full_paths: Iterable[str] = (), statements: Iterable[Statement] = (), *, through_strings: bool = False
    ) -> set[Statement]:
        """Return these statements and those that bind these paths, with all that they use in turn."""
        reached: set[Statement] = set()
        seen: set[str] = set()
        waiting: list[str | Statement] = [*full_paths, *statements]
        while waiting:
            item = waiting.pop()
            if isinstance(item, str):
                if item not in seen and item.count(".") < _LONGEST_PATH:
                    seen.add(item)
                    waiting += self._leads_of_path(item)
            elif item not in reached:
                reached.add(item)
                waiting += self._leads_of_statement(item)
                if through_strings:
                    waiting += [full for path in paths_in(item.strings()) for full in self.in_any_module(path)]
        return reached

    def in_any_module(self, path: str) -> list[str]:
        """Return the full paths that a name in a string may stand for, since any module may evaluate the string."""
        return [f"{module}.{path}" for module in self.modules]

    def _leads_of_path(self, full_path: str) -> list[str | Statement]:
        """Return the statements that bind a path, and the paths that imports lead to. A module stands for all in it."""
        leads: list[str | Statement] = []
        for module, body in self.modules.items():
            if f"{module}.".startswith(f"{full_path}."):
                leads += [*body, *(each.path for statement in body for each in statement.imports)]
            elif full_path.startswith(f"{module}."):
                path = full_path.removeprefix(f"{module}.")
                for statement in self._binders[module, first_name(path)]:
                    leads += [statement, *_through_imports(statement, path)]
                for statement in self._binders[module, "*"]:
                    leads += [f"{each.path}.{path}" for each in statement.imports if each.name == "*"]
        return leads

    def _leads_of_statement(self, statement: Statement) -> list[str]:
        """Return the full paths that a statement uses, as globals or through imports of its own."""
        if "__subclasses__" in statement.text:
            return list(self.modules)
        if any(map(is_dynamic, statement.uses)):
            return [statement.module]
        leads = [f"{statement.module}.{path}" for path in statement.uses]
        if statement.imports and not statement.is_import:
            body = re.sub(r"(?m)^\s*(from \S+ )?import .*", "", statement.text)
            leads += [
                full for path in re.findall(r"(?<![\w.])[\w.]+", body) for full in _through_imports(statement, path)
            ]
        return leads

    def imports_own_module_late(self, statement: Statement) -> bool:
        """Return whether a definition imports one of the user's modules in its body."""
        is_definition = isinstance(statement.tree, ast.FunctionDef | ast.ClassDef)
        return is_definition and any(self.is_own(each.path) for each in statement.imports)

    @cached_property
    def active(self) -> list[Statement]:
        """The statements that may do more than bind their own names, when their module is imported."""
        return [
            statement
            for statement in self.statements
            if not statement.only_binds or (statement.is_import and self.is_own(statement.imports[0].path))
        ]

    @cached_property
    def altering_libraries(self) -> list[Statement]:
        """The statements that change a library's state in a way that matters, themselves or by the calls they make."""
        own_acts = {each: acts_on_libraries(each.tree, self._libraries(each)) for each in self.statements}
        acts = {}
        for statement in self.active:
            if isinstance(statement.tree, ast.FunctionDef | ast.ClassDef):
                acts[statement] = registrations(statement.tree, self._libraries(statement))
            else:
                acts[statement] = [act for reached in self.reach(statements=[statement]) for act in own_acts[reached]]
        are_errors = any(makes_warnings_errors(act) for each in acts.values() for act in each)
        are_counted = any("catch_warnings(record=True" in statement.text for statement in self.statements)
        return [
            statement
            for statement, its_acts in acts.items()
            if any(may_alter_results(act, warnings_matter=are_errors or are_counted) for act in its_acts)
        ]

    def _libraries(self, statement: Statement) -> dict[str, str]:
        """Return the full path of each name in a statement that stands for a library, or for part of its state."""
        binders = [other for path in statement.uses for other in self._binders[statement.module, first_name(path)]]
        found = self._imported(statement)
        for other in (*(each for each in binders if isinstance(each.tree, ast.Assign)), statement):
            found |= aliases(other.tree, self._imported(other))
        return found

    def _imported(self, statement: Statement) -> dict[str, str]:
        """Return the full path of each name in a statement that it or its module imports from a library."""
        used = set(map(first_name, statement.uses))
        outer = (each for name in used for other in self._binders[statement.module, name] for each in other.imports)
        imports = [*(each for each in outer if each.name in used), *statement.imports]
        return {each.name: each.path for each in imports if not self.is_own(each.path)}


def _through_imports(statement: Statement, path: str) -> list[str]:
    """Return the full paths that a path stands for, if the statement imports its first name."""
    name = first_name(path)
    return [each.path + path.removeprefix(name) for each in statement.imports if each.name == name]
