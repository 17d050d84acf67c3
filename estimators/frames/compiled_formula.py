"""A formula's columns as products of its factors, worked out once, so that later data need not go through Formulaic."""

import functools
import operator
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.frames.columns import Categories
from estimators.support.arrays import Floats


class CompiledFormula(NamedTuple):
    """A part is a factor's code, and which of its levels or columns to take."""

    code: dict[str, Any]  # each factor, compiled
    parts: dict[int, list[tuple[str, str | None]]]  # for each column of the model matrix that is wanted

    @classmethod
    def of(cls, matrix: Any, places: list[int], constant: str) -> "CompiledFormula | None":
        """From the names in one of Formulaic's matrices. The factor `constant` is 1 throughout."""
        parts = {}
        for term, indices in matrix.model_spec.term_indices.items():
            factors = [factor.expr for factor in term.factors]
            pattern = "".join(rf"(?:({re.escape(each)})(?:\[(?:T\.)?([^\]]*)\])?(?::|$))?" for each in factors)
            for place in set(indices) & set(places):
                if not (match := re.fullmatch(pattern, matrix.columns[place])):
                    return None
                pairs = zip(match.groups()[::2], match.groups()[1::2], strict=True)
                parts[place] = [(factor, which) for factor, which in pairs if factor not in (None, constant)]
        return cls({factor: compile(factor, "formula", "eval") for each in parts.values() for factor, _ in each}, parts)

    def follow(self, names: Mapping[str, Any]) -> dict[int, Floats]:
        """`names` has the variables and the functions. Only vetted code is run: see `formula`."""
        values = {factor: eval(code, {"__builtins__": {}}, names) for factor, code in self.code.items()}
        return {
            place: functools.reduce(operator.mul, (_part(values[factor], which) for factor, which in parts))
            for place, parts in self.parts.items()
        }


def _part(value: Any, which: str | None) -> Floats:
    if which is None:
        return np.asarray(value, np.float64)
    if isinstance(value, Categories):
        return np.asarray(value.codes == int(which), np.float64)
    columns = getattr(value, "__wrapped__", value)
    return np.asarray(columns[int(which)] if isinstance(columns, dict) else columns[:, int(which) - 1], np.float64)
