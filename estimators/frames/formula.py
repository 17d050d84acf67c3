"""Parse a model formula such as `a * sex + bs(age, df=4)`, and expand it into covariates and effect modifiers.

The library Formulaic builds the columns. It evaluates its input as Python, so it never sees a user's text. Every column
name is swapped for an alias, and whatever else is not a number, an operator or a listed function is refused.

A column is read as it comes where it stands alone, as categories inside C(), and as numbers inside any other function.
"""

import functools
import math
import re
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from estimators.frames.cached_reader import ReadingCache
from estimators.frames.columns import Categories, Variable
from estimators.frames.compiled_formula import CompiledFormula
from estimators.frames.splines import b_splines, formulaic_b_splines, natural_splines
from estimators.frames.text import name_key
from estimators.frames.width import check_formula, count_columns, parse_formula
from estimators.support.arrays import Floats
from estimators.support.errors import InputError, OptionError, suggest

MOST_CHARACTERS = 10_000

#: The functions that are added to Formulaic's own, or replace them.
_CONTEXT = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "log": lambda values, base=math.e: np.log(values) / np.log(base),
    "bs": formulaic_b_splines,
    "ns": natural_splines,
    "c": lambda *values: list(values),
    "_count": lambda values: values * 1.0,  # so that comparisons add up, where NumPy would take their "or"
}
#: The only functions, and the only named arguments, that a formula may use.
_FUNCTIONS = ("C", "I", "bs", "ns", "cr", "poly", "center", "scale", "log", "log10", "exp", "sqrt", "abs", "c")
_KEYWORDS = ("df", "degree", "knots", "Boundary.knots")
#: A name, bare or in backticks.
_NAME = r"`(?P<quoted>[^`]+)`|(?P<name>[^\W\d][\w.\u0300-\u036f]*)"
#: A column marked as categorical: C(x), or R's factor(x) or as.factor(x).
_FACTOR = re.compile(rf"\s*(?:C|factor|as\.factor)\s*\(\s*(?:{_NAME})\s*\)")
#: A number, a name or an operator. A name that "(" or "=" follows is that of a function or an argument.
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?:{_NAME})\s*(?P<follows>\(|=(?!=))?"
    r"|(?P<operator>\*\*|[<>=]=|[-+*/:^~(),<>\[\]]))"
)
#: An alias in Formulaic's output, perhaps with the number of a level, as in v3_[T.2].
_ALIAS = re.compile(r"\bv(\d+)_\b(?:\[(?:T\.)?(\d+)\])?")
_TREATMENT = "v0_"
#: All up to the first ~ outside backticks.
_LEFT_SIDE = re.compile(r"((?:`[^`]*`|[^~`])*)~")

#: The columns of the covariates, and those of the effect modifiers, by name.
Expanded: TypeAlias = tuple[dict[str, Floats], dict[str, Floats]]
#: The places of the same columns in Formulaic's model matrix.
_Places: TypeAlias = tuple[dict[str, int], dict[str, int]]


class ColumnUse(NamedTuple):
    """A column that a formula uses, and how it is to be read. The kind "any" leaves that to the column's values."""

    name: str
    kind: Literal["any", "categories", "numbers"] = "any"


class _ExpandedFormula(NamedTuple):
    """A formula's columns as Formulaic built them, with what is needed to compile it."""

    columns: Expanded
    places: _Places
    matrix: Any  # Formulaic's model matrix


def _formula_error(message: str) -> OptionError:
    return OptionError("formula", f"in the formula, {message}")


def right_side(text: str) -> str:
    """Return a formula without its outcome and its ~, if it has them."""
    left = _LEFT_SIDE.match(text)
    return text[left.end() if left else 0 :].strip()


class Formula:
    """A user's formula, checked and translated into code that is safe to give to Formulaic.

    `uses` lists the columns that it needs besides the treatment. Read those, and pass them to `expand` in the same
    order. In `code`, the alias of the treatment is v0_, and those of `uses` are v1_, v2_ and so on. A formula that is
    not allowed raises an `OptionError`.
    """

    def __init__(self, text: str, outcome: str, treatment: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise _formula_error(f"the limit is {MOST_CHARACTERS:,} characters. Use adjust for long lists.")
        self.treatment = treatment
        self.uses = list[ColumnUse]()
        left = _LEFT_SIDE.match(text)
        if left and left[1].strip() and name_key(left[1].strip().strip("`")) != name_key(outcome):
            raise _formula_error(
                f"the left of ~ must be the outcome, {outcome}, as it is. Correct it, or leave it out."
            )
        self.code = self._translate(re.sub(r"\bsplines::(?=[bn]s\()", "", right_side(text)))

    def _alias(self, use: ColumnUse) -> str:
        """Return the alias of a column, and add it to `uses` if it is new and is not the treatment."""
        if name_key(use.name) == name_key(self.treatment):
            return f" {_TREATMENT} "
        if use not in self.uses:
            self.uses.append(use)
        return f" v{self.uses.index(use) + 1}_ "

    def _translate(self, text: str) -> str:
        """Rewrite the right side of a formula with aliases, token by token, and refuse what is not allowed."""
        pieces = []
        position = 0
        open_calls: list[str] = []  # the function of each open bracket, or "" for one that only groups terms
        while position < len(text):
            inside = any(open_calls)
            factor = None if inside else _FACTOR.match(text, position)
            if factor:
                pieces.append(self._alias(ColumnUse(factor["quoted"] or factor["name"], "categories")))
                position = factor.end()
                continue
            token = _TOKEN.match(text, position)
            if not token or token["operator"] == "~":
                raise _formula_error(_explain_character(text[position:].strip()[0]))
            position = token.end()
            name = token["quoted"] or token["name"]
            symbol = token["operator"]
            if token["follows"]:
                allowed = _FUNCTIONS if token["follows"] == "(" else _KEYWORDS
                if name not in allowed:
                    raise _formula_error(f"{name!r} is not a known function or argument. {suggest(name, allowed)}")
                pieces.append(name.replace("Boundary.knots", "boundary") + token["follows"])
                if token["follows"] == "(":
                    open_calls.append(name)
            elif name:
                pieces.append(self._alias(ColumnUse(name, "numbers" if inside else "any")))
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
            raise _formula_error("a power must be one number below 10, or a column. Simplify it.")
        return code

    def expand(self, variables: Sequence[Variable], rows: int, cache: ReadingCache | None = None) -> Expanded:
        """Return the columns of the terms without the treatment, and what multiplies it in the terms with it.

        `variables` has a variable for each of `uses`, with `rows` rows and none missing. With a `cache`, the formula is
        compiled once for each set of the variables' levels. The compiled form serves later frames only if it gave
        exactly Formulaic's columns on the first.
        """
        if cache is None:
            return self._expand_with_formulaic(variables, rows).columns
        key = ("formula", *(tuple(each.levels) if isinstance(each, Categories) else None for each in variables))
        cached = cache.get(key)  # None if these levels are new, or if compiling failed for them
        if cached:
            compiled, places = cached
            evaluated = _evaluate_compiled(compiled, places, variables)
            if evaluated:
                return evaluated
        expansion = self._expand_with_formulaic(variables, rows)
        if key not in cache:
            wanted = [place for each in expansion.places for place in each.values()]
            compiled = CompiledFormula.from_matrix(expansion.matrix, wanted, _TREATMENT)
            evaluated = compiled and _evaluate_compiled(compiled, expansion.places, variables)
            agrees = evaluated and all(
                np.array_equal(ours[name], theirs[name])
                for ours, theirs in zip(evaluated, expansion.columns, strict=True)
                for name in theirs
            )
            cache.remember(key, (compiled, expansion.places) if agrees else None)
        return expansion.columns

    def _expand_with_formulaic(self, variables: Sequence[Variable], rows: int) -> _ExpandedFormula:
        """Build the columns with Formulaic, and raise an `InputError` that explains any fault.

        The treatment is set to 1 throughout, so that the column of an interaction is the modifier alone.
        """
        from formulaic import model_matrix

        data: dict[str, Any] = {_TREATMENT: np.ones(rows)}
        for number, variable in enumerate(variables, 1):
            if isinstance(variable, Categories):
                data[f"v{number}_"] = pd.Categorical.from_codes(variable.codes, pd.RangeIndex(len(variable.levels)))
            else:
                data[f"v{number}_"] = variable
        widths = {f"v{number}_": count_columns(variable) for number, variable in enumerate(variables, 1)}
        try:
            with warnings.catch_warnings(action="ignore"):
                formula = parse_formula(f"{_TREATMENT} + {self.code or 1}")
                check_formula(formula, widths, _TREATMENT)
                matrix = model_matrix(formula, pd.DataFrame(data, copy=False), context=_CONTEXT, na_action="ignore")
        except InputError:
            raise
        except Exception as error:
            cause = self._restore_names(str(error).partition("\n")[0] or "it cannot be read", variables).rstrip(".")
            raise _formula_error(f"{cause}. Check its operators, and put names with spaces in `backticks`.") from None
        terms = matrix.model_spec.term_indices
        if not {"1", _TREATMENT} <= set(map(str, terms)):
            raise _formula_error("the intercept and the treatment cannot be removed. Take out the minus or the 0.")
        covariates: dict[str, Floats] = {}
        modifiers: dict[str, Floats] = {}
        covariate_places: dict[str, int] = {}
        modifier_places: dict[str, int] = {}
        for term, places in terms.items():
            factors = [factor.expr for factor in term.factors]
            if any(factor != _TREATMENT and _TREATMENT in factor for factor in factors):
                raise _formula_error(f"the treatment is inside a function. Write interactions as {self.treatment}:x.")
            if str(term) in ("1", _TREATMENT):
                continue
            for place in places:
                name = self._restore_names(re.sub(f"{_TREATMENT}:|:{_TREATMENT}", "", matrix.columns[place]), variables)
                try:
                    values = matrix.iloc[:, place].to_numpy(float)
                except (TypeError, ValueError):
                    raise _formula_error(
                        f"{name} is not one number for each row. A list can only give knots."
                    ) from None
                bad = np.sum(~np.isfinite(values))
                if bad:
                    raise _formula_error(f"{name} is not a finite number in {bad:,} rows. Change that term.")
                is_modifier = _TREATMENT in factors
                columns = modifiers if is_modifier else covariates
                column_places = modifier_places if is_modifier else covariate_places
                name = f"{name} ({place})" if name in columns else name
                columns[name] = values
                column_places[name] = place
        return _ExpandedFormula(
            columns=(covariates, modifiers), places=(covariate_places, modifier_places), matrix=matrix
        )

    def _restore_names(self, text: str, variables: Sequence[Variable]) -> str:
        """Put the user's names of columns and levels back in place of the aliases, in a name or a message."""

        def restored(match: re.Match[str]) -> str:
            number = int(match[1])
            if number == 0:
                return self.treatment
            name = self.uses[number - 1].name
            read = variables[number - 1]
            return f"{name}[{read.levels[int(match[2])]}]" if match[2] and isinstance(read, Categories) else name

        return _ALIAS.sub(restored, text.replace("_count(", "(").replace(", constraints='center'", ""))


@functools.lru_cache(32)
def read_formula(text: str, outcome: str, treatment: str) -> Formula:
    """Parse a formula. The result is cached, as a simulation reads the same formula for each replicate."""
    return Formula(text, outcome, treatment)


@functools.cache
def _functions() -> dict[str, Any]:
    """Return the functions that a compiled formula can call, with the quick B-splines in place of Formulaic's."""
    from formulaic.transforms import TRANSFORMS

    return {name: TRANSFORMS[name] for name in _FUNCTIONS if name in TRANSFORMS} | _CONTEXT | {"bs": b_splines}


def _evaluate_compiled(compiled: CompiledFormula, places: _Places, variables: Sequence[Variable]) -> Expanded | None:
    """Return the columns of a compiled formula, or None if it fails or gives a value that is not finite.

    The caller then goes through Formulaic, which says what is wrong.
    """
    names = _functions() | {f"v{number}_": each for number, each in enumerate(variables, 1)}
    try:
        with warnings.catch_warnings(action="ignore"):
            columns = compiled.evaluate(names)
    except Exception:
        return None
    if not all(np.isfinite(values).all() for values in columns.values()):
        return None
    covariates, modifiers = ({name: columns[place] for name, place in each.items()} for each in places)
    return covariates, modifiers


def _explain_character(character: str) -> str:
    """Return the message for a character that a formula may not have where it stands."""
    if character == "|":
        return "'|' is not allowed. The random intercept comes from the option cluster: leave it out."
    return f"{character!r} is not allowed there. Put a column's name in `backticks` if it has such characters."
