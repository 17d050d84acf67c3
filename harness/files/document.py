"""Read a scenario or cluster file, which is YAML, as plain values whose lines are remembered.

The lines let an error that is found later say where in the file the bad value is. Only mappings, lists, text, numbers,
Booleans and null are built, so a file cannot run code. Its size, its depth and the growth of its aliases are limited.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from estimators.support.errors import InputError, OptionError
from estimators.support.messages import warn
from estimators.support.options import build
from harness.files.encoding import detect_encoding
from harness.files.marked_numbers import find_marked_number
from harness.files.paths import require_file

T = TypeVar("T")
#: The path from the top of a document to a value: the keys of mappings, and positions in lists.
Keys = tuple[str | int, ...]

MOST_BYTES = 1_000_000
MOST_VALUES = 200_000  # with every alias written out
MOST_DEPTH = 20

_TAG = "tag:yaml.org,2002:"  # the prefix of YAML's standard types


@dataclass
class Document:
    """The content of a scenario or cluster file, or of a mapping given in its place.

    Code that checks the content uses `error` or `at`, so that its messages name the file and the line.
    """

    name: str  # what messages call it
    content: dict[str, Any]
    folder: Path  # where its relative paths start
    text: str = ""  # the file's text, which is empty for a mapping
    lines: dict[Keys, int] = field(default_factory=dict)  # the line of each value, from 1

    def place(self, keys: Keys) -> str:
        """Return the document's name with the line of `keys`, or of the nearest key above it that the file has.

        A mapping has no lines, so its name is returned alone.
        """
        known = next((keys[:n] for n in range(len(keys), -1, -1) if keys[:n] in self.lines), None)
        return self.name if known is None else f"{self.name}, line {self.lines[known]}"

    def error(self, keys: Keys, message: str) -> InputError:
        """Return an error whose message starts with the place of `keys`."""
        return InputError(f"{self.place(keys)}: {message}")

    @contextmanager
    def at(self, *keys: str | int, otherwise: Keys = ()) -> Iterator[None]:
        """Turn an `OptionError` raised inside the block into an `InputError` that gives its place.

        The place is that of its option under `keys`, or under `otherwise` if the file has it only there.
        """
        try:
            yield
        except OptionError as error:
            here = (*keys, error.option)
            there = (*otherwise, error.option)
            is_only_there = here not in self.lines and otherwise and there in self.lines
            raise self.error(there if is_only_there else here, str(error)) from None

    def build(self, cls: type[T], values: Mapping[str, Any], *keys: str) -> T:
        """Build a dataclass of options from the `values` that are under `keys`. An error gives the bad key's place."""
        with self.at(*keys):
            return build(cls, values, "key")


def read_document(source: Path | Mapping[str, Any], name: str) -> Document:
    """Read a YAML file, or wrap a mapping, which messages will then call `name`.

    Raise an `InputError` that names the line if the file is not valid YAML, is over a limit, or is not a mapping.
    """
    if isinstance(source, Mapping):
        return Document(name, dict(source), Path.cwd())
    require_file(source)
    if source.stat().st_size > MOST_BYTES:
        raise InputError(f"{source}, line 1: the file is over the limit of {MOST_BYTES:,} bytes. Use ranges.")
    text = source.read_text(detect_encoding(source), errors="replace").removeprefix("\ufeff")
    document = Document(name=str(source), content={}, folder=source.resolve().parent, text=text, lines={(): 1})
    content = _YamlReader(document).read()
    if not isinstance(content, dict) or not content:
        fault = "is not a set of 'key: value' lines" if content else "is empty"
        raise document.error((), f"the file {fault}. Write one 'key: value' a line; 'gcomp new' makes an example.")
    document.content = content
    return document


def parse_text(text: str) -> dict[str, Any]:
    """Return the content of a scenario's text, such as a store keeps, or nothing if it cannot be read."""
    try:
        content = _YamlReader(Document("", {}, Path(), text)).read()
    except InputError:
        return {}
    return content if isinstance(content, dict) else {}


class _YamlReader:
    """A builder of plain values from a document's text, which records their lines in the document.

    It works on the tree of YAML nodes, where lines are known and aliases can be counted before they grow.
    """

    def __init__(self, document: Document) -> None:
        self.document = document
        self.values = 0  # how many have been built
        self.yaml = YAML(typ="safe", pure=True)

    def error(self, line: int, message: str) -> InputError:
        """Return an error at this line, which counts from 0 as the parser's lines do."""
        return InputError(f"{self.document.name}, line {line + 1}: {message}")

    def read(self) -> Any:
        """Parse the text, and return its value, or None if it is empty."""
        text = self.document.text
        try:
            root = self.yaml.compose(text)
        except RecursionError:
            raise self.error(0, f"nesting is over the limit of {MOST_DEPTH} levels. Flatten it.") from None
        except MarkedYAMLError as error:
            mark = error.context_mark if "flow" in (error.context or "") else error.problem_mark
            remedy = "Check the indentation, brackets and quotes."
            if "\\t" in str(error.problem) or "\u00a0" in text:
                remedy = "Use plain spaces, not tabs or no-break spaces."
            raise self.error(mark.line if mark else 0, f"this is not valid YAML: {error.problem}. {remedy}") from None
        except YAMLError as error:
            line = text.count("\n", 0, getattr(error, "position", 0))
            raise self.error(line, "there is a control character. Save the file as plain text.") from None
        return None if root is None else self.value(root, ())

    def value(self, node: Node, keys: Keys, depth: int = 0) -> Any:
        """Return the plain value of the node at `keys`, and record its line. A date stays text."""
        line = node.start_mark.line
        self.values += 1
        if self.values > MOST_VALUES:
            raise self.error(line, f"aliases expand past the limit of {MOST_VALUES:,} values. Use fewer.")
        if depth > MOST_DEPTH:
            raise self.error(line, f"nesting is over the limit of {MOST_DEPTH} levels. Flatten it.")
        self.document.lines.setdefault(keys, line + 1)
        kind = str(node.tag).removeprefix(_TAG)
        if isinstance(node, SequenceNode) and kind == "seq":
            self.check_commas(node)
            return [self.value(item, (*keys, i), depth + 1) for i, item in enumerate(node.value)]
        if isinstance(node, MappingNode) and kind == "map":
            self.check_commas(node)
            return self.mapping(node, keys, depth)
        if isinstance(node.value, str) and kind in ("str", "timestamp", "value"):
            return node.value
        if isinstance(node.value, str) and kind in ("int", "float", "bool", "null"):
            try:
                return self.yaml.constructor.construct_object(node)
            except (ValueError, KeyError, IndexError):
                raise self.error(line, f"{node.value[:40]!r} is not a valid {kind}. Put it in quotes.") from None
        raise self.error(line, f"the tag {node.tag} is not supported. Write a plain value.")

    def check_commas(self, node: SequenceNode | MappingNode) -> None:
        """Refuse a number with a thousands mark in a list or a mapping, and warn of one that may have a comma."""
        found = find_marked_number(node, self.document.text)
        if found and found.is_certain:
            raise self.error(found.line, f"{found.text} has a thousands mark. Write it without one, as in 1000.")
        if found:
            warn(
                f"{self.document.name}, line {found.line + 1}: {found.text} was read as two values. If it is one, "
                "write it with no thousands mark, or with a decimal point. If not, put a space after the comma."
            )

    def mapping(self, node: MappingNode, keys: Keys, depth: int) -> dict[str, Any]:
        """Return a mapping node as a dict, and refuse a key that is repeated.

        The keys that `<<` merges in come after its own, and never replace them.
        """
        own: dict[str, Any] = {}
        merges: list[Node] = []
        for key, item in node.value:
            line = key.start_mark.line
            if not isinstance(key.value, str):
                raise self.error(line, "a key must be a name, not a list or a mapping.")
            if key.tag == f"{_TAG}merge":
                merges += item.value if isinstance(item, SequenceNode) else [item]
                continue
            if key.value in own:
                first = self.document.lines[*keys, key.value]
                raise self.error(line, f"duplicate key {key.value!r}, first given on line {first}. Remove one.")
            self.document.lines.setdefault((*keys, key.value), line + 1)
            own[key.value] = self.value(item, (*keys, key.value), depth + 1)
        for item in merges:
            merged = self.value(item, keys, depth + 1)
            if not isinstance(merged, dict):
                raise self.error(item.start_mark.line, "'<<' merges mappings only. Point it at one.")
            own |= {key: value for key, value in merged.items() if key not in own}
        return own
