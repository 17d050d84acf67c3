import numpy as np
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

from estimators.methods.scales import SCALES, Estimand
from harness.survey.example import TRUE_EFFECT, example_survey
from scenarios.unmeasured_context.generate import (
    DISTRIBUTIONS,
    MODIFICATIONS,
    UnmeasuredContextGenerator,
    _draw_clusters,
)
from scenarios.unmeasured_context.parameters import UnmeasuredContextParameters
from tests.tools import estimate

ATE = Estimand()
ATT = Estimand(treated_only=True)


def generate(seed=0, **parameters):
    return UnmeasuredContextGenerator(UnmeasuredContextParameters(**parameters))(
        np.random.SeedSequence(seed).generate_state(4, np.uint64)[None]
    )


def test_the_compiled_draws_are_numpys():
    rng = np.random.Generator(np.random.SFC64(1))
    seed = rng.bit_generator.state["state"]["state"].copy()
    normals = _draw_clusters(seed[None], 400_000)
    assert np.array_equal(normals, rng.standard_normal((5, 400_000)))
    assert np.array_equal(seed, rng.bit_generator.state["state"]["state"])
    assert abs(normals).max() > 4.5  # so the tail's own branch was taken


def test_the_coefficients_are_those_of_the_equations():
    values = {
        "gamma0_mean": 0.3,
        "gamma1": 0.5,
        "gamma2": -0.7,
        "gamma4": 0.1,
        "beta0_mean": 2,
        "beta1": -1.5,
        "beta2": 0.4,
        "beta4": 0.6,
    }
    frame = generate(
        n_clusters=4000, x_sd=1.5, w_sd=0.8, error_sd=2, tau=3, gamma0_sd=0, beta0_sd=0, u_sd=0, **values
    ).copy()
    assert (frame["x"].std(), frame["w"].std()) == approx((1.5, 0.8), rel=0.03)
    outcome, treatment = (
        smf.ols("y ~ a + x + w + I(x**2 - 2.25)", frame).fit(),
        smf.logit("a ~ x + w + I(x**2 - 2.25)", frame).fit(disp=False),
    )
    assert np.abs((outcome.params - [2, 3, -1.5, 0.4, 0.6]) / outcome.bse).max() < 4
    assert np.abs((treatment.params - [0.3, 0.5, -0.7, 0.1]) / treatment.bse).max() < 4
    assert outcome.scale == approx(4, rel=0.03)


@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.parametrize("modification", MODIFICATIONS)
def test_truths_are_the_mean_difference_of_potential_outcomes(distribution, modification):
    options = {
        "theta": -1.5,
        "size_cv": 0.7,
        "u_distribution": distribution,
        "modification": modification,
        "errors": "skewed",
    }
    treated, untreated = (generate(gamma0_mean=mean, **options).copy()["y"] for mean in (100, -100))
    data, effects = generate(**options), treated - untreated
    frame = data.copy()
    assert frame["y"].to_numpy() == approx(np.where(frame["a"], treated, untreated))
    assert data.truth(ATE).population == approx(effects.mean()) == 1
    assert data.truth(ATT).population == approx(effects[frame["a"] == 1].mean())
    assert data.truth_in_clusters(ATE, np.arange(9)).analysed == approx(effects[frame["cluster"] < 9].mean())
    assert data.truth_in_clusters(ATT, np.arange(9)).analysed == approx(
        effects[(frame["cluster"] < 9) & (frame["a"] == 1)].mean()
    )
    many = generate(n_clusters=200_000, cluster_size=1, centring="population", **options | {"size_cv": 0})
    assert many.truth_in_clusters(ATE, np.arange(200_000)).analysed == approx(1, abs=0.04)


def test_binary_truths_are_contrasts_of_the_potential_risks():
    options = {"outcome": "binary", "beta0_mean": -1, "theta": -1, "n_clusters": 500, "cluster_size": 1000}
    treated, untreated = (generate(gamma0_mean=mean, **options).copy()["y"].mean() for mean in (100, -100))
    found = [generate(**options).truth(Estimand(scale)).population for scale in SCALES.values()]
    assert found == approx(
        [treated - untreated, treated / untreated, treated * (1 - untreated) / untreated / (1 - treated)], rel=0.015
    )


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distributions_are_standardised(name):
    values = DISTRIBUTIONS[name](stats.norm.ppf((np.arange(1_000_000) + 0.5) / 1_000_000))
    assert (values.mean(), values.std()) == approx((0, 1), abs=1e-3)
    assert stats.skew(values) == approx(2.26 * (name == "skewed"), abs=0.02)


def test_unequal_sizes_have_the_given_mean_and_spread():
    sizes = np.diff(generate(n_clusters=20_000, size_cv=0.5).rows.starts)
    assert (sizes.mean(), sizes.std()) == approx((20, 10), rel=0.03)


@pytest.mark.slow
def test_the_example_survey_has_its_stated_effect():
    frame = example_survey(districts=1500)
    found = estimate(
        frame, "context", outcome="haz", treatment="early_birth", cluster="district", adjust=["wealth", "education"]
    )
    assert found.ate == approx(TRUE_EFFECT, abs=4 * found.se)
