"""Split one of the user's modules into its top-level statements, each without the text that cannot affect results.

What is left out is comments, layout, docstrings, type hints, plain printing, and the blocks that an import does not
run.
"""

import ast
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from harness.usercode.python.bytecode import bound_names, global_paths
from harness.usercode.python.modules import Source
from harness.usercode.python.sources import imported_names, parse

_NEVER_TRUE = re.compile(r"__name__ == '__main__'|'__main__' == __name__|(\w+\.)?TYPE_CHECKING")
#: The decorators and base classes that are known to make no use of a hint's value. Any other may.
_IGNORES_HINTS = re.compile(
    r"([\w.]+\.)?(n?jit|(lru_)?cache|wraps|(static|class|abstract)method|(cached_)?property|dataclass|NamedTuple|ABC)\b"
)
_SHOWS = re.compile(r"print|(?i:_?log(ger|ging)?)\.(debug|info|warning)")
#: The calls that people print, and that neither alter a value nor draw a random number.
_ONLY_LOOKS = re.compile(
    r"len|round|type|str|repr|.*\.(mean|std|var|sum|min|max|round|head|describe|summary|shape|format)"
)
_READS_HINTS = re.compile(r"__annotations__|get_type_hints|get_annotations|\.annotation\b|fields\(")


class Import(NamedTuple):
    """One name that an import binds."""

    name: str  # or "*"
    path: str  # what it stands for, from the top of its package


@dataclass(frozen=True, eq=False)
class Statement:
    """One top-level statement of a module. An import of several names counts as one statement for each."""

    module: str
    tree: ast.stmt
    text: str
    binds: set[str]  # the global names
    uses: set[str]  # the paths that begin with a global name, also in the bodies of its functions
    imports: list[Import]  # also those in the bodies of its functions

    @property
    def is_import(self) -> bool:
        """Whether it is an import and nothing else."""
        return isinstance(self.tree, ast.Import | ast.ImportFrom)

    @property
    def only_binds(self) -> bool:
        """Whether running it plainly does no more than bind its names: it calls nothing, and alters no other value."""
        tree = self.tree
        if isinstance(tree, ast.FunctionDef):
            return not tree.decorator_list and not _contains(tree.args, ast.Call)
        if isinstance(tree, ast.Assign):
            to_names = not any(_contains(target, ast.Attribute, ast.Subscript) for target in tree.targets)
            return to_names and not _contains(tree.value, ast.Call, ast.comprehension, ast.Starred)
        return self.is_import and bool(self.binds)

    def strings(self) -> set[str]:
        """Return the strings that are written in it."""
        constants = (node.value for node in ast.walk(self.tree) if isinstance(node, ast.Constant))
        return {value for value in constants if isinstance(value, str)}


def _contains(tree: ast.AST, *kinds: type) -> bool:
    return any(isinstance(node, kinds) for node in ast.walk(tree))


class _Stripper(ast.NodeTransformer):
    """A transformer that removes what cannot affect results from a module's tree."""

    def __init__(self, *, reads_hints: bool) -> None:
        self.reads_hints = reads_hints  # whether the module's own code does
        self.keeps_hints = reads_hints  # in the body that is being transformed
        self.is_in_class = False  # whether that is the body of a class which may have fields

    def generic_visit(self, node: ast.AST) -> ast.AST:
        """Transform a node's children, and put `pass` in a body that is left empty."""
        super().generic_visit(node)
        if getattr(node, "body", None) == []:
            vars(node)["body"] = [ast.Pass()]
        return node

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        """Drop a docstring or any other lone constant, and a call that does no more than print or log some values."""
        value = node.value
        if isinstance(value, ast.Call) and _SHOWS.fullmatch(ast.unparse(value.func)):
            calls = (each for each in ast.walk(value) if isinstance(each, ast.Call) and each is not value)
            only_looks = all(_ONLY_LOOKS.fullmatch(ast.unparse(call.func)) for call in calls)
            does_more = not only_looks or _contains(value, ast.NamedExpr, ast.Starred, ast.comprehension)
            return node if does_more or any(each.arg == "file" for each in value.keywords) else None
        return None if isinstance(value, ast.Constant) else node

    def visit_If(self, node: ast.If) -> ast.AST | list[ast.stmt]:
        """Drop a branch that is run only by a script or a type checker."""
        self.generic_visit(node)
        return node.orelse if _NEVER_TRUE.fullmatch(ast.unparse(node.test)) else node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        """Drop a variable's hint. In a class only its value is dropped, since a hint may make a field."""
        if self.keeps_hints or re.search(r"ClassVar|InitVar|KW_ONLY", ast.unparse(node.annotation)):
            return node
        if self.is_in_class:
            node.annotation = ast.Constant(...)
            return node
        return ast.copy_location(ast.Assign([node.target], node.value), node) if node.value else None

    def _visit_definition(self, node: ast.FunctionDef | ast.ClassDef) -> ast.AST:
        """Transform a function or a class, and drop its hints unless something that is unknown may read them."""
        outer = self.keeps_hints, self.is_in_class
        readers = [*node.decorator_list, *(node.bases if isinstance(node, ast.ClassDef) else ())]
        may_be_read = not all(_IGNORES_HINTS.match(ast.unparse(reader)) for reader in readers)
        self.is_in_class = isinstance(node, ast.ClassDef) and bool(readers)
        if isinstance(node, ast.ClassDef):
            self.keeps_hints |= may_be_read
        else:
            self.keeps_hints = self.reads_hints
            if not (self.keeps_hints or may_be_read):
                node.returns = None
                for argument in ast.walk(node.args):
                    if isinstance(argument, ast.arg):
                        argument.annotation = None
        self.generic_visit(node)
        self.keeps_hints, self.is_in_class = outer
        return node

    visit_FunctionDef = visit_ClassDef = _visit_definition


def _imports(tree: ast.stmt, source: Source) -> Iterator[Import]:
    """Yield the names that are imported anywhere in a statement."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for imported, alias in zip(imported_names(node, source), node.names, strict=True):
                if imported.member in (None, "*"):
                    yield Import(imported.bound, imported.module if imported.member or alias.asname else imported.bound)
                else:
                    yield Import(imported.bound, f"{imported.module}.{imported.member}".strip("."))


def _one_import_each(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """Yield the statements, with each import split into one for each of its names."""
    for tree in body:
        if isinstance(tree, ast.Import):
            yield from (ast.Import([alias]) for alias in tree.names)
        elif isinstance(tree, ast.ImportFrom):
            yield from (ast.ImportFrom(tree.module, [alias], tree.level) for alias in tree.names)
        else:
            yield tree


def read_statements(source: Source) -> list[Statement]:
    """Return a module's top-level statements, in order."""
    module = parse(source)
    _Stripper(reads_hints=bool(_READS_HINTS.search(source.text))).visit(module)
    statements = []
    for tree in _one_import_each(module.body):
        text = ast.unparse(tree)
        with warnings.catch_warnings(action="ignore"):  # Python gives its warnings when it loads the module
            code = compile(text, source.path, "exec", dont_inherit=True, optimize=0)
        statements.append(
            Statement(source.name, tree, text, bound_names(code), global_paths(code), list(_imports(tree, source)))
        )
    return statements
