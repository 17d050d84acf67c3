"""Random slopes and within-group weighting: against R, by invariance, and by simulation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import harness
from estimators import InputError
from estimators.data.sample import Sample
from estimators.frames.design import build_design
from estimators.inference.effect import estimate_effect
from estimators.inference.resampling import Resampler
from estimators.request import check_request
from tests.estimators.reference import datasets
from tests.tools import clustered, estimate, gcomp, remarked, warned, write

IN_R = pd.read_csv(datasets.HERE / "comparators.csv", index_col="number")
COMPARATORS = ["slopes", "wg_ipw", "wg_aipw"]


@pytest.mark.parametrize("number", range(datasets.COMPARATORS))
def test_they_agree_with_r(number):
    frame = datasets.comparators(number)
    terms = {"adjust": datasets.covariates(frame), "checks": False}
    grouped = terms | {"group_column": "group"}
    slopes = estimate(frame, "slopes", **terms)
    ipw = estimate(frame, "wg_ipw", **grouped)
    ours = {
        "slopes": slopes.ate,
        "slopes_att": estimate(frame, "slopes", **terms, estimand="att").ate,
        "slopes_variance": slopes.groups[0]["cluster_variance"],
        "slopes_modified": estimate(frame, "slopes", **terms, interactions=["x1"]).ate,
        "ipw": ipw.ate,
        "ipw_att": estimate(frame, "wg_ipw", **grouped, estimand="att").ate,
        "aipw": estimate(frame, "wg_aipw", **grouped, interactions=["x1"]).ate,
        "aipw_att": estimate(frame, "wg_aipw", **grouped, interactions=["x1"], estimand="att").ate,
        "binary_ratio": estimate(frame, "wg_aipw", **grouped, outcome="event", family="binomial", scale="ratio").ate,
        "x1_after": ipw.weighting["balance"][0]["after"],
    }
    expected = IN_R.loc[number]
    assert ours == approx(dict(expected[list(ours)]), abs=1e-4)
    assert ipw.weighting["arms"]["treated"]["effective_n"] == approx(expected["effective_treated"], rel=1e-3)


@pytest.mark.parametrize("estimator", COMPARATORS)
def test_order_origin_and_units_change_nothing(estimator):
    frame = clustered(3, 40)
    before = estimate(frame, estimator)
    moved = frame.assign(x=1e6 + 100 * frame["x"], y=1e5 - 3 * frame["y"], cluster=-frame["cluster"])
    after = estimate(moved.sample(frac=1, random_state=0), estimator)
    assert (after.ate, after.se) == approx((-3 * before.ate, 3 * before.se), rel=1e-5)


@pytest.mark.parametrize("estimator", ["wg_ipw", "wg_aipw"])
@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_whole_weights_are_repeated_rows(estimator, estimand):
    frame = clustered(4, 40).assign(weight=lambda frame: 1 + frame.index % 3, group=lambda frame: frame["cluster"] % 2)
    options = {"group_column": "group", "estimand": estimand} | ({"method": "ml"} if estimator == "wg_aipw" else {})
    repeated = estimate(frame.loc[frame.index.repeat(frame["weight"])], estimator, **options)
    weighted = estimate(frame, estimator, weights="weight", average="weighted", **options)
    assert weighted.ate == approx(repeated.ate, abs=1e-6)


def test_slopes_takes_weights_whatever_their_scale():
    frame = clustered(5, 40).assign(same=7.0, large=lambda frame: 1e6 * frame["weight"])
    assert estimate(frame, "slopes", weights="same").ate == approx(estimate(frame, "slopes").ate)
    weighted = estimate(frame, "slopes", weights="weight").ate
    assert estimate(frame, "slopes", weights="large").ate == approx(weighted)
    assert weighted != approx(estimate(frame, "slopes").ate)


@pytest.mark.parametrize("estimator", COMPARATORS)
@pytest.mark.parametrize("options", [{}, {"psu": "psu", "weights": "weight", "average": "weighted", "groups": 2}])
def test_a_draw_is_the_estimate_of_the_drawn_rows(estimator, options):
    request = check_request(
        {"outcome": "y", "treatment": "a", "cluster": "cluster", "adjust": ["kind"]}
        | options
        | {"estimator": estimator}
    )
    design = build_design(clustered(6, 40), request.roles, request.method.family)
    estimate_effect(request.method, design.sample, 0)
    resampler = Resampler(design.sample, design.units)
    counts, _ = resampler.draw_counts(np.random.default_rng(0), 1)
    whole = estimate_effect(request.method, Sample(resampler.draw(counts).sample(0).rows), 0).value
    assert estimate_effect(request.method, resampler.draw(counts, quick=True).sample(0), 0).value == approx(
        whole, abs=1e-4
    )


@pytest.mark.parametrize("estimator", COMPARATORS)
@pytest.mark.slow
def test_the_analytic_se_is_near_the_bootstraps(estimator):
    options = {"by": "kind", "adjust": ["x", "w"], "groups": 2 if estimator != "slopes" else 1, "checks": False}
    result = estimate(clustered(7, 150), estimator, bootstrap=200, **options)
    assert result.se_analytic == approx(result.se, rel=0.2)
    analytic = estimate(clustered(7, 150), estimator, **options)
    for drawn, derived in zip(result.subgroup_differences, analytic.subgroup_differences, strict=True):
        assert derived["se"] == approx(drawn["se"], rel=0.3)


def with_a_square(rng, *, in_treatment, in_outcome):
    cluster = np.repeat(np.arange(60), 60)
    u = rng.normal(size=60)[cluster]
    x = rng.uniform(-1.7, 1.7, len(cluster))
    a = rng.logistic(size=len(x)) < 0.5 * u + 0.7 * x + in_treatment * (x**2 - 1)
    y = (
        u
        + 3 * x
        + in_outcome * x**2
        + a * (1 + in_outcome * x**2 - in_outcome * np.mean(x**2))
        + rng.normal(size=len(x))
    )
    return pd.DataFrame({"cluster": cluster, "x": x, "a": a, "y": y})


@pytest.mark.slow
@pytest.mark.parametrize(("in_treatment", "in_outcome", "fails"), [(0.7, 0, "wg_ipw"), (0, 2, "wg_rem")])
def test_the_doubly_robust_form_needs_only_one_right_model(in_treatment, in_outcome, fails):
    """Both models leave out x², which one of them needs."""
    rng = np.random.default_rng(0)
    frames = [with_a_square(rng, in_treatment=in_treatment, in_outcome=in_outcome) for _ in range(200)]
    errors = {
        name: np.array([estimate(frame, name, adjust=["x"], checks=False).ate - 1 for frame in frames])
        for name in ("wg_aipw", fails)
    }
    z = {name: each.mean() / each.std() * len(each) ** 0.5 for name, each in errors.items()}
    assert abs(z["wg_aipw"]) < 3
    assert abs(z[fails]) > 5


def test_a_group_with_one_treatment_borrows_its_effect():
    frame = clustered(8, 40)
    frame["group"] = np.where(frame["cluster"] < 10, 0, 1)
    frame.loc[frame["group"] == 0, ["a", "y"]] = [0, 50.0]
    others = estimate(frame[frame["group"] == 1], "wg_ipw", groups=1)
    joined = estimate(frame, "wg_ipw", group_column="group", sparse_groups="merge")
    assert joined.ate == approx(others.ate, abs=1e-6)
    assert joined.joined["borrowing_share"] == approx(np.mean(frame["group"] == 0))


def test_weighting_shows_its_balance_and_warns_of_what_it_cannot_balance():
    frame = clustered(9, 80)
    result = estimate(frame, "wg_ipw")
    balance = {each["covariate"]: each for each in result.weighting["balance"]}
    assert list(balance) == ["x", "w", "kind[high]", "kind[low]", "kind[mid]", "cluster's prevalence"]
    arms = frame.groupby("a")["x"]
    assert balance["x"]["before"] == approx(arms.mean().diff().iloc[1] / np.sqrt(arms.var(ddof=0).mean()))
    assert abs(balance["x"]["after"]) < 0.05 < balance["x"]["before"]
    assert "effective size" in repr(result)
    assert not warned(result, "Balance") and not warned(result, "Extreme")
    frame["a"] = (np.random.default_rng(0).logistic(size=len(frame)) < 4 * frame["x"]).astype(int)
    assert warned(estimate(frame, "wg_ipw"), "Balance") and warned(estimate(frame, "wg_aipw"), "Extreme weights")
    frame.loc[frame["kind"] == "low", "a"] = 0
    assert remarked(estimate(frame, "wg_ipw"), "propensity of 0 or 1")


@pytest.mark.parametrize(
    ("estimator", "option", "value"),
    [
        *((name, "context", "spline") for name in COMPARATORS),
        *((name, "se", "model") for name in COMPARATORS),
        *((name, "model", "linear") for name in ("slopes", "wg_ipw")),
        *((name, "engine", "statsmodels") for name in ("slopes", "wg_ipw")),
        ("slopes", "family", "binomial"),
        ("slopes", "method", "ml"),
        ("wg_ipw", "interactions", ["x"]),
        ("wg_ipw", "prediction", "marginal"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused_by_name(estimator, option, value):
    with pytest.raises(InputError, match=f"{estimator} cannot honour {option}"):
        estimate(clustered(), estimator, **{option: value})


def test_in_a_scenario(here):
    write("s.yaml", "process: unmeasured-context\nestimators: [slopes, wg_ipw, wg_aipw]\nreplicates: 5")
    replayed = harness.replay("s.yaml", 0)
    for name in COMPARATORS:
        expected = estimate(replayed.data, name, adjust=["x", "w"], sparse_groups="keep")
        assert replayed.results[name]["estimate"] == approx(expected.ate)
    assert replayed.results["wg_aipw"]["effective_n"] == approx(
        sum(arm["effective_n"] for arm in expected.weighting["arms"].values())
    )
    write("s.yaml", "process: unmeasured-context\nestimators:\n  wg_ipw: {interactions: [x]}")
    assert "line 3: wg_ipw cannot honour interactions" in gcomp("run", "s.yaml", expect=2).stderr


def test_an_older_scenarios_own_estimator_called_slopes_stays_its_own(here):
    write("s.yaml", "process: unmeasured-context\nestimators: {slopes: {model: linear}, lm: }")
    results = harness.replay("s.yaml", 0).results
    assert results["slopes"] == results["lm"]


def test_slopes_does_not_carry_a_curve_far_beyond_the_prevalences_that_show_it():
    frame = clustered(10, 40)
    frame["a"] = frame.groupby("cluster").cumcount() % 2 * (frame["cluster"] > 0)
    slopes, fixed = (estimate(frame, name) for name in ("slopes", "fe"))
    assert remarked(slopes, "too alike for a quadratic")
    assert slopes.se < 3 * fixed.se


def test_an_estimand_that_the_method_cannot_fully_honour_is_warned_of():
    frame = clustered().assign(weight=lambda frame: np.exp(frame["x"] / 4))
    assert warned(estimate(frame, "wg_ipw", weights="weight"), "within each group is survey-weighted")
    assert not warned(estimate(frame, "wg_ipw", weights="weight", average="weighted"), "within each group is")


@pytest.mark.parametrize(("seed", "clusters", "ate", "se"), [(54, 5, 0.756032, np.nan), (59, 30, 1.537343, 0.422999)])
def test_slopes_with_nearly_collinear_covariates_gives_the_results_of_release_1_1(seed, clusters, ate, se):
    rng = np.random.default_rng(seed)
    cluster = np.arange(clusters).repeat(rng.integers(2, 7, clusters))
    u, x = rng.normal(size=clusters)[cluster], rng.normal(size=len(cluster))
    a = 1 * (rng.logistic(size=len(x)) < u)
    y = x + u + a * (1 + u) + rng.normal(size=len(x))
    frame = pd.DataFrame({"cluster": cluster, "a": a, "y": y, "x": x, "rounded": x.round(4)})
    result = estimate(frame, "slopes", adjust=["x", "rounded"], checks=False)
    assert (result.ate, result.se_analytic) == approx((ate, se), abs=1e-4, nan_ok=True)


def test_a_treatment_that_the_covariates_tell_completely_reveals_no_context():
    frame = clustered(3, 20)
    frame["a"] = 1 * (frame["x"] > 0)
    context, plain = (estimate(frame, name, checks=False) for name in ("context", "rem"))
    assert context.ate == plain.ate
    assert "no latent context found" in str(context).lower()
