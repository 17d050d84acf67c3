"""Fit a process to a user's data, and write a study that shows how each estimator does on data like them.

This is `harness.calibrate`, and the command `gcomp calibrate`. It reads the data and checks their assumptions as
`estimate` does, fits the model of `scenarios.calibrated`, tries each candidate estimator on the real rows, and writes
the study's folder. The study is then run like any other.
"""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators.frames.design import Design
from estimators.frames.formula import read_formula
from estimators.inference.formatting import rounded
from estimators.preparation.designs import prepare
from estimators.request import Request, check_request
from estimators.results.commands import estimate_command
from estimators.spec import IDENTIFIERS, PRESETS, Roles
from estimators.support.errors import EstimationError, InputError, OptionError, listing, suggest
from estimators.support.messages import inform, warn
from estimators.support.options import build, changed_options, documented, options_of, with_keywords
from harness.calibration.advice import findings_in_words, warnings_of_fit
from harness.calibration.candidates import (
    CUSTOM_OPTIONS,
    GROUP_OPTIONS,
    QUICK_DRAWS,
    Candidate,
    CandidateTrials,
    options_for_estimate,
)
from harness.calibration.findings import RealFindings
from harness.calibration.planning import icc_in_words
from harness.calibration.ranking import FOR_WHOLE_CLUSTERS, favourite_estimator
from harness.calibration.study_files import SCENARIO_FILE, check_folder, drafting, scenario_text, study_name
from harness.files.analysis_columns import read_analysis_columns
from harness.files.paths import PathLike
from harness.options import CALIBRATE_OPTIONS, Calibrating, Reading
from harness.scenario.study import load_studies
from harness.values import plain
from scenarios.calibrated.checks import check_fit
from scenarios.calibrated.fit import fit_model
from scenarios.calibrated.model import MOST_ROWS, CalibratedModel, CalibratedParameters
from scenarios.calibrated.population import Population, tidy_table
from scenarios.calibrated.whole_clusters import is_given_to_whole_clusters

# These say how to read the user's columns. The rows are written as they were read, and so do not need them.
_READING_OPTIONS = ("treated", "event", "categorical", "numeric", "missing", "keep")
# The user's values of these are not copied to the options that all the estimators share.
_NOT_SHARED = (*CUSTOM_OPTIONS, "groups", "approach", "bootstrap", "checks")


@documented(CALIBRATE_OPTIONS)
@with_keywords(CALIBRATE_OPTIONS)
def calibrate(data: PathLike | pd.DataFrame, out: PathLike, **options: Any) -> Path:
    """Write a simulation study whose data are like yours, to see which estimator suits them.

    The folder holds the rows' covariates, clusters and weights. A run's store and report hold no rows.

    Parameters
    ----------
    data
        A file that `read_table` reads, or a DataFrame.
    out
        The folder to write.
    {options}

    Returns
    -------
    pathlib.Path
        The scenario, ``study.yaml`` in that folder, for `run`.

    Raises
    ------
    InputError
        The data cannot be calibrated to, or the folder is in use. Nothing was written.

    Examples
    --------
    >>> study = harness.calibrate(frame, "schools", outcome="score", treatment="tutored", cluster="school")
    >>> like_mine = harness.run(study, replicates=10, progress=False, report=False)
    >>> bias = harness.summarize(like_mine)["bias"].sel(confounding=1, modification=1)
    >>> abs(bias).idxmax().item()
    'lm'
    """
    known = {each.name: each for each in CALIBRATE_OPTIONS}
    for name in options.keys() - known.keys():
        raise OptionError(name, f"unknown option {name!r}. {suggest(name, known)}")
    missing = [name for name, each in known.items() if each.default is ... and name not in options]
    if missing:
        raise TypeError(f"calibrate() needs the keyword {missing[0]!r}")
    given = {name: value for name, value in options.items() if value is not None}
    settings = build(Calibrating, {name: given.pop(name) for name in options_of(Calibrating) if name in given})
    reading = {name: given.pop(name) for name in options_of(Reading) if name in given}
    request = check_request(given | {"bootstrap": QUICK_DRAWS if settings.bootstrap is None else settings.bootstrap})
    presets = tuple(PRESETS)
    if not isinstance(given.get("model", ""), str):
        raise OptionError("model", "a scenario file cannot hold a model object. Name it as module:Class.")
    folder = Path(out)
    source = Path(data) if isinstance(data, str | os.PathLike) else None
    check_folder(folder, source, overwrite=settings.overwrite)

    frame: Any = read_analysis_columns(source, request, Reading(**reading)) if source else data
    try:
        (design,) = prepare(frame, request).designs
        if is_given_to_whole_clusters(design.sample.rows.starts, design.sample.rows.treatment):
            # The others compare rows within clusters. An analytic interval makes a search for a trial's size quick.
            presets = FOR_WHOLE_CLUSTERS
            settings = dataclasses.replace(settings, bootstrap=settings.bootstrap or 0)
            estimator = given["estimator"] if given.get("estimator") in presets else presets[0]
            given = {name: value for name, value in given.items() if name not in GROUP_OPTIONS}
            given |= {"estimator": estimator, "bootstrap": settings.bootstrap}
            request = check_request(given)
        table, roles = _tidy_data(design, request)
        trials = CandidateTrials(table, _shared_options(roles, request), given, request.analysis, settings.bootstrap)
        findings = trials.check_assumptions() if request.method.spec.checks else RealFindings(request.name)
        model, findings = _fit_with_findings(design, table, roles, request.method.spec.family, findings)
    except OptionError as error:
        raise (InputError(f"{source}: {error}") if source else error) from None
    shared = trials.shared | findings.for_all
    candidates = trials._replace(shared=shared).candidates(presets, findings)
    file = str(source.resolve()) if source else None  # so that the command runs from any folder
    typed = given | (reading if source else {})
    commands = {each.name: estimate_command(file, options_for_estimate(each, typed, findings)) for each in candidates}
    text = scenario_text(study_name(folder), model, shared, candidates, settings.replicates, request.analysis)

    with drafting(folder) as draft:
        table.drop(columns=[request.roles.treatment, request.roles.outcome]).to_parquet(
            draft / CalibratedParameters.rows
        )
        (draft / CalibratedParameters.model).write_text(model.to_json(), "utf-8")
        (draft / SCENARIO_FILE).write_text(text, "utf-8")
        # The records come from loading the scenario, which reads the model. So the model is written twice.
        evidence = model.evidence | {"estimators": _estimator_records(draft / SCENARIO_FILE, candidates, commands)}
        (draft / CalibratedParameters.model).write_text(
            dataclasses.replace(model, evidence=evidence).to_json(), "utf-8"
        )
    if design.left_out:
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in design.left_out.items())
        inform(f"Rows that were left out: {reasons}.")
    for paragraph in findings_in_words(model.evidence):
        inform(paragraph)
    if "whole_clusters" in model.evidence:
        inform(f"{roles['treatment']} was given to whole clusters, so the study treats whole clusters at random.")
        inform(icc_in_words(model.evidence))
    for warning in _warnings(design, model, candidates):
        warn(warning)
    warn(f"{folder / CalibratedParameters.rows} holds people's covariates and weights. Guard it as you do the data.")
    return folder / SCENARIO_FILE


def _tidy_data(design: Design, request: Request) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the usable rows in the form in which they will be read again, and the roles by which to read them."""
    given = request.roles
    uses = read_formula(given.formula, given.outcome, given.treatment).uses if given.formula else []
    covariates = {*(given.adjust or ()), *given.in_added_terms, *(use.name for use in uses)}
    for role in ("cluster", "psu"):
        name = given.name_of(role)
        if name in covariates:
            raise OptionError(
                role, f"{name!r} is the {role}, which gets a random effect. Take it out of the covariates."
            )
    if design.products:
        raise InputError(
            f"{listing(design.products)} is a product with the treatment, which the simulation draws anew. Take it out "
            "of the covariates, and name its other factor in the option interactions."
        )
    if len(design.order) > MOST_ROWS:
        raise InputError(
            f"there are {len(design.order):,} rows, and the limit is {MOST_ROWS:,}. Use some clusters only."
        )
    roles = {name: getattr(given, name) for name in ("outcome", "treatment", "cluster")}
    if not given.formula:
        roles["adjust"] = []
    roles |= {name: plain(name, each) for name, each in changed_options(given).items() if name not in _READING_OPTIONS}
    roles |= {role: given.name_of(role) for role in IDENTIFIERS if role in roles}  # each is now one column
    roles.pop("group_column", None)
    return tidy_table(design), roles


def _fit_with_findings(
    design: Design, table: pd.DataFrame, roles: dict[str, Any], family: str, findings: RealFindings
) -> tuple[CalibratedModel, RealFindings]:
    """Fit the model with the terms that the checks call for, or else without. Return the findings, which say which."""
    roles = roles | findings.for_all
    try:
        return _fit_to_data(design, table, roles | findings.terms, family, findings), findings
    except EstimationError:
        if not findings.terms:
            raise
    findings = findings._replace(has_fitted_terms=False)
    return _fit_to_data(design, table, roles, family, findings), findings


def _fit_to_data(
    design: Design, table: pd.DataFrame, roles: dict[str, Any], family: str, findings: RealFindings
) -> CalibratedModel:
    """Return the model with these roles. Its `evidence` describes the real data, and compares simulated ones."""
    given = build(Roles, roles)
    population = Population(table.drop(columns=[given.treatment, given.outcome]), given)
    rows = design.sample_under(given).rows
    if len(population.rows.names) != len(rows.names):
        raise OptionError("formula", "the formula uses a column both as numbers and as categories. Use it in one way.")
    model = fit_model(population, roles, family, rows.treatment, rows.outcome)
    evidence = {
        "outcome": given.outcome,
        "treatment": given.treatment,
        "family": model.family,
        "n": model.n,
        "n_clusters": model.n_clusters,
        "effect": model.outcome.effect,
        "weighted": given.weighted,
        "has_psus": population.has_psus,
        "has_two_values": len(np.unique(rows.outcome)) == 2,
        "findings": findings.as_evidence(),
        **model.evidence,
        **check_fit(population, model, rows.treatment, rows.outcome),
    }
    return dataclasses.replace(model, evidence=evidence)


def _shared_options(roles: dict[str, Any], request: Request) -> dict[str, Any]:
    """Return the options that all the estimators share, which become the scenario's `estimator_defaults`."""
    spec = request.method.spec
    options = {name: plain(name, each) for name, each in changed_options(spec).items() if name not in _NOT_SHARED}
    always_stated = {"sparse_groups": spec.sparse_groups, "interval": spec.interval, "bootstrap": spec.bootstrap}
    return roles | options | always_stated


def _estimator_records(scenario: Path, candidates: list[Candidate], commands: dict[str, str]) -> dict[str, Any]:
    """Return each estimator's result on the real data, its options as a store records them, and its command.

    A number that is not finite becomes None. The options later show whether the user has edited the estimator.
    """
    (study,) = load_studies(scenario)
    real = {each.name: each.real.as_record() for each in candidates}
    return {
        entry.label: {key: value if math.isfinite(value) else None for key, value in real[entry.label].items()}
        | {"options": entry.options, "command": commands[entry.label]}
        for entry in study.design.estimators
    }


def _warnings(design: Design, model: CalibratedModel, candidates: list[Candidate]) -> list[str]:
    """Return the warnings about the data, about the estimators that are left out, and about the fit."""
    units = design.units  # making them may add to the design's warnings
    warnings = [*design.rows_lost_in_words(), *dict.fromkeys(design.warnings)]
    if units.empty and units.stratum is not None:
        warnings.append(
            f"{units.empty:,} sampling units hold none of the analysed rows. The study leaves them out of their "
            "strata, so its intervals on your data can differ from those of gcomp estimate, which keeps them."
        )
    warnings += [f"{each.name} is left out: {each.why_left_out}" for each in candidates if each.why_left_out]
    return warnings + _warnings_of_unweighted_effect(model, candidates) + warnings_of_fit(model.evidence)


def _warnings_of_unweighted_effect(model: CalibratedModel, candidates: list[Candidate]) -> list[str]:
    """Return a warning if the effect, fitted without the weights, is outside the weighted interval.

    That interval is the default estimator's, or the remedied one's if the checks call for one.
    A binary outcome is not checked, as its effect is a log odds ratio within clusters, which no estimator gives.
    """
    effect = model.outcome.effect
    name = favourite_estimator(model.evidence)
    real = next(each.real for each in candidates if each.name == name)
    if not (model.evidence["weighted"] and model.family == "gaussian" and (effect < real.lower or effect > real.upper)):
        return []
    return [
        f"The simulated effect, {rounded(effect, real.se)}, is fitted without the weights. With them, "
        f"{name} gives {rounded(real.estimate, real.se)}. For the power to find that, set effect to it."
    ]
