"""Check that a study still gives its stored results, before anything is added to its store.

Digests of the source code cannot show every change, so a few stored replicates, the *spot checks*, are computed again.
If some differ, two innocent causes are ruled out before the run is refused: that the study is irreproducible anyway,
and that this machine rounds differently.
"""

from collections import Counter
from collections.abc import Callable, Sequence

from estimators.support.errors import InputError, listing
from estimators.support.messages import inform
from harness.options import Changes
from harness.running.dispatch.workload import Workload
from harness.running.planning.plan import Plan
from harness.running.verification.recompute import Difference, Recomputation, SpotCheck
from harness.running.verification.reproducibility import is_known_to_vary, record_irreproducible
from harness.running.verification.spot_checks import choose_spot_checks
from harness.values import value_key
from harness.version import VERSION, versions
from harness.worker.tasks import SegmentResult

_ANOTHER_MACHINE = "other"  # an entry among the fingerprints of arithmetic, which keeps later checks from being exact
_REPEATS = 60  # replicates that are computed to look for irreproducibility, as far as there is time
_PERTURBED = 3  # perturbed replicates that are waited for, however slow

#: A function that runs workloads to their end.
Compute = Callable[[Sequence[Workload]], None]


def check_stored(plan: Plan, changes: Changes, compute: Compute) -> None:
    """Compute some stored replicates again, and raise an `InputError` if the study no longer gives their results.

    There is only a warning if the user accepts the change, or if a few differ under other arithmetic or library
    versions. Nothing is written here: what is learnt goes into the plan. `compute` runs workloads on the workers.
    """
    assert plan.existing is not None
    spot_checks, required = choose_spot_checks(plan, failures=not changes.retry_failed)
    if not spot_checks:
        return
    first = Recomputation(plan.study, plan.preparations, spot_checks, required)
    compute([first])
    plan.checked_estimators = {
        estimator for spot_check, _ in first.results for estimator in spot_check.segment.estimators
    }
    recovered = first.recovered()
    if recovered:
        labels = listing(sorted({plan.design.estimators[estimator].label for _, estimator in recovered}))
        plan.warn(
            f"Replicates of {labels} that are stored as failed now succeed. Unless --retry-failed runs them again, old "
            "and new replicates are not alike."
        )

    # The comparison is exact only if one kind of machine, with the same libraries, gave all the results.
    machines = {segment_result.arithmetic for _, segment_result in first.results}
    exact = len(machines) == 1 and machines == set(plan.verification.arithmetic)
    ours = {"gcomp-harness": VERSION}  # a new release must give the same digits
    stored_versions = plan.existing.store.attributes["versions"] | ours
    in_use = dict(versions())
    for _, segment_result in first.results:
        in_use |= segment_result.versions
    exact = exact and all(stored_versions.get(name, version) == version for name, version in in_use.items())
    if not exact:
        other = [] if first.is_identical() else [_ANOTHER_MACHINE]
        plan.verification.arithmetic = sorted({*plan.verification.arithmetic, *machines, *other})
    differences = [each for each in first.differences(exact=exact) if not is_known_to_vary(plan, each)]
    if differences:
        _look_for_irreproducibility(plan, first, differences, compute)
        differences = [each for each in differences if not is_known_to_vary(plan, each)]
    if differences and not exact:
        differences = _beyond_rounding(plan, first, differences, compute)
    if not differences:
        return

    names = list(dict.fromkeys(plan.design.estimators[each.estimator].name for each in differences))
    example = differences[0].in_words(plan.design)
    if changes.accept_code_change:
        plan.warn(
            f"Results of {listing(names)} were kept although they come out differently now: {example}.",
            holds_for="store",
        )
        old = plan.existing.store.design
        axes = {name: [value] for name, value in old.fixed.items()} | old.swept
        axes.pop("case", None)  # which may be renamed
        values = {name: list(map(value_key, each)) for name, each in axes.items()}
        plan.verification.accepted |= {name: {"replicates": old.replicates, "values": values} for name in names}
    elif not exact and _are_few(first, differences):
        plan.warn(
            f"A few stored results come out differently here: {example}. Another machine or "
            "library version can do that to an unstable fit. If the code or its data have changed, use --redo."
        )
    else:
        causes = "A data file, a package or a helper" if exact else "A data file, a package, a helper or the machine"
        raise InputError(
            f"{plan.path} holds results that the study no longer gives: {example}. {causes} "
            f"may have changed. Undo that, recompute with --redo {','.join(names)}, or keep the stored results with "
            "--accept-code-change."
        )


def _suspects(check: Recomputation, differences: list[Difference]) -> list[tuple[SpotCheck, SegmentResult]]:
    """Return the spot checks that differed, each with its new result. Those with the most differences come first."""
    counts = Counter((each.segment.setting, each.segment.start) for each in differences)
    results = {
        (spot_check.segment.setting, spot_check.segment.start): (spot_check, segment_result)
        for spot_check, segment_result in check.results
    }
    return [results[key] for key, _ in counts.most_common()]


def _beyond_rounding(
    plan: Plan, first: Recomputation, differences: list[Difference], compute: Compute
) -> list[Difference]:
    """Return the differences that another machine's rounding cannot explain.

    Other last digits can grow another forest, or turn the axes of a multivariate normal. So the replicates that
    differed are computed once more, *perturbed*: with other last digits in their data, and another BLAS kernel. An
    estimator that moves then is allowed ten times as much, or three SDs over the replicates if that is more.
    """
    suspects = _suspects(first, differences)
    spot_checks = [
        SpotCheck.among(spot_check.segment._replace(perturbed=True), segment_result.results, 0)
        for spot_check, segment_result in suspects
    ]
    perturbed = Recomputation(plan.study, plan.preparations, spot_checks, required=_PERTURBED)
    compute([perturbed])
    moved: dict[int, dict[str, float]] = {}  # for each estimator, the most that each of its numbers moved
    for each in perturbed.differences(exact=False):
        sizes = moved.setdefault(each.estimator, {})
        sizes[each.name] = max(sizes.get(each.name, 0), each.size)

    def is_explained(each: Difference) -> bool:
        if each.estimator not in moved or (each.name.startswith("truth") and each.name not in moved[each.estimator]):
            return False
        return not each.size > max(10 * moved[each.estimator].get(each.name, 0), 3 * each.spread)

    labels = sorted({plan.design.estimators[each.estimator].label for each in differences if is_explained(each)})
    if labels:
        text = f"Results of {listing(labels)} depend on the machine's rounding, so they could be checked only roughly."
        inform(text)
        plan.record(text)
    return [each for each in differences if not is_explained(each)]


def _look_for_irreproducibility(
    plan: Plan, first: Recomputation, differences: list[Difference], compute: Compute
) -> None:
    """Compute the replicates that differed yet again in other processes, and record the numbers that vary.

    A study that differs from itself, with nothing changed, is irreproducible rather than edited.
    """
    suspects = _suspects(first, differences)
    spot_checks = [
        SpotCheck.among(spot_check.segment, segment_result.results, 0)
        for spot_check, segment_result in reversed(suspects)
    ]
    spot_checks *= max(_REPEATS // len(spot_checks), 1)  # a discrete result may change only now and then
    processes = {segment_result.process for _, segment_result in suspects}
    second = Recomputation(plan.study, plan.preparations, spot_checks, required=1, avoid=processes)
    compute([second])
    exact = len({segment_result.arithmetic for _, segment_result in suspects + second.results}) == 1
    plan.messages += record_irreproducible(plan, second.differences(exact=exact))


def _are_few(check: Recomputation, differences: list[Difference]) -> bool:
    """Return whether every estimator agrees on over two thirds of its spot checks."""
    for estimator in {each.estimator for each in differences}:
        differing = {(each.segment.setting, each.segment.start) for each in differences if each.estimator == estimator}
        if 3 * len(differing) >= sum(estimator in spot_check.segment.estimators for spot_check, _ in check.results):
            return False
    return True
