"""Read a survey's sampling design: scale its weights, and find the units and strata that the bootstrap draws.

A *unit* is what the bootstrap draws. It is the primary sampling unit (PSU) if the user names one, and otherwise the
cluster. Where a function takes `starts`, rows are sorted by cluster, and cluster j has the rows from `starts[j]` up to
`starts[j + 1]`.

A subpopulation keeps the whole design. The units that hold none of its rows are drawn too, since the size of the
subpopulation in each stratum is itself a matter of chance.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estimators.data.rows import UNWEIGHTED, Rows
from estimators.data.units import SamplingUnits
from estimators.frames.columns import Categories, ColumnReader
from estimators.frames.role_columns import RoleColumns
from estimators.spec import IDENTIFIERS, Roles
from estimators.support.arrays import Floats, Ints
from estimators.support.errors import InputError

NO_UNITS: Ints = np.empty(0, np.int64)


def scale_weights(weights: Floats, starts: Ints, scaling: str) -> Floats:
    """Scale the weights of rows within each cluster.

    With the scaling "size" or "split", a cluster's weights sum to its number of rows. With "effective", they sum to its
    effective size (Σw)² / Σw². With "none", they are returned as they are.
    """
    if scaling == "none":
        return weights
    sizes = np.diff(starts)
    totals = np.add.reduceat(weights, starts[:-1])
    factors = totals / np.add.reduceat(weights**2, starts[:-1]) if scaling == "effective" else sizes / totals
    return np.asarray(weights * np.repeat(factors, sizes))


def with_weights(rows: Rows, roles: Roles, weights: Floats, cluster_weights: Floats, survey_weights: Floats) -> Rows:
    """Return the rows with their weights for the fit and for the average, as the roles ask.

    `weights` are the rows' own as they were given, and `survey_weights` are those times their cluster's. With the
    scaling "split", each cluster's weight takes over the mean of its rows', relative to the mean of all.
    """
    if roles.weight_scaling == "split":
        cluster_weights = np.add.reduceat(survey_weights, rows.starts[:-1]) / np.diff(rows.starts)
        cluster_weights /= cluster_weights.mean()
    return rows._replace(
        weights=scale_weights(weights, rows.starts, roles.weight_scaling),
        cluster_weights=cluster_weights,
        average_weights=survey_weights if roles.average == "weighted" else UNWEIGHTED,
    )


def scaling_warnings(weights: Floats, starts: Ints) -> list[str]:
    """Return a warning if the clusters' mean weights differ by over 10%, and otherwise an empty list.

    Scaling removes those differences, and leaves it to cluster weights to say that some clusters stand for more people
    than others. So this is for weights that are scaled with no cluster weights.
    """
    means = np.add.reduceat(weights, starts[:-1]) / np.diff(starts)
    if means.max() <= 1.1 * means.min():
        return []
    return [
        f"The clusters' mean weights differ up to {means.max() / means.min():.1f}-fold. Scaling removes that from the "
        "fit, and no cluster weights put it back. If clusters were sampled unequally, give the option cluster_weights, "
        "or set the option weight_scaling to 'split'."
    ]


def _cross(first: Ints, second: Ints) -> Ints:
    """Give a number to each pair of codes that occurs, and return that of each row's pair."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _find_split(codes: Ints, by: Ints) -> int | None:
    """Return a code that occurs with more than one value of `by`, or None if each occurs with only one."""
    one_value = np.zeros(codes.max() + 1, np.int64)  # for each code, one of the values that it occurs with
    one_value[codes] = by
    differs = one_value[codes] != by
    return int(codes[differs.argmax()]) if differs.any() else None


def unit_codes(
    cluster: Categories,
    psu: Categories | None,
    strata: Categories | None,
    names: Mapping[str, Any],
    warnings: list[str],
) -> Ints:
    """Return the number of each row's sampling unit. It is `cluster.codes` itself if the units are the clusters.

    Units must lie within strata, and must either hold whole clusters or lie within them. PSU numbers that start again
    in each stratum or cluster are read as different units, which adds to `warnings`. A design that cannot be read in
    one of these ways raises an `InputError`. `names` has the column of each role, for the messages.
    """
    same = psu is None or np.array_equal(psu.codes, cluster.codes)
    split = _find_split(cluster.codes, strata.codes) if same and strata else None
    if split is not None:
        raise InputError(
            f"the cluster {cluster.levels[split]!r} is in more than one stratum. If cluster numbers start again "
            f"in each stratum, use the option cluster {names['strata']},{names['cluster']}. If clusters do span "
            "strata, name the PSUs within them."
        )
    if psu is None or same:
        return cluster.codes
    unit = psu.codes
    split = _find_split(unit, strata.codes) if strata else None
    if strata and split is not None:
        warnings.append(
            f"PSU numbers such as {psu.levels[split]!r} recur across strata. "
            f"They were read as different PSUs in each stratum. To say so, use the option psu {names['strata']},"
            f"{names['psu']}."
        )
        unit = _cross(strata.codes, unit)
    split = _find_split(unit, cluster.codes)
    if split is not None:
        example = psu.levels[psu.codes[(unit == split).argmax()]]
        straddling = _find_split(cluster.codes, unit)  # a cluster that is in more than one unit
        pieces = _cross(cluster.codes, unit).max() + 1
        # If few clusters are in pieces, PSUs were meant to hold whole clusters, and the pieces are slips.
        if straddling is not None and pieces < 1.25 * len(cluster.levels):
            raise InputError(
                f"PSUs mostly hold whole clusters, but the cluster {cluster.levels[straddling]!r} is in more than "
                "one. Give all its rows the same PSU. If cluster numbers start again in each PSU, use the option "
                f"cluster {names['psu']},{names['cluster']}."
            )
        if straddling is None:
            warnings.append(
                f"PSUs such as {example!r} hold several whole clusters, which are drawn together. "
                "If PSU numbers only start again in each cluster, leave out the PSU."
            )
        else:
            warnings.append(
                f"PSU numbers such as {example!r} recur across clusters. "
                "They were read as different PSUs in each cluster. If it is the cluster numbers that start again in "
                f"each PSU, this joins different clusters: use the option cluster {names['psu']},{names['cluster']}. "
                f"If not, use the option psu {names['cluster']},{names['psu']}."
            )
            unit = _cross(cluster.codes, unit)
    return unit


class DesignUnits(NamedTuple):
    """The sampling units of the analysed rows, and the survey's further units that hold none of them."""

    codes: Ints  # the number of each analysed row's unit, as from `unit_codes`
    empty: Ints = NO_UNITS  # the stratum of each further unit, as the analysed rows number it; 0 without strata


class WholeSurvey(NamedTuple):
    """All the rows of a survey, of which an analysis may have been given only some."""

    reader: ColumnReader
    positions: Ints  # of the rows that the analysis was given

    def read_units(self, columns: RoleColumns, used: Ints, warnings: list[str]) -> DesignUnits | None:
        """Read the units from all the rows. `used` has the places of the analysed rows among those that were given.

        A stratum with no analysed row adds no variance, so its units are left out. Return None if the analysed rows
        are all that is known of the design. That includes where only dropped rows contradict it, as slips in those do.
        """
        rows = self.positions[used]
        if len(rows) == len(self.reader.frame):
            return None
        read = {
            role: functools.reduce(Categories.crossed_with, map(self.reader.categories, columns.parts[role]))
            for role in IDENTIFIERS
            if role in columns.parts
        }
        known = np.flatnonzero(np.all([each.codes >= 0 for each in read.values()], axis=0))
        analysed = np.searchsorted(known, rows)
        cluster, psu, strata = (read[role].among(known) if role in read else None for role in IDENTIFIERS)
        assert cluster is not None
        is_subpopulation = len(self.positions) < len(self.reader.frame)
        own_warnings: list[str] = []
        try:
            unit = unit_codes(cluster, psu, strata, columns.names, own_warnings)
        except InputError:
            if is_subpopulation:
                raise
            return None
        present, codes = np.unique(unit[analysed], return_inverse=True)
        if own_warnings and not is_subpopulation and len(present) == len(np.unique((psu or cluster).codes[analysed])):
            return None  # PSU numbers recur only in the dropped rows
        warnings += own_warnings
        stratum = np.zeros(unit.max() + 1, np.int64)
        if strata:
            own_code = np.full(len(strata.levels), -1)
            own_strata = columns.codes("strata", used)
            assert own_strata is not None
            own_code[strata.codes[analysed]] = own_strata.codes
            stratum[unit] = own_code[strata.codes]
        empty = np.delete(stratum, present)
        return DesignUnits(codes, empty[empty >= 0])


def make_units(
    rows: Rows, cluster: Ints, unit: Ints, stratum: Ints | None, warnings: list[str], empty: Ints = NO_UNITS
) -> SamplingUnits:
    """Return the bootstrap's units, for rows that are sorted by cluster and then by unit.

    `cluster`, `unit` and `stratum` have each row's code, and `empty` has the stratum of each further unit that holds
    no row. Strata with a single unit are merged into one, which adds to `warnings`. Units are numbered by what they
    hold, so a seed gives the same draws however the rows are ordered and however the identifiers are written.
    """
    # The first row of each block, which is a run of rows that share a cluster and a unit.
    firsts = np.flatnonzero(np.concatenate(([True], (np.diff(cluster) != 0) | (np.diff(unit) != 0))))
    count = unit.max() + 1
    lowest = np.full(count, np.inf)
    highest = np.full(count, -np.inf)
    np.minimum.at(lowest, unit, rows.outcome)
    np.maximum.at(highest, unit, rows.outcome)
    # Rank the units by size, then by their number treated, then by their lowest and highest outcomes.
    rank = np.lexsort((highest, lowest, np.bincount(unit, rows.treatment), np.bincount(unit))).argsort()
    unit_stratum = None
    if stratum is not None:
        unit_stratum = np.concatenate((np.empty(count, np.int64), empty))
        unit_stratum[rank[unit]] = stratum
        lone = np.bincount(unit_stratum)[unit_stratum] == 1
        if lone.sum() > 1:
            warnings.append(
                f"{lone.sum():,} strata have one PSU each. "
                "They were merged into one stratum for the bootstrap, which tends to widen the interval."
            )
        elif lone.any():
            warnings.append("One stratum has a single PSU. It is kept in every draw, so it adds no variance.")
        unit_stratum, _ = pd.factorize(np.where(lone, -1, unit_stratum))  # numbered in order of first appearance
    return SamplingUnits(
        block_starts=np.append(firsts, len(unit)),
        block_cluster=cluster[firsts],
        block_unit=rank[unit[firsts]],
        stratum=unit_stratum,
        empty=len(empty),
    )
