"""Tell whether a *series*, which is one estimator's results over the replicates of a setting, repeats itself.

It does where code sets a seed of its own, or where several jobs began from one seed. Discrete results also repeat by
chance, so only a repetition that is too long or too regular for chance counts.
"""

import math

import numpy as np

from estimators.support.arrays import Floats

MOST_REPLICATES = 20_000  # in a series
_CHANCE = 1e-9  # of a false alarm, for one series of independent replicates
_FEWEST_COPIED = 25  # values that all occur equally often, which by chance is rarer still


def repeats_itself(series: Floats) -> bool:
    """Return whether a stretch of a series occurs twice, or its values occur equally often, beyond what chance allows.

    With n values, of which the commonest has probability p, a stretch of length L recurs with probability at most n²
    pᴸ. L is the least length that brings this down to `_CHANCE`. A constant series gives False.
    """
    _, codes, counts = np.unique(series, return_inverse=True, return_counts=True)
    count = len(series)
    if len(counts) in (0, 1, count):
        return False
    if len(counts) >= _FEWEST_COPIED and counts.min() == counts.max():  # as in copies that were sorted or shuffled
        return True
    commonest = min((counts.max() + 2 * math.sqrt(counts.max())) / count, 1 - 1 / count)  # with room for its error
    length = math.ceil(math.log(_CHANCE / count**2) / math.log(commonest))
    if length >= count:
        return False
    # With two bytes for each value, every stretch is a slice that can be hashed.
    text = codes.astype(np.uint16).tobytes()
    starts = range(0, 2 * (count - length + 1), 2)
    return len({hash(text[start : start + 2 * length]) for start in starts}) < len(starts)
