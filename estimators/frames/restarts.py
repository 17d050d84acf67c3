"""Notice cluster numbers that start again within something else, as schools' numbers do within each country.

The clusters that share a number are then read as one. The order of the rows cannot prove that, as real clusters also
span a survey's waves or a trial's periods. So the outcome decides. Call the rows of one cluster at one level of a
factor a *piece*. The pieces of a real cluster share its context, and so have like means. Pieces that share only a
number differ among themselves as clusters do, but are no more alike than any others. A one-way analysis of variance of
the pieces' means, by cluster, tells the two apart. Where pieces do not differ at all, joining them does little harm.

The order of the rows sets the burden of proof. If each piece's rows stand together, apart from its cluster's other
pieces, those must be shown to be alike. Otherwise they must be shown not to be, and each level's numbers must run from
the first with few gaps.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from estimators.frames.columns import Categories, Variable
from estimators.support.arrays import Floats, Ints

_MOST_LEVELS = 300  # of a factor
_MOST_CELLS = 20_000_000  # of clusters by levels
_LEAST_RATIO = 1.5  # of the variance of a cluster's pieces' means, to that which their rows' own variation explains
_LEVEL_OF_DIFFERENCE = 1e-4
_LEVEL_OF_LIKENESS = 0.05
_LEVEL_OF_UNLIKENESS = 0.01
_LEAST_CORRELATION = 0.4  # of the means of a real cluster's pieces
_LEAST_DENSITY = 0.9  # the share of the numbers up to a level's highest that it must have
_NEARLY = 1.1  # allows for a few rows that are out of place


def restart_warnings(
    name: str, cluster: Categories, factors: Mapping[str, Variable], outcome: Floats, treated: Floats
) -> list[str]:
    """Return a warning if the identifiers in the column `name` seem to start again, and otherwise an empty list.

    They may do so within one of the `factors`, or else within something that shows only in the order of the rows.
    """
    arm = treated.astype(np.int64)
    from_arms_mean = outcome - (np.bincount(arm, outcome) / np.maximum(np.bincount(arm), 1))[arm]
    for factor, levels in _coded(factors, cluster):
        if _only_share_numbers(cluster.codes, levels, from_arms_mean):
            where = f"within {factor}" if factor else "part of the way down the rows"
            remedy = f"{factor},{name}" if factor else f"COLUMN,{name}, with the column that they start again in"
            return [
                f"The cluster numbers in {name} seem to start again {where}, as the parts that share a number are not "
                f"alike in their outcome. If so, different clusters were joined: use the option cluster {remedy}."
            ]
    return []


def _coded(factors: Mapping[str, Variable], cluster: Categories) -> Iterator[tuple[str, Ints]]:
    """Yield each factor that has few levels, as codes. The last has no name, and counts the falls in cluster code."""
    most = min(_MOST_LEVELS, _MOST_CELLS // len(cluster.levels))
    for name, variable in factors.items():
        values = variable.codes if isinstance(variable, Categories) else variable
        if len(pd.unique(values[:: 1 + len(values) // 5000])) <= most:
            codes, distinct = pd.factorize(values)
            if 1 < len(distinct) <= most:
                yield name, codes
    falls = np.cumsum((np.diff(cluster.codes, prepend=0) < 0).astype(np.int64))
    if 0 < falls[-1] < most:
        yield "", falls


def _only_share_numbers(cluster: Ints, levels: Ints, outcome: Floats) -> bool:
    """Return whether the clusters' pieces differ as clusters do, and are not alike within a cluster."""
    from scipy.special import fdtr, fdtrc

    count = int(levels.max()) + 1
    centred = outcome - (np.bincount(levels, outcome) / np.bincount(levels))[levels]
    cells = cluster * count + levels
    rows = np.bincount(cells)
    pieces = np.flatnonzero(rows)
    sizes = rows[pieces]
    means = np.bincount(cells, centred)[pieces] / sizes
    within_df = len(outcome) - len(pieces)
    is_split = (np.bincount(pieces // count) > 1)[pieces // count]
    _, owner, parts = np.unique((pieces // count)[is_split], return_inverse=True, return_counts=True)
    pieces_df = is_split.sum() - len(parts) - (count - 1)
    if len(parts) < 3 or pieces_df < 2 or within_df < len(pieces) or sizes[is_split].sum() < len(outcome) / 5:
        return False
    noise = (centred @ centred - sizes @ means**2) / within_df * np.mean(1 / sizes[is_split])
    means = means[is_split]
    of_clusters = np.bincount(owner, means) / parts
    within = np.sum((means - of_clusters[owner]) ** 2) / pieces_df
    between = parts @ (of_clusters - means.mean()) ** 2 / (len(parts) - 1)
    if not (within > _LEAST_RATIO * noise > 0 and fdtrc(pieces_df, within_df, within / noise) < _LEVEL_OF_DIFFERENCE):
        return False
    if_real = within + parts.mean() * (within - noise) * _LEAST_CORRELATION / (1 - _LEAST_CORRELATION)  # of `between`
    runs_of_pieces, runs_of_clusters = (1 + np.count_nonzero(np.diff(codes)) for codes in (cells, cluster))
    if runs_of_pieces <= _NEARLY * len(pieces) and _NEARLY * runs_of_clusters >= len(pieces):
        return bool(between < if_real or fdtrc(len(parts) - 1, pieces_df, between / within) > _LEVEL_OF_LIKENESS)
    highest = np.zeros(count)  # of the clusters' codes at each level
    np.maximum.at(highest, pieces % count, pieces // count)
    count_from_first = len(pieces) >= _LEAST_DENSITY * np.sum(highest + 1)
    return bool(count_from_first and fdtr(len(parts) - 1, pieces_df, between / if_real) < _LEVEL_OF_UNLIKENESS)
