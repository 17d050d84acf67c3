"""The standardised means, p-values, E-values, Table 1, the formula and the paragraph, against independent answers."""

import math

import numpy as np
import pytest
import statsmodels.formula.api as smf

from estimators.inference.analytic import Interval
from estimators.results.descriptive import e_value
from estimators.spec import PRESETS
from tests.tools import clustered, estimate


@pytest.mark.parametrize("options", [{}, {"average": "weighted"}, {"estimand": "att"}])
def test_the_means_are_those_of_the_predictions(options):
    frame = clustered()
    result = estimate(frame, "lm", weights="weight", interactions=["x"], **options)
    fit = smf.wls("y ~ a * x + w + kind", frame, weights=frame.weight).fit()
    weights = frame.weight if "average" in options else frame.a if options else None
    for arm, value in (("treated", 1), ("untreated", 0)):
        assert result.means[arm] == pytest.approx(np.average(fit.predict(frame.assign(a=value)), weights=weights))


@pytest.mark.parametrize("estimator", PRESETS)
def test_every_estimator_gives_means_and_a_paragraph(estimator):
    """The truth is the outcome less the effect that made it. Adding a constant must move both means by as much."""
    frame = clustered(clusters=150)
    result = estimate(frame, estimator, checks=False)
    untreated = (frame.y - frame.a * (1 + 0.5 * frame.x)).mean()
    if estimator != "lm":  # which the clusters' context confounds
        assert result.means["untreated"] == pytest.approx(untreated, abs=0.15)
    assert result.means["treated"] - result.means["untreated"] == pytest.approx(result.ate)
    moved = estimate(frame.assign(y=frame.y + 100), estimator, checks=False)
    assert moved.means["untreated"] == pytest.approx(result.means["untreated"] + 100)
    assert all(text in result.paragraph for name, text in result.methods.items() if name.endswith("formula"))
    assert all(reference.split()[0].strip(",") in result.paragraph for reference in result.references)


@pytest.mark.parametrize("estimator", ["lm", "rem", "fe"])
def test_both_engines_give_the_same_means(estimator):
    fast, slow = (estimate(clustered(), estimator, engine=each, checks=False) for each in ("fast", "statsmodels"))
    assert fast.means == pytest.approx(slow.means, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bootstrap": 400},
        {"bootstrap": 400, "interval": "percentile"},
        {"bootstrap": 400, "interval": "bca"},
        {"bootstrap": 100, "family": "binomial", "scale": "ratio"},
    ],
)
def test_the_p_value_is_the_level_at_which_a_limit_reaches_no_effect(options):
    frame = clustered(3).assign(a=lambda frame: frame.index % 2)
    options |= {"outcome": "event", "checks": False}
    result = estimate(frame, "lm", **options)
    at_that_level = estimate(frame, "lm", level=1 - result.p_value, **options)
    null = 1 if "scale" in options else 0
    assert min(abs(at_that_level.lower - null), abs(at_that_level.upper - null)) < 0.03 * result.se


def test_a_p_value_beyond_all_the_draws_is_their_bound():
    assert estimate(clustered(), bootstrap=199, interval="bca", checks=False).p_value == 0.01


def test_the_model_of_treatment_is_described_as_it_was_fitted():
    frame = clustered()
    assert "(1 | cluster)" in estimate(frame, "wg_ipw", checks=False).methods["propensity formula"]
    trial = estimate(frame.assign(a=frame.cluster % 2), "wg_ipw", adjust=["x"], checks=False)
    assert "The model of treatment was a ~ x: a logistic regression" in trial.paragraph


def test_e_values_equal_the_published_ones():
    """VanderWeele and Ding's examples are of breastfeeding, and of infants' deaths and mothers' ovarian cancer."""
    harmful = e_value.of_risk_ratio(Interval(3.9, lower=1.8, upper=8.7))
    assert (harmful["estimate"], harmful["limit"]) == pytest.approx((7.26, 3.0), abs=0.005)
    protective = e_value.of_risk_ratio(Interval(0.80, lower=0.71, upper=0.91))
    assert (protective["estimate"], protective["limit"]) == pytest.approx((1.81, 1.43), abs=0.005)
    assert e_value.of_risk_ratio(Interval(1.2, lower=0.9, upper=1.6))["limit"] == 1


def test_the_e_value_is_from_the_risk_ratio_or_the_effect_in_sds():
    frame = clustered()
    odds = estimate(frame, "lm", outcome="event", family="binomial", scale="odds-ratio", checks=False)
    assert odds.e_value["risk_ratio"] == pytest.approx(odds.risks["treated"] / odds.risks["untreated"])
    linear = estimate(frame, "lm", outcome="event", checks=False)
    assert linear.e_value["risk_ratio"] == pytest.approx(linear.means["treated"] / linear.means["untreated"])
    result = estimate(frame)
    assert result.e_value["risk_ratio"] == pytest.approx(math.exp(0.91 * result.ate / frame.y.std()))


def test_table_one_and_the_crude_estimate_are_of_the_analysed_rows():
    frame = clustered()
    result = estimate(frame, overlap=[0.3, 0.7])
    used = frame[frame.groupby("cluster").a.transform("mean").between(0.3, 0.7, inclusive="neither")]
    arms = used.groupby("a")
    x, _, _, low, _, y = result.table_one
    assert x["standardised_difference"] == pytest.approx(arms.x.mean().diff()[1] / math.sqrt(arms.x.var().mean()))
    shares = (used.kind == "low").groupby(used.a).mean()
    assert low["standardised_difference"] == pytest.approx(shares.diff()[1] / math.sqrt((shares * (1 - shares)).mean()))
    assert (low["level"], low["overall_n"]) == ("low", (used.kind == "low").sum())
    assert result.crude["estimate"] == pytest.approx(y["treated"] - y["untreated"]) == arms.y.mean().diff()[1]


@pytest.mark.parametrize(
    ("estimator", "options", "formula"),
    [
        ("lm", {}, "y ~ a + x + w + factor(kind)"),
        ("fe", {"formula": "y ~ a * x + bs(w, df=4)"}, "y ~ a * x + bs(w, df=4) + factor(cluster)"),
        ("lm", {"formula": "x + (kind + w)^2"}, "y ~ a + x + (factor(kind) + w)^2"),
        (
            "rem",
            {"adjust": ["x"], "splines": ["x"], "interactions": ["kind"], "cluster_means": ["x"]},
            "y ~ a + ns(x, df = 4) + factor(kind) + a:factor(kind) + cluster_mean(x) + (1 | cluster)",
        ),
        (
            "context",
            {"adjust": []},
            "y ~ a + context_1 + context_2 + cluster_size + a:context_1 + a:context_2 + a:cluster_size + (1 | cluster)",
        ),
    ],
)
def test_the_formula_has_every_term(estimator, options, formula):
    assert estimate(clustered(), estimator, checks=False, **options).methods["formula"] == formula
