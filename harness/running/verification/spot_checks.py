"""Choose the stored replicates to compute again: spread over the settings, and covering every estimator."""

import functools
import itertools
import math

import numpy as np

from estimators.support.arrays import Ints
from harness.running.planning.plan import Plan
from harness.running.verification.recompute import COMPARED, NOT_THE_CODE, SpotCheck
from harness.store.sampling import Sampler, StoredReplicate
from harness.values import value_key
from harness.worker.tasks import Segment

MOST_SPOT_CHECKS = 24
_MOST_FAILURES = 4


def choose_spot_checks(plan: Plan, *, failures: bool) -> tuple[list[SpotCheck], int]:
    """Return the spot checks, and how many of the first it takes to cover every estimator.

    With `failures`, a few replicates on which the study's own code failed are added at the end.
    """
    assert plan.existing is not None
    asked = plan.study.design
    sampler = Sampler(plan.existing, plan.design, targets=asked.target_count, estimators=len(asked.estimators))
    candidates = _candidates(plan, sampler)
    uncovered = {estimator for each in candidates for estimator in each.estimators}
    chosen = []
    while uncovered:
        chosen.append(max(candidates, key=lambda each: len(uncovered.intersection(each.estimators))))
        uncovered -= set(chosen[-1].estimators)
    required = len(chosen)
    one_for_each_setting = list({each.setting: each for each in candidates}.values())
    chosen = list(dict.fromkeys([*chosen, *one_for_each_setting[:MOST_SPOT_CHECKS], *candidates[:MOST_SPOT_CHECKS]]))
    chosen = chosen[: max(required, MOST_SPOT_CHECKS)]
    if failures and chosen:
        failed = sampler.failures(plan.wanted(), most=_MOST_FAILURES)
        by_the_code = (each for each, message in failed if not any(cause in message for cause in NOT_THE_CODE))
        chosen += itertools.islice(by_the_code, _MOST_FAILURES)
    return _read(plan, sampler, list(dict.fromkeys(chosen))), required


def _candidates(plan: Plan, sampler: Sampler) -> list[StoredReplicate]:
    """Return successful replicates that the scenario's code should give again, in a fixed random order."""
    successes = functools.partial(
        sampler.successes,
        most=MOST_SPOT_CHECKS,
        each_setting=math.ceil(MOST_SPOT_CHECKS / len(plan.study.wanted.settings)),
        first_usable=functools.partial(_first_comparable, plan),
    )
    candidates = list(successes(plan.wanted()))
    if not candidates:  # the scenario asks only for new settings
        candidates = [each for each in successes(None) if _can_be_computed(plan, each.setting)]
    return [candidates[i] for i in np.random.default_rng(0).permutation(len(candidates))]


def _first_comparable(plan: Plan, settings: Ints, estimator: int) -> Ints:
    """Return, for each setting, the first replicate that was stored after the user last accepted a difference."""
    accepted = plan.verification.accepted.get(plan.study.design.estimators[estimator].name)
    if not accepted:
        return np.zeros(len(settings), np.int64)
    known = {name: set(keys) for name, keys in accepted["values"].items()}

    def existed_then(setting: int) -> bool:
        values = plan.design.swept_values(setting)
        return all(value_key(value) in known[name] for name, value in values.items() if name in known)

    return np.array([accepted["replicates"] if existed_then(setting) else 0 for setting in settings.tolist()], np.int64)


def _can_be_computed(plan: Plan, setting: int) -> bool:
    """Return whether the scenario still has the choices and the fixed values of a setting that only the store has."""
    asked = plan.study.design
    values = plan.design.varied_parameters(setting)
    has_labels = all(values[name] in labels for name, labels in (asked.choices or {}).items())
    has_values = all(value_key(values.get(name, value)) == value_key(value) for name, value in asked.fixed.items())
    return has_labels and has_values


def _read(plan: Plan, sampler: Sampler, chosen: list[StoredReplicate]) -> list[SpotCheck]:
    """Read the stored results of the chosen replicates."""
    spot_checks = []
    for each, stored in sampler.read(chosen, (*COMPARED, "status")).items():
        values = plan.design.varied_parameters(each.setting)
        replicates = stored.replicates
        segment = Segment(
            setting=each.setting,
            values=values,
            start=replicates.start,
            stop=replicates.stop,
            estimators=each.estimators,
            prepared=plan.preparations.key(values),
        )
        spot_checks.append(SpotCheck.among(segment, stored.results, each.replicate - replicates.start))
    return spot_checks
