import itertools
import tracemalloc

import numpy as np
import pytest

from estimators.grouping.methods import automatic_labels, group_means, group_values, merge_small, within_variance
from tests.tools import clustered, estimate, remarked

METHODS = ["exact", "hartigan", "quantile", "ward", "gaussian-mixture"]


@pytest.mark.parametrize("seed", range(40))
def test_exact_k_means_is_as_good_as_every_partition(seed):
    rng = np.random.default_rng(seed)
    values, groups = np.sort(rng.integers(0, 21, rng.integers(5, 15)) / 20), int(rng.integers(1, 6))
    cuts = itertools.combinations(range(1, len(values)), groups - 1)
    best = min(within_variance(values, np.searchsorted(cut, np.arange(len(values)), "right")) for cut in cuts)
    assert within_variance(values, group_values(values, "exact", groups, 0)) == pytest.approx(best, abs=1e-12)


def test_hartigan_stops_where_no_single_move_helps_and_depends_on_its_start():
    values, found = np.random.default_rng(0).integers(1, 20, 40) / 20, set()
    for seed in range(15):
        labels = group_values(values, "hartigan", 5, seed)
        found.add(labels.tobytes())
        for i, group in itertools.product(range(40), range(5)):
            if np.sum(labels == labels[i]) > 1:
                moved = np.where(np.arange(40) == i, group, labels)
                assert within_variance(values, moved) >= within_variance(values, labels) - 1e-12
    assert len(found) > 1


@pytest.mark.parametrize("method", METHODS)
def test_groups_rise_keep_ties_together_and_ignore_order(method):
    rng = np.random.default_rng(1)
    values, order = rng.integers(0, 21, 60) / 20, rng.permutation(60)
    labels = group_values(values, method, 4, 7)
    assert (np.diff(group_means(values, labels)) > 0).all()
    assert all(len(set(labels[values == value])) == 1 for value in values)
    assert (group_values(values[order], method, 4, 7) == labels[order]).all()
    assert group_values(np.array([0.5, 0.2, 0.5, 0.2]), method, 5, 0).tolist() == [1, 0, 1, 0]


def test_quantile_groups_are_equal_in_size():
    assert np.bincount(group_values(np.arange(20) ** 3 / 8000, "quantile", 4, 0)).tolist() == [5] * 4


def test_small_groups_join_their_nearer_neighbour():
    values, labels = np.array([0.1, 0.1, 0.1, 0.7, 0.9, 0.9, 0.9]), np.array([0, 0, 0, 1, 2, 2, 2])
    assert merge_small(values, labels, 2).tolist() == [0, 0, 0, 1, 1, 1, 1]
    found = estimate(clustered(), "wg_rem", groups=8, min_clusters=5)
    assert min(group["n_clusters"] for group in found.groups) >= 5
    assert remarked(found, "merged")


def test_the_automatic_rule_finds_separate_kinds_of_cluster_and_ignores_the_outcome():
    sizes = np.full(60, 100.0)
    assert automatic_labels(np.tile([10, 11, 50, 51, 90, 91], 10), sizes, "exact", 0).max() + 1 == 3
    assert automatic_labels(np.tile([0, 30, 60], 20), sizes, "exact", 0)[:3].tolist() != [0, 1, 2]  # no contrast at 0
    frame = clustered()
    first, second = (estimate(data, "wg_rem", groups="auto") for data in (frame, frame.eval("y = y * w")))
    assert [group["clusters"] for group in first.groups] == [group["clusters"] for group in second.groups]


def test_trimming_is_strict():
    frame = clustered().groupby("cluster").head(10)
    counts = frame.groupby("cluster")["a"].sum()
    assert {2, 8} & set(counts)
    found = estimate(frame, overlap=[0.2, 0.8])
    assert found.n_clusters == counts.between(3, 7).sum()
    assert sum(found.dropped.values()) == 300 - found.n


@pytest.mark.slow
def test_ward_for_many_clusters_needs_no_table_of_all_pairs():
    from scipy.cluster.hierarchy import fcluster, ward

    values = np.random.default_rng(0).random(5_200)
    expected = fcluster(ward(values[:, None]), 6, "maxclust")
    group_values(values[:50], "ward", 6, 0)  # so that imports are not counted
    tracemalloc.start()
    labels = group_values(values, "ward", 6, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(set(zip(labels, expected, strict=True))) == len(set(labels)) == 6
    assert peak < 2_000 * len(values)  # the table would take 20,000 bytes for each
