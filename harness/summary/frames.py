"""A summary as a long table."""

import numpy as np
import pandas as pd
import xarray as xr

from harness.store.dataset import design_of


def setting_columns(summary: xr.Dataset) -> list[str]:
    """What tells its rows apart: any case, the swept parameters, and any target."""
    return list(summary.attrs.get("keys", [str(dim) for dim in summary["n"].dims if dim != "estimator"]))


def _in_scenario_order(data: xr.Dataset, names: list[str]) -> list[str]:
    order = list(design_of(data).parameter_names.values())
    place = {name: i for i, stored in enumerate(order) for name in (f"param_{stored}", stored)}
    return sorted(names, key=lambda name: place.get(name, len(order)))


def case_columns(data: xr.Dataset) -> list[str]:
    """The parameters that vary with the case, unless a single one has been picked out."""
    design = design_of(data)
    stored = [design.parameter_names[name] for name in design.cases or ()]
    names = [name if name in data.coords else f"param_{name}" for name in stored]
    return [name for name in names if name in data.coords and data.variables[name].dims]


def parameter_columns(data: xr.Dataset, settings: list[str]) -> list[str]:
    """The swept parameters, with those of a case after it, and then the fixed ones in the scenario's order."""
    scalars = [str(name) for name, values in data.coords.variables.items() if not values.dims and name != "estimator"]
    varied = [column for name in settings for column in [name, *(case_columns(data) if name == "case" else ())]]
    return varied + _in_scenario_order(data, scalars)


def long_columns(data: xr.Dataset, names: list[str], like: xr.DataArray, keep: np.ndarray) -> dict[str, np.ndarray]:
    """The named variables and coordinates at the cells of `like` that `keep` marks."""
    sizes = dict(like.sizes)
    columns = {name: data.variables[name].set_dims(sizes).transpose(*sizes).values[keep] for name in names}
    return {name: values.astype(object) if values.dtype.kind in "TU" else values for name, values in columns.items()}


def to_frame(summary: xr.Dataset) -> pd.DataFrame:
    """One row for each setting and estimator that was run. Each measure's denominator comes at the end."""
    by_estimator = [str(name) for name, values in summary.coords.variables.items() if values.dims == ("estimator",)]
    last = ["n_pending", *(f"{name}_n" for name in summary.attrs["measures"] if f"{name}_n" in summary)]
    names = [
        *parameter_columns(summary, setting_columns(summary)),
        *sorted(by_estimator, key=lambda name: (name != "estimator", name != "method")),
        *(str(name) for name in summary if name not in last),
        *last,
    ]
    keep = np.any([summary.variables[name].values > 0 for name in ("n", "n_failed", "n_pending")], axis=0)
    if "failure_rate_n" in summary:  # complete cases may leave none of an estimator's successes
        keep |= summary["failure_rate_n"].values > 0
    return pd.DataFrame(long_columns(summary, names, summary["n"], keep))
