"""A sample's result does not depend on what else is in its batch, and nor do a bootstrap's random numbers."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from estimators.data.batch import Batch
from estimators.data.sample import Sample
from estimators.data.sums import sum_rows
from estimators.frames.design import build_design
from estimators.inference import resampling
from estimators.inference.batches import estimate_effects
from estimators.inference.bootstrap import bootstrap
from estimators.inference.effect import estimate_effect
from estimators.inference.resampling import Resampler
from estimators.inference.unit_counts import draw_unit_counts
from estimators.methods.base import make_method, preset_options
from estimators.models.families.base import family_named
from estimators.spec import Roles, Spec
from estimators.support.errors import EstimationError
from tests.tools import clustered, estimate


def design_of(frame, **roles):
    return build_design(frame, Roles(adjust=("x", "w"), **roles), family_named("gaussian"))


def batch_of(samples):
    rows = [each.rows for each in samples]
    joined = {
        name: np.concatenate([getattr(each, name) for each in rows], axis=-1)
        for name in ("columns", "modifiers", "weights", "cluster_weights", "average_weights")
    }
    starts = np.cumsum([0, *np.concatenate([np.diff(each.starts) for each in rows])])
    edges = np.cumsum([0, *(len(each.starts) - 1 for each in rows)])
    together = rows[0]._replace(starts=starts, **joined)
    return Batch(Sample(together, sums=sum_rows(together, starts, edges)), np.arange(edges[-1]), edges)


@pytest.mark.parametrize(
    ("preset", "options"),
    [
        ("lm", {}),
        ("fe", {"overlap": (0.45, 0.55)}),
        ("wg_rem", {"groups": 3, "estimand": "att", "se": "robust"}),
        ("wg_rem", {"groups": 9, "grouping": "hartigan", "overlap": (0.3, 0.7)}),
        ("wg_lm", {"groups": 3, "grouping": "quantile"}),
        ("wg_lm", {"groups": 3, "sparse_groups": "merge"}),
        ("lm", {"family": "binomial", "overlap": (0.4, 0.6)}),
        ("wg_rem", {"family": "binomial", "groups": 3, "estimand": "att"}),
        ("wg_rem", {"family": "binomial", "groups": 2, "sparse_groups": "merge", "prediction": "marginal"}),
        ("context", {}),
        ("context", {"family": "binomial", "overlap": (0.1, 0.9)}),
        ("slopes", {}),
        ("slopes", {"groups": 2, "estimand": "att", "overlap": (0.2, 0.8)}),
    ],
)
@pytest.mark.parametrize(
    "roles", [{}, {"weights": "weight", "cluster_weights": "cluster_weight", "interactions": ("x",)}]
)
def test_a_batch_gives_each_sample_its_own_result_to_the_last_bit(preset, options, roles):
    frames = [clustered(seed, 2 + 3 * (seed // 2)) for seed in range(14)]
    if "family" in options:
        frames = [frame.assign(y=1.0 * (frame["y"] > frame["y"].median())) for frame in frames]
    samples = [design_of(frame, **roles).sample for frame in frames]
    method = make_method(Spec(**preset_options(preset) | {"sparse_groups": "keep"} | options))
    batch = batch_of(samples)
    assert method.can_batch(batch)
    together = estimate_effects(method, batch, np.arange(len(samples)))
    assert not together.is_left.all()
    for seed, sample in enumerate(samples):
        try:
            alone = estimate_effect(method, sample, seed)
        except EstimationError:
            assert together.is_left[seed]
            continue
        if preset != "context":  # which also leaves a sample that needs other terms
            assert together.is_left[seed] == bool(alone.partition.joining)
        if not together.is_left[seed]:
            np.testing.assert_array_equal([each[seed] for each in together[:3]], alone[:3])


@pytest.mark.parametrize("roles", [{}, {"psu": "psu", "weights": "weight", "cluster_weights": "cluster_weight"}])
@pytest.mark.parametrize(
    ("preset", "options"),
    [("wg_rem", {"family": "binomial", "groups": 2, "scale": "ratio"}), ("context", {}), ("slopes", {})],
)
def test_the_draws_of_a_simulation_are_the_same_in_a_batch_as_alone(preset, options, roles, monkeypatch):
    frame = clustered(1, 12)
    if "family" in options:
        frame["y"] = 1.0 * (frame["y"] > frame["y"].median())
    design = design_of(frame, **roles)
    method = make_method(Spec(**preset_options(preset) | options))
    estimate_effect(method, design.sample, 0)
    subgroup = np.arange(len(frame)) < 0.25 * len(frame)  # of which some draws have no row

    def draws():
        samples = [(Resampler(design.sample, design.units, among=among), 40) for among in (None, subgroup)]
        results = bootstrap(method, samples, [method.estimand.scale], rng=np.random.default_rng(0))
        return [(each.by_scale[method.estimand.scale].draws, each.failures) for each in results]

    together = draws()
    assert np.isfinite(together[0][0]).sum() > 20
    monkeypatch.setattr(type(method), "can_batch", lambda *_: False)
    np.testing.assert_equal(draws(), together)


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


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
@pytest.mark.parametrize("units", [1, 2, 7, 300_001])  # with so many, some random numbers are rejected
def test_counting_units_leaves_a_generator_as_numpy_would(bits, units):
    ours, theirs = (np.random.Generator(bits(5)) for _ in range(2))
    counts, seeds = draw_unit_counts(ours, 3, np.arange(units), np.array([units]), is_stratified=False)
    for own, seed in zip(counts, seeds, strict=True):
        np.testing.assert_array_equal(own, np.bincount(theirs.integers(units, size=units), minlength=units))
        assert seed == theirs.integers(2**63)
    np.testing.assert_array_equal(ours.integers(100, size=5), theirs.integers(100, size=5))


@pytest.mark.parametrize(
    ("preset", "options"), [("rem", {}), ("rem", {"family": "binomial"}), ("context", {}), ("slopes", {})]
)
def test_a_subclass_is_given_no_batches_unless_it_asks(preset, options):
    method = make_method(Spec(**preset_options(preset) | options))
    assert method.takes_batches
    for parent in filter(None, (type(method), type(method.model) if preset == "rem" else None)):
        assert not type("Plain", (parent,), {})(method.spec).fits_batches
        assert type("Asking", (parent,), {"fits_batches": True})(method.spec).fits_batches


@pytest.mark.parametrize(("preset", "family"), [("lm", "binomial"), ("context", "gaussian"), ("wg_ipw", "gaussian")])
def test_the_draws_of_a_wide_design_take_little_memory(preset, family):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(600, 20))).add_prefix("x")
    roles = Roles(adjust=tuple(frame))
    treated = rng.logistic(size=600) < rng.normal(size=200).repeat(3)
    frame = frame.assign(cluster=np.arange(600) // 3, a=1 * treated, y=rng.integers(2, size=600))
    sample = build_design(frame, roles, family_named(family)).sample
    method = make_method(Spec(**preset_options(preset) | {"family": family, "groups": 1}))
    estimate_effect(method, sample, 0)
    bootstrap(method, [(Resampler(sample), 2)], [method.estimand.scale], rng=rng)  # which loads the kernels
    tracemalloc.start()
    bootstrap(method, [(Resampler(sample), 100)], [method.estimand.scale], rng=rng)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20e6
