"""The values of the user's own measures that a scenario lists, which a run computes and saves in the store.

Reading a store never runs code, so tables, figures and reports show these saved values. They hold for all the
replicates under the scenario's own options. The attribute is JSON, with the labels of the rows and the estimators, and
for each measure its value, Monte Carlo SE and denominator over those.
"""

import functools
import json
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.errors import InputError
from harness.options import Judging
from harness.store.format import SAVED_MEASURES
from harness.store.selection import ROW, Selection
from harness.summary.catalogue import companion
from harness.summary.inputs import reference_of

MOST_SAVED = 50_000  # settings × targets × estimators

_parse = functools.lru_cache(2)(json.loads)


def _saved(rows: Selection) -> dict[str, Any]:
    return dict(_parse(rows.data.attrs.get(SAVED_MEASURES) or "{}"))


def _row_labels(rows: Selection) -> list[list[Any]]:
    """Return each row's values of the dimensions that tell the rows apart."""
    coordinates = rows.coordinates()
    return [[coordinates[dim].values[row : row + 1].tolist()[0] for dim in rows.dims] for row in range(len(rows))]


def as_attribute(summary: xr.Dataset, rows: Selection, relative: list[str]) -> str:
    """Return the attribute that saves a whole store's summary. The `relative` measures use the reference estimator."""
    is_pooled = "over" in summary.attrs
    measures = {
        name: {
            part: summary[variable].transpose(ROW, "estimator").values.tolist()
            for part, variable in (("value", name), *((part, companion(summary, name, part)) for part in ("mcse", "n")))
        }
        for name in summary.attrs["measures"]
    }
    labels = _row_labels(rows.without_targets() if is_pooled else rows)
    saved = {"pooled": is_pooled, "rows": labels, "estimators": rows.estimators, "measures": measures}
    return json.dumps(saved | {"relative": relative})


def are_saved_pooled(rows: Selection) -> bool:
    """Return whether the saved measures are over all the targets."""
    return bool(_saved(rows).get("pooled"))


def holds_for(rows: Selection, name: str, judging: Judging) -> bool:
    """Return whether a measure is saved, and its values hold for these rows under this judging."""
    saved = _saved(rows)
    design = rows.design
    if name not in saved.get("measures", ()) or rows.replicates != design.replicates:
        return False
    if name in saved["relative"] and reference_of(rows, Judging()) != (design.reference or saved["estimators"][0]):
        return False
    if saved["pooled"]:
        return judging in (Judging(), Judging(over="target")) and rows.data.sizes["target"] == design.target_count
    return judging == Judging()


def how_to_compute(rows: Selection, name: str) -> str:
    """Return the advice for a measure whose saved values do not hold."""
    if name not in _saved(rows).get("measures", ()):
        return "No values of it are saved. A run saves them when it ends, or warns why not. A Dataset has none."
    reference = (rows.design.own_measures or {})[name]
    return (
        "Its function is not run from a store, and a finished run saves its values only for the default options. "
        f"To compute it, name {reference if ':' in reference else 'the function itself'} among the measures."
    )


def saved_values(rows: Selection, name: str, judging: Judging) -> dict[str, xr.Variable]:
    """Return a saved measure's `value`, `mcse` and `n` over (row, estimator). Refuse it if those do not hold."""
    saved = _saved(rows)
    if not holds_for(rows, name, judging) or saved["pooled"] != bool(judging.over):
        raise InputError(f"{name} has no saved values for this. {how_to_compute(rows, name)}")
    place_of = {tuple(labels): place for place, labels in enumerate(saved["rows"])}
    places = [place_of.get(tuple(each), -1) for each in _row_labels(rows.without_targets() if judging.over else rows)]
    cells = np.ix_(places, [saved["estimators"].index(label) for label in rows.estimators])
    # A last row is added for the settings of a sparse grid that were not measured, as they have no results.
    empty = {part: [[0 if part == "n" else np.nan] * len(saved["estimators"])] for part in saved["measures"][name]}
    return {
        part: xr.Variable((ROW, "estimator"), np.array(values + empty[part])[cells])
        for part, values in saved["measures"][name].items()
    }
