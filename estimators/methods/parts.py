"""The parts of joined groups: the groups that were first formed, each of which keeps an intercept of its own."""

from typing import TYPE_CHECKING

import numpy as np

from estimators.support.arrays import Ints

if TYPE_CHECKING:
    from estimators.grouping.partition import Joining


def parts_of(joining: "Joining | None", clusters: int) -> Ints:
    """Each cluster's part, counted from 0 within its group."""
    part = np.zeros(clusters, np.int64)
    if joining and not joining.is_pooled:
        joined_to = joining.joined_to
        earlier_parts = np.tril(joined_to[:, None] == joined_to, -1).sum(axis=1)
        part[joining.first.members] = earlier_parts[joining.first.labels()]
    return part
