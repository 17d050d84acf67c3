"""A subpopulation keeps the whole design, and one treatment or event can be chosen from several."""

import numpy as np
import pandas as pd
import pytest

from estimators import InputError
from tests.tools import clustered, estimate, in_r, warned

DESIGN = {"cluster": "stratum,psu", "strata": "stratum", "weights": "weight", "adjust": ["x", "kind"]}


def stratified(seed=0, strata=30):
    """Two PSUs in each stratum. The domain is absent from over a third of them, and the effect varies by stratum."""
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(2 * strata), 60)
    rows = len(unit)
    frame = pd.DataFrame({"stratum": unit // 2, "psu": unit % 2 + 1, "x": rng.normal(size=rows)})
    frame["kind"] = rng.choice(["high", "low", "mid"], rows)
    frame["domain"] = (rng.random(rows) < (0.3 * (rng.random(2 * strata) < 0.6))[unit]).astype(int)
    frame["a"] = (rng.logistic(size=rows) < 0.5 * frame.x).astype(int)
    effect = 1 + rng.normal(size=strata)[unit // 2]
    frame["y"] = frame.x + frame.a * effect + rng.normal(size=2 * strata)[unit] + rng.normal(size=rows)
    return frame.assign(weight=rng.gamma(4, 0.25, rows))


@pytest.mark.slow
def test_a_sparse_subpopulation_agrees_with_the_survey_package(tmp_path):
    frame = stratified()
    frame.to_csv(tmp_path / "d.csv", index=False)
    expected = in_r(
        """
        whole <- svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = read.csv("d.csv"))
        part <- subset(whole, domain == 1)
        effect <- function(formula) coef(summary(svyglm(formula, part)))["a", 1:2]
        by_arm <- function(formula, statistic, column) svyby(formula, ~a, part, statistic)[2:1, column]
        write.csv(rbind(
          adjusted = effect(y ~ a + x + kind), crude = effect(y ~ a), mean = by_arm(~x, svymean, "x"),
          variance = by_arm(~x, svyvar, "x"), share = by_arm(~kind, svymean, "kindlow")
        ))
        """,
        tmp_path,
        "survey",
    )
    result = estimate(frame, "lm", subset="domain == 1", bootstrap=1000, **DESIGN)
    assert result.ate == pytest.approx(expected.loc["adjusted"].iloc[0], abs=1e-8)
    assert result.se == pytest.approx(expected.loc["adjusted"].iloc[1], rel=0.1)
    assert [result.crude["estimate"], result.crude["se"]] == pytest.approx(expected.loc["crude"].tolist(), abs=1e-8)
    x, _, low, *_ = result.table_one
    assert [x["treated"], x["untreated"]] == pytest.approx(expected.loc["mean"].tolist(), abs=1e-10)
    assert [x["treated_sd"] ** 2, x["untreated_sd"] ** 2] == pytest.approx(expected.loc["variance"].tolist(), abs=1e-10)
    assert [low["treated"], low["untreated"]] == pytest.approx(expected.loc["share"].tolist(), abs=1e-10)


def test_every_way_of_losing_rows_keeps_the_strata_whole():
    frame = stratified()
    inside = frame.domain == 1
    options = {"bootstrap": 50, "checks": False, **DESIGN}
    result = estimate(frame, "lm", subset="domain == 1", **options)
    filtered = estimate(frame[inside], "lm", **options)
    assert result.ate == filtered.ate
    assert warned(filtered, "strata have one PSU each")
    assert result.warnings == []
    for same in (
        estimate(frame.sample(frac=1, random_state=0), "lm", subset="domain", **options),
        estimate(frame.assign(y=frame.y.where(inside)), "lm", **options),
        estimate(frame.assign(weight=frame.weight * inside), "lm", **options),
        estimate(frame.assign(a=frame.a.where(inside, 2)), "lm", treated=1, control=0, **options),
    ):
        np.testing.assert_allclose(same.draws, result.draws)


def test_the_units_are_read_from_the_whole_survey():
    """PSU numbers start again in each cluster, which a subset with one PSU in each does not show."""
    frame = clustered().assign(part=lambda frame: frame.psu % 3)
    options = {"subset": "part == cluster %% 3", "bootstrap": 50, "checks": False}
    np.testing.assert_array_equal(*(estimate(frame, "lm", psu=name, **options).draws for name in ("part", "psu")))


@pytest.mark.parametrize("psu", [None, "psu"])
def test_slips_in_dropped_rows_add_no_units(psu):
    frame = clustered().assign(stratum=lambda frame: frame.cluster % 3)
    slipped = frame.assign(y=frame.y.mask(frame.index % 9 == 0), stratum=frame.stratum.mask(frame.index % 9 == 0, 0))
    options = {"psu": psu, "strata": "stratum", "bootstrap": 50, "checks": False}
    np.testing.assert_array_equal(estimate(slipped, **options).draws, estimate(slipped.dropna(), **options).draws)


def test_rows_outside_the_subset_need_not_be_readable():
    frame = clustered().astype({"y": object})
    frame.loc[frame.kind == "low", ["y", "a", "weight"]] = ["refused", 7, -1]
    result = estimate(frame, subset="kind != 'low'", weights="weight")
    assert result.ate == pytest.approx(estimate(clustered().query("kind != 'low'"), weights="weight").ate)


def test_a_label_means_in_the_subset_what_it_means_in_the_file():
    frame = clustered().assign(smokes=lambda frame: np.where(frame.index % 9, 1 + (frame.x > 0), 9))
    frame.attrs["value_labels"] = {"smokes": {1: "No", 2: "Yes", 9: "Don't know"}}
    result = estimate(frame, subset="x > 0", adjust=["smokes"])
    assert result.dropped == {"missing smokes": ((frame.x > 0) & (frame.smokes == 9)).sum()}


def test_the_flow_is_sequential_and_the_missing_values_are_not():
    frame = clustered()
    frame.loc[:9, "w"] = np.nan
    frame.loc[10:29, "y"] = np.nan
    frame.loc[20:49, "x"] = np.nan
    frame.loc[50:54, "w"] = 99.0
    result = estimate(frame, subset="w < 50")
    steps = [(each["step"], each["removed"]) for each in result.flow[1:-1]]
    assert steps == [
        ("outside the subset w < 50", 5),
        ("not known to have w < 50", 10),
        ("missing y", 20),
        ("missing x", 20),
    ]
    assert (result.flow[0]["rows"], result.flow[-1]["rows"], result.n) == (len(frame), len(frame) - 55, len(frame) - 55)
    assert {each["column"]: each["missing"] for each in result.missing if each["missing"]} == {"y": 20, "x": 30}
    assert warned(result, "whether w < 50 in 10 rows")
    assert estimate(frame, subset=["w < 50", "x > 0"]).n == estimate(frame, subset="w < 50 & x > 0").n


def test_two_treatments_of_several_are_compared():
    frame = clustered()
    frame["drug"] = np.where(frame.index % 4, 2 - frame.a, 3)
    frame.attrs["value_labels"] = {"drug": {1: "New", 2: "Usual", 3: "Other"}}
    expected = estimate(frame[frame.drug < 3])
    for treated, control in (("New", "usual"), (1, "2")):
        result = estimate(frame, treatment="drug", treated=treated, control=control)
        assert result.ate == pytest.approx(expected.ate)
        assert f"{(frame.drug == 3).sum()} with another value of drug (Other)" in repr(result)
    assert estimate(frame, treatment="drug", control="New", subset="drug < 3").ate == pytest.approx(-expected.ate)
    for options, message in (
        ({"treated": "New"}, "the option control"),
        ({"control": "New"}, "Say which of them to compare"),
        ({"treated": 1, "control": "New"}, "both treated and the control"),
        ({"treated": 1, "control": "Placebo"}, "never has the value 'Placebo'"),
        ({"subset": "x > 99"}, "true in no row"),
    ):
        with pytest.raises(InputError, match=message):
            estimate(frame, treatment="drug", **options)


def test_one_event_of_several_counts_against_the_rest():
    frame = clustered()
    other = np.where(frame.index % 2, "No", "Unsure")
    frame["answer"] = np.where(frame.event == 1, np.where(frame.index % 3, "Yes", "Y"), other)
    frame["code"] = np.where(frame.index % 30, np.where(frame.event == 1, 1, 2 + frame.index % 2), 99)
    options = {"estimator": "lm", "family": "binomial", "checks": False}
    result = estimate(frame, outcome="answer", event="yes", **options)
    assert result.ate == pytest.approx(estimate(frame, outcome="event", **options).ate)
    assert "Event: Y/Yes against No/Unsure" in repr(result)
    assert warned(estimate(frame, outcome="code", event=1, **options), "99 looks like a code for missing")
    with pytest.raises(InputError, match="For a threshold, use the option define"):
        estimate(frame, event=frame.y[0], **options)
