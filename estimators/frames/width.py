"""Count the columns of a model matrix before any is built, and refuse a model that has too many.

The *width* of a variable, term or model is its number of columns. It is worked out from the formula's syntax alone, so
that a slip such as `(a + b + ...)**9` or `bs(x, df=100000)` costs no time or memory.
"""

import ast
import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from estimators.frames.columns import Categories, Variable
from estimators.support.errors import InputError

MOST_COLUMNS = 500
_MOST_TERMS = 10_000  # before those that repeat are taken out
_MOST_PRODUCTS = 400_000  # that Formulaic goes through for one power
#: The operators that a function's df or degree may be written with.
_ARITHMETIC: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}
#: The arguments that set a function's width, in their order after x.
_SIZE_ARGUMENTS = {"bs": ("df", "knots", "degree"), "ns": ("df", "knots"), "cr": ("df", "knots"), "poly": ("degree",)}


def count_columns(variable: Variable) -> int:
    """Return a variable's width: one for numbers, and one for each category but the first."""
    return max(len(variable.levels) - 1, 0) if isinstance(variable, Categories) else 1


def check_width(columns: float, *, at_least: bool = False) -> None:
    """Raise an `InputError` if a model with this many columns is over the limit.

    With `at_least`, the count is not exact, and the message leaves it out.
    """
    if columns > MOST_COLUMNS:
        count = "too many" if at_least else f"{columns:,}"
        raise InputError(f"the model has {count} columns: the limit is {MOST_COLUMNS}. Use fewer categories or terms.")


@functools.lru_cache(maxsize=8)
def parse_formula(formula: str) -> Any:
    """Return Formulaic's form of a formula, or raise an `InputError` if it has too many terms.

    A high power takes seconds to expand, and the checks of an estimate use its formula many times, so it is kept.
    """
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    if _count_terms(DefaultFormulaParser().get_ast(formula)) > _MOST_TERMS:
        check_width(math.inf, at_least=True)
    return Formula(formula)


def check_formula(formula: Any, widths: Mapping[str, int], treatment: str) -> None:
    """Raise an `InputError` if a parsed formula would have too many columns besides the intercept and the treatment.

    `widths` has the width of each of its variables. A `ValueError` says what else is wrong with a function's arguments.
    """
    terms = [[factor.expr for factor in term.factors] for term in formula]
    known = {**widths, treatment: 1}
    known |= {factor: _function_width(factor) for term in terms for factor in term if factor not in known}
    check_width(sum(math.prod(known[factor] for factor in term) for term in terms if term not in (["1"], [treatment])))


def _count_terms(tree: Any) -> float:
    """Return an upper bound on the number of terms that a tree of Formulaic's operators expands to.

    Counting may stop once it is past the limit. A sum is followed in a loop, as it may be too long for recursion.
    """
    total = 0.0
    while getattr(tree, "args", None) and tree.operator.symbol in "+-":
        tree, *others = tree.args
        total += sum(map(_count_terms, others))
    if not getattr(tree, "args", None):
        return total + 1
    left, right = (_count_terms(each) for each in (tree.args[0], tree.args[-1]))
    symbol = tree.operator.symbol
    if symbol == "**":
        exponent = str(tree.args[-1])
        power = int(exponent) if exponent.isdigit() else 1
        is_feasible = left**power <= _MOST_PRODUCTS
        terms = sum(math.comb(int(left), size) for size in range(1, power + 1)) if is_feasible else math.inf
    else:
        terms = {"*": left + right + left * right, ":": left * right}.get(symbol, left + right)
    return min(total + terms, _MOST_TERMS + 1)


def _function_width(code: str) -> int:
    """Return the least number of columns that a factor such as bs(x, df=4) gives."""
    width = 1
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.BinOp) and (_is_list(node.left) or _is_list(node.right)):
            raise ValueError("a list of knots cannot be part of a sum or a product")
        if isinstance(node, ast.Call) and _function_name(node) in _SIZE_ARGUMENTS:
            positional = dict(zip(_SIZE_ARGUMENTS[_function_name(node)], node.args[1:], strict=False))
            arguments = positional | {str(each.arg): each.value for each in node.keywords}
            sizes = [_whole_number(name, arguments[name]) for name in ("df", "degree") if name in arguments]
            knots = arguments.get("knots")
            count = len(getattr(knots, "elts", None) or getattr(knots, "args", ()))  # written as [1, 2] or c(1, 2)
            width *= max([*sizes, count, 1])
    return width


def _function_name(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def _is_list(node: ast.AST) -> bool:
    """Return whether an expression is a list, such as [1, 2] or c(1, 2), perhaps inside brackets or I()."""
    if isinstance(node, ast.Call) and _function_name(node) in ("_count", "I") and node.args:
        return _is_list(node.args[0])
    return isinstance(node, ast.List | ast.Tuple) or (isinstance(node, ast.Call) and _function_name(node) == "c")


def _whole_number(name: str, node: ast.AST) -> int:
    """Evaluate the argument `name`, which must be a whole number or simple arithmetic on whole numbers."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and float(node.value).is_integer():
        return int(node.value)
    if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
        operation = _ARITHMETIC[type(node.op)]
        return operation(_whole_number(name, node.left), _whole_number(name, node.right))
    raise ValueError(f"{name} must be a whole number")
