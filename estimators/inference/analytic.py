"""Inference without the bootstrap: degrees of freedom, and the correlation of estimates that share clusters.

Both rest on linearisation, which writes the error of an estimate as a sum of one *influence* for each cluster. For a
regression the influences come from its linear counterpart, so for a logistic model they are approximate. `Interval`,
the record that all kinds of inference return, is also here.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from estimators.inference.effect import Effect
from estimators.methods.base import Method
from estimators.methods.scales import Scale
from estimators.models import fits
from estimators.models.fits import Influences
from estimators.models.least_squares.linear_fit import LinearFit
from estimators.models.least_squares.linearised import LinearisedFit
from estimators.support.arrays import Floats
from estimators.support.notes import MODEL_BASED_SE, ONE_CLUSTER, VARIANCE_NOT_IDENTIFIED

_FEWEST_CLUSTERS = 3  # for a group to count in a correlation: the influences of two are always equal and opposite


class Interval(NamedTuple):
    """An estimate with its standard error and confidence limits. Any of those that does not exist is NaN."""

    estimate: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    df: float = math.inf  # the degrees of freedom of its t, or infinity if it uses none
    p_value: float = math.nan  # two-sided, for no effect: 1 less the level at which a limit would just reach it

    @classmethod
    def wald(cls, scale: Scale, estimate: float, se: float, *, level: float, df: float) -> "Interval":
        """Return the interval estimate ± t × SE, which for a ratio is made on the scale of its logarithm."""
        return cls(
            estimate, se, *scale.wald_interval(estimate, se, level, df), df, scale.wald_p_value(estimate, se, df)
        )

    @property
    def width(self) -> float:
        """The distance between the limits."""
        return self.upper - self.lower

    def as_record(self) -> dict[str, float]:
        """Return the estimate, SE and limits by name, without the degrees of freedom and the p-value."""
        return {"estimate": self.estimate, "se": self.se, "lower": self.lower, "upper": self.upper}


class Linearisation:
    """An estimate written as a sum over its clusters, in each group that has a part in the effect.

    It is false, and empty, for a method that has neither an outcome model nor influences of its own.
    """

    def __init__(self, method: Method, effect: Effect, *, within_clusters: bool = False) -> None:
        """Linearise the effect or, with `within_clusters`, the estimate that has fixed effects in the same groups."""
        self._model = method.model
        self._effect = effect
        self._groups: Mapping[int, LinearisedFit | Influences] = effect.fits.influences or {}
        if method.model and effect.fits.fitted_to:
            self._groups = LinearFit(method.model).linearise(effect.fits.fitted_to, within_clusters=within_clusters)
        total = sum(group.weight for group in self._groups.values())
        self._shares = {g: group.weight / total for g, group in self._groups.items()}

    def __bool__(self) -> bool:
        """Return whether the method could be linearised."""
        return bool(self._groups)

    @property
    def value(self) -> float:
        """The effect that was linearised, as a difference. For a regression it is that of the linear counterpart."""
        return sum(self._shares[g] * group.effect for g, group in self._groups.items())

    @property
    def influences(self) -> Floats:
        """The influence of each of the sample's clusters, or 0 if trimmed. Their squares sum to a robust variance."""
        return self._gather({g: group.influences for g, group in self._groups.items()})

    @property
    def own_influences(self) -> Floats:
        """The same, but for a logistic model they are the model's own, and not those of its linear counterpart."""
        own = self._effect.fits.model_influences
        return self._gather(own) if self._model and own else self.influences

    def _gather(self, by_group: Mapping[int, Floats]) -> Floats:
        """Put the influences on the groups' effects together, as influences on their average."""
        data = self._effect.fits.fitted_to
        influences = np.zeros(len(data.sample.sums.totals) if data else 0)
        for g, group in self._groups.items():
            count = len(group.clusters)
            influences[group.clusters] = self._shares[g] * by_group[g] * math.sqrt(count / max(count - 1, 1))
        return influences

    @property
    def variance_parts(self) -> Floats:
        """Each cluster's part in the variance of the effect, over the residual variance, if the model holds."""
        return np.concatenate([self._shares[g] ** 2 * group.variance_parts for g, group in self._groups.items()])

    @property
    def standardised_influences(self) -> Floats:
        """The influences over the robust SE, so that the dot product of two estimates' is their correlation.

        A group with too few clusters for a sandwich has residuals that mean nothing, and counts as uncorrelated.
        """
        influences = self.influences
        table = self._effect.fits.table
        variances = {g: share**2 * table[g, fits.EFFECT_VARIANCE] for g, share in self._shares.items()}
        robust_variance = 0.0
        for g, group in self._groups.items():
            if int(table[g, fits.NOTES]) & MODEL_BASED_SE or len(group.clusters) < _FEWEST_CLUSTERS:
                influences[group.clusters] = 0.0
            else:
                robust_variance += variances[g]
        length = np.linalg.norm(influences)
        if length and robust_variance > 0:
            return influences / length * math.sqrt(robust_variance / sum(variances.values()))
        return 0 * influences

    def effective_clusters(self) -> float:
        """Return the number of equal clusters that would estimate the variance as well as these unequal ones do.

        Without a linearisation, return the plain number of clusters.
        """
        if not self:
            return len(self._effect.partition.members)
        parts = self.variance_parts
        return float(parts.sum() ** 2 / (parts @ parts))

    def degrees_of_freedom(self) -> float:
        """Return Satterthwaite's degrees of freedom for the analytic SE, found in each group and then for their sum.

        Without a linearisation, return the number of clusters less one.
        """
        model = self._model
        data = self._effect.fits.fitted_to
        if not (self and data):
            return max(len(self._effect.partition.members) - 1, 1)
        variances = []
        dfs = []
        for g, group in self._groups.items():
            notes = int(self._effect.fits.table[g, fits.NOTES])
            variances.append(self._shares[g] ** 2 * group.variance_parts.sum())
            if isinstance(group, Influences):
                dfs.append(group.df)
                continue
            assert model is not None
            if model.is_robust(weighted=data.sample.weighted) and not notes & MODEL_BASED_SE:
                dfs.append(group.sandwich_df(cr2=model.spec.se == "cr2"))
            else:
                is_mixed = model.random_intercept and not notes & (ONE_CLUSTER | VARIANCE_NOT_IDENTIFIED)
                dfs.append(group.model_df(random_intercept=is_mixed))
        return float(np.sum(variances) ** 2 / np.sum(np.square(variances) / dfs))


def analytic_difference(
    scale: Scale, first: Interval, second: Interval, *, correlation: float, level: float
) -> Interval:
    """Return the Wald interval of the first estimate less the second, or for ratios over it.

    It allows for their `correlation`, and has the smaller of their degrees of freedom.
    """
    value = float(scale.between(first.estimate, second.estimate))
    with np.errstate(all="ignore"):
        errors = np.array([first.se, second.se])
        if scale.is_ratio:  # the delta method
            errors *= value / np.array([first.estimate, second.estimate])
        se = math.sqrt(np.maximum(errors @ errors - 2 * correlation * errors.prod(), 0.0))
    return Interval.wald(scale, value, se, level=level, df=min(first.df, second.df))
