"""Solve normal equations by symmetric Gaussian elimination, M = L D L', in place and compiled.

M is a k × k matrix of cross-products whose last column is the outcome's, and M_XX is the part for the predictors. It is
packed: its lower triangle is stored row by row. L is lower triangular with a unit diagonal, and D is diagonal.

After elimination the array is called a *factor*. Its diagonal holds the pivots D, the last of them the residual sum of
squares, and entry (i, c) holds L[i, c] · D[c]. A pivot of zero marks an *aliased* column, which is a linear combination
of those before it and is left out of the fit.
"""

import numpy as np

from estimators.data.sums import packed
from estimators.support.arrays import Floats
from estimators.support.compiled import expanded, helper

#: A column is aliased when those before it leave less than this fraction of its sum of squares.
ALIASED = 1e-11


@helper
def eliminate(matrix: Floats, k: int, floor: Floats) -> int:
    """Factor `matrix` in place, and return the rank of M_XX. Column c is aliased if its pivot is at most `floor[c]`."""
    rank = 0
    for c in range(k - 1):
        pivot = matrix[packed(c, c)]
        if pivot <= floor[c]:
            matrix[packed(c, c)] = 0.0
            continue
        rank += 1
        for i in range(c + 1, k):
            ratio = matrix[packed(i, c)] / pivot
            for j in range(c + 1, i + 1):
                matrix[packed(i, j)] -= ratio * matrix[packed(j, c)]
    return rank


@expanded
def eliminate_with_slope(matrix: Floats, slope: Floats, k: int) -> float:
    """Factor a matrix of full rank in place, and turn its derivative `slope` into the derivative of the factor.

    Return the derivative of log det M_XX.
    """
    log_det_slope = 0.0
    for c in range(k - 1):
        inverse = 1.0 / matrix[packed(c, c)]
        relative = slope[packed(c, c)] * inverse
        log_det_slope += relative
        for i in range(c + 1, k):
            ratio = matrix[packed(i, c)] * inverse
            ratio_slope = slope[packed(i, c)] * inverse - ratio * relative
            for j in range(c + 1, i + 1):
                matrix[packed(i, j)] -= ratio * matrix[packed(j, c)]
                slope[packed(i, j)] -= ratio_slope * matrix[packed(j, c)] + ratio * slope[packed(j, c)]
    return log_det_slope


@helper
def solve_forward(factor: Floats, k: int, vector: Floats) -> float:
    """Replace the vector c by L⁻¹c, by forward substitution, and return c' M_XX⁻¹ c."""
    quadratic = 0.0
    for c in range(k - 1):
        pivot = factor[packed(c, c)]
        if pivot > 0:
            quadratic += vector[c] * vector[c] / pivot
            for i in range(c + 1, k - 1):
                vector[i] -= factor[packed(i, c)] * vector[c] / pivot
    return quadratic


@helper
def solve_backward(factor: Floats, k: int, vector: Floats) -> None:
    """Replace the vector u by (D L')⁻¹u, by back substitution, with zero for aliased columns.

    After `solve_forward`, this completes M_XX⁻¹c.
    """
    for c in range(k - 2, -1, -1):
        for i in range(c + 1, k - 1):
            vector[c] -= factor[packed(i, c)] * vector[i]
        pivot = factor[packed(c, c)]
        vector[c] = vector[c] / pivot if pivot > 0 else 0.0


@helper
def is_estimable(factor: Floats, k: int, floor: Floats, contrast: Floats, work: Floats) -> bool:
    """Return whether c'β is the same whichever aliased columns are dropped, which holds if L⁻¹c vanishes on them.

    c is `contrast`, `floor` is what `eliminate` was given, and `work` is overwritten.
    """
    for c in range(k - 1):
        work[c] = contrast[c]
    size = solve_forward(factor, k, work)
    for c in range(k - 1):
        if factor[packed(c, c)] == 0 and abs(work[c]) > 1e-6 * np.sqrt(size * floor[c] / ALIASED):
            return False
    return True
