"""Count a model's columns before any is built, so that a slip in a formula costs no time or memory."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from estimators.frames.columns import Categories, Variable
from estimators.support.errors import InputError

MOST_COLUMNS = 500
_MOST_TERMS = 10_000  # before those that repeat are taken out
_MOST_PRODUCTS = 400_000  # that Formulaic goes through for one power
_ARITHMETIC: dict[type, Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
}
_SIZE_ARGUMENTS = {"bs": ("df", "knots", "degree"), "cr": ("df", "knots"), "poly": ("degree",)}  # in order, after x


def width_of(variable: Variable) -> int:
    return max(len(variable.levels) - 1, 0) if isinstance(variable, Categories) else 1


def check_width(columns: float, *, at_least: bool = False) -> None:
    if columns > MOST_COLUMNS:
        count = "too many" if at_least else f"{columns:,}"
        raise InputError(f"the model has {count} columns: the limit is {MOST_COLUMNS}. Use fewer categories or terms.")


def check_formula(formula: str, widths: Mapping[str, int], treatment: str) -> None:
    """`widths` are those of its variables. A `ValueError` says what else is wrong."""
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    if _terms(DefaultFormulaParser().get_ast(formula)) > _MOST_TERMS:
        check_width(math.inf, at_least=True)
    terms = [[factor.expr for factor in term.factors] for term in Formula(formula)]
    known = {**widths, treatment: 1}
    known |= {factor: _function_width(factor) for term in terms for factor in term if factor not in known}
    check_width(sum(math.prod(known[factor] for factor in term) for term in terms if term not in (["1"], [treatment])))


def _terms(tree: Any) -> float:
    """At most how many the operators make. A sum is followed in a loop, as it may be long."""
    total = 0.0
    while getattr(tree, "args", None) and tree.operator.symbol in "+-":
        tree, *others = tree.args
        total += sum(map(_terms, others))
    if not getattr(tree, "args", None):
        return total + 1
    left, right = (_terms(each) for each in (tree.args[0], tree.args[-1]))
    symbol = tree.operator.symbol
    if symbol == "**":
        power = int(text) if (text := str(tree.args[-1])).isdigit() else 1
        is_feasible = left**power <= _MOST_PRODUCTS
        terms = sum(math.comb(int(left), size) for size in range(1, power + 1)) if is_feasible else math.inf
    else:
        terms = {"*": left + right + left * right, ":": left * right}.get(symbol, left + right)
    return min(total + terms, _MOST_TERMS + 1)


def _function_width(code: str) -> int:
    """The least number of columns that a factor such as bs(x, df=4) gives."""
    width = 1
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.BinOp) and (_is_list(node.left) or _is_list(node.right)):
            raise ValueError("a list of knots cannot be part of a sum or a product")
        if isinstance(node, ast.Call) and (names := _SIZE_ARGUMENTS.get(_name(node))):
            arguments = dict(zip(names, node.args[1:], strict=False)) | {
                str(each.arg): each.value for each in node.keywords
            }
            sizes = [_whole_number(name, arguments[name]) for name in ("df", "degree") if name in arguments]
            knots = arguments.get("knots")
            count = len(getattr(knots, "elts", None) or getattr(knots, "args", ()))
            width *= max([*sizes, count, 1])
    return width


def _name(call: ast.Call) -> str:
    return call.func.id if isinstance(call.func, ast.Name) else ""


def _is_list(node: ast.AST) -> bool:
    if isinstance(node, ast.Call) and _name(node) in ("_count", "I") and node.args:
        return _is_list(node.args[0])
    return isinstance(node, ast.List | ast.Tuple) or (isinstance(node, ast.Call) and _name(node) == "c")


def _whole_number(name: str, node: ast.AST) -> int:
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float) and float(node.value).is_integer():
        return int(node.value)
    if isinstance(node, ast.BinOp) and (operation := _ARITHMETIC.get(type(node.op))):
        return operation(_whole_number(name, node.left), _whole_number(name, node.right))
    raise ValueError(f"{name} must be a whole number")
