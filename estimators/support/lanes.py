"""Eight numbers that compiled code treats as one, so that the processor's vector instructions work on them together.

Numba vectorises only long, simple loops, and those over a fit's nodes or columns are short. Each lane here is computed
just as a lone number would be, and `total` adds them in a fixed order. So results do not depend on the processor's
width. The likelihood of a logistic model is written in them, and is most of the time of its fit.

Lanes take +, -, * and /, with each other or with a float, and have their own `exp` and `log`. Only compiled code can
use them.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from estimators.support.arrays import Floats
from estimators.support.compiled import inlined

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_SHIFT = 1.5 * 2.0**52  # adding this rounds a number to a whole one
_LOG_TWO = (0.693147180369123816490, 1.90821492927058770002e-10)  # in two parts, so that n times the first is exact
# The coefficients of two series, highest first. They are taken in pairs, so that half as many steps wait on each other.
_EXP_SERIES = tuple((1 / math.factorial(power), 1 / math.factorial(power - 1)) for power in range(13, 0, -2))
_ARTANH_SERIES = tuple((1 / power, 1 / (power - 2)) for power in range(23, 0, -4))


def padded(count: int) -> int:
    """Return the least multiple of the width that is at least `count`."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(*shape: int) -> Floats:
    """Return an array of zeros whose lanes each lie in one line of the processor's cache, and so are quick to store."""
    size = math.prod(shape)
    room = np.zeros(size + WIDTH)
    first = -(room.ctypes.data // room.itemsize) % WIDTH
    return room[first : first + size].reshape(shape)


class _LanesType(types.Type):  # type: ignore[misc]
    """Numba's type of lanes."""


_LANES = _LanesType("lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    """Lanes are held as one of LLVM's vectors."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(values)), list(values))


def _as_vector(builder: Any, value: Any) -> Any:
    """Return lanes as they are, or a float in every lane."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _indices([0] * WIDTH))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return a pointer to the lanes that begin at `matrix[row, column]`. Nothing checks that they lie inside it."""
    matrix = context.make_array(signature.args[0])(context, builder, arguments[0])
    place = builder.add(builder.mul(arguments[1], builder.extract_value(matrix.shape, 1)), arguments[2])
    return builder.bitcast(builder.gep(matrix.data, [place]), _VECTOR.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C")


def _load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (_LANES(matrix, types.intp, types.intp), generate) if _is_matrix(matrix) else None


def _store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[3], _address(context, builder, signature, arguments), align=8)

    return (types.void(matrix, types.intp, types.intp, _LANES), generate) if _is_matrix(matrix) else None


def _filled(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda context, builder, signature, arguments: _as_vector(builder, arguments[0])


def _total(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while vector.type.count > 1:
            half = vector.type.count // 2
            halves = (builder.shuffle_vector(vector, vector, _indices(range(at, at + half))) for at in (0, half))
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_LANES), generate


def _swapped(_: Any, value: Any) -> Any:
    halves = _indices([(lane + WIDTH // 2) % WIDTH for lane in range(WIDTH)])
    return _LANES(_LANES), lambda context, builder, signature, own: builder.shuffle_vector(own[0], own[0], halves)


def _total_of_four(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(4))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(_LANES), generate


def _clipped(_: Any, value: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, high = (_as_vector(builder, each) for each in arguments)
        for relation, bound in ((">", high), ("<", builder.fneg(high))):
            vector = builder.select(builder.fcmp_ordered(relation, vector, bound), bound, vector)
        return vector

    return _LANES(_LANES, types.float64), generate


def _integers(value: int) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(64), WIDTH), [value] * WIDTH)


def _two_to_the(_: Any, shifted: Any) -> Any:
    """Return 2^n, given n + `_SHIFT` for whole n. The last bits of that sum hold n."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponents = builder.add(builder.bitcast(arguments[0], _integers(0).type), _integers(1023))
        return builder.bitcast(builder.shl(exponents, _integers(52)), _VECTOR)

    return _LANES(_LANES), generate


def _exponent(_: Any, value: Any) -> Any:
    """Return n + `_SHIFT`, for the whole n with 2^n ≤ value < 2^(n + 1)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        exponents = builder.lshr(builder.bitcast(arguments[0], _integers(0).type), _integers(52))
        offset = builder.bitcast(ir.Constant(_VECTOR, [_SHIFT - 1023] * WIDTH), exponents.type)
        return builder.bitcast(builder.add(exponents, offset), _VECTOR)

    return _LANES(_LANES), generate


two_to_the = cast(Callable[[Any], Any], intrinsic(_two_to_the))
exponent = cast(Callable[[Any], Any], intrinsic(_exponent))
#: Returns the lanes, brought within plus or minus a limit.
clipped = cast(Callable[[Any, float], Any], intrinsic(_clipped))
#: Returns the lanes `matrix[row, column : column + WIDTH]`.
load = cast(Callable[[Floats, int, int], Any], intrinsic(_load))
#: Writes lanes to `matrix[row, column : column + WIDTH]`.
store = cast(Callable[[Floats, int, int, Any], None], intrinsic(_store))
#: Returns lanes that all have one value.
filled = cast(Callable[[float], Any], intrinsic(_filled))
#: Returns the lanes with their two halves exchanged.
swapped = cast(Callable[[Any], Any], intrinsic(_swapped))
#: Returns the sum of the first two lanes, plus that of the next two.
total_of_four = cast(Callable[[Any], float], intrinsic(_total_of_four))
#: Returns the sum of the lanes.
total = cast(Callable[[Any], float], intrinsic(_total))


def _define(instruction: str, *operators: Callable[[Any, Any], Any]) -> None:
    """Let some operators work on lanes, by one of LLVM's instructions."""

    def result_type(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) and {left, right} <= {_LANES, types.float64} else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_as_vector(builder, each) for each in arguments))

    for each in operators:
        type_callable(each)(lambda context: result_type)
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType)):
            lower_builtin(each, *operands)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@inlined
def exp(value: Any) -> Any:
    """Return e^value, for values within ±700, to a few units in the last place. It is 2^n e^r, with r small."""
    shifted = value * (1 / math.log(2)) + _SHIFT
    n = shifted - _SHIFT
    r = value - n * _LOG_TWO[0] - n * _LOG_TWO[1]
    series = filled(0.0)
    for higher, lower in _EXP_SERIES:
        series = series * (r * r) + (higher * r + lower)
    return series * two_to_the(shifted)


@inlined
def log(value: Any) -> Any:
    """Return the logarithm of values from 1 to 1e300. It is n log 2 + 2 artanh((m - 1)/(m + 1)), with m near 1."""
    n = exponent(value * math.sqrt(2)) - _SHIFT
    m = value * two_to_the(_SHIFT - n)
    s = (m - 1.0) / (m + 1.0)
    series = filled(0.0)
    for higher, lower in _ARTANH_SERIES:
        series = series * (s * s * (s * s)) + (higher * (s * s) + lower)
    return n * _LOG_TWO[0] + (2.0 * s * series + n * _LOG_TWO[1])
