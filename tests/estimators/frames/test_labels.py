"""One rule for value labels and for codes that may mean missing, whatever a column's role and storage."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from estimators import InputError
from estimators.frames.missing_codes import undeclared_codes
from tests import tools
from tests.tools import clustered, warned

estimate = partial(tools.estimate, checks=False)  # reading comes before the checks of assumptions, which are slower
FRAME = clustered()
STORAGE = {
    "floats": lambda codes: codes.astype(float),
    "nullable integers": lambda codes: codes.astype("Int64"),
    "objects with a gap": lambda codes: codes.astype("Int64").astype(object),
    "text": lambda codes: codes.astype("Int64").astype("str"),
    "categories": lambda codes: codes.astype("category"),
}
ROLES = {
    "outcome": {"outcome": "v"},
    "covariate": {"adjust": ["v"]},
    "number": {"adjust": ["v"], "numeric": ["v"]},
    "formula": {"formula": "log(v + 10)"},
    "cluster": {"cluster": "v"},
}
#: The codes that occur, their labels, and those that are missing.
CASES = {
    "ends of a scale": (range(1, 8), {1: "Not at all", 7: "Completely"}, []),
    "days": (range(8), {0: "Never", 7: "Every day"}, []),
    "a scale and its codes": (range(1, 10), {1: "Low", 7: "High", 8: "Don't know", 9: "Refused"}, [8, 9]),
    "categories": ([1, 2, 3, 9], {1: "Low", 2: "Mid", 3: "High", 9: "Missing"}, [9]),
    "response": ([1, 2, 3], {1: "Complete response", 2: "Partial response", 3: "No response"}, []),
    "teeth": ([1, 2, 3], {1: "Sound", 2: "Decayed", 3: "Missing"}, []),
    "countries": ([5, 6, 7, 9], {5: "AT", 6: "BE", 7: "CH", 9: "DK"}, []),
    "negative": ([-1, 0, 1, 2, 3], {-1: "Refusal"}, [-1]),
    "a real code among missing ones": ([5, 10, 30, 996, 998], {996: "On premises", 998: "Don't know"}, [998]),
    "top code": ([20, 40, 60, 97, 98], {97: "97+", 98: "DK"}, [98]),
    "some unlabelled": ([1, 50, 200, 9997, 9999], {9997: "Age out of plausible limits"}, [9997]),
    "capitals": ([1, 2, 8, 9], {1: "YES", 2: "NO", 8: "DK", 9: "NO RESPONSE"}, [8, 9]),
    "no response ends a scale": (range(1, 8), {1: "Complete response", 7: "No response"}, []),
    "a word within a label": ([1, 2, 9], {1: "Lung", 2: "Breast", 9: "Cancer of unknown primary"}, []),
    "inapplicable": ([-8, -7, 0, 5, 36], {-8: "inapplicable", -7: "proxy"}, [-8]),
    "within the range": ([50, 99, 120, 150], {99: "Missing"}, []),
}


def coded(codes, labels, storage="floats"):
    values = pd.Series(np.resize(list(codes), len(FRAME))).mask(FRAME.index == 0)
    frame = FRAME.assign(v=STORAGE[storage](values))
    frame.attrs["value_labels"] = {
        "v": {str(code) if storage == "text" else code: text for code, text in labels.items()}
    }
    return frame, values


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("storage", STORAGE)
def test_the_same_rows_are_missing_in_every_role(case, storage):
    codes, labels, missing = CASES[case]
    frame, values = coded(codes, labels, storage)
    for options in ROLES.values():
        found = estimate(frame, "lm", **options)
        assert found.n == len(frame) - 1 - values.isin(missing).sum()
        assert warned(found, "option keep") == bool(missing)
    assert estimate(frame, "lm", outcome="v", keep={"v": missing}).n == len(frame) - 1


@pytest.mark.parametrize("case", ["response", "teeth", "within the range"])
def test_a_doubt_keeps_the_value_and_warns_until_it_is_settled(case):
    codes, labels, _ = CASES[case]
    frame, _ = coded(codes, labels)
    doubted = max(labels)
    assert warned(estimate(frame, adjust=["v"]), f"option missing v={doubted}")
    assert not warned(estimate(frame, adjust=["v"], keep={"v": labels[doubted]}), "kept as data")


@pytest.mark.parametrize("storage", STORAGE)
def test_binary_columns(storage):
    frame, _ = coded([0, 1], {0: "No response", 1: "Response"}, storage)
    assert estimate(frame, "lm", outcome="v", family="binomial").n == len(frame) - 1
    frame, values = coded([0, 1, 8], {0: "no", 1: "yes", 8: "don't know"}, storage)
    assert estimate(frame, "lm", treatment="v").n == values.isin([0, 1]).sum()


def test_categorical_keeps_every_code_and_says_so():
    frame, _ = coded(*CASES["categories"][:2])
    found = estimate(frame, adjust=["v"], categorical=["v"])
    assert found.columns["v"] == "categories: Low, Mid, High, Missing"
    assert warned(found, "9 (Missing) was kept as data")


def test_names_that_look_missing():
    names = FRAME["cluster"].map(lambda number: chr(65 + number // 26) + chr(65 + number % 26))
    assert estimate(FRAME.assign(cluster=names.replace({"AA": "Nat", "AB": "Na"}))).n_clusters == 30
    namibia = FRAME.assign(cluster=names.replace({"AA": "NA"}))
    assert warned(estimate(namibia), "option keep cluster=NA")
    assert estimate(namibia, keep={"cluster": "NA"}).n_clusters == 30
    namibia.attrs["value_labels"] = {"cluster": {"NA": "Namibia"}}
    assert estimate(namibia).n_clusters == 30


def test_keep_makes_none_a_category_and_cannot_contradict_missing():
    frame = FRAME.assign(v=np.resize(["none", "1", "2"], len(FRAME)))
    assert estimate(frame, adjust=["v"], keep={"v": "none"}).columns["v"] == "categories: 1, 2, none"
    with pytest.raises(InputError, match="both missing and kept"):
        estimate(frame, adjust=["v"], keep={"v": 1}, missing={"v": "1.0"})


@pytest.mark.parametrize(
    ("real", "codes"),
    [
        (range(15, 50), [98, 99]),
        (range(86), [98, 99]),
        (range(500, 5500, 10), [9996, 9998, 9999]),
        (range(0, 1200, 5), [7777, 9999]),
        (range(11), [77, 88, 99]),
        (range(1, 6), [7, 9]),
        (range(30), [-9, -1]),
        (np.linspace(-3, 3, 50), [-99, 99.97, 999.9]),
        (range(96), [98, 99]),
        (range(1, 30), [5555, 7777, 9999]),
        (range(37), [-21, -10, -9, -8]),
        (np.linspace(5, 16, 50), [99.4, 99.6]),
        (range(40, 120), [888.8, 999.9]),
        (np.linspace(-3, 3, 50), [95, 97, 98, 99]),
        (range(37), [93, 94, 95, 98]),
        (range(1, 8), [55, 77, 88, 99]),
        (range(1, 6), [-1]),
        (range(1, 20), [-5, -4, -2, -1]),
        ([-3, -2, -1, 1, 2, 3], []),
        ([*range(40, 90), 93], []),
        (range(100), []),
        (range(1, 10), []),
        (range(-1, 2), []),
        (range(-9, 10), []),
        ([1, 3, 5, 7, 9], []),
    ],
)
def test_undeclared_codes_in_their_families(real, codes):
    assert undeclared_codes(np.repeat([*real, *codes], 5).astype(float)) == codes


def test_a_lone_outlier_hides_no_code_and_a_lone_code_is_seen():
    assert undeclared_codes(np.array([*range(90, 400), 7777, 9070, 9999], float)) == [7777, 9999]
    assert undeclared_codes(np.array([*range(500, 7000, 50), 9996, 9998], float)) == [9996, 9998]


def test_a_declared_number_is_read_with_the_columns_decimal_mark():
    frame = FRAME.assign(x=np.resize(["1.200,5", "999.000", "15.000", "999"], len(FRAME)))
    assert estimate(frame, missing={"x": 999}).dropped == {"missing x": (frame["x"] == "999").sum()}


def test_a_high_power_of_few_terms_is_within_the_limit():
    frame = FRAME.assign(**{f"v{i}": np.random.default_rng(i).normal(size=len(FRAME)) for i in range(6)})
    assert len(estimate(frame, "lm", formula="(v0+v1+v2+v3+v4+v5)^6").groups[0]["coefficients"]) == 2 + 63


def test_ordinary_columns_seldom_look_coded():
    rng = np.random.default_rng(0)
    columns = [rng.poisson(rng.uniform(1, 4), 500) for _ in range(200)]
    columns += [rng.normal(70, 10, 500).round() for _ in range(200)] + [
        rng.normal(0, 3, 500).round() for _ in range(200)
    ]
    assert sum(bool(undeclared_codes(column.astype(float))) for column in columns) <= 6


def test_a_number_among_text_is_not_read_again():
    mixed = FRAME["x"].round(3).astype(object)
    mixed[::2] = [f"{value:.3f}".replace(".", ",") for value in mixed[::2]]
    assert estimate(FRAME.assign(x=mixed)).ate == approx(estimate(FRAME.assign(x=FRAME["x"].round(3))).ate)


def test_placeholder_dates():
    days = pd.Series(np.datetime64("2020-01-01", "us") + np.arange(len(FRAME)).astype("timedelta64[D]"))
    without = estimate(FRAME.assign(w=days).drop(0)).ate
    late, early = (
        FRAME.assign(w=days.mask(FRAME.index == 0, np.datetime64(day))) for day in ("9999-12-31", "1900-01-01")
    )
    assert estimate(late).ate == approx(without)
    assert warned(estimate(early), "option missing w=1900-01-01")
    assert estimate(early, missing={"w": "1900-01-01"}).ate == approx(without)


@pytest.mark.parametrize(
    "formula",
    [
        "bs(x, df=100000000)",
        "poly(x, 999999)",
        "*".join(f"I(x + {n})" for n in range(40)),
        "bs(x, df=30) * bs(w, df=30)",
    ],
)
def test_a_formula_past_the_limit_is_refused_before_it_is_built(formula):
    with pytest.raises(InputError, match="the limit is 500"):
        estimate(FRAME, formula=formula)


@pytest.mark.parametrize("slip", ["mid.", "ｍｉｄ"])
def test_a_near_twin_of_a_category_is_warned_of(slip):
    assert warned(estimate(FRAME.assign(kind=FRAME["kind"].mask(FRAME.index < 9, slip))), "Check their spelling")


@pytest.mark.parametrize(
    ("codes", "labels", "named"),
    [
        (range(1, 9), {1: "Not at all", 7: "Very much", 8: "Weet niet"}, "codes 8 (Weet niet) were"),
        (
            [-2, *range(11)],
            {-2: "[-2] Trifft nicht zu", 0: "[0] Low", 10: "[10] High"},
            "v: -2 ([-2] Trifft nicht zu) looks like",
        ),
        ([*range(20), 50], {50: "50. Never"}, "codes 50 (50. Never) were"),
        ([-1, *range(11)], {-1: "[-1] keine Angabe"}, "-1 ([-1] keine Angabe) was read as missing"),
    ],
)
def test_a_labelled_code_off_the_scale_is_named_in_any_language(codes, labels, named):
    frame, _ = coded(codes, labels)
    assert any(named in each for each in estimate(frame, "lm", outcome="v").warnings)


def test_labels_of_a_treatment_that_hold_their_codes_or_say_no():
    expected = estimate(FRAME, "lm").ate
    frame = FRAME.assign(a=2 - FRAME["a"])
    frame.attrs["value_labels"] = {"a": {1: "1. Yes", 2: "2. No"}}
    assert estimate(frame, "lm").ate == estimate(frame, "lm", treated="1. Yes").ate == expected
    frame = FRAME.copy()
    frame.attrs["value_labels"] = {"a": {0: "Treated", 1: "Control"}}
    assert any("'Control' has the code 1" in each for each in estimate(frame, "lm").warnings)


def test_codes_among_identifiers_and_words():
    def doubts(**columns):
        frame = FRAME.assign(**{name: np.resize(values, len(FRAME)) for name, values in columns.items()})
        return " ".join(estimate(frame, "lm", adjust=["kind"]).warnings)

    assert "cluster: -9, 999 looks like a code" in doubts(cluster=[*range(1, 12), 999, -9])
    assert "looks like a code" not in doubts(cluster=[*range(1, 8), 9, 77, 98, 99, 120])
    assert "kind: -99, .d was kept" in doubts(kind=["low", "mid", "high", "top", ".d", "-99", "low"])
