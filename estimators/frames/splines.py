"""The bases of splines: B-splines for a formula's `bs`, and natural ones for its `ns` and the option `splines`.

Both take their knots in any order, and place them as R's functions of the same names do. A natural spline's basis is
not R's, but spans the same curves, and so gives the same fit.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from estimators.support.arrays import Floats
from estimators.support.compiled import helper, kernel


def _in_order(knots: float | Iterable[float], low: float = -np.inf, high: float = np.inf) -> list[float]:
    """Return one knot or several in rising order. Raise a `ValueError` if one is not from `low` to `high`."""
    ordered = sorted(np.ravel(np.asarray(knots, np.float64)).tolist())
    for knot in ordered:
        if not low <= knot <= high:
            raise ValueError(f"the knot {knot:g} lies outside its spline's range, {low:g} to {high:g}")
    return ordered


def formulaic_b_splines(x: Any, df: int | None = None, knots: Any = None, degree: int = 3) -> Any:
    """Return Formulaic's B-spline basis, which would be wrong for knots that are out of order."""
    from formulaic.transforms import basis_spline

    ordered = None if knots is None else _in_order(knots)
    return basis_spline(x, df=df, knots=ordered, degree=degree, _state={})


def natural_curves(x: Floats, knots: Floats) -> list[Floats]:
    """Return the columns that, with `x` itself, span the natural cubic splines with these distinct, rising knots."""
    width = knots[-1] - knots[0]
    cubes = [(np.maximum(x - knot, 0) / width) ** 3 for knot in knots]
    ramps = [(cube - cubes[-1]) * (width / (knots[-1] - knot)) for cube, knot in zip(cubes, knots[:-1], strict=False)]
    return [ramp - ramps[-1] for ramp in ramps[:-1]]


def natural_splines(x: Any, df: int | None = None, knots: Any = None, boundary: Any = None) -> dict[int, Floats]:
    """Return the columns of a natural cubic spline, numbered from 1. A knot that is repeated counts once.

    The `boundary` knots are by default the ends of `x`. The inner ones are `knots`, or else df - 1 evenly spaced
    quantiles of the values within the boundary.
    """
    x = np.asarray(x, np.float64)
    ends = [x.min(), x.max()] if boundary is None else _in_order(boundary)
    if len(ends) != 2 or (df is not None and df < 1):
        raise ValueError("ns needs a df of at least 1, and two Boundary.knots if any")
    low, high = ends
    if knots is None:
        knots = np.quantile(x[(x >= low) & (x <= high)], np.linspace(0, 1, int(df or 1) + 1)[1:-1])
    distinct = np.unique([low, *_in_order(knots, low, high), high])
    return dict(enumerate([x, *natural_curves(x, distinct)], 1))


def b_splines(x: Floats, df: int | None = None, knots: Iterable[float] | None = None, degree: int = 3) -> Floats:
    """Return the B-spline basis at `x`, with a column for each basis function but the first.

    The boundary knots are at the ends of `x`. The inner knots are `knots`, or, if `df` is above the degree, are at
    evenly spaced quantiles of `x`, so that there are `df` columns. This is the quick form, for the frames of a
    simulation. A test holds it equal to Formulaic's to the bit.
    """
    inner = [] if knots is None else _in_order(knots)
    if df and df > degree:
        inner = np.quantile(x, np.linspace(0, 1, df - degree + 2)[1:-1]).tolist()
    all_knots = np.array([x.min()] * (degree + 1) + inner + [x.max()] * (degree + 1), np.float64)
    return _basis(np.array(x, np.float64), all_knots, degree)[1:].T


@helper
def _ramp(x: float, low: float, high: float) -> float:
    """Return the share of the way from `low` to `high` at which `x` lies, or 0 if the two knots coincide."""
    return (x - low) / (high - low) if high != low else 0.0


@kernel
def _basis(x: Floats, knots: Floats, degree: int) -> Floats:
    """Return a row for each basis function, by the recursion of Cox and de Boor. The last interval includes its end."""
    count = len(knots) - degree - 1
    basis = np.empty((len(knots) - 1, len(x)))
    for k in range(len(knots) - 1):
        for i in range(len(x)):
            basis[k, i] = knots[k] <= x[i] and (x[i] <= knots[k + 1] if k + 1 == count else x[i] < knots[k + 1])
    for d in range(1, degree + 1):
        for k in range(len(knots) - d - 1):
            for i in range(len(x)):
                rising = _ramp(x[i], knots[k], knots[k + d])
                falling = 1 - _ramp(x[i], knots[k + 1], knots[k + d + 1])
                basis[k, i] = rising * basis[k, i] + falling * basis[k + 1, i]
    return basis[:count]
