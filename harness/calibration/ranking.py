"""Rank the estimators of a calibrated study by their RMSE at each setting, and choose one to suggest.

A calibrated study simulates data like a user's own, both as they were fitted and with changes such as more confounding.
At each setting the *best* estimator has the lowest RMSE. Another is *as good* if the Monte Carlo interval of their
paired difference in RMSE lies below a margin, *worse* if it lies above, and otherwise *unclear*. The *main* setting is
the one nearest to the fit among those that can be ranked.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.methods.scales import SCALES
from estimators.spec import Analysis, Spec
from harness.options import Judging
from harness.store.selection import ROW, Selection
from harness.summary.computing import compute_measures
from harness.summary.differences import rmse_difference
from harness.summary.inputs import MeasureInputs
from harness.tables.labels import Labels

RMSE_MARGIN = 0.1  # as a share of the lowest RMSE: a calibrated model does not foretell smaller gaps
HIGHEST_FAILURE_RATE = 0.05  # an RMSE that leaves out a larger share of the replicates is not ranked
MOST_RANKED_SETTINGS = 60
_FEWEST_REPLICATES = 10  # with an estimate, for an estimator to be listed
_COVERAGE_SHORTFALL = 0.05  # an interval still covers if it falls this far short of its level
_NULL_WITHIN_SDS = 0.1  # a truth within so many SDs of the estimates from the null value counts as no effect
FOR_WHOLE_CLUSTERS = ("rem", "lm")  # the presets for a treatment of whole clusters, with the default first
_Z = 1.96  # for the 95% interval of a difference in RMSE


def default_estimator(calibration: dict[str, Any]) -> str:
    """Return the default estimator for the real data. With whole clusters treated, `wg_rem` is just `rem`."""
    return FOR_WHOLE_CLUSTERS[0] if "whole_clusters" in calibration else Analysis.estimator


def favourite_estimator(calibration: dict[str, Any]) -> str:
    """Return the estimator to keep unless another does better: the default, or the one that the checks call for."""
    return str(calibration.get("findings", {}).get("remedied", default_estimator(calibration)))


class RankedSetting(NamedTuple):
    """The estimators' measures at one setting (and target), with the best of them and those that are not worse."""

    changes: dict[str, Any]  # the parameters that are not as fitted, and any target
    measures: dict[str, dict[str, float]]  # by estimator, from the lowest RMSE up, for those with enough results
    best: str  # the estimator with the lowest RMSE, among those that do not fail too often
    as_good: list[str]  # the others whose RMSE is shown to be within the margin of the best's
    unclear: list[str]  # those whose RMSE may or may not be
    truth: float  # the mean over the replicates
    is_null: bool  # whether that is no effect, so that rejection is the type I error
    labels: Labels  # those of the study

    def is_among_the_best(self, name: str) -> bool:
        """Return whether an estimator is the best, or is shown to be as good."""
        return name == self.best or name in self.as_good

    def is_not_worse(self, name: str) -> bool:
        """Return whether an estimator is among the best, or may be."""
        return self.is_among_the_best(name) or name in self.unclear

    def fails_too_often(self, name: str) -> bool:
        """Return whether an estimator fails in too many replicates to be ranked."""
        return self.measures[name]["failure_rate"] > HIGHEST_FAILURE_RATE

    def relative_rmse(self, name: str) -> float:
        """Return an estimator's RMSE over the best's. It is infinite if it has too few results, or the best's is 0."""
        lowest = self.measures[self.best]["rmse"]
        return self.measures[name]["rmse"] / lowest if name in self.measures and lowest else math.inf


class Ranking:
    """The comparison of a calibrated study's estimators, made from the rows (settings and targets) of its store.

    Only the estimators that have the first one's scale and estimand are compared. `ranked_settings` begins with the
    main setting, and goes on by the number of changes from the fit. It is empty if no setting can be ranked, and
    whatever refers to the main setting must not then be used.
    """

    def __init__(self, rows: Selection) -> None:
        self.design = rows.design
        self.labels = Labels(rows.design)
        # What `calibrate` recorded of the real data and of the fit.
        self.calibration: dict[str, Any] = rows.design.calibration or {}
        estimands = [[each.built_in_option(name) for name in ("scale", "estimand")] for each in self.design.estimators]
        positions = [position for position, estimand in enumerate(estimands) if estimand == estimands[0]]
        self.records = {rows.estimators[position]: self.design.estimators[position] for position in positions}
        self.with_other_estimands = [name for name in rows.estimators if name not in self.records]
        self._scale = estimands[0][0] or Spec.scale
        # If every estimator trims clusters, each is held against the effect in those that it keeps.
        self.is_trimmed = all(each.built_in_option("overlap") for each in self.records.values())
        self._judging = Judging(truth="analysed" if self.is_trimmed else "population")
        self.rows = rows.cut(estimator=positions)

        wanted = ["bias", "rmse", "coverage", "rejection", "failure_rate", "mean", "sd"]
        summary = compute_measures(self.rows, wanted, self._judging)
        varied = [str(name) for name in summary.coords if summary[name].dims == (ROW,)]
        changes = [
            self._changes_from_fit({name: summary[name].values[row] for name in varied}) for row in range(len(rows))
        ]
        nearest_first = sorted(range(len(rows)), key=lambda row: len(changes[row]))
        unchanged = [row for row in nearest_first[:1] if not changes[row]]
        self.rows_as_fitted = self.rows.rows(np.array(unchanged, np.int64))  # one row, or none
        found = (self._rank_setting(summary, row, changes[row]) for row in nearest_first[:MOST_RANKED_SETTINGS])
        self.ranked_settings = list(filter(None, found))
        self.unranked_count = len(rows) - len(self.ranked_settings)

    def _changes_from_fit(self, setting: dict[str, Any]) -> dict[str, Any]:
        """Return the values that are not as fitted, given those of the parameters that the study varies.

        Real numbers are compared only roughly, since the scenario has the fitted ones to four digits.
        """
        values = self.design.fixed | setting
        fitted = {name: self.calibration[name] for name in ("effect", "n_clusters")}
        fitted |= {"confounding": 1, "modification": 1} | self.calibration.get("whole_clusters", {})

        def is_as_fitted(name: str) -> bool:
            value = values.get(name)
            if value is None or name not in fitted or isinstance(value, str):
                return value is None
            return math.isclose(value, fitted[name], rel_tol=1e-3 if isinstance(fitted[name], float) else 0.0)

        return {
            name: values[name]
            for name in dict.fromkeys([*fitted, "cluster_size", "share_treated", *setting])
            if not is_as_fitted(name)
        }

    def _rank_setting(self, summary: xr.Dataset, row: int, changes: dict[str, Any]) -> RankedSetting | None:
        """Rank the estimators at one row of the summary. Return None if each has too few results or fails too often."""
        values = {str(name): variable.values[row] for name, variable in summary.data_vars.items()}
        rmse = values["rmse"]
        has_enough = values["rmse_n"] >= _FEWEST_REPLICATES
        is_ranked = has_enough & (values["failure_rate"] <= HIGHEST_FAILURE_RATE)
        if not is_ranked.any():
            return None
        best = int(np.where(is_ranked, rmse, np.inf).argmin())
        errors = MeasureInputs(self.rows.rows(slice(row, row + 1)), self._judging)["error"].compute()
        of_best = errors.isel(estimator=best)
        both = errors.notnull() & of_best.notnull()
        excess = rmse_difference(errors.where(both), of_best.where(both), _Z)
        is_as_good = is_ranked & (excess.upper.values.ravel() <= RMSE_MARGIN * rmse[best])
        is_unclear = is_ranked & ~is_as_good & (excess.lower.values.ravel() <= RMSE_MARGIN * rmse[best])
        order = [int(position) for position in np.argsort(rmse, kind="stable") if has_enough[position]]
        names = self.rows.estimators
        truth = float(values["mean"][best] - values["bias"][best])
        null = self.design.null_for(self.records[names[best]], changes.get("target"))
        return RankedSetting(
            changes=changes,
            measures={
                names[position]: {name: float(each[position]) for name, each in values.items()} for position in order
            },
            best=names[best],
            as_good=[names[position] for position in order if is_as_good[position] and position != best],
            unclear=[names[position] for position in order if is_unclear[position]],
            truth=truth,
            is_null=bool(abs(truth - null) < _NULL_WITHIN_SDS * values["sd"][best]),
            labels=self.labels,
        )

    @property
    def scale(self) -> str:
        """The name of the scale of the effect at the main setting."""
        target = self.ranked_settings[0].changes.get("target")
        return str(target if target in SCALES else self._scale)

    def covers(self, name: str) -> bool:
        """Return whether an estimator's coverage at the main setting is near its level, or above it."""
        return self.ranked_settings[0].measures[name]["coverage"] >= self.design.level - _COVERAGE_SHORTFALL

    def is_steady_favourite(self, name: str) -> bool:
        """Return whether this is the favourite, is among the best at the main setting, and is worse at none."""
        is_never_worse = all(each.is_not_worse(name) for each in self.ranked_settings)
        is_favourite = name == favourite_estimator(self.calibration)
        return is_favourite and self.ranked_settings[0].is_among_the_best(name) and is_never_worse

    def suggested(self) -> str:
        """Return the name of the estimator to suggest.

        The choice is among those that are not worse at the main setting and whose intervals cover, or among them all if
        none covers. It is the favourite if that is steady, and otherwise the one whose worst relative RMSE is lowest.
        """
        main = self.ranked_settings[0]
        leaders = [main.best, *main.as_good, *main.unclear]
        leaders = [name for name in leaders if self.covers(name)] or leaders
        steadiest = min(leaders, key=lambda name: max(each.relative_rmse(name) for each in self.ranked_settings))
        return next(filter(self.is_steady_favourite, leaders), steadiest)

    def real_results(self) -> dict[str, dict[str, Any]]:
        """Return, by name, the results on the real data of the estimators whose options have not since been edited."""
        real = self.calibration.get("estimators", {})
        return {
            name: real[name] for name, each in self.records.items() if real.get(name, {}).get("options") == each.options
        }
