"""Order statistics over `replicate`, also of series too long to hold in memory."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from estimators.support.arrays import Floats

_SAMPLE = 20_000  # values kept from each chunk of a long series


def order_statistics(values: xr.DataArray, ranks: Sequence[Any]) -> list[xr.DataArray]:
    """The values at each of the ranks, from 0, ignoring missing ones. Ranks vary over the other dimensions."""
    values = values.transpose(..., "replicate")
    template = values.isel(replicate=0, drop=True)
    wanted = np.stack([rank.transpose(*template.dims).values for rank in ranks], axis=-1).astype(int).clip(0)
    if values.chunks is None:
        ordered = np.take_along_axis(np.sort(values.values, axis=-1), wanted, axis=-1)
    else:
        ordered = np.reshape([_select(values.data[i], wanted[i]) for i in np.ndindex(template.shape)], wanted.shape)
    return [template.copy(data=ordered[..., i]) for i in range(len(ranks))]


def _chunks(series: Any) -> Iterator[Floats]:
    for block in series.blocks:
        values = block.compute()
        yield values[~np.isnan(values)]


def _select(series: Any, ranks: Any) -> Floats:
    """Bracket the ranks with a regular sample of the sorted chunks, then count what lies between."""
    stride = max(1, series.chunksize[0] // _SAMPLE)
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
