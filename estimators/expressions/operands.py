"""The values that an expression works on: arrays of numbers or of text, with what is known about them.

*Numbers* are floats, with NaN for a missing value, and with 1 and 0 for true and false. *Text* is objects, with None
for a missing value. A labelled column of a survey file is numbers that also have *labels*, so that `sex == 2` and
`sex == "Female"` both work.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from estimators.support.arrays import Bools

Values: TypeAlias = NDArray[Any]


class Operand(NamedTuple):
    """A variable, a constant, or the value of a part of an expression."""

    values: Values
    labels: Mapping[float, str] = {}  # of numbers that are codes
    levels: tuple[str, ...] = ()  # the order of the texts, where that is known
    #: For a column of data: returns the values that a quoted text stands for, or raises a `LookupError` with a remedy.
    meaning: Callable[[str], list[Any]] | None = None
    why_text: str = ""  # a sentence that names the cell at fault, if a column is text but was meant as numbers

    @classmethod
    def of(cls, given: Any) -> "Operand":
        """Return an array or a constant as numbers or as text. An operand is returned as it is."""
        if isinstance(given, Operand):
            return given
        values = np.asarray(given)
        levels = (given,) if isinstance(given, str) else ()
        return cls(values.astype(float if values.dtype.kind in "biuf" else object, copy=False), levels=levels)

    @property
    def is_text(self) -> bool:
        """Whether it is text, rather than numbers."""
        return self.values.dtype.kind == "O"

    @property
    def missing(self) -> Bools:
        """Whether each value is missing."""
        return np.asarray(np.equal(self.values, np.array(None)) if self.is_text else np.isnan(self.values))

    @property
    def is_na(self) -> bool:
        """Whether it is the lone constant NA, which goes with numbers and text alike."""
        return not self.values.ndim and bool(self.missing)

    def as_text(self) -> "Operand":
        """Return it as text, in which a number is its label if it has one."""
        if self.is_text:
            return self
        distinct, places = np.unique(self.values, return_inverse=True)
        texts = [None if np.isnan(value) else self.labels.get(value, f"{value:.15g}") for value in distinct.tolist()]
        values = np.asarray(np.array(texts, object)[places.reshape(self.values.shape)], object)
        return Operand(values, levels=tuple(text for text in texts if text is not None))
