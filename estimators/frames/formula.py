"""Model formulas. Formulaic evaluates its input as Python, so it never sees a user's text.

Every column name is swapped for an alias, and whatever else is not a number, an operator or a listed
function is refused.
"""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.arrays import Floats
from estimators.errors import OptionError, suggest
from estimators.frames.columns import Categories, Variable
from estimators.frames.text import name_key

MOST_CHARACTERS = 10_000

_FUNCTIONS = {
    name: name for name in ("C", "I", "bs", "cr", "poly", "center", "scale", "log", "log10", "exp", "sqrt", "abs")
}
_FUNCTIONS |= {"factor": "C", "as.factor": "C"}
_KEYWORDS = ("df", "degree", "knots")
_TOKEN = re.compile(
    r"\s*(?:`(?P<quoted>[^`]+)`"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|(?P<name>[^\W\d][\w.\u0300-\u036f]*)\s*(?P<follows>\(|=(?!=))?"
    r"|(?P<operator>\*\*|[<>=]=|[-+*/:^~(),<>\[\]]))"
)
_ALIAS = re.compile(r"\bv(\d+)_\b")


def _refuse(message: str) -> OptionError:
    return OptionError("formula", f"in the formula, {message}")


class Formula:
    """`columns` are the covariates that it names; the alias of the treatment is v0_, and theirs follow."""

    def __init__(self, text: str, outcome: str, treatment: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise _refuse(f"the limit is {MOST_CHARACTERS:,} characters. Use adjust for long lists.")
        self.names = [treatment]
        left, _, self.code = self._translate(text.strip()).rpartition("~")
        self.code = self.code.strip()
        response = _ALIAS.fullmatch(left.strip())
        if left.strip() and not (response and name_key(self.names[int(response[1])]) == name_key(outcome)):
            raise _refuse(f"the left of ~ must be the outcome, {outcome}, as it is. Correct it, or leave it out.")
        used = sorted({int(number) for number in _ALIAS.findall(self.code)} - {0})
        self.columns = [self.names[number] for number in used]
        self.categorical = [self.names[number] for number in used if f"C(v{number}_)" in self.code.replace(" ", "")]
        self.code = re.sub(r"\bC\(\s*(v\d+_)\s*\)", r"\1", self.code)

    def _translate(self, text: str) -> str:
        pieces, position = [], 0
        while position < len(text):
            if not (token := _TOKEN.match(text, position)):
                rest = text[position:].strip()
                hint = (
                    "The random intercept comes from the option cluster: leave it out"
                    if rest[0] == "|"
                    else "Put a column's name in `backticks` if it has such characters"
                )
                raise _refuse(f"{rest[0]!r} is not allowed. {hint}.")
            position, name = token.end(), token["quoted"] or token["name"]
            if token["follows"]:
                allowed = _FUNCTIONS if token["follows"] == "(" else dict(zip(_KEYWORDS, _KEYWORDS, strict=True))
                if name not in allowed:
                    raise _refuse(f"{name!r} is not a known function or argument. {suggest(name, allowed)}")
                pieces.append(allowed[name] + token["follows"])
            elif name:
                if name_key(name) == name_key(self.names[0]):
                    name = self.names[0]
                self.names += [] if name in self.names else [name]
                pieces.append(f" v{self.names.index(name)}_ ")
            else:
                pieces.append(f" {(token['number'] or token['operator']).replace('^', '**')} ")
        code = "".join(pieces)
        if re.search(r"\*\*(?!\s*-?\s*(v\d+_|\d?\.\d+|\d(?![\d.eE]))(?!\s*\*\*))", code):
            raise _refuse("a power must be one number below 10, or a column. Simplify it.")
        return code

    def _restore(self, text: str) -> str:
        return _ALIAS.sub(lambda match: self.names[int(match[1])], text)

    def expand(self, variables: Mapping[str, Variable], rows: int) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The columns of the terms without the treatment, and what multiplies it in the terms with it."""
        from formulaic import model_matrix

        data: dict[str, Any] = {"v0_": np.ones(rows)}
        for name in self.columns:
            found = variables[name]
            data[f"v{self.names.index(name)}_"] = (
                pd.Categorical.from_codes(found.codes, pd.RangeIndex(len(found.levels)))
                if isinstance(found, Categories)
                else found
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                context = {"sqrt": np.sqrt, "abs": np.abs}
                matrix = model_matrix(
                    f"v0_ + {self.code or 1}", pd.DataFrame(data), context=context, na_action="ignore"
                )
        except Exception as error:
            cause = self._restore(str(error).splitlines()[0]).rstrip(".")
            raise _refuse(f"{cause}. Check its operators, and put names with spaces in `backticks`.") from None
        terms = matrix.model_spec.term_indices
        if not {"1", "v0_"} <= set(map(str, terms)):
            raise _refuse("the intercept and the treatment cannot be removed. Take out the minus or the 0.")
        covariates: dict[str, Floats] = {}
        modifiers: dict[str, Floats] = {}
        for term, places in terms.items():
            factors = [factor.expr for factor in term.factors]
            if any(factor != "v0_" and re.search(r"\bv0_\b", factor) for factor in factors):
                raise _refuse(f"the treatment is inside a function. Write interactions as {self.names[0]}:x.")
            for place in places if str(term) not in ("1", "v0_") else ():
                name = self._name(matrix.columns[place], variables)
                values = matrix.iloc[:, place].to_numpy(float)
                if not np.isfinite(values).all():
                    raise _refuse(
                        f"{name} is not a finite number in {np.sum(~np.isfinite(values)):,} rows. Change that term."
                    )
                (modifiers if "v0_" in factors else covariates)[name] = values
        return covariates, modifiers

    def _name(self, column: str, variables: Mapping[str, Variable]) -> str:
        def restored(match: re.Match[str]) -> str:
            name = self.names[int(match[1])]
            found = variables.get(name)
            return f"{name}[{found.levels[int(match[2])]}]" if match[2] and isinstance(found, Categories) else name

        return re.sub(r"\bv(\d+)_\b(?:\[(?:T\.)?(\d+)\])?", restored, re.sub(r"\bv0_:|:v0_\b", "", column))
