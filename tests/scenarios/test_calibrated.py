"""The calibrated process: its fits, its data, and its truths."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pytest import approx

from estimators.frames.design import build_design
from estimators.methods.scales import SCALES, Estimand
from estimators.models.families.binomial import Binomial
from estimators.models.families.gaussian import Gaussian
from estimators.spec import Roles
from scenarios.calibrated.checks import check_fit
from scenarios.calibrated.fit import fit_model
from scenarios.calibrated.generate import CalibratedGenerator
from scenarios.calibrated.mixed import RandomTerm, fit_mixed
from scenarios.calibrated.model import CalibratedModel, CalibratedParameters, OutcomeEquation, TreatmentEquation
from scenarios.calibrated.population import Population, tidy_table
from tests.tools import clustered, estimate


def population_of(clusters, size, **roles):
    rng = np.random.default_rng(0)
    rows = np.arange(clusters * size)
    table = pd.DataFrame({"cluster": rows // size + 1, "psu": rows // 10 + 1, "x": rng.normal(size=len(rows))})
    return Population(table.assign(weight=rng.gamma(4, size=len(rows))), Roles(adjust=("x",), **roles))


def model_of(population, family="gaussian", psu_sd=0.0):
    treatment = TreatmentEquation(-0.4, {"x": 0.5}, 1.0, psu_sd)
    outcome = OutcomeEquation(-0.5, {"x": 0.7}, (0.8, 0.0), 0.5, psu_sd, 0.6, {}, (0.3, -0.4), (0.4, 0.3), (1.0, 1.5))
    return CalibratedModel({}, family, len(population.table), len(population.all_clusters.clusters), treatment, outcome)


def drawn(population, model, seed=0, **parameters):
    return CalibratedGenerator(population, model, CalibratedParameters(**parameters))(np.random.default_rng(seed))


def test_the_linear_fit_agrees_with_statsmodels():
    frame = clustered(2, 40)
    rng = np.random.default_rng(0)
    frame["y"] += rng.normal(size=120)[frame["psu"]] + frame["a"] * rng.normal(size=40)[frame["cluster"]]
    components = {"1 slope": "0 + a", "2 cluster": "1", "3 psu": "0 + C(psu)"}
    theirs = smf.mixedlm("y ~ a + x", frame, groups="cluster", re_formula="0", vc_formula=components).fit(
        method="powell"
    )
    ones = np.ones(len(frame))
    cluster, psu = (frame[name].to_numpy() for name in ("cluster", "psu"))
    terms = [RandomTerm(cluster, frame["a"].to_numpy(float)), RandomTerm(cluster, ones), RandomTerm(psu, ones)]
    ours = fit_mixed(Gaussian(), frame[["a", "x"]].to_numpy().T, frame["y"].to_numpy(), terms)
    assert [ours.intercept, *ours.coefficients] == approx(theirs.fe_params.to_numpy(), abs=2e-3)
    assert [*ours.sds, ours.error_sd] == approx(np.sqrt([*theirs.vcomp, theirs.scale]), abs=5e-3)


def test_the_logistic_fit_is_near_that_by_quadrature():
    frame = clustered(3, 80)
    (exact,) = estimate(frame, outcome="event", family="binomial", adjust=["x"]).groups
    terms = [RandomTerm(frame["cluster"].to_numpy(), np.ones(len(frame)))]
    ours = fit_mixed(Binomial(), frame[["a", "x"]].to_numpy().T, frame["event"].to_numpy(float), terms)
    assert ours.coefficients == approx([exact["coefficients"][name]["estimate"] for name in "ax"], rel=0.05)
    assert ours.sds[0] ** 2 == approx(exact["cluster_variance"], rel=0.1)


@pytest.mark.parametrize(("family", "psu_sd"), [("gaussian", 0.0), ("gaussian", 0.5), ("binomial", 0.0)])
@pytest.mark.slow
def test_a_large_data_set_gives_back_its_model(family, psu_sd):
    """With 1,000 clusters, a parameter's standard error is about 0.03, or 0.05 for a binary outcome."""
    population = population_of(1000, 30, **({"psu": "psu"} if psu_sd else {}))
    model = model_of(population, family, psu_sd)
    data = drawn(population, model)
    fitted = fit_model(population, {}, family, data.treatment, data.outcome)

    def numbers(model):
        """The two SDs of the effects are hard to tell apart, so they are compared together."""
        outcome = dataclasses.replace(model.outcome, effect_sds=np.hypot(*model.outcome.effect_sds))
        parts = [*dataclasses.astuple(model.treatment), *dataclasses.astuple(outcome)[: 10 - (family == "binomial")]]
        return np.hstack([list(part.values()) if isinstance(part, dict) else part for part in parts])

    assert numbers(fitted) == approx(numbers(model), abs=0.1 if family == "gaussian" else 0.15)


def test_a_poor_fit_shows_and_a_good_one_does_not():
    population = population_of(100, 30)
    data = drawn(population, model_of(population))

    def differing(outcome):
        model = fit_model(population, {}, "gaussian", data.treatment, outcome)
        return [
            each["name"]
            for each in check_fit(population, model, data.treatment, outcome)["features"]
            if each["differs"]
        ]

    assert differing(data.outcome) == []
    assert differing(data.outcome + 0.3 * population.table["x"].to_numpy() ** 2) == ["Outcome's curvature in x"]


def test_a_treatment_given_by_lot_reveals_no_context():
    population = population_of(60, 20)
    treatment = np.tile([0.0, 1.0], 600)
    outcome = (
        treatment + np.random.default_rng(0).normal(size=60).repeat(20) + np.random.default_rng(1).normal(size=1200)
    )
    model = fit_model(population, {}, "gaussian", treatment, outcome)
    assert model.evidence["p_values"] == {"confounding": None, "modification": None}
    assert (*model.outcome.context, *model.outcome.effect_context) == (0, 0, 0, 0)
    assert model.outcome.cluster_sd == approx(1, abs=0.2)


def test_each_parameter_changes_only_what_it_names():
    population = population_of(50, 20)
    model = model_of(population)
    none, fitted, double = (drawn(population, model, confounding=c, modification=c, effect=2.0) for c in (0, 1, 2))
    assert (none.treatment == double.treatment).all()
    assert np.ptp(none.effects) == 0
    assert double.effects - 2 == approx(2 * (fitted.effects - 2))
    assert double.untreated - fitted.untreated == approx(fitted.untreated - none.untreated)
    assert double.truth(Estimand()) == approx((2, 2))
    assert drawn(population, model, centring="population").truth(Estimand()).analysed != approx(0.6)
    assert (drawn(population, model, 1).treatment != fitted.treatment).any()


@pytest.mark.parametrize("centring", ["sample", "population"])
def test_the_truth_of_a_binary_outcome(centring):
    population = population_of(200, 20, weights="weight", average="weighted")
    generate = CalibratedGenerator(
        population, model_of(population, "binomial"), CalibratedParameters(centring=centring)
    )
    rng = np.random.default_rng(1)
    sets = [generate(rng) for _ in range(100)]
    weights = np.array([population.table["weight"] * each.treatment for each in sets])
    observed = np.average([each.outcome for each in sets], weights=weights)
    untreated = np.average([Binomial().mean(each.untreated) for each in sets], weights=weights)
    truths = [each.truth(Estimand(SCALES["ratio"], treated_only=True)).population for each in sets]
    assert np.mean(truths) == approx(observed / untreated, abs=0.01)
    assert (np.ptp(truths) == 0) == (centring == "population")


@pytest.mark.parametrize("clusters", [None, 12, 70])
@pytest.mark.parametrize("others", [{"adjust": ("x", "kind"), "interactions": ("w",)}, {"formula": "a * kind + x"}])
def test_the_direct_way_gives_the_sample_that_the_frame_gives(clusters, others):
    frame = clustered(1).assign(stratum=lambda frame: frame["cluster"] % 3)
    roles = Roles(
        psu="psu", strata="stratum", weights="weight", cluster_weights="cluster_weight", average="weighted", **others
    )
    design = build_design(frame, roles, Gaussian())
    population = Population(tidy_table(design).drop(columns=["a", "y"]), roles)
    model = fit_model(population, {}, "gaussian", design.sample.rows.treatment, design.sample.rows.outcome)
    data = drawn(population, model, n_clusters=clusters)
    direct = data.make_sample(roles)
    read = build_design(data.copy(), roles, Gaussian())
    assert len(read.clusters) == (clusters or 30)
    for ours, theirs in zip(direct.units(), read.units, strict=True):
        assert np.array_equal(ours, theirs)
    for name in ("starts", "weights", "cluster_weights", "average_weights", "treatment", "outcome"):
        assert np.array_equal(getattr(direct.sample.rows, name), getattr(read.sample.rows, name))
    covariates = slice(read.sample.first_interaction)
    assert np.array_equal(direct.sample.rows.columns[covariates], read.sample.rows.columns[covariates])
    assert np.ptp(direct.sample.rows.modifiers - read.sample.rows.modifiers, axis=1) == approx(0)
