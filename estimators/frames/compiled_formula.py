"""Evaluate a model formula on new data without Formulaic, which is too slow for each frame of a simulation.

Each column of a model matrix is a product of *factors*, such as `v1_` or `bs(v2_, df=4)`, where v1_ and v2_ are the
aliases that `formula.py` gives to variables. The products are worked out once, from the column names of a matrix that
Formulaic built. Later frames need only evaluate the factors and multiply them.
"""

import functools
import operator
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from estimators.frames.columns import Categories
from estimators.support.arrays import Floats


class CompiledFormula(NamedTuple):
    """The columns of a model matrix, each as a product of parts.

    A *part* is a factor's expression, and which of its levels or columns to take. That is None for a factor of one
    column.
    """

    code: dict[str, Any]  # the compiled Python code of each factor
    parts: dict[int, list[tuple[str, str | None]]]  # for each wanted place in the model matrix, the parts to multiply

    @classmethod
    def from_matrix(cls, matrix: Any, places: list[int], constant: str) -> "CompiledFormula | None":
        """Compile the columns at `places` in one of Formulaic's model matrices, from their names.

        The factor `constant` is 1 throughout, so it is left out of the products. Return None if a name cannot be
        parsed.
        """
        parts = {}
        for term, indices in matrix.model_spec.term_indices.items():
            factors = [factor.expr for factor in term.factors]
            # A column's name is like "v1_[T.2]:bs(v2_, df=4)[3]". Capture each factor, and what is in its brackets.
            pattern = "".join(rf"(?:({re.escape(each)})(?:\[(?:T\.)?([^\]]*)\])?(?::|$))?" for each in factors)
            for place in set(indices) & set(places):
                match = re.fullmatch(pattern, matrix.columns[place])
                if not match:
                    return None
                pairs = zip(match.groups()[::2], match.groups()[1::2], strict=True)
                parts[place] = [(factor, which) for factor, which in pairs if factor not in (None, constant)]
        code = {factor: compile(factor, "formula", "eval") for each in parts.values() for factor, _ in each}
        return cls(code=code, parts=parts)

    def evaluate(self, names: Mapping[str, Any]) -> dict[int, Floats]:
        """Return each column by its place in the model matrix. `names` has the variables and the functions.

        The code that is run is safe, as `formula.py` lets through only aliases, numbers, operators and listed
        functions.
        """
        values = {factor: eval(code, {"__builtins__": {}}, names) for factor, code in self.code.items()}
        return {
            place: functools.reduce(operator.mul, (_evaluate_part(values[factor], which) for factor, which in parts))
            for place, parts in self.parts.items()
        }


def _evaluate_part(value: Any, which: str | None) -> Floats:
    """Return one column of an evaluated factor: all of it, a level's indicator, or a column of a basis."""
    if which is None:
        return np.asarray(value, np.float64)
    if isinstance(value, Categories):
        return np.asarray(value.codes == int(which), np.float64)
    columns = getattr(value, "__wrapped__", value)  # Formulaic wraps what its own functions return
    return np.asarray(columns[int(which)] if isinstance(columns, dict) else columns[:, int(which) - 1], np.float64)
