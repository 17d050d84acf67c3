"""Use a user's function whose type hints cannot be evaluated.

From Python 3.14 a hint is evaluated only when it is read. So it may use a name that is imported under `TYPE_CHECKING`,
and whatever reads it then fails.
"""

import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Return a function's parameters by name."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.STRING).parameters
    return inspect.signature(function).parameters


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
