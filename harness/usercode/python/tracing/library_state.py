"""Tell whether a statement changes the state of a library, as `pd.set_option(...)` or `os.environ[...] = ...` does.

No value of the user's shows such a change, so the statement counts as part of every function in its files.
"""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping

#: What is done to show, log or save things, or to values and generators that are compared in their own right.
_HARMLESS = re.compile(
    r"(logging|matplotlib|seaborn|pprint|IPython|rich|tqdm|time|gc|random|sys\.(path|stdout|stderr))\b"
    r"|numpy(?!\.save)[\w.]*\(|pandas\.testing\.|os\.environ(\[|\.setdefault\()'\w+_NUM_THREADS'"
    r"|os\.(makedirs|mkdir)\(|pathlib\..*\.mkdir\(|sklearn\.set_config\(display=\S+\)|typing\."
    r"|pandas\.(options\.|set_option\(')(display\.|max_|width|precision|float_format|(mode\.)?chained_assignment)"
)
_RESTORES = re.compile(r"(catch_warnings|errstate|context|printoptions|_limits)\(")
#: A value that is the library's own state, and no new object, such as `os.environ` or `decimal.getcontext()`.
_STATE = re.compile(r"\w+(\.\w+)*(\.get\w*\(\))?|get\w*\(\)")
_HANDLES_WARNINGS = re.compile(r"warnings\.|numpy\.seterr")
_ONLY_SHOWS_OR_HIDES = re.compile(r"warnings\.warn\(|(?!.*'(error|raise)').*'(ignore|default|once|always|module|warn)'")


def _root(node: ast.AST) -> str:
    """Return the name that a chain of attributes, subscripts and calls begins with, or "" if there is none."""
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else ""


def _is_act(node: ast.AST) -> bool:
    """Return whether a node is a call that is made for its effect, or an attribute or item that is assigned."""
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Call)
    if isinstance(node, ast.Call):  # which may return the former settings
        return bool(re.search(r"\bset(err|_option|_config)$", ast.unparse(node.func)))
    return isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load)


def _acts(node: ast.AST, *, is_in_function: bool = False) -> Iterator[ast.AST]:
    """Yield the acts in some code. A function's `with` block is passed over if it undoes what is done in it."""
    if _is_act(node):
        yield node.value if isinstance(node, ast.Expr) else node
    elif not (is_in_function and isinstance(node, ast.With) and _RESTORES.search(ast.unparse(node.items[0]))):
        for child in ast.iter_child_nodes(node):
            yield from _acts(child, is_in_function=is_in_function or isinstance(node, ast.FunctionDef))


def acts_on_libraries(tree: ast.stmt, libraries: Mapping[str, str]) -> list[str]:
    """Return the text of each call or assignment by which a statement acts on one of the imported `libraries`."""
    return _in_full(_acts(tree), libraries)


def aliases(tree: ast.stmt, libraries: Mapping[str, str]) -> dict[str, str]:
    """Return the names to which a statement gives a library's own state, as `env = os.environ` does, with its path."""
    assignments = (node for node in ast.walk(tree) if isinstance(node, ast.Assign))
    return {
        target.id: path
        for node in assignments
        for target in node.targets
        if isinstance(target, ast.Name) and _STATE.fullmatch(ast.unparse(node.value))
        for path in _in_full([node.value], libraries)
    }


def registrations(definition: ast.FunctionDef | ast.ClassDef, libraries: Mapping[str, str]) -> list[str]:
    """Return the decorators that hand a definition to a library, which may then call it, as with a pandas accessor."""
    return [text for text in _in_full(definition.decorator_list, libraries) if re.search("register|overload", text)]


def _in_full(nodes: Iterable[ast.AST], libraries: Mapping[str, str]) -> list[str]:
    """Return the text of each node that begins with a library's name, with that name written in full."""
    rooted = ((_root(node), ast.unparse(node)) for node in nodes)
    return [libraries[root] + text.removeprefix(root) for root, text in rooted if root in libraries]


def makes_warnings_errors(act: str) -> bool:
    """Return whether an act may turn warnings into errors, which makes replicates fail."""
    return bool(_HANDLES_WARNINGS.match(act)) and not _ONLY_SHOWS_OR_HIDES.match(act)


def may_alter_results(act: str, *, warnings_matter: bool) -> bool:
    """Return whether an act matters. Hiding a warning does so only where warnings are counted, or some are errors."""
    return warnings_matter if _HANDLES_WARNINGS.match(act) else not _HARMLESS.match(act)
