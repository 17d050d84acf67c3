"""Before a store is added to: does the study still give what is stored? Source code alone cannot tell."""

from collections import Counter
from collections.abc import Callable, Sequence

from estimators.support.errors import InputError, listing
from estimators.support.messages import inform
from harness.options import Changes
from harness.running.dispatch.work import Work
from harness.running.planning.plan import Plan
from harness.running.verification.recompute import FAILS, Difference, Recomputation, SpotCheck
from harness.running.verification.reproducibility import is_known_to_vary, note_irreproducible
from harness.running.verification.spot_checks import choose_spot_checks
from harness.values import value_key, value_label
from harness.version import VERSION, versions
from harness.worker.tasks import SegmentResult

_ANOTHER_MACHINE = "other"
_REPEATS = 60  # as far as there is time
_PERTURBED = 3  # replicates, at the least

Compute = Callable[[Sequence[Work]], None]


def check_stored(plan: Plan, changes: Changes, compute: Compute) -> None:
    """Refuse if it does not. Nothing is written here: what is learnt goes into the plan."""
    assert plan.earlier is not None
    spot_checks, required = choose_spot_checks(plan, failures=not changes.retry_failed)
    if not spot_checks:
        return
    compute([first := Recomputation(plan.study, plan.preparations, spot_checks, required)])
    plan.checked = {estimator for spot_check, _ in first.results for estimator in spot_check.segment.estimators}
    if recovered := first.recovered():
        labels = listing(sorted({plan.design.estimators[estimator].label for _, estimator in recovered}))
        plan.warn(
            f"Replicates of {labels} that are stored as failed now succeed. Unless --retry-failed runs them again, old "
            "and new replicates are not alike."
        )
    machines = {done.arithmetic for _, done in first.results}
    exact = len(machines) == 1 and machines == set(plan.checks.arithmetic)
    ours = {"gcomp-harness": VERSION}  # a new release must give the same digits
    exact = exact and plan.earlier.store.attributes["versions"] | ours == versions()
    if not exact:
        other = [] if first.is_identical() else [_ANOTHER_MACHINE]
        plan.checks.arithmetic = sorted({*plan.checks.arithmetic, *machines, *other})
    differences = [each for each in first.differences(exact=exact) if not is_known_to_vary(plan, each)]
    if differences:
        _look_for_chance(plan, first, differences, compute)
        differences = [each for each in differences if not is_known_to_vary(plan, each)]
    if differences and not exact:
        differences = _beyond_rounding(plan, first, differences, compute)
    if not differences:
        return
    names = list(dict.fromkeys(plan.design.estimators[each.estimator].name for each in differences))
    if changes.accept_code_change:
        plan.warn(
            f"Results of {listing(names)} were kept although they come out differently now: "
            f"{_describe(plan, differences[0])}.",
            holds_for="store",
        )
        old = plan.earlier.store.design
        axes = {name: [value] for name, value in old.fixed.items()} | old.swept
        axes.pop("case", None)  # which may be renamed
        values = {name: list(map(value_key, each)) for name, each in axes.items()}
        plan.checks.accepted |= {name: {"replicates": old.replicates, "values": values} for name in names}
    elif not exact and _are_few(first, differences):
        plan.warn(
            f"A few stored results come out differently here: {_describe(plan, differences[0])}. Another machine or "
            "library version can do that to an unstable fit. If the code or its data have changed, use --redo."
        )
    else:
        causes = "A data file, a package or a helper" if exact else "A data file, a package, a helper or the machine"
        raise InputError(
            f"{plan.path} holds results that the study no longer gives: {_describe(plan, differences[0])}. {causes} "
            f"may have changed. Undo that, recompute with --redo {','.join(names)}, or keep the stored results with "
            "--accept-code-change."
        )


def _suspects(check: Recomputation, differences: list[Difference]) -> list[tuple[SpotCheck, SegmentResult]]:
    """Those with the most differences come first."""
    counts = Counter((each.segment.setting, each.segment.start) for each in differences)
    results = {
        (spot_check.segment.setting, spot_check.segment.start): (spot_check, done) for spot_check, done in check.results
    }
    return [results[key] for key, _ in counts.most_common()]


def _beyond_rounding(
    plan: Plan, first: Recomputation, differences: list[Difference], compute: Compute
) -> list[Difference]:
    """Other last digits can grow another forest, or turn the axes of a multivariate normal. Allow for as much."""
    suspects = _suspects(first, differences)
    spot_checks = [
        SpotCheck.among(spot_check.segment._replace(perturbed=True), done.results, 0) for spot_check, done in suspects
    ]
    compute([perturbed := Recomputation(plan.study, plan.preparations, spot_checks, _PERTURBED)])
    moved: dict[int, dict[str, float]] = {}
    for each in perturbed.differences(exact=False):
        sizes = moved.setdefault(each.estimator, {})
        sizes[each.name] = max(sizes.get(each.name, 0), each.size)

    def is_explained(each: Difference) -> bool:
        if each.estimator not in moved or (each.name.startswith("truth") and each.name not in moved[each.estimator]):
            return False
        return not each.size > max(10 * moved[each.estimator].get(each.name, 0), 3 * each.spread)

    if labels := sorted({plan.design.estimators[each.estimator].label for each in differences if is_explained(each)}):
        text = f"Results of {listing(labels)} depend on the machine's rounding, so they could be checked only roughly."
        inform(text)
        plan.record(text)
    return [each for each in differences if not is_explained(each)]


def _look_for_chance(plan: Plan, first: Recomputation, differences: list[Difference], compute: Compute) -> None:
    """A study that differs from itself, with nothing changed, is irreproducible rather than edited."""
    suspects = _suspects(first, differences)
    spot_checks = [SpotCheck.among(spot_check.segment, done.results, 0) for spot_check, done in reversed(suspects)]
    spot_checks *= max(_REPEATS // len(spot_checks), 1)  # a discrete result may change only now and then
    compute(
        [second := Recomputation(plan.study, plan.preparations, spot_checks, 1, {done.process for _, done in suspects})]
    )
    exact = len({done.arithmetic for _, done in suspects + second.results}) == 1
    plan.messages += note_irreproducible(plan, second.differences(exact=exact))


def _are_few(check: Recomputation, differences: list[Difference]) -> bool:
    """Whether every estimator agrees on over two thirds of its replicates."""
    for estimator in {each.estimator for each in differences}:
        differing = {(each.segment.setting, each.segment.start) for each in differences if each.estimator == estimator}
        if 3 * len(differing) >= sum(estimator in spot_check.segment.estimators for spot_check, _ in check.results):
            return False
    return True


def _describe(plan: Plan, difference: Difference) -> str:
    segment, estimator, target, name, was, now, _ = difference
    design = plan.design
    place = design.swept_values(segment.setting) | ({"target": design.targets[target]} if design.targets else {})
    where = ", ".join(
        [*(f"{key} = {value_label(value)}" for key, value in place.items()), f"replicate {segment.start}"]
    )
    change = f"succeeded and now fails ({now})" if name == FAILS else f"had {name} {was:.10g} and now has {now:.10g}"
    return f"at {where}, {design.estimators[estimator].label} {change}"
