import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from estimators import InputError
from estimators.frames.design import build_design
from estimators.inference.effect import estimate_effect
from estimators.inference.resampling import Resampler
from estimators.methods.base import make_method
from estimators.models.families.base import family_named
from estimators.spec import Roles, Spec
from tests.tools import clustered, estimate, warned


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("unit", ["cluster", "psu", "pair"])
def test_a_draw_is_the_whole_analysis_of_the_resampled_rows(unit, family):
    frame, outcome = clustered(0, 40).eval("pair = cluster // 2"), "y" if family == "gaussian" else "event"
    options = {
        "outcome": outcome,
        "adjust": ("x", "w"),
        "interactions": ("x",),
        "weights": "weight",
        "average": "weighted",
    }
    design = build_design(frame, Roles(psu=unit, **options), family_named(family))
    resampler = Resampler(design.sample, design.units)
    (counts,), _ = resampler.draw_counts(np.random.default_rng(0), 1)
    copies = np.repeat(counts[design.units.block_unit], np.diff(design.units.block_starts))
    rows = frame.iloc[np.repeat(design.order, copies)]
    if unit != "psu":
        rows = rows.assign(cluster=rows["cluster"] + 1000 * rows.groupby(level=0).cumcount())
    method = make_method(Spec(model="random-intercept", family=family, groups=3))
    drawn = estimate_effect(method, resampler.draw(counts[None]).sample(0), seed=0)
    assert drawn.value == approx(estimate(rows, "wg_rem", family=family, groups=3, **options).ate, abs=1e-7)


def test_draws_depend_on_the_seed_and_not_on_order_or_labels():
    frame, options = (
        clustered().eval("region = cluster % 4"),
        {"bootstrap": 40, "psu": "psu", "strata": "region", "groups": 2, "interval": "percentile"},
    )
    other = frame.sample(frac=1, random_state=0).assign(
        psu=lambda rows: -rows["psu"], region=lambda rows: 9 - rows["region"]
    )
    first = estimate(frame, "wg_rem", **options)
    assert estimate(other, "wg_rem", **options).draws == approx(first.draws)
    assert estimate(frame, "wg_rem", seed=1, **options).lower != first.lower
    assert [first.lower, first.upper, first.se] == approx(
        [*np.quantile(first.draws, [0.025, 0.975]), first.draws.std(ddof=1)]
    )


def paired_rows(differences):
    """One treated and one untreated row a cluster, so that the effect is the mean of `differences`."""
    count = len(differences)
    return pd.DataFrame(
        {
            "cluster": np.tile(np.arange(count), 2),
            "a": np.repeat([1, 0], count),
            "y": np.append(differences, np.zeros(count)),
        }
    )


def test_strata_of_two_give_the_design_variance():
    differences = np.random.default_rng(0).normal(np.repeat(np.arange(30), 2))
    found = estimate(
        paired_rows(differences).eval("stratum = cluster // 2"), "lm", adjust=[], strata="stratum", bootstrap=3000
    )
    assert found.se == approx(np.sqrt(np.sum(np.diff(differences)[::2] ** 2)) / 60, rel=0.05)


def test_bca_agrees_with_scipy():
    differences = np.random.default_rng(0).exponential(size=25) ** 2
    theirs = stats.bootstrap((differences,), np.mean, n_resamples=50_000, random_state=0).confidence_interval
    percentile, bca = (
        estimate(paired_rows(differences), "lm", adjust=[], bootstrap=10_000, interval=kind)
        for kind in ("percentile", "bca")
    )
    assert (bca.lower, bca.upper) == approx(theirs, rel=0.05)
    assert percentile.upper < 0.9 * theirs.high


def test_strata_of_one_psu_follow_the_stated_rule():
    frame = clustered()
    merged = estimate(frame.eval("stratum = cluster * (cluster < 4)"), strata="stratum", bootstrap=30)
    by_hand = estimate(frame.eval("stratum = (cluster < 4) * (cluster > 0)"), strata="stratum", bootstrap=30)
    assert warned(merged, "3 strata have one PSU")
    assert merged.draws == approx(by_hand.draws)
    kept = estimate(
        paired_rows(np.array([100.0, 0, 0, 0])).eval("stratum = cluster > 0"),
        "lm",
        adjust=[],
        strata="stratum",
        bootstrap=30,
    )
    assert kept.draws == approx(25)
    assert warned(kept, "kept in every draw")


def test_reused_psu_numbers_are_told_apart():
    frame = clustered().eval("region = cluster // 10")
    unique = estimate(frame, psu="psu", strata="region", bootstrap=30)
    for modulus, place in ((3, "clusters"), (30, "strata")):
        reused = estimate(frame.eval(f"psu = psu % {modulus}"), psu="psu", strata="region", bootstrap=30)
        assert reused.draws == approx(unique.draws)
        assert warned(reused, f"recur across {place}")
    with pytest.raises(InputError, match="more than one stratum"):
        estimate(frame.eval("cluster = cluster % 10"), strata="region", bootstrap=30)


def test_failed_draws_are_counted_and_explained():
    frame = clustered().eval("a = a * (cluster < 2)")
    found = estimate(frame, "lm", bootstrap=200)
    assert 0 < np.isnan(found.draws).sum() == sum(found.failed_draws.values())
    assert warned(found, "no row is treated")
    with pytest.raises(InputError, match="bootstrap draws failed, too many"):
        estimate(
            paired_rows(np.arange(8.0)).eval("psu = index"),
            "wg_lm",
            adjust=[],
            group_column="cluster",
            psu="psu",
            bootstrap=100,
        )


def test_a_category_absent_from_a_draw_does_no_harm():
    frame = clustered()
    frame.loc[0, "kind"] = "a rare one"  # the first level, and so the reference
    assert np.isfinite(estimate(frame, bootstrap=50, psu="psu").draws).all()


def test_a_cluster_that_strays_from_its_psu_is_an_error():
    frame = clustered().eval("psu = cluster // 3")
    frame.loc[0, "psu"] = 5
    with pytest.raises(InputError, match="the cluster '0' is in more than one"):
        estimate(frame, psu="psu", bootstrap=30)


def test_ratios_of_zero_and_infinity_are_draws_like_any_other():
    frame = clustered().eval("event = event * (a == 0 or cluster < 2)")
    options = {"outcome": "event", "family": "binomial", "scale": "ratio", "adjust": [], "bootstrap": 100}
    found, reverse = estimate(frame, "lm", **options), estimate(frame, "lm", treated=0, **options)
    assert (found.lower, found.failed_draws, reverse.upper) == (0, {}, np.inf)
