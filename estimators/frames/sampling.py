"""The survey design: weights, and the units and strata of the bootstrap."""

import numpy as np
import pandas as pd

from estimators.data.rows import Rows
from estimators.data.units import Units
from estimators.frames.columns import Categories
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError


def scale_weights(weights: Floats, starts: Ints, scaling: str) -> Floats:
    """Make each cluster's weights sum to its size, or to its effective size (Σw)² / Σw²."""
    if scaling == "none":
        return weights
    sizes = np.diff(starts)
    totals = np.add.reduceat(weights, starts[:-1])
    factors = sizes / totals if scaling == "size" else totals / np.add.reduceat(weights**2, starts[:-1])
    return np.asarray(weights * np.repeat(factors, sizes))


def scaling_warnings(weights: Floats, starts: Ints) -> list[str]:
    """Scaling leaves it to cluster weights to say that some clusters stand for more people than others."""
    means = np.add.reduceat(weights, starts[:-1]) / np.diff(starts)
    if means.max() <= 1.1 * means.min():
        return []
    return [
        f"The clusters' mean weights differ up to {means.max() / means.min():.1f}-fold. Scaling removes that from the "
        "fit, and no cluster weights put it back. If clusters were sampled unequally, give the option cluster_weights."
    ]


def _crossed(first: Ints, second: Ints) -> Ints:
    """A code for each pair of codes that occurs."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _first_split(codes: Ints, by: Ints) -> int | None:
    """A code that occurs with more than one value of `by`, if there is one."""
    one = np.zeros(codes.max() + 1, np.int64)
    one[codes] = by
    differs = one[codes] != by
    return int(codes[differs.argmax()]) if differs.any() else None


def unit_codes(cluster: Categories, psu: Categories | None, strata: Categories | None, warnings: list[str]) -> Ints:
    """Each row's sampling unit. Units must lie within strata, and hold whole clusters or lie within them."""
    same = psu is None or np.array_equal(psu.codes, cluster.codes)
    if same and strata and (split := _first_split(cluster.codes, strata.codes)) is not None:
        raise InputError(
            f"the cluster {cluster.levels[split]!r} is in more than one stratum. If cluster numbers start again "
            "in each stratum, make them unique. If clusters do span strata, name the PSUs within them."
        )
    if psu is None or same:
        return cluster.codes
    unit = psu.codes
    if strata and (split := _first_split(unit, strata.codes)) is not None:
        warnings.append(
            f"PSU numbers such as {psu.levels[split]!r} recur across strata. "
            "They were read as different PSUs in each stratum."
        )
        unit = _crossed(strata.codes, unit)
    if (split := _first_split(unit, cluster.codes)) is not None:
        example = psu.levels[psu.codes[(unit == split).argmax()]]
        straddling = _first_split(cluster.codes, unit)
        pieces = _crossed(cluster.codes, unit).max() + 1
        if straddling is not None and pieces < 1.25 * len(cluster.levels):
            raise InputError(
                f"PSUs mostly hold whole clusters, but the cluster {cluster.levels[straddling]!r} is in more than "
                "one. Give all its rows the same PSU."
            )
        if straddling is None:
            warnings.append(
                f"PSUs such as {example!r} hold several whole clusters, which are drawn together. "
                "If PSU numbers only start again in each cluster, leave out the PSU."
            )
        else:
            warnings.append(
                f"PSU numbers such as {example!r} recur across clusters. "
                "They were read as different PSUs in each cluster."
            )
            unit = _crossed(cluster.codes, unit)
    return unit


def make_units(rows: Rows, cluster: Ints, unit: Ints, stratum: Ints | None, warnings: list[str]) -> Units:
    """Describe rows that are sorted by cluster and unit.

    Units are numbered by what they hold, so a seed gives the same draws however the rows are ordered and
    however the identifiers are written.
    """
    firsts = np.flatnonzero(np.concatenate(([True], (np.diff(cluster) != 0) | (np.diff(unit) != 0))))
    count = unit.max() + 1
    lowest = np.full(count, np.inf)
    highest = np.full(count, -np.inf)
    np.minimum.at(lowest, unit, rows.outcome)
    np.maximum.at(highest, unit, rows.outcome)
    rank = np.lexsort((highest, lowest, np.bincount(unit, rows.treatment), np.bincount(unit))).argsort()
    of_unit = None
    if stratum is not None:
        of_unit = np.empty(count, np.int64)
        of_unit[rank[unit]] = stratum
        lone = np.bincount(of_unit)[of_unit] == 1
        if lone.sum() > 1:
            warnings.append(
                f"{lone.sum():,} strata have one PSU each. "
                "They were merged into one stratum for the bootstrap, which tends to widen the interval."
            )
        elif lone.any():
            warnings.append("One stratum has a single PSU. It is kept in every draw, so it adds no variance.")
        of_unit, _ = pd.factorize(np.where(lone, -1, of_unit))  # numbered in order of first appearance
    return Units(np.append(firsts, len(unit)), cluster[firsts], rank[unit[firsts]], of_unit)
