"""Use a user's function whose type hints cannot be evaluated.

From Python 3.14 a hint is evaluated only when it is read. So it may use a name that is imported under `TYPE_CHECKING`,
and whatever reads it then fails.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, ForwardRef


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Return a function's parameters by name. One in another language declares them itself."""
    declared = getattr(function, "declared_parameters", None)
    if isinstance(declared, dict):
        return declared
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.STRING).parameters
    return inspect.signature(function).parameters


def holds_namespace(value: Any) -> bool:
    """Return whether a value is a hint that could not be evaluated, and so holds all the globals of its module.

    A dataclass keeps such a hint for each field whose type was not yet defined.
    """
    return isinstance(value, ForwardRef) and getattr(value, "__globals__", None) is not None


@contextmanager
def readable_hints(value: Any) -> Iterator[None]:
    """Take a function's hints away while the context lasts, if they cannot be evaluated."""
    annotate = getattr(value, "__annotate__", None) if inspect.isfunction(value) else None
    try:
        _ = annotate and value.__annotations__
        annotate = None
    except NameError:
        value.__annotations__ = {}
    try:
        yield
    finally:
        if annotate:
            value.__annotate__ = annotate
