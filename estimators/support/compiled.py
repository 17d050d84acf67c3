"""Decorators that compile functions with Numba.

A *kernel* is a compiled function that Python calls. It has the decorator `kernel` or `filling`, and the others are for
functions that only kernels call. Nothing uses fast-math, so sums keep their order. The names here that are private to
Numba only save time, and are left out under a Numba that lacks them.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba

from estimators.support.messages import COMPILER_LOGGER

F = TypeVar("F", bound=Callable[..., Any])


def _jit(function: F, **private: bool) -> F:
    """Compile a function lazily, with those of the private options that this Numba knows."""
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
    """Compile a function as `helper` does, and force its inlining. This is for a large function in a hot loop."""
    return _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, forceinline=True)


def expanded(function: F) -> F:
    """Compile a function only as part of its caller.

    Numba optimises a function's code again in each of its callers, and in theirs. Sparing it those rounds saves about a
    tenth of the compiling of the fits (the benchmark `replicates`).
    """
    return cast(F, numba.njit(function, error_model="numpy", inline="always"))


def allocating(function: F) -> F:
    """Compile a function that only kernels call, and that makes arrays."""
    return _jit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True)


def kernel(function: F, **private: bool) -> F:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    dispatcher: Any = _jit(function, no_cfunc_wrapper=True, **private)
    try:
        from estimators.support.kernel_cache import ForgivingCache

        dispatcher._cache = ForgivingCache(function)
    except Exception:
        _say_there_is_no_cache()
    return cast(F, dispatcher)


def filling(function: F) -> F:
    """Compile a kernel that only fills in arrays that it is given. Like a `helper`, it counts no references."""
    return kernel(function, _nrt=False)
