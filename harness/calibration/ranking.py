"""Which estimator of a calibrated study has the lowest RMSE at each setting, and which others are as good."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from estimators.methods.scales import SCALES
from estimators.spec import Analysis, Spec
from harness.options import Judging
from harness.store.selection import ROW, Selection
from harness.summary.inputs import Inputs
from harness.summary.paired import rmse_difference
from harness.summary.summarize import measure_rows

MARGIN = 0.1  # of the lowest RMSE: a calibrated model does not foretell smaller gaps
MOST_FAILURES = 0.05  # as a share; an RMSE that leaves out more is not ranked
MOST_SETTINGS = 60  # that are ranked
_FEWEST_REPLICATES = 10
_SHORTFALL = 0.05  # in coverage
_NO_EFFECT = 0.1  # SDs of the estimates
_Z = 1.96


class Standing(NamedTuple):
    """At one setting."""

    changes: dict[str, Any]  # the parameters that are not as fitted, and any target
    measures: dict[str, dict[str, float]]  # by estimator, from the lowest RMSE up
    best: str
    tied: list[str]  # whose RMSE is not clearly more than the margin above the best's
    truth: float  # on average
    is_null: bool  # whether that is no effect, so that rejection is the type I error

    def is_among_the_best(self, name: str) -> bool:
        return name == self.best or name in self.tied

    def fails_too_often(self, name: str) -> bool:
        return self.measures[name]["failure_rate"] > MOST_FAILURES

    def relative_rmse(self, name: str) -> float:
        lowest = self.measures[self.best]["rmse"]
        return self.measures[name]["rmse"] / lowest if name in self.measures and lowest else math.inf


class Ranking:
    """Of the estimators that have the first one's scale and estimand. `standings` begin nearest to the fit."""

    def __init__(self, rows: Selection) -> None:
        self.design = rows.design
        self.calibration: dict[str, Any] = rows.design.calibration or {}
        aims = [[each.built_in_option(name) for name in ("scale", "estimand")] for each in self.design.estimators]
        places = [place for place, aim in enumerate(aims) if aim == aims[0]]
        self.records = {rows.estimators[place]: self.design.estimators[place] for place in places}
        self.with_other_aims = [name for name in rows.estimators if name not in self.records]
        self._scale = aims[0][0] or Spec.scale
        self.is_trimmed = all(each.built_in_option("overlap") for each in self.records.values())
        self._judging = Judging(truth="analysed" if self.is_trimmed else "population")
        self.rows = rows.cut(estimator=places)

        wanted = ["bias", "rmse", "coverage", "rejection", "failure_rate", "mean", "sd"]
        summary = measure_rows(self.rows, wanted, self._judging)
        varied = [str(name) for name in summary.coords if summary[name].dims == (ROW,)]
        changes = [self._changes({name: summary[name].values[row] for name in varied}) for row in range(len(rows))]
        nearest_first = sorted(range(len(rows)), key=lambda row: len(changes[row]))
        self.as_fitted = self.rows.rows(np.array([row for row in nearest_first[:1] if not changes[row]], np.int64))
        found = (self._standing(summary, row, changes[row]) for row in nearest_first[:MOST_SETTINGS])
        self.standings = list(filter(None, found))
        self.unranked_settings = len(rows) - len(self.standings)

    def _changes(self, setting: dict[str, Any]) -> dict[str, Any]:
        """The scenario has the fitted effect to four digits."""
        values = self.design.fixed | setting
        fitted = {name: self.calibration[name] for name in ("effect", "n_clusters")}
        fitted |= {"confounding": 1, "modification": 1}

        def is_as_fitted(name: str) -> bool:
            value = values.get(name)
            if value is None or name not in fitted or isinstance(value, str):
                return value is None
            return math.isclose(value, fitted[name], rel_tol=1e-3 if name == "effect" else 0.0)

        return {name: values[name] for name in dict.fromkeys([*fitted, *setting]) if not is_as_fitted(name)}

    def _standing(self, summary: xr.Dataset, row: int, changes: dict[str, Any]) -> Standing | None:
        """None where there is too little to rank."""
        values = {str(name): variable.values[row] for name, variable in summary.data_vars.items()}
        rmse = values["rmse"]
        has_enough = values["rmse_n"] >= _FEWEST_REPLICATES
        is_ranked = has_enough & (values["failure_rate"] <= MOST_FAILURES)
        if not is_ranked.any():
            return None
        best = int(np.where(is_ranked, rmse, np.inf).argmin())
        errors = Inputs(self.rows.rows(slice(row, row + 1)), self._judging)["error"].compute()
        of_best = errors.isel(estimator=best)
        both = errors.notnull() & of_best.notnull()
        _, _, lower, _ = rmse_difference(errors.where(both), of_best.where(both), _Z)
        is_tied = is_ranked & (lower.values.ravel() <= MARGIN * rmse[best])
        order = [int(place) for place in np.argsort(rmse, kind="stable") if has_enough[place]]
        names = self.rows.estimators
        truth = float(values["mean"][best] - values["bias"][best])
        null = self.design.null_for(self.records[names[best]], changes.get("target"))
        return Standing(
            changes=changes,
            measures={names[place]: {name: float(each[place]) for name, each in values.items()} for place in order},
            best=names[best],
            tied=[names[place] for place in order if is_tied[place] and place != best],
            truth=truth,
            is_null=bool(abs(truth - null) < _NO_EFFECT * values["sd"][best]),
        )

    @property
    def scale(self) -> str:
        """Of the first standing."""
        target = self.standings[0].changes.get("target")
        return str(target if target in SCALES else self._scale)

    def covers(self, name: str) -> bool:
        return self.standings[0].measures[name]["coverage"] >= self.design.level - _SHORTFALL

    def is_steady_default(self, name: str) -> bool:
        return name == Analysis.estimator and all(each.is_among_the_best(name) for each in self.standings)

    def suggested(self) -> str:
        """Of those among the best whose intervals cover: the default if it stays so, or else the steadiest."""
        first = self.standings[0]
        leaders = [first.best, *first.tied]
        leaders = list(filter(self.covers, leaders)) or leaders
        steadiest = min(leaders, key=lambda name: max(each.relative_rmse(name) for each in self.standings))
        return next(filter(self.is_steady_default, leaders), steadiest)

    def as_calibrated(self) -> dict[str, dict[str, Any]]:
        """The results on the real data, of the estimators whose options the scenario has not changed."""
        real = self.calibration.get("estimators", {})
        return {
            name: real[name] for name, each in self.records.items() if real.get(name, {}).get("options") == each.options
        }
