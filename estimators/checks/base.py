"""The interface of checks. A `Check` examines a fitted analysis, and returns a `Finding`.

A check is *flagged* if the data contradict its assumption by enough to need action. Its *remedy* is the keywords of
`estimate` that relax the assumption. Its *shift* is how far that moves the estimate, in the estimate's SEs.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from estimators.checks.examined import ExaminedFit

SHIFT_THAT_MATTERS = 0.5  # with a bias of so many SEs, a 95% interval covers 92%

F = TypeVar("F", bound=ExaminedFit, contravariant=True)


class Finding(NamedTuple):
    """What one check found. With no arguments, it found nothing amiss."""

    flagged: bool | None = False  # None if the check could not be made
    warning: str = ""  # what to tell the user if it is flagged
    remedy: Mapping[str, Any] = {}  # empty if there is none
    estimate: float = math.nan  # with the assumption relaxed, on the scale of the user's estimate
    shift: float = 0.0
    remark: str = ""  # why the check could not be made, or what it left out or may have missed

    @classmethod
    def not_checked(cls, reason: object) -> "Finding":
        """Return the finding of a check that could not be made, for this reason."""
        return cls(flagged=None, remark=str(reason))


class Check(ABC, Generic[F]):
    """A check of one assumption. To add one, subclass this in a file of its own, and list it in `running.py`."""

    name: str  # in `Estimate.checks`
    assumption: str  # in plain words, for the table
    if_not_significant = "within chance"  # the verdict where the estimate moves, but the test does not reject
    rank: int = 0  # a remedy of higher rank is applied only if those of lower rank leave it needed
    lenience = 10  # multiplies the level of its test, if that was significant before other remedies were applied
    pools_imputations = True  # if not, it is given each completed data set in turn, and is flagged if most are

    @abstractmethod
    def examine(self, fit: F) -> Finding | None:
        """Return what the data say of the assumption, or None if this analysis does not make it.

        An `InputError` means that the check could not be made, and its text is shown as the reason.
        """
