"""Evaluate a parsed expression on arrays, element by element.

As in R, whatever uses a missing value is missing, unless the answer would be the same whatever it was: `NA & FALSE` is
false. `operands.py` describes the arrays, and `functions.py` lists the functions.
"""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.expressions.functions import FUNCTIONS, OF_WHOLE_COLUMNS, match_arguments
from estimators.expressions.operands import Operand, Values
from estimators.expressions.parsing import COMPARISONS, Node, Source, parse
from estimators.support.arrays import Bools, Floats
from estimators.support.errors import counted, suggest

MOST_IN_A_LIST = 10_000  # items, which a range such as 1:5 makes easy to reach

_COMPARE = dict(
    zip(COMPARISONS, (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal), strict=True)
)
_MIXED = "that mixes text with numbers. Put text in quotes, and numbers without them."
_OUTSIDE_BREAKS = "they lie outside the breaks of cut. Widen those, or add include.lowest = TRUE"
_UNDEFINED = "the result is no number, as for 0/0 or the logarithm of a negative one. Use ifelse() to say what it is"


class Evaluated(NamedTuple):
    """The value of an expression in every row of some data, with the warnings about it."""

    operand: Operand
    warnings: list[str]


class Expression:
    """An expression that a user gave as an option. A fault in it raises an `OptionError` that gives its place."""

    def __init__(self, text: str, option: str, start: int = 0) -> None:
        """Parse the text from the place `start` on. `option` is the name of the option that gave it."""
        self.source = Source(text, option)
        self.tree = parse(self.source, start)

    def names(self, known: Collection[str] | None = None) -> list[str]:
        """Return the names of the variables that it uses, each once. Refuse any that is not among the `known`."""
        for node in self.tree.names():
            if known is not None and node.value not in known:
                remedy = f"{suggest(node.value, known)} Text goes in quotes."
                raise self.source.error(node.place, f"{node.value!r} is not known. {remedy}")
        return list(dict.fromkeys(node.value for node in self.tree.names()))

    def constants(self) -> set[Any]:
        """Return the numbers and the texts that are written in it."""
        nodes = [self.tree]
        for node in nodes:
            nodes += node.arguments
        return {node.value for node in nodes if node.kind == "constant"}

    def condition(self, variables: Mapping[str, Any]) -> Floats:
        """Return 1 where it is true, 0 where it is false, and NaN where that is unknown.

        The variables broadcast, and may be any part of larger arrays.
        """
        with np.errstate(all="ignore"):
            return _Evaluation(self.source, variables, has_whole_columns=False).condition(self.tree)

    def in_rows(self, columns: Mapping[str, Operand], rows: int, *, as_condition: bool = False) -> Evaluated:
        """Return its value in each of the `rows` of some columns. With `as_condition`, it must be true or false."""
        evaluation = _Evaluation(self.source, columns, has_whole_columns=True)
        with np.errstate(all="ignore"):
            result = Operand(evaluation.condition(self.tree)) if as_condition else evaluation.operand(self.tree)
        result = result._replace(values=np.broadcast_to(result.values, rows))
        warnings = list(evaluation.warnings)
        for place, cause, lost in evaluation.made_missing:
            count = int(np.sum(lost & result.missing))
            if count:
                text = f"the value is missing in {counted(count, 'row')}, as {cause}."
                warnings.append(str(self.source.error(place, text)))
        if evaluation.place_of_in is not None and not as_condition:
            evaluation.in_keeps_missing = True
            with np.errstate(all="ignore"):
                count = int(np.sum(evaluation.operand(self.tree).missing & ~result.missing))
            if count:
                text = (
                    f"in is false where a value is missing, as in R, so {counted(count, 'row')} got a value that way."
                )
                remedy = "To keep them missing, write ifelse(is.na(x), NA, ...)."
                warnings.append(str(self.source.error(evaluation.place_of_in, f"{text} {remedy}")))
        return Evaluated(result, warnings)


class _Evaluation:
    """The evaluation of one expression's parts on some variables."""

    def __init__(self, source: Source, variables: Mapping[str, Any], *, has_whole_columns: bool) -> None:
        self.source = source
        self.error = source.error
        self.variables = variables
        self.has_whole_columns = has_whole_columns
        self.warnings: list[str] = []
        self.place_of_in: int | None = None  # of an `in` that has met missing values, and was false for them
        self.in_keeps_missing = False  # whether such an `in` is to be missing instead
        self.made_missing: list[tuple[int, str, Bools]] = []  # where and why a function lost known values, and which

    def numbers(self, node: Node) -> Floats:
        """Return the value of a part that must be numbers."""
        operand = self.operand(node)
        if operand.is_text:
            remedy = operand.why_text or "Compare it with == or in."
            raise self.error(node.place, f"that is text, where a number is needed. {remedy}")
        return operand.values

    def condition(self, node: Node) -> Floats:
        """Return the value of a part that must be true or false."""
        values = self.numbers(node)
        if ((values != 0) & (values != 1) & ~np.isnan(values)).any():
            raise self.error(node.place, "that is a number, where true or false is needed. Compare it, as with > 0.")
        return values

    def operand(self, node: Node) -> Operand:
        """Return the value of any part of the expression."""
        if node.kind != "call":
            return Operand.of(node.value if node.kind == "constant" else self.variables[node.value])
        name = node.value
        if name in ("&", "|", "!"):
            return Operand(_logic(name, *map(self.condition, node.arguments)))
        if name in COMPARISONS:
            return Operand(self.compare(node))
        if name == "in":
            return Operand.of(self.is_among(node))
        arguments = match_arguments(self.source, node)
        if name == "cut":
            return self.cut(node.place, *arguments)
        given = [each for each in arguments if each]
        if FUNCTIONS[name].compute:
            return Operand(self.compute(node, given))
        if name == "ifelse":
            return self.choose(node.place, *given)
        only = self.operand(given[0])
        return Operand.of(only.missing) if name in ("missing", "is.na") else only.as_text()

    def compute(self, call: Node, arguments: list[Node]) -> Floats:
        """Apply a function of numbers, and note the rows in which it has no value although its arguments have."""
        if call.value in OF_WHOLE_COLUMNS and not self.has_whole_columns:
            raise self.error(call.place, f"{call.value} is only for the columns of a data file. Use arithmetic.")
        function = FUNCTIONS[call.value].compute
        assert function is not None
        numbers = [self.numbers(each) for each in arguments]
        result = np.asarray(function(*numbers))
        if self.has_whole_columns:
            lost = np.isnan(result) & ~np.any(np.isnan(np.broadcast_arrays(*numbers)), axis=0)
            self.made_missing += [(call.place, _UNDEFINED, lost)] if lost.any() else []
        return result

    def equals(self, place: int, variable: Operand, other: Operand) -> Bools:
        """Return whether each value equals the other's. Raise a `LookupError` for text that a column never has."""
        if variable.meaning and other.is_text and not other.values.ndim and not other.is_na:
            return np.isin(variable.values, np.array(variable.meaning(other.values.item()), variable.values.dtype))
        first, second = self.alike(place, variable, other)
        return np.asarray(first.values == second.values)

    def alike(self, place: int, first: Operand, second: Operand) -> tuple[Operand, Operand]:
        """Return two operands as both numbers or both text, or refuse them. Beside text, codes are their labels."""
        if first.is_text == second.is_text:
            return first, second
        text, numbers = (first, second) if first.is_text else (second, first)
        if not (numbers.labels or numbers.is_na):
            raise self.error(place, f"that mixes text with numbers. {text.why_text}" if text.why_text else _MIXED)
        return first.as_text(), second.as_text()

    def compare(self, node: Node) -> Floats:
        """Evaluate a comparison, which is unknown where either side is missing."""
        left, right = map(self.operand, node.arguments)
        if any(each.kind == "constant" and each.value != each.value for each in node.arguments):
            raise self.error(node.place, "a comparison with NA is never true or false. Use missing().")
        try:
            if node.value in ("==", "!="):
                holds = self.equals(node.place, *((left, right) if left.values.ndim else (right, left)))
                holds = holds if node.value == "==" else ~holds
            else:
                sides = (self.ordered(node.place, left, right), self.ordered(node.place, right, left))
                holds = _COMPARE[node.value](*sides)
        except LookupError as error:
            raise self.error(node.place, str(error)) from None
        return np.where(left.missing | right.missing, np.nan, holds)

    def ordered(self, place: int, side: Operand, other: Operand) -> Values:
        """Return one side of < or >. Quoted text beside a column of numbers is a label's code, or a date."""
        if not side.is_text:
            return side.values
        if other.meaning and not other.is_text and not side.values.ndim and not side.is_na:
            return np.asarray(other.meaning(side.values.item())[0])
        raise self.error(place, f"text has no order. {side.why_text or 'Compare it with == or in.'}")

    def constants(self, node: Node) -> list[Operand]:
        """Return the items of a list, each of which must be a single value. A lone value is a list of one."""
        for name in node.names():
            raise self.error(name.place, "a list can hold only numbers or quoted text. Put text in quotes.")
        if node.kind == "call" and node.value == "c":
            items: list[Operand] = []
            for each in node.arguments:
                items += self.constants(each)
                if len(items) > MOST_IN_A_LIST:
                    raise self.error(each.place, f"a list can have {MOST_IN_A_LIST:,} items. Use >= and <=.")
            return items
        if node.kind == "call" and node.value == ":":
            first, last = (float(self.numbers(each)) for each in node.arguments)
            if not 0 <= last - first < MOST_IN_A_LIST:
                raise self.error(node.place, f"a range must rise, by under {MOST_IN_A_LIST:,}. Use >= and <=.")
            return [Operand.of(first + step) for step in range(int(last - first) + 1)]
        return [self.operand(node)]

    def is_among(self, node: Node) -> Values:
        """Return whether each value is in a list. As in R that is never missing: NA is only in a list that has NA.

        Text that a column never has gets a warning, or an error if the list has nothing else.
        """
        variable = self.operand(node.arguments[0])
        items = self.constants(node.arguments[1])
        found = np.zeros(variable.values.shape, bool)
        unknown = []
        for item in items:
            try:
                found |= variable.missing if item.is_na else self.equals(node.place, variable, item)
            except LookupError as error:
                unknown.append(self.error(node.place, str(error)))
        if len(unknown) == len(items):
            raise unknown[0]
        self.warnings += map(str, unknown)
        if (variable.missing & ~found).any():
            self.place_of_in = node.place
            return np.where(variable.missing & ~found & self.in_keeps_missing, np.nan, found)
        return found

    def choose(self, place: int, test: Node, *branches: Node) -> Operand:
        """Evaluate `ifelse(test, yes, no)`. The result keeps the labels of a branch that has any."""
        condition = self.condition(test)
        yes, no = self.alike(place, *map(self.operand, branches))
        missing = np.array(None if yes.is_text else np.nan)
        values = np.where(np.isnan(condition), missing, np.where(condition == 1, yes.values, no.values))
        agree = all(no.labels.get(code, label) == label for code, label in yes.labels.items())
        labels = {**yes.labels, **no.labels} if agree else {}
        return Operand(values, labels, tuple(dict.fromkeys(yes.levels + no.levels)))

    def switch(self, node: Node | None, *, default: bool) -> bool:
        """Return an argument that must be TRUE or FALSE."""
        if node and not (node.kind == "constant" and isinstance(node.value, bool)):
            raise self.error(node.place, "that must be TRUE or FALSE. Write it in full.")
        return bool(node.value) if node else default

    def cut(self, place: int, *arguments: Node | None) -> Operand:
        """Evaluate R's `cut`: the interval that holds each value, as its label or as text such as (0,10]."""
        variable, given_breaks, given_labels, includes_end, is_right = (*arguments, None, None, None)[:5]
        assert variable is not None
        assert given_breaks is not None
        values = self.numbers(variable)
        items = self.constants(given_breaks)
        breaks = [] if any(each.is_text for each in items) else [float(each.values) for each in items]
        if len(breaks) < 2 or not (np.diff(breaks) > 0).all():
            raise self.error(place, "cut needs two or more rising breaks. Write cut(x, c(0, 10, Inf)).")
        right = self.switch(is_right, default=True)
        positions = np.searchsorted(breaks, values, side="left" if right else "right")
        ends = [f"{end:.15g}".replace("inf", "Inf") for end in breaks]
        labels = list(map(("({},{}]" if right else "[{},{})").format, ends, ends[1:]))
        if self.switch(includes_end, default=False):
            end = 0 if right else -1
            positions = np.where(values == breaks[end], 1 if right else len(labels), positions)
            labels[end] = f"[{labels[end][1:-1]}]"
        if given_labels:
            named = [each.as_text().values.item() for each in self.constants(given_labels)]
            if len(named) != len(labels) or None in named:
                raise self.error(given_labels.place, f"cut makes {len(labels)} intervals. Give a label for each.")
            labels = named
        texts = np.asarray(np.array([None, *labels, None], object)[positions], object)
        result = Operand(texts, levels=tuple(dict.fromkeys(labels)))
        self.made_missing.append((place, _OUTSIDE_BREAKS, result.missing & ~np.isnan(values)))
        return result


def _logic(operator: str, first: Floats, second: Floats | None = None) -> Floats:
    """Apply `!`, `&` or `|` to conditions. One that settles the answer does so even if the other is missing."""
    if second is None:
        return np.asarray(1 - first)
    settling = float(operator == "|")
    return np.where((first == settling) | (second == settling), settling, np.maximum(first, second))
