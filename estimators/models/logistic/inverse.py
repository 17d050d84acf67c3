"""Invert an information matrix, compiled, so that a step of Newton's method always goes uphill.

Every eigenvalue is first made positive. Nearly always they are so already, and elimination then gives the inverse
without them. `glm.maximum_likelihood.invert` does the same in NumPy.
"""

import numpy as np

from estimators.support.arrays import Floats
from estimators.support.compiled import helper

_LEAST_PIVOT = 1e-11  # as a share of the largest entry on the diagonal
_LEAST_EIGENVALUE = 1e-15  # as a share of the largest


@helper
def _copy_symmetric(lower: Floats, size: int, into: Floats) -> float:
    """Fill `into` with the symmetric matrix that has this lower triangle, and return its largest diagonal entry.

    A parameter that is not in the model has a zero there. It is given the intercept's, and then takes no step.
    """
    largest = 0.0
    for a in range(size):
        for b in range(a + 1):
            into[a, b] = into[b, a] = lower[a, b]
        if into[a, a] == 0:
            into[a, a] = into[0, 0]
        largest = max(largest, abs(into[a, a]))
    return largest


@helper
def invert_if_positive(lower: Floats, size: int, into: Floats) -> bool:
    """Invert the first `size` rows and columns by elimination. Return False if not clearly positive definite."""
    floor = _LEAST_PIVOT * _copy_symmetric(lower, size, into)
    for c in range(size):
        pivot = into[c, c]
        if not pivot > floor:
            return False
        into[c, c] = 1.0
        for b in range(size):
            into[c, b] /= pivot
        for a in range(size):
            if a != c:
                ratio = into[a, c]
                into[a, c] = 0.0
                for b in range(size):
                    into[a, b] -= ratio * into[c, b]
    return True


@helper
def _rotate(matrix: Floats, size: int, a: int, b: int, cosine: float, sine: float) -> None:
    """Turn columns a and b of a matrix in their plane."""
    for row in range(size):
        first, second = matrix[row, a], matrix[row, b]
        matrix[row, a] = cosine * first - sine * second
        matrix[row, b] = sine * first + cosine * second


@helper
def invert(lower: Floats, size: int, into: Floats, matrix: Floats, axes: Floats) -> None:
    """Fill `into` with the inverse, given the `lower` triangle. `matrix` and `axes` are overwritten.

    Where elimination will not do, Jacobi's rotations find the eigenvalues.
    """
    if invert_if_positive(lower, size, into):
        return
    _copy_symmetric(lower, size, matrix)
    for a in range(size):
        for b in range(size):
            axes[a, b] = a == b
    for _ in range(50):
        is_diagonal = True
        for b in range(size):
            for a in range(b):
                if abs(matrix[a, b]) > 1e-16 * np.sqrt(abs(matrix[a, a] * matrix[b, b])):
                    is_diagonal = False
                    ratio = (matrix[b, b] - matrix[a, a]) / (2.0 * matrix[a, b])
                    tangent = (1.0 if ratio >= 0 else -1.0) / (abs(ratio) + np.sqrt(ratio * ratio + 1.0))
                    cosine = 1.0 / np.sqrt(tangent * tangent + 1.0)
                    on_a, on_b = matrix[a, a] - tangent * matrix[a, b], matrix[b, b] + tangent * matrix[a, b]
                    _rotate(axes, size, a, b, cosine, tangent * cosine)
                    _rotate(matrix, size, a, b, cosine, tangent * cosine)
                    for other in range(size):  # the rows are turned likewise, which keeps it symmetric
                        matrix[a, other], matrix[b, other] = matrix[other, a], matrix[other, b]
                    matrix[a, a], matrix[b, b] = on_a, on_b
                    matrix[a, b] = matrix[b, a] = 0.0
        if is_diagonal:
            break
    floor = 0.0
    for c in range(size):
        floor = max(floor, _LEAST_EIGENVALUE * abs(matrix[c, c]))
    for a in range(size):
        for b in range(size):
            into[a, b] = 0.0
            for c in range(size):
                into[a, b] += axes[a, c] * axes[b, c] / max(abs(matrix[c, c]), floor)
