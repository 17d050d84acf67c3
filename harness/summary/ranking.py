"""Which estimator has the lowest RMSE at each setting, and which others cannot be told apart from it."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from harness.options import Judging
from harness.store.selection import ROW, Selection
from harness.summary.inputs import Inputs
from harness.summary.paired import rmse_difference

MARGIN = 0.1  # of the lowest RMSE: a calibrated model does not foretell smaller gaps
MOST_FAILURES = 0.05  # as a share; an RMSE that leaves out more is not ranked
FEWEST_REPLICATES = 10
_Z = 1.96


class Standing(NamedTuple):
    """At one setting."""

    setting: dict[str, Any]  # the parameters that vary
    measures: dict[str, dict[str, float]]  # by estimator, from the lowest RMSE up
    best: str
    tied: list[str]  # whose RMSE is not clearly more than the margin above the best's

    def is_among_the_best(self, name: str) -> bool:
        return name == self.best or name in self.tied

    def relative_rmse(self, name: str) -> float:
        lowest = self.measures[self.best]["rmse"]
        return self.measures[name]["rmse"] / lowest if name in self.measures and lowest else np.inf


def standing_at(rows: Selection, summary: xr.Dataset, row: int) -> Standing | None:
    """From a summary over these rows, with their RMSE and failure rate. None where there is too little to rank."""
    here = summary.isel({ROW: row})
    rmse = here["rmse"].values
    has_enough = here["rmse_n"].values >= FEWEST_REPLICATES
    is_ranked = has_enough & (here["failure_rate"].values <= MOST_FAILURES)
    if not is_ranked.any():
        return None
    best = int(np.where(is_ranked, rmse, np.inf).argmin())
    errors = Inputs(rows.rows(slice(row, row + 1)), Judging())["error"].compute()
    of_best = errors.isel(estimator=best)
    both = errors.notnull() & of_best.notnull()
    _, _, lower, _ = rmse_difference(errors.where(both), of_best.where(both), _Z)
    is_tied = is_ranked & (lower.values.ravel() <= MARGIN * rmse[best])
    order = [int(place) for place in np.argsort(rmse, kind="stable") if has_enough[place]]
    names = rows.estimators
    values = {str(name): here[name].values for name in here.data_vars}
    return Standing(
        setting={str(name): here[name].item() for name in summary.coords if summary[name].dims == (ROW,)},
        measures={names[place]: {name: float(each[place]) for name, each in values.items()} for place in order},
        best=names[best],
        tied=[names[place] for place in order if is_tied[place] and place != best],
    )
