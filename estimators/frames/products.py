"""Find covariates that were made from the treatment, such as a product of the two that a user computed by hand.

G-computation changes the treatment and holds the covariates fixed. If a covariate is the treatment times age, that
gives the effect at age 0. Such a column is constant in one arm, usually 0 among the untreated, and varies in the other.
If the other covariates tell exactly what it is there, it is a product, and becomes the interaction that was meant.
"""

from typing import NamedTuple

import numpy as np

from estimators.frames.terms import ModelColumns
from estimators.support.arrays import Bools, Floats

_BY_CHANCE = 1e-3  # a column's other values may all fall in one arm by chance, if that is more likely than this
_ROUNDING = 1e-3  # in SDs: a product may be so far from exact, as when it was saved with few digits
_SPARE_ROWS = 5  # an exact fit shows a product only if it has so many more rows than coefficients


class Products(NamedTuple):
    """A model's columns after any products have become interactions, with what was found."""

    columns: ModelColumns
    converted: list[str]  # the columns that became interactions
    unexplained: dict[str, str]  # for each other column that is constant in one arm, that fact in words


def _arm_where_it_varies(values: Floats, is_treated: Bools) -> Bools | None:
    """Return the rows of one arm, if the column varies there and is constant in the other beyond chance."""
    for varying in (is_treated, ~is_treated):
        differs = values != values[varying.argmin()]
        if not np.any(differs > varying) and varying.mean() ** differs.sum() < _BY_CHANCE:
            return varying if values[varying].min() != values[varying].max() else None
    return None


def _factor(values: Floats, varying: Bools, others: list[Floats]) -> Floats | None:
    """Return, for every row, the linear function of the `others` that the column equals where it varies, if any."""
    if not others or varying.sum() < len(others) + 1 + _SPARE_ROWS:
        return None
    design = np.array(others, np.float64).T
    design -= design[varying].mean(axis=0)
    design /= np.where(design.any(axis=0), np.abs(design).max(axis=0), 1.0)
    target = values[varying].astype(np.float64)
    factor = target.mean() + design @ np.linalg.lstsq(design[varying], target - target.mean())[0]
    return factor if np.std(factor[varying] - target) < _ROUNDING * target.std() else None


def convert_products(columns: ModelColumns, treatment: Floats) -> Products:
    """Replace each covariate that is the treatment times a function of the others by that function, as a modifier."""
    is_treated = treatment > 0
    arms = {name: _arm_where_it_varies(values, is_treated) for name, values in columns.covariates.items()}
    suspects = {name: varying for name, varying in arms.items() if varying is not None}
    if not suspects:
        return Products(columns, [], {})
    covariates = dict(columns.covariates)
    modifiers = dict(columns.modifiers)
    others = {name: values for name, values in covariates.items() if name not in suspects}
    converted = []
    unexplained = {}
    for name, varying in suspects.items():
        values = covariates[name]
        # A category's indicators add up to 1, so one can be told from the rest without being a product of them.
        siblings = f"{name.rpartition('[')[0]}[" if name.endswith("]") else ()
        factor = _factor(values, varying, [each for other, each in others.items() if not other.startswith(siblings)])
        if factor is None:
            constant_arm = "treated" if is_treated[varying.argmin()] else "untreated"
            unexplained[name] = f"{name} is {float(values[varying.argmin()]):g} in every {constant_arm} row"
        else:
            del covariates[name]
            modifiers[name] = factor
            converted.append(name)
    return Products(ModelColumns(covariates, modifiers), converted, unexplained)
