"""A sample's result does not depend on what else is in its batch, and nor do a bootstrap's random numbers."""

import numpy as np
import pytest

from estimators.data.batch import Batch
from estimators.frames.design import build_design
from estimators.inference import resampling
from estimators.inference.batches import estimate_effects
from estimators.inference.effect import estimate_effect
from estimators.inference.resampling import Resampler
from estimators.methods.base import make_method
from estimators.models.families.base import family_named
from estimators.spec import Roles, Spec
from estimators.support.errors import EstimationError
from tests.tools import clustered, estimate


def design_of(frame, **roles):
    return build_design(frame, Roles(adjust=("x", "w"), **roles), family_named("gaussian"))


@pytest.mark.parametrize(
    "options",
    [
        {"model": "linear", "groups": 1},
        {"model": "fixed-effects", "groups": 1, "overlap": (0.45, 0.55)},
        {"model": "random-intercept", "groups": 3, "estimand": "att", "se": "robust"},
        {"model": "random-intercept", "groups": 9, "grouping": "hartigan", "overlap": (0.3, 0.7)},
        {"model": "linear", "groups": 3, "grouping": "quantile"},
        {"model": "linear", "groups": 3, "sparse_groups": "merge"},
    ],
)
@pytest.mark.parametrize(
    "roles", [{}, {"weights": "weight", "cluster_weights": "cluster_weight", "interactions": ("x",)}]
)
def test_a_batch_gives_each_sample_its_own_result_to_the_last_bit(options, roles):
    samples = [design_of(clustered(seed, 4 + 2 * seed), **roles).sample for seed in range(12)]
    method = make_method(Spec(**{"sparse_groups": "keep"} | options))
    together = estimate_effects(method, Batch.of(samples), np.arange(len(samples)))
    assert not together.is_left.all()
    for seed, sample in enumerate(samples):
        try:
            alone = estimate_effect(method, sample, seed)
        except EstimationError:
            assert together.is_left[seed]
            continue
        assert together.is_left[seed] == bool(alone.partition.joining)
        if not together.is_left[seed]:
            np.testing.assert_array_equal([each[seed] for each in together[:3]], alone[:3])


def test_samples_with_other_columns_are_not_put_together():
    frame = clustered()
    assert Batch.of([design_of(frame).sample, design_of(frame, interactions=("x",)).sample]) is None
    assert Batch.of([design_of(frame).sample, design_of(frame, weights="weight").sample]) is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"psu": "psu", "strata": "region", "weights": "weight", "cluster_weights": "cluster_weight"},
        {"psu": "psu", "interval": "bca", "groups": 2},
        {"psu": "psu", "by": "kind"},
    ],
)
def test_a_bootstrap_is_the_same_in_batches_of_any_size_or_in_none(options, monkeypatch):
    frame = clustered().eval("region = cluster % 4")

    def numbers():
        result = estimate(frame, "wg_rem", bootstrap=45, checks=False, **options)
        return [*result.draws, result.lower, result.upper, *(each["lower"] for each in result.subgroups or [])]

    usual = numbers()
    monkeypatch.setattr(resampling, "_MOST_DRAWS_AT_ONCE", 7)
    np.testing.assert_array_equal(numbers(), usual)
    monkeypatch.setattr("estimators.methods.gcomputation.GComputation.can_batch", lambda *_: False)
    np.testing.assert_array_equal(numbers(), usual)


@pytest.mark.parametrize(
    ("clusters", "roles"), [(9, {}), (60, {"psu": "row"}), (9, {"psu": "psu", "strata": "region"})]
)
def test_each_draw_takes_the_random_numbers_that_it_would_alone(clusters, roles):
    frame = clustered(0, clusters).assign(row=lambda frame: frame.index, region=lambda frame: (frame["psu"] + 3) // 4)
    design = design_of(frame, **roles)
    resampler = Resampler(design.sample, design.units)
    counts, seeds = resampler.draw_counts(np.random.default_rng(1), 5)
    rng = np.random.default_rng(1)
    for own, seed in zip(counts, seeds, strict=True):
        if design.units.stratum is None:
            picks = rng.integers(len(own), size=len(own))
        else:  # one unit of each stratum is set aside, and the others are drawn in its place
            strata = [np.flatnonzero(design.units.stratum == each) for each in np.unique(design.units.stratum)]
            aside = [rng.integers(len(units)) for units in strata]
            picks = [
                units[(first + 1 + rng.integers(max(len(units) - 1, 1))) % len(units)]
                for units, first in zip(strata, aside, strict=True)
                for _ in units
            ]
        assert own.tolist() == np.bincount(picks, minlength=len(own)).tolist()
        assert seed == rng.integers(2**63)
