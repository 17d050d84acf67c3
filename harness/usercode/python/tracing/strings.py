"""Find the names in strings that a library evaluates, such as the formula `"y ~ f(x)"` or the query `"y < @CUT"`."""

import ast
import contextlib
import re
import warnings
from collections.abc import Collection

_PATH = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\.[^\W\d]\w*)*")
_FORMULA_OR_QUERY = re.compile(r"~|@\w|\w\(")
_OPERATOR = re.compile(r"[-+*/<>=&|]")
#: A call, a variable or a term that is filled in later, as in `f"y ~ {name}(x)"`, of which one string is `"(x)"`.
_GAP_FOR_A_NAME = re.compile(r"(^|\}|%s)\(|[@~+] ?($|\{|%s)")
_LONGEST_EXPRESSION = 10_000


def _is_code(text: str) -> bool:
    """Return whether a string looks like a formula, a query or a Python expression, and not like a word or prose."""
    if _FORMULA_OR_QUERY.search(text):
        return True
    if _OPERATOR.search(text) and len(text) <= _LONGEST_EXPRESSION:
        with contextlib.suppress(SyntaxError, ValueError, RecursionError), warnings.catch_warnings(action="ignore"):
            return bool(ast.parse(text.strip(), mode="eval"))
    return False


def paths_in(texts: Collection[str]) -> set[str]:
    """Return the names, with their attributes, that may be looked up if these strings are evaluated.

    A string that is one word counts only if another has a gap for it. Otherwise `agg("mean")` would use a function
    `mean`.
    """
    has_gap = any(map(_GAP_FOR_A_NAME.search, texts)) and any("~" in text or "@" in text for text in texts)
    evaluated = (text for text in texts if _is_code(text) or (has_gap and text.isidentifier()))
    return {path for text in evaluated for path in _PATH.findall(text)}


def called_in_formulas(texts: Collection[str]) -> set[str]:
    """Return the functions that formulas call. A new definition would take the place of one such as `scale`."""
    return {name for text in texts if "~" in text for name in re.findall(r"(?<![\w.])(\w+)\(", text)}
