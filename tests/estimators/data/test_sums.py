"""The compiled sums of rows, and those of bootstrap draws, against NumPy."""

import numpy as np
import pytest
from pytest import approx

from estimators.data.pooling import pool_blocks
from estimators.data.rows import Rows, spans
from estimators.data.sums import sum_rows


def rows_of(sizes, *, weighted):
    rng = np.random.default_rng(len(sizes))
    starts = np.cumsum([0, *sizes])
    x, y, z = rng.normal(size=(3, starts[-1]))
    covariates = {"x": x + 1e3, "w": rng.normal(size=len(sizes)).repeat(sizes)}
    rows = Rows.assemble(y, ("a", 1.0 * (z > 0)), covariates, {"x": x}, starts=starts)
    return rows._replace(weights=rng.uniform(0.2, 5, starts[-1])) if weighted else rows


@pytest.mark.parametrize("weighted", [False, True])
def test_blocks_of_any_length_have_numpys_means_and_scatters(weighted):
    rows = rows_of([1030, *range(17, 0, -1), 512, 513], weighted=weighted)
    sums = sum_rows(rows, rows.starts)
    for j, index in enumerate(np.split(np.arange(rows.starts[-1]), rows.starts[1:-1])):
        weights = rows.weights[index] if weighted else np.ones(len(index))
        mean = np.average(rows.columns[:, index], axis=1, weights=weights)
        centred = rows.columns[:, index] - mean[:, None]
        assert sums.means[j] == approx(mean - rows.columns[:, 0], abs=1e-10)
        assert sums.scatter[j] == approx(((centred * weights) @ centred.T)[np.tril_indices(5)], abs=1e-9)


@pytest.mark.parametrize("draws", [1, 8, 11])
def test_pooled_blocks_have_the_sums_of_their_rows(draws):
    rng = np.random.default_rng(draws)
    firsts = np.cumsum([0, 1, 3, 4, 5, 9])  # of the clusters, among the blocks
    rows = rows_of(rng.integers(1, 6, firsts[-1]), weighted=True)
    units = rng.permutation(firsts[-1])
    counts = rng.poisson(1, (draws, firsts[-1]))
    pooled = pool_blocks(sum_rows(rows, rows.starts), counts, units, firsts)
    for place, (d, j) in enumerate(np.ndindex(draws, len(firsts) - 1)):
        blocks = np.arange(firsts[j], firsts[j + 1])
        index, _ = spans(rows.starts, blocks.repeat(counts[d, units[blocks]]))
        if not len(index):
            assert not any(part[place].any() for part in pooled)
            continue
        own = rows.take(np.append(0, index), np.array([0, 1, 1 + len(index)]), np.arange(2))  # with the same first row
        for part, expected in zip(pooled, sum_rows(own, own.starts), strict=True):
            assert part[place] == approx(expected[1], abs=1e-9)
