"""The compiled arithmetic of the logistic fit, against NumPy's."""

import numba
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimators.models.glm.maximum_likelihood import invert as invert_in_numpy
from estimators.models.logistic.inverse import invert
from estimators.models.logistic.likelihood import GroupRows
from estimators.models.logistic.merging import merge_equal_rows
from estimators.support import lanes
from tests.tools import clustered, estimate


@numba.njit
def in_lanes(values, results):
    for i in range(0, values.shape[1], lanes.WIDTH):
        lanes.store(results, 0, i, lanes.exp(lanes.clipped(lanes.load(values, 0, i), 700.0)))
        lanes.store(results, 1, i, lanes.log(lanes.load(values, 1, i)))


@numba.njit
def inverse_of(matrix):
    into, first, second = np.zeros((3, *matrix.shape))
    invert(matrix, len(matrix), into, first, second)
    return into


def test_lanes_have_the_exponentials_and_logarithms_of_lone_numbers():
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-17, 2.83, 80_000)
    values = np.array([sizes * rng.choice([-1, 1], len(sizes)), np.exp(sizes)])
    values[:, :3] = [[0, 1e6, -1e6], [1, 2, 1e300]]
    results = np.empty(values.shape)
    in_lanes(values, results)
    np.testing.assert_array_max_ulp(results, [np.exp(values[0].clip(-700, 700)), np.log(values[1])], 4)


@pytest.mark.parametrize("eigenvalues", [[1, 2, 3, 50], [-1, 2, 3, 50], [-4, -2, 1e-3, 7], [5]])
def test_an_information_is_inverted_with_its_eigenvalues_made_positive(eigenvalues):
    axes, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(len(eigenvalues),) * 2))
    information = axes * eigenvalues @ axes.T
    assert inverse_of(np.tril(information)) == approx(invert_in_numpy(information), rel=1e-9)


@numba.njit
def merged_from(design, outcome, weights, starts):
    clusters = np.ones(len(starts) - 1)
    merged = GroupRows(np.zeros(design.shape), 0 * outcome, 0 * weights, clusters, 0 * starts, design.shape[1])
    group = GroupRows(design, outcome, weights, clusters, starts, design.shape[1])
    return merge_equal_rows(group, merged, np.zeros(256, np.int64)), merged


@pytest.mark.parametrize(("levels", "is_merged"), [(1, True), (3, True), (50, False)])
def test_equal_rows_are_merged_within_each_cluster_if_that_halves_them(levels, is_merged):
    rng = np.random.default_rng(0)
    starts = np.array([0, 1, 120, 123, 240])
    frame = pd.DataFrame(rng.integers(levels, size=(240, 2)) / 7, columns=["x", "z"])
    frame = frame.assign(y=1.0 * rng.integers(2, size=240), cluster=np.repeat(range(4), np.diff(starts)), one=1.0)
    weights = rng.uniform(0.5, 2, 240)
    design = np.ascontiguousarray(frame[["one", "x", "z"]])
    found, merged = merged_from(design, frame["y"].to_numpy(copy=True), weights, starts)
    assert found == is_merged
    if is_merged:
        expected = (
            frame.assign(weight=weights).groupby(["cluster", "one", "x", "z", "y"], sort=False).sum().reset_index()
        )
        assert np.diff(merged.starts).tolist() == expected["cluster"].value_counts(sort=False).tolist()
        table = np.column_stack(merged[:3])[: len(expected)]
        assert table == approx(expected.drop(columns="cluster").to_numpy(), rel=1e-14)


@pytest.mark.parametrize("estimator", ["lm", "rem", "wg_aipw"])
def test_merging_rows_changes_no_estimate(estimator):
    frame = clustered(2, 20).loc[lambda frame: frame.index.repeat(3)].reset_index(drop=True)
    frame["y"] = 1 * (frame["y"] > frame["y"].median())
    unequal = frame.assign(x=frame["x"] + 1e-13 * np.random.default_rng(0).normal(size=len(frame)))
    options = {"family": "binomial", "weights": "weight", "groups": 1, "checks": False}
    merged, apart = (estimate(each, estimator, **options) for each in (frame, unequal))
    assert (merged.ate, merged.se) == approx((apart.ate, apart.se), rel=1e-9)
