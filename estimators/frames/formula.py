"""Model formulas. Formulaic evaluates its input as Python, so it never sees a user's text.

Every column name is swapped for an alias, and whatever else is not a number, an operator or a listed
function is refused. A column is read as it comes where it stands alone, as categories inside C(), and as
numbers inside any other function.
"""

import functools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from estimators.frames.cached_reader import CachedReader
from estimators.frames.columns import Categories, Variable
from estimators.frames.compiled_formula import CompiledFormula
from estimators.frames.splines import b_splines
from estimators.frames.text import name_key
from estimators.frames.width import check_formula, width_of
from estimators.support.arrays import Floats
from estimators.support.errors import InputError, OptionError, suggest

MOST_CHARACTERS = 10_000

_CONTEXT = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "log": lambda values, base=math.e: np.log(values) / np.log(base),
    "c": lambda *values: list(values),
    "_count": lambda values: values * 1.0,  # so that comparisons add up, where NumPy would take their "or"
}
_FUNCTIONS = ("C", "I", "bs", "cr", "poly", "center", "scale", "log", "log10", "exp", "sqrt", "abs", "c")
_KEYWORDS = ("df", "degree", "knots")
_NAME = r"`(?P<quoted>[^`]+)`|(?P<name>[^\W\d][\w.\u0300-\u036f]*)"
_FACTOR = re.compile(rf"\s*(?:C|factor|as\.factor)\s*\(\s*(?:{_NAME})\s*\)")
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?:{_NAME})\s*(?P<follows>\(|=(?!=))?"
    r"|(?P<operator>\*\*|[<>=]=|[-+*/:^~(),<>\[\]]))"
)
_ALIAS = re.compile(r"\bv(\d+)_\b(?:\[(?:T\.)?(\d+)\])?")
_TREATMENT = "v0_"

Expanded: TypeAlias = tuple[dict[str, Floats], dict[str, Floats]]
_Places: TypeAlias = tuple[dict[str, int], dict[str, int]]


class Use(NamedTuple):
    """A column, and how it is to be read."""

    name: str
    kind: Literal["any", "categories", "numbers"] = "any"


def _refuse(message: str) -> OptionError:
    return OptionError("formula", f"in the formula, {message}")


class Formula:
    """The alias of the treatment is v0_, and those of `uses` are v1_, v2_ and so on."""

    def __init__(self, text: str, outcome: str, treatment: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise _refuse(f"the limit is {MOST_CHARACTERS:,} characters. Use adjust for long lists.")
        self.treatment = treatment
        self.uses = list[Use]()
        if left := re.match(r"((?:`[^`]*`|[^~`])*)~", text):
            if left[1].strip() and name_key(left[1].strip().strip("`")) != name_key(outcome):
                raise _refuse(f"the left of ~ must be the outcome, {outcome}, as it is. Correct it, or leave it out.")
            text = text[left.end() :]
        self.code = self._translate(text.strip())

    def _alias(self, use: Use) -> str:
        if name_key(use.name) == name_key(self.treatment):
            return f" {_TREATMENT} "
        self.uses += [] if use in self.uses else [use]
        return f" v{self.uses.index(use) + 1}_ "

    def _translate(self, text: str) -> str:
        pieces = []
        position = 0
        open_calls: list[str] = []  # for each open bracket, its function, if it is inside or opens one
        while position < len(text):
            inside = any(open_calls)
            if not inside and (factor := _FACTOR.match(text, position)):
                pieces.append(self._alias(Use(factor["quoted"] or factor["name"], "categories")))
                position = factor.end()
                continue
            token = _TOKEN.match(text, position)
            if not token or token["operator"] == "~":
                raise _refuse(_why_not(text[position:].strip()[0]))
            position = token.end()
            name = token["quoted"] or token["name"]
            symbol = token["operator"]
            if token["follows"]:
                allowed = _FUNCTIONS if token["follows"] == "(" else _KEYWORDS
                if name not in allowed:
                    raise _refuse(f"{name!r} is not a known function or argument. {suggest(name, allowed)}")
                pieces.append(name + token["follows"])
                open_calls += [name] * (token["follows"] == "(")
            elif name:
                pieces.append(self._alias(Use(name, "numbers" if inside else "any")))
            elif symbol == "(":
                open_calls.append("_count" if inside else "")
                pieces.append(f" {open_calls[-1]}(")
            elif symbol == ")" and open_calls:
                centred = open_calls.pop() == "cr"  # so that df does not count the intercept
                pieces.append(", constraints='center')" if centred else ")")
            else:
                pieces.append(f" {(token['number'] or symbol).replace('^', '**')} ")
        code = "".join(pieces)
        if re.search(r"\*\*(?!\s*-?\s*(v\d+_|\d?\.\d+|\d(?![\d.eE]))(?!\s*\*\*))", code):
            raise _refuse("a power must be one number below 10, or a column. Simplify it.")
        return code

    def expand(self, variables: Sequence[Variable], rows: int, memory: CachedReader | None = None) -> Expanded:
        """The columns of the terms without the treatment, and what multiplies it in the terms with it."""
        if memory is None:
            return self._expand_fully(variables, rows)[0]
        key = ("formula", *(tuple(each.levels) if isinstance(each, Categories) else None for each in variables))
        if (known := memory.get(key)) and (followed := _follow(known[0], known[1], variables)):
            return followed
        expanded, places, matrix = self._expand_fully(variables, rows)
        if key not in memory:
            recipe = CompiledFormula.of(matrix, [place for each in places for place in each.values()], _TREATMENT)
            followed = recipe and _follow(recipe, places, variables)
            agrees = followed and all(
                np.array_equal(ours[name], theirs[name])
                for ours, theirs in zip(followed, expanded, strict=True)
                for name in theirs
            )
            memory.learn(key, (recipe, places) if agrees else None)
        return expanded

    def _expand_fully(self, variables: Sequence[Variable], rows: int) -> tuple[Expanded, _Places, Any]:
        """Also gives each column's place in Formulaic's matrix, and that."""
        from formulaic import model_matrix

        data: dict[str, Any] = {_TREATMENT: np.ones(rows)}
        for number, variable in enumerate(variables, 1):
            if isinstance(variable, Categories):
                data[f"v{number}_"] = pd.Categorical.from_codes(variable.codes, pd.RangeIndex(len(variable.levels)))
            else:
                data[f"v{number}_"] = variable
        widths = {f"v{number}_": width_of(variable) for number, variable in enumerate(variables, 1)}
        try:
            with warnings.catch_warnings(action="ignore"):
                formula = f"{_TREATMENT} + {self.code or 1}"
                check_formula(formula, widths, _TREATMENT)
                matrix = model_matrix(formula, pd.DataFrame(data, copy=False), context=_CONTEXT, na_action="ignore")
        except InputError:
            raise
        except Exception as error:
            cause = self._restore(str(error).partition("\n")[0] or "it cannot be read", variables).rstrip(".")
            raise _refuse(f"{cause}. Check its operators, and put names with spaces in `backticks`.") from None
        terms = matrix.model_spec.term_indices
        if not {"1", _TREATMENT} <= set(map(str, terms)):
            raise _refuse("the intercept and the treatment cannot be removed. Take out the minus or the 0.")
        covariates: dict[str, Floats] = {}
        modifiers: dict[str, Floats] = {}
        wanted: _Places = ({}, {})
        for term, places in terms.items():
            factors = [factor.expr for factor in term.factors]
            if any(factor != _TREATMENT and _TREATMENT in factor for factor in factors):
                raise _refuse(f"the treatment is inside a function. Write interactions as {self.treatment}:x.")
            for place in places if str(term) not in ("1", _TREATMENT) else ():
                name = self._restore(re.sub(f"{_TREATMENT}:|:{_TREATMENT}", "", matrix.columns[place]), variables)
                try:
                    values = matrix.iloc[:, place].to_numpy(float)
                except (TypeError, ValueError):
                    raise _refuse(f"{name} is not one number for each row. A list can only give knots.") from None
                if bad := np.sum(~np.isfinite(values)):
                    raise _refuse(f"{name} is not a finite number in {bad:,} rows. Change that term.")
                columns = modifiers if _TREATMENT in factors else covariates
                name = f"{name} ({place})" if name in columns else name
                columns[name] = values
                wanted[columns is modifiers][name] = place
        return (covariates, modifiers), wanted, matrix

    def _restore(self, text: str, variables: Sequence[Variable]) -> str:
        """Put the user's names back in place of the aliases."""

        def restored(match: re.Match[str]) -> str:
            if not (number := int(match[1])):
                return self.treatment
            name = self.uses[number - 1].name
            read = variables[number - 1]
            return f"{name}[{read.levels[int(match[2])]}]" if match[2] and isinstance(read, Categories) else name

        return _ALIAS.sub(restored, text.replace("_count(", "(").replace(", constraints='center'", ""))


@functools.lru_cache(32)
def read_formula(text: str, outcome: str, treatment: str) -> Formula:
    return Formula(text, outcome, treatment)


@functools.cache
def _functions() -> dict[str, Any]:
    from formulaic.transforms import TRANSFORMS

    return {name: TRANSFORMS[name] for name in _FUNCTIONS if name in TRANSFORMS} | _CONTEXT | {"bs": b_splines}


def _follow(recipe: CompiledFormula, places: _Places, variables: Sequence[Variable]) -> Expanded | None:
    """None if anything is amiss, for the full way to say what."""
    names = _functions() | {f"v{number}_": each for number, each in enumerate(variables, 1)}
    try:
        with warnings.catch_warnings(action="ignore"):
            columns = recipe.follow(names)
    except Exception:
        return None
    if not all(np.isfinite(values).all() for values in columns.values()):
        return None
    covariates, modifiers = ({name: columns[place] for name, place in each.items()} for each in places)
    return covariates, modifiers


def _why_not(character: str) -> str:
    if character == "|":
        return "'|' is not allowed. The random intercept comes from the option cluster: leave it out."
    return f"{character!r} is not allowed there. Put a column's name in `backticks` if it has such characters."
