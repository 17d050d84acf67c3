"""Fit logistic models to a sample's groups, and let those of its bootstrap draws start from them."""

from typing import Any

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.models.logistic.fit import ENDING, Groups, LogisticFits, fit_logistic
from estimators.models.logistic.newton import CONVERGED
from estimators.support.arrays import Bools, Floats, Ints


def fit_from_source(
    sample: Sample, rows: Rows, groups: tuple[Ints, Ints, Bools, Bools], *, name: str, is_warm: bool, **options: Any
) -> LogisticFits:
    """Fit the `groups`, which has the first fields of `Groups`. The other options are those of `fit_logistic`.

    A sample that is no draw remembers its random-intercept fits, under the model's `name`. If a draw `is_warm`, each of
    its groups starts from the one of those that has the nearest mean prevalence.
    """
    members, bounds, kept, is_mixed = groups
    known: dict[float, Floats] = (sample.source or sample).memo.setdefault((name, kept.shape[1]), {})
    prevalences = (np.add.reduceat(sample.prevalence[members], bounds[:-1]) / (bounds[1:] - bounds[:-1])).tolist()
    starts = np.full((len(kept), kept.shape[1] + 2), np.nan)
    if is_warm and known:
        starts[:] = [known[min(known, key=lambda other: abs(other - own))] for own in prevalences]
    fitted = fit_logistic(rows, Groups(*groups, starts), **options)
    if sample.source is None and fitted.first_failure() is None:
        is_usable = is_mixed & (fitted.summary[:, ENDING] == CONVERGED)
        known.update(
            (own, each) for own, each, ok in zip(prevalences, fitted.on_original_scale(), is_usable, strict=True) if ok
        )
    return fitted
