"""Find the parts of joined groups, for the methods that give each part an intercept of its own.

A group of clusters with too little contrast may be joined to a neighbour (see `estimators.inference.joining`). The
*parts* of the group that results are the groups that were first formed.
"""

from typing import TYPE_CHECKING

import numpy as np

from estimators.support.arrays import Ints

if TYPE_CHECKING:
    from estimators.grouping.partition import Joining


def parts_of(joining: "Joining | None", clusters: int) -> Ints:
    """Return the part of each of the sample's `clusters`, counted from 0 within its group.

    All are 0 if no groups were joined, or if all were pooled.
    """
    part = np.zeros(clusters, np.int64)
    if joining and not joining.is_pooled:
        joined_to = joining.joined_to
        earlier_parts = np.tril(joined_to[:, None] == joined_to, -1).sum(axis=1)
        part[joining.first.members] = earlier_parts[joining.first.labels()]
    return part
