"""Defined columns equal R's and those made by hand, see labels and codes, and a mistake in one is explained."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import harness
from estimators import InputError
from estimators.preparation.definitions import add_definitions
from estimators.spec import Roles
from tests.tools import clustered, estimate, gcomp, in_r, warned

AS_IN_R = [
    "x > 0 & w < 0",
    "x > 0 | kind == 'low'",
    "!(kind %in% c('low', 'mid'))",
    "cluster %in% c(1:3, 7)",
    "ifelse(is.na(x), -1, x %/% 0.5 + x %% 0.5)",
    "ifelse(x > 0, kind, 'none')",
    "pmin(x, w, 0.5) - pmax(x, 0)",
    "round(x, digits = 1) + floor(w) * ceiling(y) + as.integer(y)",
    "log(abs(x), base = 2) + -w^2",
    "scale(x)",
    "cut(cluster, c(0, 2, 5))",
    "cut(cluster, c(0, 2, 5), include.lowest = TRUE)",
    "cut(cluster, breaks = c(0, 2, 5), right = FALSE, include.lowest = TRUE)",
    "cut(x, c(-Inf, 0, Inf), c('below', 'above'), right = F)",
]


def gappy():
    frame = clustered(clusters=12)
    frame.loc[::7, "x"] = np.nan
    frame.loc[::11, "kind"] = None
    return frame


def labelled():
    frame = clustered()
    frame["grade"] = frame["kind"].map({"low": 1, "mid": 2, "high": 3}).mask(frame.index % 20 == 0, 9)
    frame.attrs["value_labels"] = {"grade": {1: "Low", 2: "Mid", 3: "High", 9: "Don't know"}}
    return frame


def defined(frame, *texts, **roles):
    return add_definitions(frame, texts, Roles(**roles))


def test_values_equal_those_of_r(tmp_path):
    frame = gappy()
    frame.to_csv(tmp_path / "d.csv", index=False, na_rep="NA")
    columns = ", ".join(f"v{number} = {text}" for number, text in enumerate(AS_IN_R))
    expected = in_r(f"write.csv(with(read.csv('d.csv'), data.frame({columns})))", tmp_path)
    made = defined(frame, *(f"v{number} = {text}" for number, text in enumerate(AS_IN_R))).frame
    for name, text in zip(expected, AS_IN_R, strict=True):
        if isinstance(made[name].dtype, pd.CategoricalDtype):
            assert made[name].astype(object).fillna("").tolist() == expected[name].fillna("").tolist(), text
        else:
            np.testing.assert_allclose(made[name], expected[name].astype(float), rtol=1e-12, err_msg=text)


def test_a_defined_column_can_play_any_role(here):
    frame = clustered()
    texts = {"z": "2 * y", "t": "a == 1", "site": "cluster + 100", "wt": "weight / 2", "half": "cut(x, c(-9, 0, 9))"}
    by_hand = frame.assign(z=2 * frame.y, t=frame.a, site=frame.cluster, wt=frame.weight / 2, half=frame.x > 0)
    roles = {"outcome": "z", "treatment": "t", "cluster": "site", "weights": "wt", "adjust": ["half"], "by": "half"}
    expected = estimate(by_hand, **roles)
    before = frame.copy()
    result = estimate(frame, define=texts, **roles)
    pd.testing.assert_frame_equal(frame, before)
    assert (result.ate, result.se) == pytest.approx((expected.ate, expected.se))
    assert [each["subgroup"] for each in result.subgroups] == ["(-9,0]", "(0,9]"]

    frame.to_csv("d.csv", index=False)
    flags = [word for name, text in texts.items() for word in ("--define", f"{name} = {text}")]
    flags += shlex.split("--outcome z --treatment t --cluster site --weights wt --adjust half --bootstrap 0")
    printed = json.loads(gcomp("estimate", "d.csv", *flags, "--estimator", "rem", "--format", "json").stdout)
    assert printed["ate"] == pytest.approx(expected.ate)
    assert json.loads(gcomp(*shlex.split(printed["command"])[1:], "--format", "json").stdout) == printed


@pytest.mark.parametrize(
    "text", ["grade == 3", "grade == 'High'", "'high' == grade", "grade > 'Mid'", "ifelse(TRUE, grade, NA) == 'High'"]
)
def test_labels_and_codes_are_both_seen(text):
    frame = labelled()
    made = defined(frame, f"top = {text}")
    np.testing.assert_array_equal(made.frame["top"], np.where(frame.grade == 9, np.nan, frame.grade == 3))
    assert "9 (Don't know) was read as missing" in made.warnings[0]


def test_a_copy_of_a_labelled_column_stays_categories():
    result = estimate(labelled(), define=["g = ifelse(x > 2, NA, grade)"], adjust=["g"])
    assert result.columns["g"] == "categories: Low, Mid, High"


def test_text_that_stands_for_numbers_dates_and_truth():
    frame = pd.DataFrame(
        {"id": ["007", "010"], "ok": ["TRUE", "FALSE"], "day": pd.to_datetime(["2020-01-01", "2021-06-01"])}
    )
    made = defined(frame, "a = id == 7", "b = id == '007'", "c = ok & ok == 'TRUE'", "d = day < '2021-01-01'").frame
    assert made[list("abcd")].to_numpy().tolist() == [[1] * 4, [0] * 4]


def test_declared_codes_belong_to_the_column_that_is_replaced():
    frame = clustered()
    frame["count"] = frame.index % 4
    result = estimate(frame, define=["count = count - 1"], missing={"count": [0]}, adjust=["count"])
    assert result.dropped == {"missing count": (frame["count"] == 0).sum()}


def test_a_code_for_missing_is_warned_of_only_if_it_reaches_the_result():
    frame = clustered().assign(age=lambda frame: (20 + frame.index % 50).where(frame.index % 40 > 0, 999))
    assert "999 looks like a code" in defined(frame, "old = age > 64").warnings[0]
    assert defined(frame, "age = ifelse(age > 900, NA, age)").warnings == []
    assert not warned(estimate(frame, subset="age < 60"), "999")


def test_values_that_a_function_loses_are_warned_of():
    frame = clustered()
    (warning,) = defined(frame, "g = cut(cluster, c(0, 10, 40))").warnings
    assert f"missing in {(frame.cluster == 0).sum()} rows" in warning
    assert "logarithm of a negative" in defined(frame, "z = log(x)").warnings[0]
    assert defined(frame, "z = ifelse(x > 0, log(x), 0)").warnings == []
    assert "so 42 rows got a value" in defined(labelled(), "z = grade %in% c(1, 2)").warnings[1]
    assert len(defined(labelled(), "z = ifelse(is.na(grade), NA, grade %in% c(1, 2))").warnings) == 1
    assert "never has the value 'top'" in defined(frame, "z = kind in c('low', 'top')").warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x > 0", "must begin with the new column's name"),
        ("z = xx + 1", "at character 5: 'xx' is not known. Did you mean 'x'?"),
        ("z = kind == low", "Text goes in quotes"),
        ("z = kind == 'lo'", "at character 10: kind never has the value 'lo'. Did you mean 'low'?"),
        ("z = grade == 'Hi gh'", "Did you mean 'High'?"),
        ('z = grade == "Don\'t know"', "is read as missing. Use missing()"),
        ("z = x == 'low'", "Compare it with a number"),
        ("z = ifelse(x = 1, 1, 0)", "or to compare, write ==."),
        ("z = median(x, na.rm = T)", "'median' is not a known function"),
        ("z = d$x", "without that of its data frame"),
        ("z = 1 / a", "is infinite in row"),
        ("z = ns(x)", "belongs in the option formula"),
        ("z = cut(x, c(0, 1, 2), c('one'))", "cut makes 2 intervals"),
        ("z = log(x, right = TRUE)", "log takes no further argument right"),
        ("z = x in 1:99999", "a range must rise"),
        ("z = __import__('os')", "not a known function"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(InputError) as error:
        estimate(labelled(), define=[text])
    assert message in str(error.value)


def test_a_mistake_in_a_command_gets_its_place(here):
    clustered().to_csv("d.csv", index=False)
    flags = shlex.split("--outcome y --treatment a --cluster cluster --subset 'kind == low'")
    assert "at character 9: 'low' is not known" in gcomp("estimate", "d.csv", *flags, expect=2).stderr


@pytest.mark.slow
def test_calibration_takes_the_same_options(here):
    frame = clustered(clusters=40).assign(arm=lambda frame: np.where(frame.index % 5, frame.a, 2))
    frame.to_csv("d.csv", index=False)
    options = {"define": ["z = 2 * y"], "subset": "kind != 'low'", "treated": 1, "control": 0, "adjust": ["x"]}
    options |= {"outcome": "z", "treatment": "arm", "cluster": "cluster", "bootstrap": 0}
    scenario = harness.calibrate("d.csv", "study", **options)
    assert len(pd.read_parquet("study/rows.parquet")) == ((frame.kind != "low") & (frame.arm < 2)).sum()
    real = json.loads((scenario.parent / "model.json").read_text())["evidence"]["estimators"]["rem"]
    again = json.loads(gcomp(*shlex.split(real["command"])[1:], "--format", "json").stdout)
    assert real["estimate"] == pytest.approx(again["ate"])
    assert again["ate"] == pytest.approx(estimate(frame, **options).ate)
