"""Imputations and plausible values are pooled as mice pools them, in every layout, and stacked data get a warning."""

import json

import numpy as np
import pandas as pd
import pytest

from estimators import InputError
from tests.tools import clustered, estimate, flagged, gcomp, in_r, warned


def imputed(seed=0, copies=5):
    """The long layout of mice, with its incomplete copy. The imputations are noisy copies of the lost values."""
    frame = clustered(seed)
    rng = np.random.default_rng(seed)
    lost = rng.random(len(frame)) < 0.3
    outcomes = [frame.y.mask(lost), *(frame.y + lost * rng.normal(size=len(frame)) for _ in range(copies))]
    parts = [frame.assign(**{".imp": number, ".id": frame.index, "y": y}) for number, y in enumerate(outcomes)]
    return pd.concat(parts, ignore_index=True)


def numbers(result):
    return pytest.approx((result.ate, result.se, result.df, result.n), rel=1e-9)


@pytest.mark.slow
def test_pooling_equals_that_of_mice(tmp_path):
    frame = clustered()
    frame.loc[::4, "y"] = np.nan
    frame.loc[::9, "x"] = np.nan
    frame.loc[::7, "event"] = np.nan
    frame[["y", "event", "a", "x", "kind", "cluster"]].to_csv(tmp_path / "d.csv", index=False, na_rep="NA")
    expected = in_r(
        """
        imputed <- mice(read.csv("d.csv", stringsAsFactors = TRUE), m = 7, seed = 1, printFlag = FALSE)
        write.csv(complete(imputed, "long", include = TRUE), "long.csv")
        effect <- function(fits) {
          pooled <- pool(fits)
          cbind(summary(pooled, conf.int = TRUE)[2, c(2, 3, 5:8)], fmi = pooled$pooled$fmi[2])
        }
        write.csv(rbind(
          all = effect(with(imputed, lm(y ~ a + x))),
          low = effect(with(imputed, lm(y ~ a + x, subset = kind == "low"))),
          odds = effect(with(imputed, glm(event ~ a, binomial, control = list(epsilon = 1e-12))))
        ))
        """,
        tmp_path,
        "mice",
    )

    def printed(*flags):
        usual = ["--treatment", "a", "--cluster", "cluster", "--imputation", ".imp", "--estimator", "lm"]
        usual += ["--se", "model", "--bootstrap", "0", "--format", "json"]
        return json.loads(gcomp("estimate", tmp_path / "long.csv", *usual, *flags).stdout)

    result = printed("--outcome", "y", "--adjust", "x", "--by", "kind")
    keys = ("se", "df", "p_value", "lower", "upper")
    ours = [result["ate"], *(result[key] for key in keys), result["imputations"]["missing_information"]]
    assert ours == pytest.approx(expected.loc["all"].tolist(), rel=1e-6)
    low = result["subgroups"][1]
    assert [low[key] for key in ("estimate", *keys)] == pytest.approx(expected.loc["low"].tolist()[:-1], rel=1e-6)
    assert {each["column"]: each["before_imputation"] for each in result["missing"]}["x"] == frame.x.isna().sum()
    odds = printed("--outcome", "event", "--family", "binomial", "--scale", "odds-ratio")
    on_log_scale = [np.log(odds["ate"]), odds["se"] / odds["ate"], odds["df"]]
    assert on_log_scale == pytest.approx(expected.loc["odds"].tolist()[:3], rel=1e-6)


def test_every_layout_gives_the_same_answer():
    long = imputed()
    expected = estimate(long, imputation=".imp")
    assert (expected.n, expected.imputations["count"]) == (len(clustered()), 5)
    completed = long[long[".imp"] > 0]
    stata = long.rename(columns={".imp": "_mi_m", ".id": "_mi_id"})
    was_lost = stata._mi_id.isin(stata._mi_id[stata.y.isna()])
    wide = clustered().assign(**{f"pv{number}": part.y.to_numpy() for number, part in completed.groupby(".imp")})
    for frame, options in (
        (completed, {"imputation": ".imp"}),
        (long.sort_values([".id", ".imp"]), {"imputation": ".imp"}),
        (completed.assign(copy=completed[".imp"] - 1), {"imputation": "copy"}),
        (completed.assign(copy="set " + completed[".imp"].astype(str)), {"imputation": "copy"}),
        (long.assign(y=long.y.fillna(-99)), {"imputation": ".imp", "missing": {"y": [-99]}}),
        (stata[(stata._mi_m == 0) | was_lost], {"imputation": "_mi_m"}),
        (wide, {"outcome": None, "plausible_values": [f"pv{number}" for number in range(1, 6)]}),
    ):
        result = estimate(frame, **options)
        assert (result.ate, result.se, result.df, result.n) == numbers(expected), options
        assert len(result.warnings) == len(expected.warnings), result.warnings


def test_only_a_copy_that_is_clearly_incomplete_is_set_aside():
    long = imputed()
    long.loc[long.index[long[".imp"] == 3][0], "x"] = np.nan
    assert estimate(long[long[".imp"] > 0], imputation=".imp").imputations["count"] == 5
    named = estimate(long.assign(copy=long[".imp"].astype(str).replace("0", "original")), imputation="copy")
    assert named.ate == estimate(long, imputation=".imp").ate
    assert warned(named, "Where copy is original")


def test_the_description_holds_for_all_the_copies():
    long = imputed().assign(kids=lambda frame: frame[".id"] % 2)
    long.loc[long.index[long[".imp"] == 1][0], "kids"] = 2
    result = estimate(long, imputation=".imp", adjust=["kids"], subset="y > -99")
    assert (result.table_one[0]["overall"], len(result.table_one)) == (pytest.approx(0.5, abs=0.01), 2)
    assert result.missing[0]["before_imputation"] == long.y.isna().sum()


def test_pooling_that_goes_wrong_says_so():
    frame = clustered().assign(same=lambda frame: frame.y, tenfold=lambda frame: 10 * frame.y)
    assert warned(estimate(frame, outcome=None, plausible_values=["y", "same"]), "gives the same estimate")
    assert warned(estimate(frame, outcome=None, plausible_values=["y", "tenfold"]), "in the same units")
    assert warned(estimate(frame.rename(columns={"y": "PV1MATH"}), outcome="PV1MATH"), "one of several plausible")
    rare = frame.assign(one=frame.a * frame.event, two=frame.a * frame.event)
    rare.loc[rare.index[rare.a == 0][:2], "one"] = rare.loc[rare.index[rare.a == 0][:3], "two"] = 1
    options = {"family": "binomial", "scale": "ratio", "bootstrap": 100, "adjust": [], "checks": False}
    result = estimate(rare, "lm", outcome=None, plausible_values=["one", "two"], **options)
    assert warned(result, "Rubin's rules then give no interval")
    assert "nan" not in repr(result) + result.paragraph


def test_stata_files_of_the_style_mlong_are_completed(here):
    long = imputed().rename(columns={".imp": "_mi_m", ".id": "_mi_id"})
    long[(long._mi_m == 0) | long._mi_id.isin(long._mi_id[long.y.isna()])].to_stata("d.dta", write_index=False)
    flags = ["--outcome", "y", "--treatment", "a", "--cluster", "cluster", "--bootstrap", "0", "--format", "json"]
    result = json.loads(gcomp("estimate", "d.dta", *flags, "--imputation", "_mi_m").stdout)
    assert result["ate"] == pytest.approx(estimate(long, "wg_rem", imputation="_mi_m", adjust=[]).ate)
    assert "use --imputation _mi_m" in gcomp("estimate", "d.dta", *flags).stderr


def test_everything_that_is_reported_is_pooled():
    long = imputed()
    options = {"by": "kind", "weights": "weight", "compare": True, "diagnostics": True, "define": ["x = scale(x)"]}
    pooled = estimate(long, "wg_rem", imputation=".imp", **options)
    each = [estimate(long, "wg_rem", subset=f".imp == {number}", **options) for number in range(1, 6)]
    for read in (
        lambda result: result.ate,
        lambda result: result.subgroups[2]["estimate"],
        lambda result: result.subgroup_differences[0]["estimate"],
        lambda result: result.averages["weighted"]["estimate"],
        lambda result: result.comparison[0]["ate"],
        lambda result: result.by_groups[2]["effect"],
        lambda result: result.crude["estimate"],
        lambda result: result.means["untreated"],
        lambda result: result.table_one[-1]["treated_sd"],
        lambda result: next(check["estimate"] for check in result.checks if check["name"] == "within_clusters"),
        lambda result: next(check["estimate"] for check in result.checks if check["name"] == "cluster_size"),
    ):
        assert read(pooled) == pytest.approx(np.mean([read(result) for result in each]))
    assert not any(warned(result, "stacked") for result in each)


def test_the_draws_are_divided_and_give_the_variance_within():
    long = imputed()
    options = {"bootstrap": 1000, "checks": False, "imputation": ".imp"}
    result = estimate(long, **options)
    draws = result.draws.reshape(5, 200)
    assert result.imputations["within"] == pytest.approx(draws.var(axis=1, ddof=1).mean() * 30 / 29)
    assert abs(np.corrcoef(draws)[0, 1]) < 0.3
    with pytest.raises(InputError, match="Rubin's rules give no percentile interval"):
        estimate(long, interval="percentile", **options)


def test_a_check_allows_for_the_variation_between_imputations():
    """A bias that every data set shows is flagged. One that they disagree on is not, although most show some."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"cluster": np.arange(3000) // 50, "x": rng.normal(size=3000)})
    frame["a"] = (rng.logistic(size=3000) < frame.x - 2).astype(int)
    noise = rng.normal(size=3000)

    def modifiers_flagged(slopes):
        values = {f"y{i}": frame.x + frame.a * slope * frame.x + noise for i, slope in enumerate(slopes)}
        return "modifiers" in flagged(
            estimate(frame.assign(**values), outcome=None, plausible_values=[*values], adjust=["x"])
        )

    assert modifiers_flagged([0.9, 1.0, 1.1])
    assert not modifiers_flagged([1.5, 1.5, -0.5])


def test_stacked_data_get_a_warning():
    long = imputed()
    assert warned(estimate(long), "5 stacked imputations, which .imp numbers")
    assert warned(estimate(long[long[".imp"] > 0].drop(columns=".imp")), "occur exactly 5 times")
    rng = np.random.default_rng(0)
    balanced = pd.DataFrame(
        {"cluster": np.arange(4000) // 20, "a": np.arange(4000) % 2, "imp": rng.integers(5, size=4000)}
    )
    for risk in (0.02, 0.5):
        frame = balanced.assign(y=(rng.random(4000) < risk) * 1, x=np.arange(4000) // 2 % 2)
        assert not warned(estimate(frame, adjust=["x"], checks=False), "imputations")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"imputation": "cluster"}, "'cluster' cannot number imputations: its values have from"),
        ({"imputation": "x"}, "cannot number imputations"),
        ({"imputation": "y"}, "'y' is missing"),
        ({"imputation": ".imq"}, "Did you mean '.imp'"),
        ({"plausible_values": ["x", "w"]}, "Leave out the option outcome"),
        ({"plausible_values": ["y"], "outcome": None}, "two or more columns"),
        ({"plausible_values": ["y", "weight"], "outcome": None, "imputation": ".imp"}, "there are 2 and 5"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(InputError, match=message):
        estimate(imputed(), **options)
