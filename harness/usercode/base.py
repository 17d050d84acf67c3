"""What the rest of the harness knows of a user's function, whatever language it is written in.

The driver, the process that the user started, holds a `UserFunction` for each function that a scenario names. It sends
the function's `Code` to the workers, which load it for themselves. *Foreign* means in another language than Python.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter
from pathlib import Path
from typing import Any, Literal, NamedTuple


class Code(ABC):
    """A user's function or other object, in a form that can be pickled and sent to a worker."""

    @abstractmethod
    def load(self) -> Any:
        """Return the object in this process. A function comes as a Python callable with its own signature."""


class SourceFiles(NamedTuple):
    """The files of some of the user's code."""

    own: list[Path]  # those that are found from the scenario's folder
    #: The modules that are found elsewhere on Python's path, by their paths from the folder that is on it.
    libraries: dict[str, Path]


@dataclass(frozen=True)
class UserFunction:
    """A function that a scenario names, as the driver holds it."""

    name: str  # as the user wrote it
    code: Code  # what the workers are sent
    digest: str  # changes when an edit could change the function's results
    function: Callable[..., Any]  # loaded here, so that its arguments can be checked
    docstring: str = ""  # in R, the comment above it


class Form(NamedTuple):
    """The form in which a foreign function's value is wanted.

    - "value": converted to Python.
    - "result": converted as the result of an estimator or a score.
    - "kept": as a `ForeignValue`, for a score. With `methods` it is a mapping of those.
    - "bytes": as a `ForeignValue` that can be pickled, for the result of `prepare`.
    - "data and truth": as a `ForeignPair`.
    """

    kind: Literal["value", "result", "kept", "bytes", "data and truth"]
    has_targets: bool = False
    methods: tuple[str, ...] = ()


class ForeignValue(ABC):
    """A value that stays in its own language until Python needs it. Each foreign call gets its own copy."""

    @abstractmethod
    def to_python(self) -> Any:
        """Return a new copy of the value in Python's form, or raise an error that names what cannot be converted."""

    @abstractmethod
    def as_saved(self) -> bytes:
        """Return the contents of a file from which its own language can read the value exactly."""

    @abstractmethod
    def perturbed(self) -> "ForeignValue":
        """Return a copy whose fractions are moved in their last digits, as another machine's rounding would."""


class ForeignPair(NamedTuple):
    """What a foreign process returned."""

    data: ForeignValue
    truth: ForeignValue
    numbers: Any  # the truth as Python reads it, as far as it can be converted


class ForeignFunction(ABC):
    """A foreign function as a Python callable. It takes Python's values and foreign ones alike."""

    declared_parameters: dict[str, Parameter]  # in place of a signature, which allows only Python's names
    named_texts: list[str]  # those that its code names, as when it compares an argument with one
    warnings: set[str]  # about its calls so far, which the user is given once

    @abstractmethod
    def returning(self, form: Form) -> Callable[..., Any]:
        """Return the same function, with its value in this form."""


class ForeignError(Exception):
    """An error in foreign code. Its text is one line in that language's words, and `traceback` has the calls."""

    def __init__(self, summary: str, traceback: str) -> None:
        super().__init__(summary, traceback)
        self.traceback = traceback

    def __str__(self) -> str:
        return str(self.args[0])


class InterpreterDied(BaseException):
    """The end of a foreign interpreter during a call. It is no `Exception`, as nothing can go on without it."""

    def __init__(self, language: str, returncode: int) -> None:
        super().__init__(language, returncode)
        self.returncode = returncode  # negative for a signal

    def __str__(self) -> str:
        cause = f"signal {-self.returncode}" if self.returncode < 0 else f"exit code {self.returncode}"
        return f"{self.args[0]} ended with {cause}"


def in_form(function: Callable[..., Any], form: Form) -> Callable[..., Any]:
    """Return a function with its value in this form, if it is foreign. A Python one is returned as it is."""
    return function.returning(form) if isinstance(function, ForeignFunction) else function


def for_python(value: Any) -> Any:
    """Return a value as a Python function takes it."""
    return value.to_python() if isinstance(value, ForeignValue) else value


def warnings_of(function: Any) -> set[str]:
    """Return what the user should be told of a function's calls so far. Only a foreign one has any."""
    return function.warnings if isinstance(function, ForeignFunction) else set()
