"""Notice replicates that repeat one another, without mistaking discrete results for that."""

import math
from collections.abc import Iterator

import numpy as np

from estimators.support.arrays import Floats
from harness.store.chunks import Wanted
from harness.store.disk import Store
from harness.store.layout import OK, VARIABLES

_CHANCE = 1e-9  # of a false alarm, for one series of independent replicates
_MOST_REPLICATES = 20_000
_SETTINGS = 3
_MOST_SERIES = 20  # at each setting
_REMEDY = "so the Monte Carlo errors are too small. Draw every random number from rng, and set no seed in your code."


def repeats_a_stretch(series: Floats) -> bool:
    """Whether a stretch occurs twice that is too long for chance, even if it were all of the commonest value."""
    _, codes, counts = np.unique(series, return_inverse=True, return_counts=True)
    count = len(series)
    if len(counts) in (0, 1, count):
        return False
    commonest = min((counts.max() + 2 * math.sqrt(counts.max())) / count, 1 - 1 / count)  # with room for its error
    length = math.ceil(math.log(_CHANCE / count**2) / math.log(commonest))
    if length >= count:
        return False
    text = codes.astype(np.uint16).tobytes()
    starts = range(0, 2 * (count - length + 1), 2)
    return len({hash(text[start : start + 2 * length]) for start in starts}) < len(starts)


def _is_constant(series: Floats) -> bool:
    return len(series) >= 10 and bool((series == series[0]).all())


def _is_round(value: float) -> bool:
    return float(f"{value:.6g}") == value


def _series(store: Store, wanted: Wanted) -> Iterator[Floats]:
    """Of each estimator's main number, for the first target that it gives, at a few settings."""
    names = ["estimate", *(name for name in store.arrays if name not in VARIABLES and name != "seconds")][:3]
    for setting in np.unique(wanted.settings[np.linspace(0, len(wanted.settings) - 1, _SETTINGS).astype(int)]):
        starts = range(0, min(store.layout.replicates, _MOST_REPLICATES), store.chunk_shape[-1])[:8]
        chunks = [store.chunk_of(setting, start) for start in starts]
        row = np.searchsorted(chunks[0].settings, setting)
        read = {
            name: np.concatenate([store.read(name, chunk)[row] for chunk in chunks], axis=-1)
            for name in ["status", *names]
        }
        for estimator in range(min(wanted.estimators.shape[1], _MOST_SERIES)):
            ok = read["status"][:, estimator] == OK
            target = ok.any(axis=1).argmax()
            own = (read[name][target, estimator][ok[target]][:_MOST_REPLICATES] for name in names)
            if (series := next((values for values in own if np.isfinite(values).any()), None)) is not None:
                yield series[np.isfinite(series)]


def find_repeats(store: Store, wanted: Wanted, *, ignored_rng: bool) -> str | None:
    """The warning, if one is due. Rare events can make all replicates equal too, but only by drawing from `rng`."""
    every = list(_series(store, wanted))
    if any(map(repeats_a_stretch, every)):
        return f"Replicates repeat one another, {_REMEDY}"
    if ignored_rng and any(_is_constant(series) and not _is_round(series[0]) for series in every):
        return f"Every replicate gives the same result for an estimator, {_REMEDY}"
    return None
