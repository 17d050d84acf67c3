"""scikit-learn models, fixed effects and the latent context."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from estimators import InputError
from tests.tools import clustered, estimate, remarked, warned


@pytest.mark.parametrize("estimator", ["lm", "wg_lm"])
@pytest.mark.slow
def test_a_scikit_learn_model_goes_through_the_same_mechanism(estimator):
    frame, options = clustered(), {"weights": "weight", "interactions": ["x"], "estimand": "att", "bootstrap": 20}
    ours = estimate(frame, estimator, **options)
    for model in ("sklearn.linear_model:LinearRegression", make_pipeline(StandardScaler(), LinearRegression())):
        found = estimate(frame, estimator, model=model, **options)
        assert [found.ate, *found.draws] == approx([ours.ate, *ours.draws], nan_ok=True)


def test_a_classifier_gives_risks():
    options = {"outcome": "event", "family": "binomial", "scale": "ratio"}
    found = estimate(clustered(), "lm", model=LogisticRegression(C=1e12, tol=1e-10), **options)
    assert found.ate == approx(estimate(clustered(), "lm", **options).ate, abs=1e-5)
    assert np.isnan(found.se)
    assert warned(found, "no analytic standard error")


def test_a_random_model_is_seeded():
    options = {"model": "sklearn.ensemble:RandomForestRegressor", "model_options": {"n_estimators": 3}}
    first, again, other = (estimate(clustered(), "lm", seed=seed, **options).ate for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "sklearn.ensemble:RandomForestRegresor"}, "Did you mean 'RandomForestRegressor'"),
        ({"model": "sklearn.linear_model:LogisticRegression"}, "needs a binary outcome"),
        ({"model": "sklearn.neighbors:KNeighborsRegressor", "weights": "weight"}, "takes no sample weights"),
        ({"model": "sklearn.linear_model:Ridge", "model_options": {"alfa": 1}}, "Did you mean 'alpha'"),
        ({"model": "sklearn.linear_model:Ridge", "model_options": {"alpha": -1}}, "Ridge says: .*alpha"),
        ({"model": "sklearn.cluster:KMeans"}, "not a regressor"),
    ],
)
def test_a_model_that_cannot_be_used_says_why(options, message):
    with pytest.raises(InputError, match=message):
        estimate(clustered(), "lm", **options)


def test_fixed_effects_are_cluster_dummies():
    frame = clustered()
    assert estimate(frame, "fe").ate == approx(smf.ols("y ~ a + x + kind + C(cluster)", frame).fit().params["a"])


def test_without_any_context_the_context_estimator_is_rem():
    frame = clustered().groupby("cluster").head(14)
    frame = frame.assign(a=frame.groupby("cluster").cumcount() % 2)
    found = estimate(frame, "context")
    assert found.ate == approx(estimate(frame).ate)
    assert remarked(found, "No latent context")


@pytest.mark.parametrize(("basis", "shape"), [("quadratic", np.square), ("spline", lambda u: 2 * np.abs(u))])
def test_the_context_recovers_an_effect_that_its_basis_can_follow(basis, shape):
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(600), 30)
    u, noise = rng.normal(size=(2, 600))[:, cluster]
    a = rng.logistic(size=len(u)) < 1.5 * u
    y = u + u**2 + noise + a * (1 - shape(u) + shape(u).mean()) + rng.normal(size=len(u))
    frame = pd.DataFrame({"cluster": cluster, "a": a, "y": y})
    assert estimate(frame, adjust=[]).ate > 1.25
    assert estimate(frame, "context", adjust=[], context=basis).ate == approx(1, abs=0.1)
