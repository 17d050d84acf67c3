"""Judge how many replicates a measure needs for its Monte Carlo standard error (MCSE) to fall to a target."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.messages import warn
from harness.options import Judging
from harness.store.format import FINISHED
from harness.store.selection import Selection
from harness.summary.catalogue import PROPORTIONS, Measures, companion, find_measures, new_companion
from harness.summary.computing import compute_measures
from harness.summary.inputs import reduce_slabs
from harness.summary.measures import MEASURES, OVER


def mcse_for_planning(summary: xr.Dataset, name: str) -> xr.DataArray:
    """Return the MCSE from which to judge how many replicates a measure needs.

    A proportion that is still 0, 1 or 100% has an MCSE of 0, which would ask for no more. It gets the MCSE that one
    exception would give: 1 / n, or 100 / n for 100%. Any measure that is not built in may be a proportion.
    """
    mcse = summary[companion(summary, name, "mcse")]
    if name in MEASURES and name not in PROPORTIONS:
        return mcse
    count = summary[companion(summary, name, "n")]
    return mcse.where((mcse != 0) | ~summary[name].isin([0, 1, 100]), summary[name].clip(1) / count)


def _finished(rows: Selection, *, pooled: bool) -> xr.Variable:
    """Count the finished replicates of each row and estimator, whether or not any measure uses them."""
    if pooled:
        rows = rows.with_targets_last()
    counts = reduce_slabs(rows, Judging(), {}, lambda inputs: iter([{"n": inputs.status.isin(FINISHED).sum(OVER)}]))[
        "n"
    ]
    if not pooled:
        return counts
    return xr.Variable(counts.dims, counts.values.reshape(-1, rows.data.sizes["target"], counts.shape[1]).max(axis=1))


def replicates_needed(
    summary: xr.Dataset, rows: Selection, measures: Measures, judging: Judging, target: float
) -> dict[str, xr.DataArray]:
    """Return NAME_needed for each measure: the replicates to run for its MCSE to fall to `target`.

    The MCSE is taken to shrink as 1 / √n. The number is scaled from all the finished replicates, so it allows for those
    that fail or are not used. It is NaN, with a warning, for a user's measure whose MCSE grows with n.
    """
    judging = replace(judging, over=summary.attrs.get("over"))
    finished = _finished(rows, pooled=bool(judging.over))
    requested = find_measures(rows, measures, pooled=bool(judging.over))
    needed: dict[str, Any] = {}
    for name, measure in requested.items():
        count = np.ceil((mcse_for_planning(summary, name) / target) ** 2 * finished)
        if measure.kind == "own":
            quarter = max(int(finished.max()) // 4, 1)
            fewer = compute_measures(rows.cut(replicate=slice(quarter)), [measure.function], judging)
            if fewer[f"{name}_mcse"].mean() < 0.8 * summary[companion(summary, name, "mcse")].mean():
                warn(f"The error of {name} grows with the replicates, as a count's does, so no number of them will do.")
                count *= np.nan
        needed[new_companion(requested, name, "needed")] = count
    return needed
