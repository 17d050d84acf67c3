"""The terms that remedies add to a model, and products with the treatment that users make by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from estimators import InputError
from tests.tools import clustered, estimate, warned

FRAME = clustered()


def standardised(formula, frame=FRAME):
    fit = smf.ols(formula, frame).fit()
    return np.mean(fit.predict(frame.assign(a=1)) - fit.predict(frame.assign(a=0)))


def test_a_spline_is_natural_with_knots_at_the_quartiles():
    spline = f"cr(x, knots={FRAME['x'].quantile([0.25, 0.5, 0.75]).tolist()}, constraints='center')"
    assert estimate(FRAME, "lm", adjust=[], splines=["x"]).ate == approx(standardised(f"y ~ a + {spline}"))
    both = estimate(FRAME, "lm", adjust=[], splines=["x"], interactions=["x"])
    assert both.ate == approx(standardised(f"y ~ a * {spline}"))


def test_a_spline_of_few_values_is_their_categories():
    frame = FRAME.assign(x=FRAME["x"].round().clip(-1, 1))
    assert estimate(frame, "lm", adjust=[], splines=["x"]).ate == approx(standardised("y ~ a + C(x)", frame))
    with pytest.raises(InputError, match="'kind' is read as categories"):
        estimate(FRAME, splines=["kind"])


def test_cluster_means_and_sizes_are_those_made_by_hand():
    by_cluster = FRAME.groupby("cluster")["x"]
    frame = FRAME.assign(m=by_cluster.transform("mean"), n=by_cluster.transform("size"))
    found = estimate(FRAME, "lm", formula="x + w", cluster_means=["x"], size_interaction=True)
    assert found.ate == approx(standardised("y ~ a * n + x + w + m", frame))


def test_split_weights_are_mean_weights_of_clusters():
    frame = FRAME.eval("weight = weight * cluster_weight * 1000")
    frame["mean"] = frame.groupby("cluster")["weight"].transform("mean")
    by_hand = estimate(frame, weights="weight", weight_scaling="size", cluster_weights="mean")
    assert estimate(frame, weights="weight", weight_scaling="split").ate == approx(by_hand.ate)


@pytest.mark.parametrize("product", ["a * x", "(1 - a) * x", "a * (2 * x - 7)", "a * x + 3"])
def test_a_product_made_by_hand_is_the_interaction(product):
    found = estimate(FRAME.assign(ax=FRAME.eval(product).round(5)), "wg_rem", adjust=["x", "ax"])
    assert found.ate == approx(estimate(FRAME, "wg_rem", adjust=["x"], interactions=["x"]).ate, abs=1e-4)
    assert "their interaction" in found.columns["ax"]


def test_a_column_that_only_the_treated_have_is_warned_of():
    dose = FRAME["a"] * np.random.default_rng(0).uniform(1, 2, len(FRAME))
    assert warned(estimate(FRAME.assign(dose=dose), adjust=["x", "dose"]), "dose is 0 in every untreated row")


def test_a_category_that_only_the_treated_have_is_no_product():
    ward = np.where(FRAME["x"] > 0, "mixed", np.where(FRAME["a"], "treated", "control"))
    frame = FRAME.assign(ward=ward)
    assert estimate(frame, "lm", adjust=["ward"]).ate == approx(standardised("y ~ a + ward", frame))


#: Each effect is from R 4.2's lm with the package splines, averaged over the rows.
FROM_R = {
    "ns(age)": 2.4866424751,
    "ns(age, df=4)": 1.1357076884,
    "ns(age, 3)": 1.3149891868,
    "ns(age, knots=c(60,30,45))": 1.1922755963,
    "ns(age, knots=40)": 2.2201066584,
    "ns(age, df=3, Boundary.knots=c(25,70))": 1.2056432820,
    "bs(age, knots=c(60,30,45))": 1.0801280562,
    "a*ns(age, df=3)": 1.3183619066,
}


@pytest.mark.parametrize("formula", FROM_R)
def test_splines_equal_those_of_r(formula):
    i = np.arange(1, 401)
    age = 18 + (i * 37) % 61 + (i % 7) / 7
    a = (i * i * 13 % 17 / 17 < 1 / (1 + np.exp(-2 * np.sin(age / 7)))).astype(int)
    frame = pd.DataFrame({"age": age, "a": a, "y": a + 3 * np.sin(age / 7) + np.cos(i * i), "cluster": i // 20})
    for written in (formula, formula.replace("ns(", "splines::ns(")):
        assert estimate(frame, "lm", formula=written, checks=False).ate == approx(FROM_R[formula], abs=1e-9)
    with pytest.raises(InputError, match="the knot 90 lies outside"):
        estimate(frame, "lm", formula="ns(age, knots=c(40, 90))")
