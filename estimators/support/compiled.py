"""Compile kernels with Numba. No kernel uses fast-math: sums keep their order.

Whatever is private to Numba here only saves time, and is left out under a Numba that lacks it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from estimators.support.messages import COMPILER_LOGGER

F = TypeVar("F", bound=Callable[..., Any])


def _jit(function: F, **private: bool) -> F:
    try:
        from numba.core.cpu import CPUTargetOptions

        known = {name: value for name, value in private.items() if hasattr(CPUTargetOptions, name)}
    except ImportError:
        known = {}
    return cast(F, numba.njit(function, error_model="numpy", **known))


@cache
def _say_there_is_no_cache() -> None:
    COMPILER_LOGGER.warning(
        f"Kernels cannot be kept on disk with Numba {numba.__version__}, so each process compiles its own."
    )


def helper(function: F) -> F:
    """Compile a function that only kernels call, and that makes no array.

    It then counts no references to the arrays that it is given, which is a real cost in small fits.
    """
    return _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False)


def inlined(function: F) -> F:
    """Like `helper`, for a function that is too large for the compiler to inline unasked, and too hot not to."""
    return _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True)


def allocating(function: F) -> F:
    """Like `helper`, for a function that makes arrays."""
    return _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    dispatcher: Any = _jit(function, no_cfunc_wrapper=True)
    try:
        from estimators.support.kernel_cache import ForgivingCache

        dispatcher._cache = ForgivingCache(function)
    except Exception:
        _say_there_is_no_cache()
    return cast(F, dispatcher)
