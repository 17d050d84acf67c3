"""The compiled arithmetic of the logistic fit, against NumPy's."""

import numba
import numpy as np
import pytest
from pytest import approx

from estimators.models.glm.maximum_likelihood import invert as invert_in_numpy
from estimators.models.logistic.inverse import invert
from estimators.support import lanes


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
