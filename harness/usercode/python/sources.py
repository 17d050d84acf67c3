"""Find a user's source files: the one that a scenario names, and the local modules that it imports."""

import ast
import tokenize
from collections.abc import Iterator
from pathlib import Path

from estimators.support.errors import InputError
from harness.shadowing import ROOT
from harness.usercode.python.modules import Source

MOST_SOURCE_BYTES = 20_000_000


def imported_names(node: ast.Import | ast.ImportFrom, source: Source) -> list[tuple[str, str, str | None]]:
    """For each name in an import: the name that it binds, the module, and what it takes from the module."""
    if isinstance(node, ast.Import):
        return [(alias.asname or alias.name.partition(".")[0], alias.name, None) for alias in node.names]
    parts = source.name.split(".")
    base = parts[: len(parts) - node.level + source.is_package] if node.level else []
    module = ".".join([*base, *filter(None, [node.module])])
    return [(alias.asname or alias.name, module, alias.name) for alias in node.names]


def _wanted_modules(tree: ast.AST, source: Source) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for _, module, member in imported_names(node, source):
                yield f"{module}.{member}".strip(".") if member else module


def _locate(name: str, roots: list[Path]) -> Source | None:
    for root in roots:
        stem = root.joinpath(*name.split("."))
        if root == ROOT and name.partition(".")[0] in ("estimators", "scenarios", "harness"):
            continue
        for path in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")):
            if path.is_file():
                return _read(name, path)
    return None


def _read(name: str, path: Path) -> Source:
    if path.stat().st_size > MOST_SOURCE_BYTES:
        raise InputError(f"{path} is over the limit of {MOST_SOURCE_BYTES:,} bytes. Keep data in a data file.")
    try:
        with tokenize.open(path) as file:
            return Source(name, str(path), file.read(), path.name == "__init__.py")
    except (SyntaxError, UnicodeDecodeError):
        raise InputError(f"{path} is not UTF-8 text, so Python cannot read it. Save it as UTF-8.") from None


def parse(source: Source) -> ast.Module:
    try:
        return ast.parse(source.text, source.path)
    except SyntaxError as error:
        raise InputError(f"{source.path}, line {error.lineno or 1}: {error.msg}. Correct the code.") from None


def collect(name: str, path: Path, roots: list[Path], within: str = "") -> dict[str, Source]:
    """The module at `path` and all that it imports from under `roots`, whose names begin with `within`."""
    sources = {name: _read(name, path)}
    waiting = [sources[name]]
    asked = {name}
    while waiting:
        source = waiting.pop()
        for wanted in [source.name, *_wanted_modules(parse(source), source)]:
            parts = wanted.split(".")
            for prefix in (".".join(parts[: n + 1]) for n in range(len(parts))):
                if prefix and prefix not in asked and prefix.startswith(within):
                    asked.add(prefix)
                    if located := _locate(prefix, roots):
                        sources[prefix] = located
                        waiting.append(located)
    return sources


def find_module(name: str, root: Path) -> Path | None:
    """The file of a dotted module under `root`, if it is there."""
    located = _locate(name, [root])
    return Path(located.path) if located else None
