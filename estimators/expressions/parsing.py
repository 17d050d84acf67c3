"""Parse an expression into a tree, by precedence climbing, and say where and why one cannot be read.

Every spelling of an operator or a constant becomes one standard form here, so that `evaluation.py` knows only those.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from estimators.support.errors import OptionError

MOST_CHARACTERS = 10_000
MOST_DEPTH = 100  # of operators and functions inside one another

_TOKEN = re.compile(
    r"""(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)L?|(?P<text>"[^"]*"|'[^']*')|`(?P<quoted>[^`]+)`"""
    r"|(?P<name>\.?[^\W\d][\w.\u0300-\u036f]*)(?P<keyword>\s*=(?!=))?"
    r"|(?P<symbol>%in%|%%|%/%|\*\*|&&|\|\||[<>=!]=|[-+*/^<>&|!(),:\[\]])"
)
#: The start of a definition: a name, bare or in backticks, and then = or R's arrow.
_DEFINED = re.compile(r"\s*(?:`(?P<quoted>[^`]+)`|(?P<name>\.?[^\W\d][\w.\u0300-\u036f]*))\s*(?:=(?!=)|<-)")
_SPELLINGS = {"and": "&", "&&": "&", "or": "|", "||": "|", "not": "!", "**": "^", "%in%": "in", "in": "in"}
_CONSTANTS = {"NA": math.nan, "Inf": math.inf} | {
    spelling(str(value)): value for value in (True, False) for spelling in (str.upper, str.lower, str.title)
}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
#: How tightly each binary operator binds. `!` comes between `&` and the comparisons, and a sign just below `^`.
_PRECEDENCE = {
    "|": 1,
    "&": 2,
    **dict.fromkeys([*COMPARISONS, "in"], 4),
    "+": 5,
    "-": 5,
    "*": 6,
    "/": 6,
    "%%": 7,
    "%/%": 7,
    ":": 8,
    "^": 10,
}
_OF_PREFIXES = {"!": 3, "-": 9, "+": 9}
_CLOSING = {"(": ")", "[": "]"}
_REMEDIES = {
    "=": "To compare, write ==.",
    "'": "Close the quotes.",
    '"': "Close the quotes.",
    "~": "For not, write !. In place of case_when(), put one ifelse() inside another.",
    "$": "Write a column's name alone, without that of its data frame.",
}


@dataclass(frozen=True)
class Node:
    """A part of an expression. An operator is a call of the function that has its symbol as a name."""

    kind: Literal["constant", "name", "call"]
    value: Any  # the constant, or the name of the variable or function
    place: int  # of its first character, or of an operator's symbol
    arguments: tuple["Node", ...] = ()
    depth: int = 1
    keyword: str | None = None  # its name, if it is a named argument

    def names(self) -> Iterator["Node"]:
        """Yield the variables that it uses, from left to right."""
        if self.kind == "name":
            yield self
        for argument in self.arguments:
            yield from argument.names()


class _Token(NamedTuple):
    kind: Literal["constant", "name", "keyword", "symbol", "end"]
    value: Any
    place: int


class Source(NamedTuple):
    """The text of an expression, and the option that gave it."""

    text: str
    option: str

    def error(self, place: int, message: str) -> OptionError:
        """Return an error that quotes the expression, and says at which of its characters the fault lies."""
        start = max(0, place - 40)
        shown = "..." * bool(start) + self.text[start : place + 40] + "..." * (len(self.text) > place + 40)
        where = "at its end" if place >= len(self.text) else f"at character {place + 1}"
        return OptionError(self.option, f"{self.option} {shown!r}, {where}: {message}")


def split_definition(source: Source) -> tuple[str, int]:
    """Return the name that a definition such as `old = age > 64` gives, and the place where its expression starts."""
    match = _DEFINED.match(source.text)
    if not match:
        raise source.error(0, "a definition must begin with the new column's name and =, as in old = age > 64.")
    return match["quoted"] or match["name"], match.end()


def parse(source: Source, start: int = 0) -> Node:
    """Return the tree of the expression that begins at the place `start`, or raise an `OptionError`."""
    if len(source.text) > MOST_CHARACTERS:
        raise source.error(MOST_CHARACTERS, f"the limit is {MOST_CHARACTERS:,} characters. Shorten it.")
    parser = _Parser(source, start)
    tree = parser.expression(0)
    parser.expect(None)
    return tree


def _tokens(source: Source, place: int) -> Iterator[_Token]:
    """Yield the tokens of an expression from a place on, and at last one for its end."""
    text = source.text
    while place < len(text):
        if text[place].isspace():
            place += 1
            continue
        match = _TOKEN.match(text, place)
        if not match:
            remedy = _REMEDIES.get(
                text[place], "Put text in straight quotes, and a name with such marks in `backticks`."
            )
            raise source.error(place, f"{text[place]!r} cannot stand there. {remedy}")
        word = match["name"] or match["symbol"]
        if match["number"] or match["text"]:
            yield _Token("constant", float(match["number"]) if match["number"] else match["text"][1:-1], place)
        elif match["keyword"]:
            yield _Token("keyword", word, match.end() - 1)
        elif word in _CONSTANTS:
            yield _Token("constant", _CONSTANTS[word], place)
        elif match["symbol"] or word in _SPELLINGS:
            yield _Token("symbol", _SPELLINGS.get(word, word), place)
        else:
            yield _Token("name", word or match["quoted"], place)
        place = match.end()
    yield _Token("end", None, len(text))


class _Parser:
    """The reader of one expression's tokens, from left to right."""

    def __init__(self, source: Source, start: int) -> None:
        self.source = source
        self.tokens = list(_tokens(source, start))[::-1]  # so that the next is the last
        self.depth = 0

    def next_symbol(self) -> str | None:
        """Return the next token if it is a symbol, without taking it."""
        return self.tokens[-1].value if self.tokens[-1].kind == "symbol" else None

    def expect(self, closing: str | None) -> None:
        """Take the closing bracket that must come next. None stands for the end of the expression."""
        token = self.tokens.pop()
        if token.kind == ("symbol" if closing else "end") and token.value == closing:
            return
        if token.kind == "end" or (closing and token.value in (")", "]")):
            raise self.source.error(token.place, f"a bracket is still open. Add {closing}.")
        if token.kind == "symbol" and token.value in (")", "]"):
            raise self.source.error(token.place, "that closes no bracket. Remove it.")
        raise self.source.error(
            token.place,
            "an operator is missing. Join conditions with & or |, and put a name with spaces in `backticks`.",
        )

    def call(self, function: str, place: int, *arguments: Node) -> Node:
        depth = 1 + max((argument.depth for argument in arguments), default=0)
        self.check_depth(depth, place)
        return Node("call", function, place, arguments, depth)

    def check_depth(self, depth: int, place: int) -> None:
        if depth > MOST_DEPTH:
            raise self.source.error(place, f"that is over the limit of {MOST_DEPTH} nested operations. Simplify it.")

    def expression(self, least: int) -> Node:
        """Read an expression whose operators bind at least as tightly as `least`."""
        self.depth += 1
        self.check_depth(self.depth, self.tokens[-1].place)
        left = self.operand()
        has_compared = False
        while _PRECEDENCE.get(self.next_symbol() or "", -1) >= least:
            operator = self.tokens.pop()
            precedence = _PRECEDENCE[operator.value]
            if operator.value in COMPARISONS and has_compared:
                raise self.source.error(operator.place, "comparisons cannot be chained. Write 0 < x & x < 1.")
            has_compared = operator.value in COMPARISONS
            right = self.expression(precedence + (operator.value != "^"))  # powers group from the right
            left = self.call(operator.value, operator.place, left, right)
        self.depth -= 1
        return left

    def operand(self) -> Node:
        """Read a constant, a name, a function's call, a list, or whatever is in brackets or follows a prefix."""
        token = self.tokens.pop()
        if token.kind == "constant":
            return Node("constant", token.value, token.place)
        if token.kind == "name":
            if self.next_symbol() != "(":
                return Node("name", token.value, token.place)
            return self.call(token.value, token.place, *self.items(self.tokens.pop().value, named=token.value != "c"))
        if token.kind == "keyword":
            raise self.source.error(token.place, f"'=' cannot stand there. {_REMEDIES['=']}")
        if token.value in _OF_PREFIXES:
            return self.call(token.value, token.place, self.expression(_OF_PREFIXES[token.value]))
        if token.value in _CLOSING:
            items = self.items(token.value)
            return items[0] if token.value == "(" and len(items) == 1 else self.call("c", token.place, *items)
        raise self.source.error(token.place, "a name or a value is missing. Add one.")

    def items(self, opening: str, *, named: bool = False) -> list[Node]:
        """Read expressions with commas between them, up to the bracket that closes `opening`. They may be `named`."""
        items = []
        while True:
            keyword = self.tokens.pop().value if named and self.tokens[-1].kind == "keyword" else None
            item = replace(self.expression(0), keyword=keyword)
            if keyword and item.kind == "name" and item.value in ("T", "F"):  # elsewhere these may be columns
                item = replace(item, kind="constant", value=item.value == "T")
            items.append(item)
            if self.next_symbol() != ",":
                break
            self.tokens.pop()
        self.expect(_CLOSING[opening])
        return items
