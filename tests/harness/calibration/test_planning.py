"""From a pilot's file to the size of a trial: whole treated clusters, and clusters of other sizes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

import harness
from tests.harness.calibration.test_calibrate import edit
from tests.harness.solving.known_curves import KnownCurve, cluster_trial
from tests.tools import clustered, estimate, gcomp

ROLES = {"outcome": "y", "treatment": "a", "cluster": "cluster"}


def pilot(clusters=12, size=20, seed=0):
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(clusters), size)
    x, errors = rng.normal(size=(2, len(cluster)))
    y = 0.4 * (cluster % 2) + x + 0.4 * rng.normal(size=clusters)[cluster] + errors
    return pd.DataFrame({"cluster": cluster, "a": cluster % 2, "x": x, "y": y})


def model_in(folder):
    return json.loads(Path(folder, "model.json").read_text())


def test_the_fit_is_that_of_statsmodels_and_the_icc_has_the_exact_interval(here):
    frame = pilot()
    harness.calibrate(frame, "adjusted", **ROLES, adjust=["x"])
    fit = smf.mixedlm("y ~ a + x", frame, groups="cluster").fit()
    model = model_in("adjusted")
    between = fit.cov_re.iloc[0, 0]
    assert model["outcome"]["effect"] == approx(fit.params["a"], rel=1e-3)
    assert model["evidence"]["whole_clusters"] == approx(
        {"icc": between / (between + fit.scale), "share_treated": 0.5, "cluster_size": 20}, rel=1e-2
    )
    assert list(model["evidence"]["estimators"]) == ["rem", "lm"]
    assert not any(feature["differs"] for feature in model["evidence"]["features"])

    harness.calibrate(frame, "crude", **ROLES)
    clusters = frame.groupby("cluster").agg(a=("a", "first"), y=("y", "mean"), variance=("y", "var"))
    ratio = 20 * smf.ols("y ~ a", clusters).fit().scale / clusters["variance"].mean()
    ratios = ratio / stats.f.ppf([0.975, 0.025], 10, 228)
    assert model_in("crude")["evidence"]["icc_limits"] == approx((ratios - 1) / (ratios + 19), abs=2e-3)


def test_a_simulated_trial_has_the_clusters_that_are_asked_for(here):
    frame = pilot().iloc[10:]  # one cluster has half the rows of the others
    study = harness.calibrate(frame, "plan", **ROLES, adjust=["x"])
    edit(study, n_clusters=2400, cluster_size=46, share_treated=0.25, icc=0.3, effect=2)
    replayed = harness.replay(study, 0)
    data = replayed.data
    clusters = data.groupby("cluster")["a"].agg(["size", "mean"])
    assert clusters["mean"].value_counts().to_dict() == {0: 1800, 1: 600}
    assert clusters["size"].value_counts().to_dict() == {48: 2200, 24: 200}
    assert set(data["x"]) == set(frame["x"])
    result = estimate(data, adjust=["x"], interval="auto")
    assert replayed.results["rem"]["estimate"] == approx(result.ate)
    assert abs(result.ate - 2) < 4 * result.se
    errors = smf.ols("y ~ a + x", data).fit().resid.groupby(data["cluster"])
    assert 1 - errors.var().mean() / errors.obj.var() == approx(0.3, abs=0.025)


@pytest.mark.parametrize("options", [{}, {"weights": "weight"}, {"cluster_means": ["x"]}, {"psu": "psu"}])
@pytest.mark.slow
def test_a_treatment_of_rows_takes_another_size_and_share(here, options):
    frame = clustered().assign(
        psu=lambda rows: 2 * rows["cluster"] + rows.index % 2, weight=lambda rows: 1 + rows["x"] ** 2
    )
    study = harness.calibrate(frame, "plan", **ROLES, adjust=["x"], checks=False, bootstrap=0, **options)
    study.write_text(study.read_text().replace("# cluster_size", "cluster_size").replace("# share_t", "share_t"))
    edit(study, n_clusters=3000, cluster_size=8, share_treated=0.15, confounding=1, modification=1)
    replayed = harness.replay(study, 0, estimators=["rem"])
    assert len(replayed.data) / 3000 == approx(8, abs=0.05)
    assert replayed.data["a"].mean() == approx(0.15, abs=0.015)
    result = estimate(replayed.data, adjust=["x"], interval="auto", **options)
    assert (replayed.results["rem"]["estimate"], replayed.results["rem"]["se"]) == approx((result.ate, result.se))


@pytest.mark.parametrize(
    ("change", "adjust", "message"),
    [
        (lambda frame: frame.assign(a=frame["cluster"] == 0), ["x"], "one arm of a has only one cluster"),
        (lambda frame: frame.assign(w=frame["cluster"] ** 2).query("cluster < 4"), ["w"], "too few clusters"),
        (lambda frame: frame.assign(w=3 * frame["a"] + 1), ["w"], "determine a|w"),
    ],
)
def test_a_pilot_that_cannot_show_how_clusters_differ_is_refused(here, change, adjust, message):
    with pytest.raises(harness.InputError, match=message):
        harness.calibrate(change(pilot()), "plan", **ROLES, adjust=adjust)
    assert not (here / "plan").exists()


def test_a_parameter_that_the_model_lacks_is_refused(here):
    for frame, name in ((pilot(), "confounding"), (clustered(), "icc")):
        study = harness.calibrate(frame, name, **ROLES, checks=False)
        study.write_text(study.read_text().replace("parameters:\n", f"parameters:\n  {name}: 0.5\n"))
        assert "Take it out" in gcomp("run", study, expect=2).stderr


@pytest.mark.slow
def test_the_size_from_a_pilot_is_that_of_the_formula_and_its_doubts_are_told(here):
    study = harness.calibrate(pilot(), "plan", **ROLES, adjust=["x"])
    question = (study, "n_clusters", (6, 400), "power", 0.8)
    _, as_fitted = harness.solve(*question, estimators=["rem"], max_replicates=800)
    assert "estimated from your data" in as_fitted["warnings"][0]
    assert "times as many clusters" in as_fitted["warnings"][1]

    edit(study, effect=0.3, icc="[0.05, 0.2]", cluster_size=30)
    answers = harness.solve(*question, estimators=["rem"], max_replicates=3200, overwrite=True)
    within = model_in("plan")["outcome"]["within_sd"]
    assert len(answers) == 2
    for answer in answers:
        icc = answer["icc"]
        curve = KnownCurve(lambda k, icc=icc: cluster_trial(k, 30, icc, 0.3 * (1 - icc) ** 0.5 / within), 6, 400, 0.8)
        assert abs(answer["value"] - curve.root) < answer["upper"] - answer["lower"]
        assert not answer["warnings"]


@pytest.mark.slow
def test_a_binary_pilot_runs_to_its_report(here):
    frame = pilot(16, 30).assign(y=lambda rows: rows["y"] > 0.8)
    study = harness.calibrate(frame, "plan", **ROLES, adjust=["x"], family="binomial", replicates=100)
    assert "Suggested" in gcomp("run", study).stdout
    assert "the intraclass correlation is" in Path("results/plan.html").read_text()
    summary = harness.summarize("results/plan.zarr", estimators=["rem"])
    assert (abs(summary["bias"]) < 4 * summary["bias_mcse"]).all()
