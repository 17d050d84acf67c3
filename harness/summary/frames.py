"""Turn a summary into a long pandas table, with one line for each setting, target and estimator.

The functions that name the table's columns also serve the export of replicates, and the tables and figures.
"""

import numpy as np
import pandas as pd
import xarray as xr

from harness.store.dataset import design_of
from harness.summary.catalogue import COUNTS, companion


def setting_columns(summary: xr.Dataset) -> list[str]:
    """Return the names of what tells a summary's rows apart: any case, the swept parameters, and any target."""
    return list(summary.attrs.get("keys", [str(dim) for dim in summary["n"].dims if dim != "estimator"]))


def _in_scenario_order(data: xr.Dataset, names: list[str]) -> list[str]:
    """Sort the names of parameters as the design lists them, with any other names last."""
    order = list(design_of(data).parameter_names.values())
    place = {name: i for i, stored in enumerate(order) for name in (f"param_{stored}", stored)}
    return sorted(names, key=lambda name: place.get(name, len(order)))


def case_columns(data: xr.Dataset) -> list[str]:
    """Return the parameters that vary with the case. There are none if a single case has been picked out."""
    design = design_of(data)
    stored = [design.parameter_names[name] for name in design.cases or ()]
    names = [name if name in data.coords else f"param_{name}" for name in stored]
    return [name for name in names if name in data.coords and data.variables[name].dims]


def parameter_columns(data: xr.Dataset, settings: list[str]) -> list[str]:
    """Return the columns that give a row's parameters.

    Those in `settings` come first, with a case's parameters after `case`. The fixed ones follow in the scenario's
    order.
    """
    fixed = [str(name) for name, values in data.coords.variables.items() if not values.dims and name != "estimator"]
    varied = []
    for name in settings:
        varied.append(name)
        if name == "case":
            varied += case_columns(data)
    return varied + _in_scenario_order(data, fixed)


def long_columns(data: xr.Dataset, names: list[str], like: xr.DataArray, keep: np.ndarray) -> dict[str, np.ndarray]:
    """Return the named variables and coordinates as columns, with an entry for each cell of `like` that `keep` marks.

    The mask `keep` has the dimensions of `like`, in their order. Text is returned as Python objects.
    """
    sizes = dict(like.sizes)
    columns = {name: data.variables[name].set_dims(sizes).transpose(*sizes).values[keep] for name in names}
    return {name: values.astype(object) if values.dtype.kind in "TU" else values for name, values in columns.items()}


def to_frame(summary: xr.Dataset) -> pd.DataFrame:
    """Return a summary as a table, with a line for each setting, target and estimator that has or awaits results.

    The parameters come first, then the estimator and its options, then the counts and measures. The number pending and
    each measure's denominator come at the end.
    """
    by_estimator = [str(name) for name, values in summary.coords.variables.items() if values.dims == ("estimator",)]
    last = ["n_pending", *(companion(summary, name, "n") for name in summary.attrs["measures"])]
    names = [
        *parameter_columns(summary, setting_columns(summary)),
        *sorted(by_estimator, key=lambda name: (name != "estimator", name != "method")),
        *(str(name) for name in summary if name not in last),
        *last,
    ]
    keep = np.any([summary.variables[name].values > 0 for name in COUNTS if name in summary.data_vars], axis=0)
    if "failure_rate_n" in summary:  # complete cases may leave none of an estimator's successes
        keep |= summary["failure_rate_n"].values > 0
    return pd.DataFrame(long_columns(summary, names, summary["n"], keep))
