"""Open a store as an xarray Dataset: in full for users, and lazily for summaries, tables and figures."""

import functools
from typing import Any, TypeAlias

import xarray as xr

from estimators.support.errors import InputError
from harness.files.paths import PathLike
from harness.quick_imports import load_xarray
from harness.store.design import StudyDesign, coordinate
from harness.store.format import OWN_NAME, VARIABLES
from harness.store.location import locate_undamaged
from harness.store.reading import ReadOnlyFolder

StoreLike: TypeAlias = PathLike | xr.Dataset

LOADED_AT_ONCE = 2_000_000  # the most cells of a store that `open_store` reads into memory
# The options with which xarray reads the values just as they are stored.
_AS_STORED: dict[str, Any] = {"engine": "zarr", "cache": False, "consolidated": True, "zarr_format": 3}
_AS_STORED |= {"decode_times": False, "decode_timedelta": False}
_parse_design = functools.lru_cache(8)(StudyDesign.from_json)


def open_lazily(store: StoreLike | ReadOnlyFolder, chunks: Any = None, *, indexed: bool = False) -> xr.Dataset:
    """Return the store as a Dataset with nothing read yet, or the Dataset that was given in its place.

    The fixed parameters are added as scalar coordinates. Indexes are left out unless `indexed`, as that of `replicate`
    grows with the study. A store that is given by its path is first searched for damage.
    """
    if isinstance(store, xr.Dataset):
        missing = [name for name in (*VARIABLES, "design") if name not in {*store.variables, *store.attrs}]
        if missing:
            raise InputError(
                f"this Dataset has no {missing[0]!r}. Pass a store's path, or a selection from open_store."
            )
        data = store
    else:
        load_xarray()
        folder: Any = store if isinstance(store, ReadOnlyFolder) else locate_undamaged(store)
        data = xr.open_dataset(folder, chunks=chunks, create_default_indexes=indexed, **_AS_STORED)
        own_names = {name: each.attrs.pop(OWN_NAME) for name, each in data.variables.items() if OWN_NAME in each.attrs}
        if own_names:
            data = data.rename(own_names)
    design = design_of(data)
    fixed = {design.parameter_names[name]: coordinate([value]).tolist()[0] for name, value in design.fixed.items()}
    return data.assign_coords({name: value for name, value in fixed.items() if name not in data.coords})


def design_of(data: xr.Dataset) -> StudyDesign:
    """Return the study's design from the attributes of a store's Dataset, or of a summary."""
    return _parse_design(data.attrs["design"])


def open_store(store: PathLike, *, chunks: Any = None) -> xr.Dataset:
    """Open a store for reading. No code in it is run.

    Parameters
    ----------
    store
        The path of a ``.zarr`` folder.
    chunks
        As in `xarray.open_dataset`: ``{}`` gives Dask arrays. Without it, a store of up to two million
        estimates is read into memory, and a larger one is read as it is used. If a run has rebuilt the
        store by then, that raises an `InputError`.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``se``, ``status`` and the rest, over any ``case``, the swept parameters, any
        ``target``, ``estimator`` and ``replicate``. Fixed parameters are scalar coordinates.

    Examples
    --------
    >>> data = harness.open_store(store)
    >>> dict(data["estimate"].sizes)
    {'n': 2, 'estimator': 2, 'replicate': 200}
    """
    data = open_lazily(store, chunks, indexed=True)
    if chunks is None and data["status"].size <= LOADED_AT_ONCE:
        data["status"].load()  # first, as a run in progress writes it last
        data.load()
        data["message"] = data["message"].astype(object)
    return with_plain_text(data)


def with_plain_text(data: xr.Dataset) -> xr.Dataset:
    """Return the data with their text coordinates as arrays of Python strings.

    Zarr gives text as NumPy's StringDType, which cannot hold a missing value, so `where` and `idxmin` fail on it.
    """
    texts = {name: each for name, each in data.coords.variables.items() if each.dtype.kind == "T"}
    return data.assign_coords({name: (each.dims, each.values.astype(object)) for name, each in texts.items()})
