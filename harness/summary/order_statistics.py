"""Exact order statistics over `replicate`, for the median and its Monte Carlo standard error.

A series that is in memory is sorted. One that is too long for that comes as a Dask array, and is read twice, a chunk at
a time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.support.arrays import Floats

if TYPE_CHECKING:  # a scenario's measures are checked without importing xarray
    import xarray as xr

_SAMPLE_PER_CHUNK = 20_000  # about how many values are kept from each chunk of a long series


def order_statistics(values: xr.DataArray, ranks: Sequence[Any]) -> list[xr.DataArray]:
    """Return the values at each of the ranks, which count from 0 and ignore missing values.

    Each rank is a DataArray over the dimensions other than `replicate`, and so is each result.
    """
    values = values.transpose(..., "replicate")
    template = values.isel(replicate=0, drop=True)
    wanted = np.stack([rank.transpose(*template.dims).values for rank in ranks], axis=-1).astype(int).clip(0)
    if values.chunks is None:
        ordered = np.take_along_axis(np.sort(values.values, axis=-1), wanted, axis=-1)
    else:
        of_each_series = [_select_in_two_passes(values.data[i], wanted[i]) for i in np.ndindex(template.shape)]
        ordered = np.reshape(of_each_series, wanted.shape)
    return [template.copy(data=ordered[..., i]) for i in range(len(ranks))]


def _chunks(series: Any) -> Iterator[Floats]:
    """Yield each chunk of a one-dimensional Dask array, without its missing values."""
    for block in series.blocks:
        values = block.compute()
        yield values[~np.isnan(values)]


def _select_in_two_passes(series: Any, ranks: Any) -> Floats:
    """Return the values at these ranks of a one-dimensional Dask array, or NaN for a rank beyond its values.

    The first pass takes a regular sample of each sorted chunk, which gives two values that bracket the ranks. The
    second counts the values below the bracket, and tallies those inside it.
    """
    stride = max(1, series.chunksize[0] // _SAMPLE_PER_CHUNK)
    sample = np.sort(np.concatenate([np.sort(chunk)[stride - 1 :: stride].copy() for chunk in _chunks(series)]))
    # The sample's i-th value has from (i + 1) · stride to (i + 1 + chunks) · stride values at or below it.
    first = ranks.min() // stride - series.npartitions - 1
    last = ranks.max() // stride + 1
    low = sample[first] if first >= 0 else -np.inf
    high = sample[last] if last < len(sample) else np.inf
    below = 0
    inside = []
    for chunk in _chunks(series):
        below += int(np.count_nonzero(chunk < low))
        inside.append(np.unique(chunk[(low <= chunk) & (chunk <= high)], return_counts=True))
    distinct, counts = (np.concatenate(parts) for parts in zip(*inside, strict=True))
    order = distinct.argsort()
    places = np.searchsorted(below + counts[order].cumsum(), ranks, side="right")
    return np.asarray(np.append(distinct[order], np.nan)[places])
