"""The bundled study `group-sequential`, which compares designs of a trial that may stop early for efficacy.

It shows that an estimator can return its own decision as `reject`, and a number such as the trial's size beside it.
"""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

LOOKS = np.arange(1, 6)
#: The critical |z| at each of five equally spaced looks. The first three designs have a two-sided size of 0.05.
BOUNDARIES = {
    "fixed": np.where(LOOKS == 5, 1.96, np.inf),
    "pocock": np.full(5, 2.413),
    "obrien-fleming": 2.040 * np.sqrt(5 / LOOKS),
    "uncorrected": np.full(5, 1.96),
}


def generate(rng: np.random.Generator, effect: float, stage: int) -> tuple[Array, float]:
    """Draw the differences within pairs of patients, with a row of `stage` pairs for each look. Their SD is 1."""
    return rng.normal(effect, size=(len(LOOKS), stage)), effect


def trial(data: Array, boundary: str) -> dict[str, float]:
    """Stop at the first look whose z crosses the boundary, and return the decision, the estimate and the size there."""
    pairs = LOOKS * data.shape[1]
    estimate = data.sum(axis=1).cumsum() / pairs
    crossed = abs(estimate) * np.sqrt(pairs) >= BOUNDARIES[boundary]
    stop = crossed.argmax() if crossed.any() else -1
    return {"estimate": estimate[stop], "se": pairs[stop] ** -0.5, "reject": crossed[stop], "pairs": pairs[stop]}
