"""Check a fit's notes, the flags of `estimators.support.notes`, for those that bear on trust in the estimate.

The rest, such as a cluster variance of zero, are routine, and give no warning from here.
"""

from estimators.inference.effect import Effect
from estimators.support import notes

_TO_WARN_OF = (
    notes.FEWER_GROUPS
    | notes.MERGED_GROUPS
    | notes.SEPARATION
    | notes.NO_CONTEXT
    | notes.EXACT_FIT
    | notes.CONSTANT_OUTCOME
    | notes.NO_COUNTERPART
    | notes.SIMPLER_CURVE
)
_TO_WARN_OF_IN_A_SUBGROUP = notes.SEPARATION | notes.NO_COUNTERPART


def check_fit_notes(effect: Effect) -> list[str]:
    """Warn of each serious note on the main estimate, in a sentence of its own."""
    return [f"{phrase[0].upper()}{phrase[1:]}." for phrase in notes.phrases(effect.notes & _TO_WARN_OF)]


def check_subgroup_fit_notes(effect: Effect) -> list[str]:
    """Warn of separation in a subgroup's models. The text is to follow a phrase that names the subgroup."""
    return [f"{phrase}." for phrase in notes.phrases(effect.notes & _TO_WARN_OF_IN_A_SUBGROUP)]
