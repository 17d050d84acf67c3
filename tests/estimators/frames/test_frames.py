"""How columns and formulas are read, and what awkward data give."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from formulaic.transforms import basis_spline
from pytest import approx

from estimators import InputError
from estimators.frames.splines import b_splines
from tests.tools import clustered, estimate, remarked, warned

FRAME = clustered()


@pytest.fixture(scope="module")
def clean():
    return estimate(FRAME).ate


@pytest.mark.parametrize(
    "pair", [(False, True), ("no", "yes"), (" No", "YES "), ("FALSE", "True"), ("0", "1.0"), (0.0, 1.0)]
)
def test_evident_treatment_codes(pair, clean):
    assert estimate(FRAME.assign(a=FRAME["a"].map(dict(enumerate(pair))))).ate == approx(clean)


@pytest.mark.parametrize("pair", [(1, 2), (2, 1), ("control", "drug"), ("F", "M"), (-1, 1)])
def test_other_treatment_codes_are_asked_about(pair, clean):
    frame = FRAME.assign(a=FRAME["a"].map(dict(enumerate(pair))))
    with pytest.raises(InputError, match="Say which means treated"):
        estimate(frame)
    assert estimate(frame, treated=pair[1]).ate == approx(clean)
    assert estimate(frame, treated=str(pair[0])).ate == approx(-clean)


@pytest.mark.parametrize("column", ["x", "y", "a"])
def test_a_stray_word_names_its_row(column):
    frame = FRAME.astype({column: object})
    frame.loc[17, column] = "refused"
    with pytest.raises(InputError, match=r"row 17: .*'refused'"):
        estimate(frame)
    found = estimate(frame, missing={column: "refused"})
    assert (found.ate, found.dropped) == (approx(estimate(FRAME.drop(17)).ate), {f"missing {column}": 1})


def test_numbers_with_units_are_not_taken_for_categories():
    with pytest.raises(InputError, match="not a number"):
        estimate(FRAME.assign(x=FRAME["x"].round(1).map("{} kg".format)))


def test_pandas_types_change_nothing_and_the_frame_is_left_alone(clean):
    frame = FRAME.convert_dtypes().astype(
        {"kind": pd.CategoricalDtype(["unused", "mid", "low", "high"]), "cluster": "category"}
    )
    frame = frame.assign(w=pd.Timestamp("2020-01-01") + pd.to_timedelta(FRAME["w"] * 100, "D")).set_axis(
        [0] * len(frame)
    )
    before = frame.copy()
    found = estimate(frame)
    assert (found.ate, found.columns["kind"]) == (approx(clean), "categories: mid, low, high")
    pd.testing.assert_frame_equal(frame, before)


def test_none_is_a_category_and_na_is_not():
    found = estimate(FRAME.assign(kind=FRAME["kind"].replace({"low": "None", "mid": "NA"})))
    assert found.dropped == {"missing kind": (FRAME["kind"] == "mid").sum()}


def test_an_undeclared_9999_is_warned_of():
    assert warned(estimate(FRAME.assign(x=FRAME["x"].mask(FRAME.index < 3, 9999))), "9999 looks like a code")


def test_zero_and_missing_weights_drop_rows_and_negative_ones_are_errors():
    frame = FRAME.copy()
    frame.loc[:2, "weight"] = [0, 0, np.nan]
    found = estimate(frame, weights="weight")
    assert found.ate == approx(estimate(FRAME[3:], weights="weight").ate)
    assert found.dropped == {"missing weight": 1, "weight is zero": 2}
    frame.loc[5, "weight"] = -1
    with pytest.raises(InputError, match=r"row 5: .* negative"):
        estimate(frame, weights="weight")


def test_weights_stored_times_a_million_are_checked():
    frame = FRAME.eval("weight = weight * 1e6")
    (check,) = (each for each in estimate(frame, weights="weight").checks if each["name"] == "weight_scale")
    assert check["estimate"] == approx(estimate(FRAME, weights="weight", weight_scaling="split").ate)
    for estimator, scaling in (("rem", "size"), ("rem", "split"), ("lm", "none")):
        huge, usual = (estimate(data, estimator, weights="weight", weight_scaling=scaling) for data in (frame, FRAME))
        assert (huge.ate, huge.se, huge.warnings) == (approx(usual.ate), approx(usual.se), usual.warnings)


def test_a_treatment_given_to_whole_clusters():
    frame = FRAME.eval("a = cluster % 2")
    found = estimate(frame, "lm")
    assert found.ate == approx(smf.ols("y ~ a + x + w + kind", frame).fit().params["a"])
    assert any("given to whole clusters" in check["remark"] for check in found.checks if check["flagged"] is None)
    for estimator in ("wg_rem", "fe", "context"):
        with pytest.raises(InputError, match="never varies within a cluster"):
            estimate(frame, estimator, sparse_groups="keep")


@pytest.mark.parametrize(
    "levels",
    [["0", "1", "2", "3+"], ["0", "1-2", "3 or more"], ["<1", "1", "2", "3", "4", ">=5"], ["K", "1", "2", "3"]],
)
def test_counts_with_open_classes_are_categories(levels):
    codes = np.random.default_rng(0).integers(len(levels), size=len(FRAME))
    found = estimate(FRAME.assign(kind=np.array(levels)[codes]))
    assert found.ate == approx(estimate(FRAME.assign(kind=codes), categorical=["kind"]).ate)
    assert found.columns["kind"].startswith("categories")


@pytest.mark.parametrize(("usual", "stray"), [(["0", "1", "2"], "O"), (["0.4", "1.5", "2"], "<1"), (["1", "2"], "two")])
def test_a_slip_or_a_detection_limit_is_not_a_category(usual, stray):
    frame = FRAME.assign(kind=np.resize(usual, len(FRAME)))
    frame.loc[3, "kind"] = stray
    with pytest.raises(InputError, match="not a number"):
        estimate(frame)


def test_initials_that_only_look_like_two_spellings_of_no():
    frame = FRAME.assign(a=np.where(FRAME["a"], "F", "N"))
    assert estimate(frame, treated="F").ate == approx(estimate(FRAME).ate)
    with pytest.raises(InputError, match="Say which means treated"):
        estimate(frame)


def test_a_group_without_contrast_is_an_error_unless_it_has_no_part():
    frame = FRAME.eval("a = a * (cluster > 3)").eval("region = cluster > 3")
    with pytest.raises(InputError, match="group 1 of 2: no row is treated"):
        estimate(frame, "wg_rem", group_column="region")
    assert estimate(frame, "wg_rem", group_column="region", estimand="att").ate == approx(
        estimate(frame.query("region")).ate
    )


def test_a_category_absent_from_a_group():
    frame = FRAME.eval("region = cluster < 10").query("not region or kind != 'high'")
    found = estimate(frame, "wg_rem", group_column="region", interactions=["kind"]).groups[1]
    assert found["effect"] == approx(estimate(frame.query("region"), interactions=["kind"]).ate)
    assert "kind[mid]" in found["notes"][-1]


def test_a_constant_covariate_and_more_groups_than_clusters(clean):
    found = estimate(FRAME.assign(one=0.1, same="s"), adjust=["x", "one", "w", "kind", "same"])
    assert (found.ate, warned(found, "one is constant"), warned(found, "same is constant")) == (
        approx(clean),
        True,
        True,
    )
    found = estimate(FRAME.query("cluster < 4"), "wg_rem", groups=9)
    assert len(found.groups) == 4
    assert remarked(found, "Fewer groups")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("y ~ a * x + kind", "y ~ a * x + kind"),
        ("x + I(x^2) + factor(psu)", "y ~ a + x + I(x**2) + C(psu)"),
        ("~ a * bs(x, df=5) + kind:w", "y ~ a * bs(x, df=5) + kind:w"),
        ("(a + x + kind)^2 + log(weight)", "y ~ (a + x + kind)**2 + np.log(weight)"),
        ("I((x > 0) + (w > 0)) + log(weight, 2):x", "y ~ a + I(1 * (x > 0) + (w > 0)) + np.log(weight):x"),
        ("C(cluster) + cluster:x + I(cluster == 2):x", "y ~ a + C(cluster) + cluster:x + I(1 * (cluster == 2)):x"),
        ("bs(x, knots=c(0, 1)) + cr(w, df=3)", "y ~ a + bs(x, knots=[0, 1]) + cr(w, df=3, constraints='center')"),
        ("a:C(kind) + w", "y ~ a + a:C(kind) + w"),
    ],
)
def test_formulas_agree_with_statsmodels(ours, theirs):
    fit = smf.ols(theirs, FRAME).fit()
    expected = (fit.predict(FRAME.assign(a=1)) - fit.predict(FRAME.assign(a=0))).mean()
    assert estimate(FRAME, "lm", formula=ours).ate == approx(expected)


def test_odd_names_work_and_are_never_run(here, clean):
    names = {"y": "poids (kg)", "a": "traité?", "x": "open('ran', 'w')", "w": "a + b", "kind": "v1_"}
    frame, roles = FRAME.rename(columns=names), {"outcome": names["y"], "treatment": names["a"]}
    assert estimate(frame, adjust=list(names.values())[2:], **roles).ate == approx(clean)
    assert estimate(frame, formula="`poids (kg)` ~ `open('ran', 'w')` + `a + b` + v1_", **roles).ate == approx(clean)
    with pytest.raises(InputError, match="not a known function"):
        estimate(frame, formula="open('ran', 'w')", **roles)
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "x + (1 | cluster)"}, "random intercept comes from"),
        ({"formula": "log(y) ~ x"}, "left of ~"),
        ({"formula": "x - 1"}, "cannot be removed"),
        ({"formula": "log(x)"}, "not a finite number"),
        ({"formula": "I(a * x)"}, "inside a function"),
        ({"formula": "poly(kind, 2)"}, "not a number"),
        ({"formula": "x +"}, "in the formula"),
        ({"formula": "I(x ** 9 ** 9)"}, "a power"),
        ({"adjust": ["knid"]}, "Did you mean 'kind'"),
        ({"adjust": ["y"]}, "is the outcome"),
        ({"cluster_weights": "weight"}, "varies within"),
        ({"estimator": "wg_rem", "group_column": "psu"}, "varies within"),
        ({"family": "binomial"}, "must have two"),
        ({"scale": "ratio"}, "binary outcomes"),
        ({"overlap": [0.98, 0.99]}, "no cluster has"),
        ({"weigths": "weight"}, "Did you mean 'weights'"),
        ({"level": 95}, "below 1"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(InputError, match=message):
        estimate(FRAME, **options)


@pytest.mark.slow
def test_side_by_side_matches_separate_runs():
    found = estimate(FRAME, "lm", groups=3, compare=True, bootstrap=30)
    for row in found.comparison:
        alone = estimate(FRAME, row["estimator"], groups=3, bootstrap=30)
        assert (row["ate"], row["lower"]) == (alone.ate, alone.lower)
    assert len({row["ate"] for row in found.comparison}) == 4


def test_the_result_is_shown_as_text_html_and_json():
    found = estimate(FRAME.rename(columns={"x": "<b>"}), "wg_lm", adjust=["<b>"], diagnostics=True)
    assert f"{found.ate:.4f}" in repr(found)
    assert "<b>" not in found._repr_html_()
    assert "&lt;b&gt;" in found._repr_html_()
    parsed = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert sum(group["n"] for group in parsed["groups"]) == parsed["n"] == len(FRAME)
    assert parsed["by_groups"][4]["effect"] == found.ate
    total = FRAME.groupby("cluster")["a"].mean().var(ddof=0)
    assert [step["within_variance"] + step["between_variance"] for step in found.by_groups] == approx([total] * 10)


def test_a_function_of_a_categorical_column_sees_its_codes():
    frame = FRAME.assign(kind=FRAME["kind"].map({"low": 1, "mid": 2, "high": 9}))
    labelled = frame.copy()
    labelled.attrs["value_labels"] = {"kind": {1: "low", 2: "mid", 9: "high"}}
    for same in (labelled, frame.astype({"kind": "category"})):
        assert estimate(same, formula="I(kind == 2)").ate == estimate(frame.eval("two = kind == 2"), adjust=["two"]).ate


def test_missing_values_declared_by_label_in_single_precision_or_in_vain():
    frame = FRAME.assign(
        x=FRAME["x"].mask(FRAME.index < 3, 99.99).astype("float32"), w=FRAME["w"].mask(FRAME.index == 5, 7)
    )
    frame.attrs["value_labels"] = {"w": {7: "Other"}}
    found = estimate(frame, missing={"x": "99.99", "w": "other", "y": -1})
    assert found.dropped == {"missing x": 3, "missing w": 1}
    assert warned(found, "y: no row has -1")


def test_paired_codes_and_an_outcome_of_two_codes_are_warned_of():
    assert warned(estimate(FRAME.assign(x=[998, 999, -999, *FRAME["x"][3:]])), "-999, 998, 999 looks like")
    assert warned(estimate(FRAME.eval("y = 2 - event")), "only the values 1 and 2")


def test_labels_that_only_sound_missing_are_kept(clean):
    frame = FRAME.assign(kind=FRAME["kind"].map({"low": 1, "mid": 2, "high": 3}), cluster=FRAME["cluster"] + 1)
    frame.attrs["value_labels"] = {
        "a": {0: "Accepted", 1: "Refused"},
        "kind": {1: "Refuse pit", 2: "Unknown well", 3: "Tap"},
    }
    assert estimate(frame).ate == approx(clean)
    frame.attrs["value_labels"]["cluster"] = {30: "Missing"}
    assert estimate(frame).n_clusters == 29


def test_a_cluster_called_na_can_be_kept():
    frame = FRAME.assign(cluster=FRAME["cluster"].astype(str).replace({"0": "NA", "1": "Nan"}))
    assert (estimate(frame).n_clusters, estimate(frame, missing={"cluster": ""}).n_clusters) == (29, 30)


def test_scaling_without_cluster_weights_is_warned_of():
    options = {"weights": "weight", "weight_scaling": "size"}
    assert warned(estimate(FRAME, **options), "Scaling removes")
    assert not warned(estimate(FRAME, cluster_weights="cluster_weight", **options), "Scaling removes")


def test_one_cluster_that_carries_the_contrast_gets_no_sandwich():
    frame = FRAME.eval("a = a * (cluster == 0)")
    found = estimate(frame, "fe")
    assert found.se == approx(smf.ols("y ~ a + x + kind + C(cluster)", frame).fit().bse["a"])
    assert warned(found, "rests on 1 cluster")
    assert np.isnan(estimate(FRAME.eval("a = cluster == 0"), "lm", adjust=[]).se)


def test_a_clusters_code_used_as_a_number_is_warned_of():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"cluster": np.arange(12).repeat(10), "a": np.tile([0, 1], 60), "y": rng.normal(size=120)})
    for categorical, is_warned in (((), True), (["cluster"], False)):
        warnings = estimate(frame, estimator="lm", adjust=["cluster"], categorical=categorical).warnings
        assert any("cluster is the cluster, and its codes" in each for each in warnings) == is_warned


@pytest.mark.parametrize("options", [{}, {"df": 3}, {"df": 7}, {"df": 4, "degree": 1}, {"knots": [-0.3, 0, 9]}])
def test_compiled_splines_are_formulaics_to_the_bit(options):
    rng = np.random.default_rng(0)
    for x in (rng.normal(size=200), rng.poisson(0.7, 200).astype(float), np.ones(5), 1e9 + rng.normal(size=31)):
        theirs = basis_spline(x, **options, _state={})
        assert np.array_equal(b_splines(x, **options), np.column_stack(list(theirs.values())))
