import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

from estimators import InputError
from estimators.models.glm.maximum_likelihood import LikelihoodPoint, maximise
from tests.estimators.reference import datasets
from tests.tools import clustered, estimate, remarked

GLMER = pd.read_csv(datasets.HERE / "glmer.csv")


def binary(frame, estimator="rem", **options):
    return estimate(frame, estimator, **{"outcome": "event", "family": "binomial"} | options)


@pytest.mark.parametrize("theirs", list(GLMER.itertuples()), ids=GLMER["number"])
def test_agrees_with_glmer_at_15_points(theirs):
    frame = datasets.logistic(theirs.number)
    ours = binary(frame, outcome="y", adjust=datasets.covariates(frame), checks=False)
    fit = ours.groups[0]
    found = (*fit["coefficients"]["a"].values(), fit["cluster_variance"], fit["log_likelihood"], ours.ate)
    assert found == approx(
        (theirs.effect, theirs.se, theirs.cluster_variance, theirs.log_likelihood, theirs.risk_difference), abs=1e-3
    )
    assert fit["coefficients"]["a"]["estimate"] == approx(theirs.effect, abs=1e-4)  # the README's figure
    assert ours.ate == approx(theirs.risk_difference, abs=1e-4)


@pytest.mark.parametrize("estimand", ["ate", "att"])
def test_risks_and_their_three_contrasts(estimand):
    frame = clustered()
    fit = smf.logit("event ~ a * x + w + kind", frame).fit(disp=False)
    rows = frame.query("a == 1") if estimand == "att" else frame
    treated, untreated = (fit.predict(rows.assign(a=a)).mean() for a in (1, 0))
    found = binary(frame, "lm", interactions=["x"], estimand=estimand, scale="ratio")
    assert found.risks == approx({"treated": treated, "untreated": untreated})
    expected = [treated - untreated, treated / untreated, treated / (1 - treated) / untreated * (1 - untreated)]
    assert [contrast["estimate"] for contrast in found.contrasts.values()] == approx(expected)
    assert (found.ate, found.lower * found.upper) == approx((expected[1], expected[1] ** 2))


def test_ratio_errors_match_those_of_a_two_by_two_table():
    frame = clustered()
    cells = pd.crosstab(frame["a"], frame["event"]).to_numpy()
    found = binary(frame, "lm", adjust=[], se="model").contrasts
    assert found["odds-ratio"]["se"] / found["odds-ratio"]["estimate"] == approx(np.sqrt((1 / cells).sum()))
    assert found["ratio"]["se"] / found["ratio"]["estimate"] == approx(
        np.sqrt((1 / cells[:, 1] - 1 / cells.sum(axis=1)).sum())
    )


def test_marginal_risks_integrate_over_the_cluster_effects():
    found = binary(clustered(), adjust=[], prediction="marginal")
    fit = found.groups[0]
    eta, spread = sum(term["estimate"] for term in fit["coefficients"].values()), fit["cluster_variance"] ** 0.5
    assert found.risks["treated"] == approx(quad(lambda u: expit(eta + spread * u) * norm.pdf(u), -9, 9)[0])
    assert "integrated" in found.methods["predictions"]


def test_an_analytic_interval_of_risks_states_its_limit():
    assert "too narrow" in binary(clustered(), bootstrap=0).methods["interval"]
    assert "too narrow" not in binary(clustered(), bootstrap=20).methods["interval"]
    assert "too narrow" not in estimate(clustered(), "rem", bootstrap=0).methods["interval"]


@pytest.mark.parametrize("estimator", ["lm", "wg_lm", "fe"])
@pytest.mark.slow
def test_the_statsmodels_engine_agrees(estimator):
    fast, slow = (binary(clustered(), estimator, weights="weight", engine=engine) for engine in ("fast", "statsmodels"))
    assert (slow.ate, slow.se) == approx((fast.ate, fast.se), abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"prediction": "marginal"}, {"weights": "weight"}, {"scale": "odds-ratio"}])
@pytest.mark.slow
def test_the_delta_method_is_close_to_the_bootstrap(options):
    found = binary(clustered(3, 80), bootstrap=150, **options)
    assert found.se_analytic == approx(found.se, rel=0.2)


@pytest.mark.parametrize("estimator", ["lm", "rem", "fe"])
def test_separation_is_reported(estimator):
    frame = clustered()
    assert not remarked(binary(frame, estimator), "separation")
    assert remarked(binary(frame.eval("event = event * (kind != 'low')"), estimator), "separation")
    with pytest.raises(InputError, match="separation"):
        binary(frame.eval("event = x > 0"), estimator)


def test_a_group_without_events_has_no_effect():
    frame = clustered().eval("region = cluster < 5").eval("event = event * (cluster >= 5)")
    found, rest = binary(frame, "wg_rem", group_column="region"), frame.query("cluster >= 5")
    assert found.ate == approx(binary(rest).ate * len(rest) / len(frame))
    assert remarked(found, "never varies")


def test_rounding_in_the_likelihood_of_many_rows_does_not_stall_the_search():
    """The error is that of a quarter of a million rows with few distinct covariates, and it favours the start."""
    tried = []

    def evaluate(parameters):
        tried.append(parameters)
        value = -1e5 - parameters[0] ** 2 / 2 - 1.5e-7 * (parameters[0] != 1e-4)
        return LikelihoodPoint(value, -parameters[None], np.eye(1), None)

    best = maximise(evaluate, start=np.array([1e-4]), weights=np.ones(250_000))
    assert (best.parameters[0], len(tried)) == (0, 2)
