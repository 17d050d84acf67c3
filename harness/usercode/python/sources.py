"""Find a user's source files: the one that a scenario names, and the modules of their own that it imports.

Imports are found by parsing the source, which is not run here.
"""

import ast
import contextlib
import sys
import tokenize
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from estimators.support.errors import InputError
from harness.shadowing import ROOT
from harness.usercode.base import SourceFiles
from harness.usercode.python.local import is_local_file
from harness.usercode.python.modules import PythonCode, Source

MOST_SOURCE_BYTES = 20_000_000


class ImportedName(NamedTuple):
    """One of the names in an import statement."""

    bound: str  # the name that it binds in the importing module
    module: str  # the full name of the module that it comes from
    member: str | None  # what `from module import ...` takes, or None for `import module`


def imported_names(node: ast.Import | ast.ImportFrom, source: Source) -> list[ImportedName]:
    """Return each of the names in an import statement of `source`, with relative imports made absolute."""
    if isinstance(node, ast.Import):
        return [
            ImportedName(bound=alias.asname or alias.name.partition(".")[0], module=alias.name, member=None)
            for alias in node.names
        ]
    parts = source.name.split(".")
    # A relative import starts from the package that holds the source, and goes up one for each further dot.
    base = parts[: len(parts) - node.level + source.is_package] if node.level else []
    module = ".".join([*base, *filter(None, [node.module])])
    return [ImportedName(bound=alias.asname or alias.name, module=module, member=alias.name) for alias in node.names]


def _imported_modules(tree: ast.AST, source: Source) -> Iterator[str]:
    """Yield the dotted names that a module's imports may refer to, including imports inside its functions.

    `from a import b` gives a.b, since b may be a module.
    """
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for imported in imported_names(node, source):
                yield f"{imported.module}.{imported.member}".strip(".") if imported.member else imported.module


def _locate(name: str, roots: list[Path]) -> Source | None:
    """Return the source of a module under the first of `roots` that has it, or None. This project's are passed over."""
    for root in roots:
        stem = root.joinpath(*name.split("."))
        if root == ROOT and name.partition(".")[0] in ("estimators", "scenarios", "harness"):
            continue
        for path in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
            if path.is_file():
                return _read_source(name, path)
    return None


def _read_source(name: str, path: Path) -> Source:
    """Read a module's file in the encoding that Python would use. Refuse one that is too large or is not text."""
    if path.stat().st_size > MOST_SOURCE_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_SOURCE_BYTES:,} bytes. Keep data in a data file.")
    try:
        with tokenize.open(path) as file:
            return Source(name=name, path=str(path), text=file.read(), is_package=path.name == "__init__.py")
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{path} is not UTF-8 text, so Python cannot read it. Save it as UTF-8.") from None


def parse(source: Source) -> ast.Module:
    """Return the syntax tree of a source. A syntax error is reported as bad input, with its line."""
    try:
        return ast.parse(source.text, source.path)
    except SyntaxError as error:
        raise InputError(f"{source.path}, line {error.lineno or 1}: {error.msg}. Correct the code.") from None


def collect(name: str, path: Path, roots: list[Path], within: str = "") -> dict[str, Source]:
    """Return, by name, the module at `path` and all that it imports from under `roots`, directly or not.

    Only imported modules whose names begin with `within` are taken.
    """
    sources = {name: _read_source(name, path)}
    waiting = [sources[name]]
    asked = {name}
    while waiting:
        source = waiting.pop()
        for wanted in [source.name, *_imported_modules(parse(source), source)]:
            parts = wanted.split(".")
            # Importing a.b.c also imports a and a.b.
            for prefix in (".".join(parts[: n + 1]) for n in range(len(parts))):
                if prefix and prefix not in asked and prefix.startswith(within):
                    asked.add(prefix)
                    located = _locate(prefix, roots)
                    if located:
                        sources[prefix] = located
                        waiting.append(located)
    return sources


def with_local_libraries(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    """Return these sources, and those of the user's own modules that they import from elsewhere on Python's path.

    Such modules, like a group's shared helpers, are not sent to the workers. But an edit to them must be noticed.
    """
    found = {source.name: source for source in sources}
    imported = {name.partition(".")[0] for source in sources for name in _imported_modules(parse(source), source)}
    roots = []
    for name in sorted(imported - {name.partition(".")[0] for name in found}):
        with contextlib.suppress(ImportError, ValueError):
            spec = find_spec(name)
            # A folder is a package even if it has no __init__.py.
            folders = [Path(folder) for folder in (spec and spec.submodule_search_locations) or ()]
            roots += [folder.parent for folder in folders if is_local_file(str(folder / "__init__.py"))]
            if spec and spec.origin and not folders and is_local_file(spec.origin):
                roots.append(Path(spec.origin).parent)
    for source in sources if roots else ():
        for name, other in collect(source.name, Path(source.path), roots).items():
            found.setdefault(name, other)
    return tuple(found.values())


def files_of(code: PythonCode) -> SourceFiles:
    """Return the files of some code, with those of the user's own modules that it imports from elsewhere."""
    needed = code.sources
    file = None if needed or not code.module else getattr(sys.modules.get(code.module), "__file__", None)
    if file and is_local_file(file):  # it is named as `module:function`, and is not in the scenario's folder
        root = Path(file).parents[code.module.count(".") + file.endswith("__init__.py")]
        needed = tuple(collect(code.module, Path(file), [root]).values())
    libraries = {
        source.name.replace(".", "/") + ("/__init__.py" if source.is_package else ".py"): Path(source.path)
        for source in with_local_libraries(needed)
        if source not in code.sources
    }
    return SourceFiles([Path(source.path) for source in code.sources], libraries)


def find_module(name: str, root: Path) -> Path | None:
    """Return the file of the module with this dotted name under `root`, or None if it is not there."""
    located = _locate(name, [root])
    return Path(located.path) if located else None
