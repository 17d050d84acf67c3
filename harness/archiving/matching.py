"""Hold a study against its store, short of computing any replicate: its code, data, design and own measures."""

import json
from pathlib import Path

import numpy as np

from estimators.support.errors import counted
from harness.options import Changes
from harness.running.dispatch.precision import is_precise
from harness.running.own_measures import own_measures_of
from harness.running.planning.growth import Refusal, make_plan
from harness.running.planning.plan import Plan
from harness.scenario.study import Study
from harness.store.building import count_wanted
from harness.store.format import FINISHED, SAVED_MEASURES
from harness.store.reading import Store

#: What a run records without computing anything, and what decides how the results are shown.
_OF_PRESENTATION = ("description", "labels", "reference", "measures", "null_value", "alpha", "over")


class Mismatch(Exception):
    """A study does not match its store. The text says how, as a clause."""


def plan_of_finished(study: Study, path: Path) -> Plan:
    """Return the plan of a study whose store has all its results, from the same code and data, or raise `Mismatch`."""
    try:
        plan = make_plan(study, path, Changes())
    except Refusal as refusal:
        raise Mismatch(refusal.change) from None
    if plan.existing is None:
        raise Mismatch("the store has no successful result")
    store = plan.existing.store
    _check_replicates(plan, store)
    for key in _OF_PRESENTATION:
        if getattr(store.design, key) != getattr(study.design, key):
            raise Mismatch(f"the scenario's key {key} has changed since it was run")
    _check_own_measures(study, store)
    return plan


def _check_replicates(plan: Plan, store: Store) -> None:
    """Raise `Mismatch` unless the store has every replicate that the scenario asks for, or that its rule would run."""
    rule = plan.study.precision
    if rule and plan.needs_rebuild:
        raise Mismatch("the scenario's settings, estimators or precision rule have changed since it was run")
    wanted = plan.wanted()
    for count in rule.checkpoints() if rule else [wanted.replicates]:
        wanted = wanted._replace(replicates=count)
        lacking = count_wanted(plan.design, wanted, plan.existing, unless=FINISHED)
        if lacking:
            raise Mismatch(f"the store lacks {counted(lacking, 'estimate')} that the scenario asks for")
        if rule:
            wanted = wanted.among(~is_precise(store, wanted, rule))
        if not len(wanted.settings):
            return


def _check_own_measures(study: Study, store: Store) -> None:
    """Raise `Mismatch` unless the saved values of the scenario's own measures are what their functions give."""
    saved = json.loads(store.attributes.get(SAVED_MEASURES) or "{}").get("measures", {})
    if not saved:
        return
    fresh = json.loads(own_measures_of(store, study.own_measures) or "{}").get("measures", {})
    for name, parts in saved.items():
        was, now = np.array(parts["value"]), np.array(fresh.get(name, {}).get("value", []))
        if was.shape != now.shape or not np.allclose(was, now, rtol=1e-6, atol=1e-12, equal_nan=True):
            raise Mismatch(f"the measure {name} does not give the values that are saved for it")
