"""Identifiers that are made of several columns, that start again, that were rounded, or that are misspelt."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import harness
from estimators import InputError
from estimators.frames.spelling import near_spellings
from harness.scenario.study import load_studies
from tests.tools import estimate, gcomp, warned


def schools(seed=0, countries=3, each=20, pupils=16):
    """Schools that are numbered from 1 in each country, and classes that are numbered from 1 in each school."""
    rng = np.random.default_rng(seed)
    unique = np.repeat(np.arange(countries * each), pupils)
    context = rng.normal(size=countries * each)[unique]
    a = (rng.logistic(size=len(unique)) < context).astype(int)
    frame = pd.DataFrame({"country": unique // each + 1, "school": unique % each + 1, "cluster": unique, "a": a})
    frame["class"] = frame.index % 2 + 1
    frame["room"] = 2 * unique + frame["class"]
    return frame.assign(x=rng.normal(size=len(a)), y=context + a + rng.normal(size=len(a)))


FRAME = schools()
PLAIN = {"adjust": ["x"], "checks": False}


@pytest.mark.parametrize("written", [list, tuple, ",".join])
def test_several_columns_give_the_result_of_one_unique_column(written):
    frame = FRAME.assign(half=FRAME["school"] % 2, stratum=2 * FRAME["country"] + FRAME["school"] % 2)
    one = estimate(frame, "wg_rem", psu="room", strata="stratum", bootstrap=30, **PLAIN)
    parts = {"cluster": ["country", "school"], "psu": ["country", "school", "class"], "strata": ["country", "half"]}
    several = estimate(frame, "wg_rem", **{role: written(each) for role, each in parts.items()}, bootstrap=30, **PLAIN)
    assert (several.ate, several.lower, several.n_clusters) == (approx(one.ate), approx(one.lower), 60)
    assert several.warnings == one.warnings == []


def test_a_row_that_lacks_any_part_is_dropped_and_parts_never_run_together():
    frame = FRAME.assign(country=FRAME["country"].map({1: 1, 2: 11, 3: 111}).mask(FRAME.index == 0))
    found = estimate(frame, cluster=["country", "school"], **PLAIN)
    assert (found.n, found.n_clusters) == (len(FRAME) - 1, 60)


def test_the_command_takes_several_columns_or_one_name_with_a_comma(here):
    right = estimate(FRAME, **PLAIN).ate
    FRAME.assign(**{"school, unique": FRAME["cluster"]}).to_csv("d.csv", index=False)
    flags = shlex.split("d.csv --outcome y --treatment a --adjust x --estimator rem --bootstrap 0 --format json")
    for cluster in ("country,school", "Country, School", "school, unique", "country,`school, unique`"):
        assert json.loads(gcomp("estimate", *flags, "--cluster", cluster).stdout)["ate"] == approx(right)
    assert "no column 'scool'" in gcomp("estimate", *flags, "--cluster", "country,scool", expect=2).stderr


def test_a_scenario_and_a_calibration_take_several_columns(here, monkeypatch):
    options = {"preset": "rem", "adjust": ["x"]}
    estimators = {"one": options, "text": options | {"cluster": "country,school"}}
    estimators |= {"list": options | {"cluster": {"value": ["country", "school"]}}}
    scenario = {"process": lambda rng: (FRAME, 1.0), "estimators": estimators, "replicates": 1}
    found = harness.replay(scenario, 0)
    assert len({round(result["estimate"], 10) for result in found.results.values()}) == 1
    swept = scenario | {"estimators": {"rem": {"cluster": ["country", "school"]}}}
    assert len(load_studies(swept)[0].design.estimators) == 2  # a list is still a sweep
    roles = {"outcome": "y", "treatment": "a", "adjust": ["x", "country"], "categorical": ["country"]}
    roles |= {"cluster": ["country", "school"], "psu": "cluster,class", "strata": "country"}
    design = load_studies(harness.calibrate(FRAME, "c", **roles, bootstrap=0, checks=False))[0].design
    assert design.calibration["n_clusters"] == 60
    assert "cluster=['country', 'school']" in design.calibration["estimators"]["rem"]["command"]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    "options", [{"adjust": ["country"]}, {"formula": "x + C(country)"}, {"strata": "country", "psu": "room"}]
)
def test_numbers_that_start_again_are_named_with_their_remedy(options, shuffled):
    frame = schools(each=100).sample(frac=1, random_state=0) if shuffled else FRAME
    options = {"checks": False} | ({} if "formula" in options else PLAIN) | options
    assert warned(estimate(frame, cluster="school", **options), "use the option cluster country,school")
    assert not warned(estimate(frame, cluster="country,school", **options), "start again")


def test_so_are_those_that_start_again_in_a_psu_a_stratum_or_a_column_that_is_not_used():
    assert warned(estimate(FRAME, cluster="school", psu="country", **PLAIN), "the option cluster country,school")
    with pytest.raises(InputError, match="the option cluster country,school"):
        estimate(FRAME, cluster="school", strata="country", **PLAIN)
    assert warned(estimate(FRAME, cluster="school", **PLAIN), "start again part of the way down")


def test_real_clusters_that_span_waves_are_seldom_doubted():
    def panel(seed):
        """Sorted by wave, with effects of the cluster in each wave that are half as variable as its own."""
        frame = schools(seed).rename(columns={"country": "wave"})
        return frame.assign(y=frame["y"] + 1.4 * np.random.default_rng([seed, 1]).normal(size=21)[frame["school"]])

    found = [estimate(panel(seed), cluster="school", adjust=["wave"], checks=False) for seed in range(40)]
    assert np.mean([warned(each, "start again") for each in found]) <= 0.1


@pytest.mark.parametrize(
    ("ids", "is_rounded"),
    [
        (lambda j: f"{410010000000 + j * 400000:.5E}", True),
        (lambda j: f"{410010000000 + j * 400000:.2E}".replace(".", ",") if j < 30 else str(j), True),
        (lambda j: float(f"{410010000000 + j * 400000:.5E}"), True),
        (lambda j: str(123456789012345000 + j // 2 * 1000), True),
        (lambda j: float(np.float32(100_000_001 + 3 * j)), True),
        (lambda j: 410010000000 + j, False),
        (lambda j: "1e+05" if j == 0 else str(100_000 + j), False),
        (lambda j: 20_000_000 + 100 * j, False),
        (lambda j: 100_000_001 + j, False),
    ],
)
def test_rounded_identifiers(ids, is_rounded):
    assert warned(estimate(FRAME.assign(cluster=FRAME["cluster"].map(ids)), **PLAIN), "rounded") == is_rounded


@pytest.mark.parametrize(
    ("form", "lone", "is_slip"),
    [
        ("{}", "300", False),
        ("School {}", "School 61", False),
        ("Hill {} School", "Riverside", False),
        ("{}", "1O", True),
        ("Hill {} School", "Hil 7 School", True),
    ],
)
def test_a_school_of_one_pupil_is_a_slip_only_if_its_name_is_odd(form, lone, is_slip):
    names = FRAME["cluster"].map(form.format).mask(FRAME.index == 0, lone)
    assert warned(estimate(FRAME.assign(cluster=names), **PLAIN), "spelling") == is_slip


def test_near_spellings():
    for first, second, rows in [("naive", "naive.", 50), ("Cox PH", "cox_ph", 50), ("naive", "niave", 2)]:
        assert near_spellings([first, second], [50, rows]) == [(first, second)]
    for first, second, rows in [
        ("tmle", "ctmle", 50),
        ("model 1", "model 2", 1),
        ("stage a", "stage b", 1),
        ("other", "mother", 1),
    ]:
        assert not near_spellings([first, second], [50, rows])
    assert not near_spellings(["A", "A-", "1.5", "15", "ipw", "aipw"], [50, 1, 50, 1, 50, 1])


def test_single_precision_is_noticed_when_it_leaves_few_and_round_identifiers(here):
    exact = FRAME.assign(cluster=FRAME["country"] * 10**9 + FRAME["school"])
    rounded = exact.astype({"cluster": "float32"})
    assert rounded["cluster"].nunique() == 3
    for frame, is_rounded in [(rounded, True), (exact.astype({"cluster": float}), False)]:
        frame.drop(columns="class").to_stata("d.dta", write_index=False)
        for given in (frame, harness.read_table("d.dta")):
            assert warned(estimate(given, **PLAIN), "single precision") == is_rounded


def test_one_pupil_in_a_series_of_codes_is_no_slip():
    names = "Site" + FRAME["country"].map(dict(enumerate("ABC", 1))) + FRAME["school"].map("-{:02}".format)
    assert not warned(estimate(FRAME.assign(cluster=names).iloc[15:], **PLAIN), "spelling")


def test_a_repeated_flag_keeps_its_last_value_and_says_so(here):
    FRAME.to_csv("d.csv", index=False)
    usual = "estimate d.csv --outcome y --treatment a --estimator lm --bootstrap 0 --no-checks --cluster"
    repeated = gcomp(*f"{usual} country --cluster cluster".split())
    assert repeated.stdout == gcomp(*f"{usual} cluster".split()).stdout
    assert "--cluster was repeated, and only cluster counts" in repeated.stderr
