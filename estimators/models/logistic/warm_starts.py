"""Fit logistic models to a sample's groups, and let those of its quick draws start from them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.data.rows import Rows
from estimators.data.sample import Sample
from estimators.models.logistic.fit import ENDING, Groups, LogisticFits, fit_logistic
from estimators.models.logistic.newton import CONVERGED
from estimators.support.arrays import Bools, Floats, Ints


def _mean_prevalences(prevalence: Floats, members: Ints, bounds: Ints) -> list[float]:
    """Return the mean of the clusters' `prevalence` in each group."""
    return list(np.add.reduceat(prevalence[members], bounds[:-1]) / np.diff(bounds))


@dataclass
class _Earlier:
    """A fit to a sample that is no draw."""

    prevalence: Floats  # of the sample's clusters
    members: Ints
    bounds: Ints
    is_mixed: Bools
    fitted: LogisticFits

    @cached_property
    def by_prevalence(self) -> dict[float, Floats]:
        """The parameters of each random-intercept fit that converged, by its group's mean prevalence."""
        prevalences = _mean_prevalences(self.prevalence, self.members, self.bounds)
        parameters = self.fitted.on_original_scale()
        usable = np.flatnonzero(self.is_mixed & (self.fitted.summary[:, ENDING] == CONVERGED))
        return {prevalences[g]: parameters[g] for g in usable}


def fit_from_source(
    sample: Sample, rows: Rows, groups: tuple[Ints, Ints, Bools, Bools], *, points: int, of_treatment: bool
) -> LogisticFits:
    """Fit the `groups`, which has the first fields of `Groups`. The options are those of `fit_logistic`.

    A sample that is no draw remembers its random-intercept fits. In a quick draw, each
    group starts from the one of those that has the nearest mean prevalence.
    """
    members, bounds, kept, is_mixed = groups
    earlier: list[_Earlier] = (sample.source or sample).memo.setdefault(("logistic", of_treatment, kept.shape[1]), [])
    starts = np.full((len(kept), kept.shape[1] + 2), np.nan)
    if sample.is_quick and (known := {key: value for each in earlier for key, value in each.by_prevalence.items()}):
        prevalences = _mean_prevalences(sample.prevalence, members, bounds)
        starts[:] = [known[min(known, key=lambda other: abs(other - own))] for own in prevalences]
    fitted = fit_logistic(
        rows, Groups(*groups, starts), points=points, quick=sample.is_quick, of_treatment=of_treatment
    )
    if sample.source is None and fitted.first_failure() is None:
        earlier.append(_Earlier(sample.prevalence, members, bounds, is_mixed.copy(), fitted))
    return fitted
