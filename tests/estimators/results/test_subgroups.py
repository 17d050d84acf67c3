"""Subgroups, and the survey-weighted effect beside the row average."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimators import InputError
from tests.estimators.reference import datasets
from tests.tools import clustered, estimate, gcomp, warned


@pytest.mark.parametrize("by", ["sex", "region"])
def test_agreement_with_the_survey_package(by):
    theirs = pd.read_csv(datasets.HERE / "survey.csv", keep_default_na=False).query("by == @by")
    options = {"adjust": ["x1"], "weights": "weight", "strata": "stratum", "by": by}
    found = estimate(datasets.survey(), "lm", bootstrap=2000, **options)
    ours = pd.DataFrame(found.subgroups + found.subgroup_differences).fillna({"reference": ""})
    both = theirs.merge(ours, on=["subgroup", "reference"], validate="1:1")
    assert len(both) == len(theirs)
    assert both["estimate_y"].to_numpy() == approx(both["estimate_x"].to_numpy(), abs=1e-9)
    assert both["se_y"].to_numpy() == approx(both["se_x"].to_numpy(), rel=0.15)  # theirs is by linearisation


@pytest.mark.parametrize("options", [{}, {"psu": "psu"}, {"outcome": "event", "family": "binomial", "scale": "ratio"}])
@pytest.mark.slow
def test_a_subgroup_is_the_analysis_of_its_rows_and_leaves_the_whole_alone(options):
    frame = clustered(0, 60)
    whole, found = (estimate(frame, "wg_lm", bootstrap=20, **options, **by) for by in ({}, {"by": "kind"}))
    assert found.draws.tolist() == whole.draws.tolist()
    for each in found.subgroups:
        alone = estimate(frame[frame["kind"] == each["subgroup"]], "wg_lm", **options)
        assert (each["estimate"], each["n"]) == approx((alone.ate, alone.n))
    high, low = (found.subgroup_draws[level] for level in ("high", "low"))
    gaps = low / high if "scale" in options else low - high
    assert found.subgroup_differences[0]["se"] == approx(gaps.std(ddof=1))


@pytest.mark.parametrize("options", [{"bootstrap": 50}, {"bootstrap": 50, "interval": "bca"}, {}])
def test_what_subgroups_share_cancels_in_their_difference(options):
    frame = clustered()
    twice = pd.concat([frame.assign(copy="first"), frame.assign(copy="second", y=frame["y"] + frame["a"])])
    (difference,) = estimate(twice, "lm", by="copy", **options).subgroup_differences
    assert (difference["estimate"], difference["se"]) == approx((1, 0), abs=1e-6)


def test_a_subgroup_that_fails_or_is_unknown_costs_no_other():
    frame = clustered().eval("a = a * (kind != 'low')")
    frame["stratum"] = frame["kind"].mask(frame.index < 5)
    found = estimate(frame, by="stratum", adjust=["x"], bootstrap=20)
    assert [np.isnan(each["lower"]) for each in found.subgroups] == [False, True, False]
    assert (found.n, sum(each["n"] for each in found.subgroups)) == (len(frame), len(frame) - 5)
    assert warned(found, "Where stratum is low: the effect is not estimable")
    assert warned(found, "in no subgroup")


@pytest.mark.parametrize(
    ("by", "message"), [("x", "broader classes"), ("a", "is the treatment"), ("knd", "Did you mean")]
)
def test_columns_that_give_no_subgroups(by, message):
    with pytest.raises(InputError, match=message):
        estimate(clustered(), by=by)


@pytest.mark.parametrize("bootstrap", [0, 50])
def test_the_weighted_effect_is_shown_and_a_real_gap_is_warned_of(bootstrap):
    options = {"interactions": ["x"], "weights": "weight", "bootstrap": bootstrap}
    informative = clustered().eval("weight = 1 + 3 * (x > 0)")
    found = estimate(informative, **options)
    weighted = estimate(informative, average="weighted", **options)
    assert found.averages["weighted"] == approx(
        {"estimate": weighted.ate} | {k: getattr(weighted, k) for k in ("se", "lower", "upper")}
    )
    assert weighted.averages["rows"]["estimate"] == approx(found.ate)
    assert warned(found, "survey-weighted effect is")
    assert not warned(weighted, "survey-weighted effect is")
    assert sum(warned(estimate(clustered(seed), **options), "survey-weighted") for seed in range(10)) <= 1


@pytest.mark.slow
def test_the_result_is_printed_and_other_files_are_written_when_one_cannot_be(here):
    clustered().to_csv("data.csv", index=False)
    (here / "draws.csv").mkdir()
    options = "--outcome y --treatment a --cluster cluster --by kind --bootstrap 20 --format json"
    ran = gcomp("estimate", "data.csv", *options.split(), "--save-draws", "draws.csv", "--report", "r.html", expect=2)
    assert len(json.loads(ran.stdout)["subgroup_differences"]) == 3
    assert "draws.csv" in ran.stderr.splitlines()[-1]
    assert "Judge whether subgroups differ" in (here / "r.html").read_text()


def test_analytic_differences_are_robust_whatever_the_subgroups_ses():
    frame = clustered(0, 60)
    frame["y"] += frame["a"] * np.random.default_rng(0).normal(size=60)[frame["cluster"]] * (frame["kind"] == "low")
    analytic, drawn = (estimate(frame, by="kind", interactions=["x"], bootstrap=draws) for draws in (0, 400))
    assert [each["se"] for each in analytic.subgroup_differences] == approx(
        [each["se"] for each in drawn.subgroup_differences], rel=0.15
    )
    assert sum("The model-based SE" in warning for warning in analytic.warnings) == 1


@pytest.mark.parametrize("rows", ["cluster == 0", "cluster >= 0"])
def test_subgroups_of_one_cluster_are_uncorrelated(rows):
    frame = clustered().query(rows).eval("half = cluster == 0 and x > 0")
    found = estimate(frame, by="half", adjust=[], se="robust")
    assert found.subgroup_differences[0]["se"] == approx(np.hypot(*(each["se"] for each in found.subgroups)))


def test_a_subgroup_with_one_cluster_in_each_stratum_keeps_its_degrees_of_freedom():
    frame = clustered(0, 60).eval("pair = cluster // 2\nside = cluster % 2")
    assert all(each["df"] > 20 for each in estimate(frame, strata="pair", by="side", bootstrap=20).subgroups)


def test_weights_that_matter_only_within_subgroups_are_warned_of():
    frame = clustered(0, 60).eval("side = cluster % 2\nweight = 1 + 4 * ((x > 0) == (side == 1))")
    found = estimate(frame, interactions=["x"], weights="weight", by="side")
    (warning,) = (each for each in found.warnings if "The survey-weighted" in each)
    assert warning.startswith("Where side is 0:") and warning.endswith("The same holds where it is 1.")
