"""What the rest of the harness knows of a user's function, whatever language it is written in.

The driver, the process that the user started, holds a `UserFunction` for each function that a scenario names. It sends
the function's `Code` to the workers, which load it for themselves.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


class Code(ABC):
    """A user's function or other object, in a form that can be pickled and sent to a worker."""

    @abstractmethod
    def load(self) -> Any:
        """Return the object in this process. A function comes as a Python callable with its own signature."""


@dataclass(frozen=True)
class UserFunction:
    """A function that a scenario names, as the driver holds it."""

    name: str  # as the user wrote it
    code: Code  # what the workers are sent
    digest: str  # changes when an edit could change the function's results
    function: Callable[..., Any]  # loaded here, so that its arguments can be checked
