"""Compute a store's replicates again, some or all, and have them compared with the stored ones.

The new results go into a scratch store of the same design, in which only the chosen replicates are pending. So they are
computed just as a run's are.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from estimators.support.arrays import Bools
from harness.archiving.comparing import Agreement, Comparison, stored_values
from harness.cluster.placement import Placement
from harness.running.dispatch.study_run import StudyRun
from harness.running.planning.plan import Plan
from harness.running.runner import running
from harness.store.building import build_store
from harness.store.chunks import Chunk, tile
from harness.store.format import FINISHED, PENDING
from harness.store.writing import WritableStore
from harness.version import VERSION, versions

SAMPLE_SIZES = (16, 125, 1_000)  # of the rounds of a sample, in all
_SAMPLE_SECONDS = 60  # of computing; a round that would take longer is not begun


@dataclass
class Recheck:
    """The outcome of computing a store's replicates again."""

    agreements: list[Agreement]  # for each of the scenario's estimators
    replicates: int  # that were computed, over all the settings
    settings: int  # at which any was
    stored_replicates: int  # of the scenario's settings
    not_in_scenario: int  # stored results that the scenario does not ask for, and that so cannot be computed
    cut_short: int  # results that a time limit or a lack of memory ended, and that so were not compared
    versions: dict[str, str]  # in use here
    has_same_arithmetic: bool


def _finished(plan: Plan) -> Iterator[tuple[Chunk, Bools]]:
    """Yield each chunk that the scenario has cells in, and which of those cells are finished."""
    wanted = plan.wanted()
    for chunk in tile(plan.design, plan.design.chunk_shape, wanted):
        yield chunk, chunk.cells(wanted) & np.isin(stored_values(plan, "status", chunk), FINISHED)


def _sample(counts: dict[int, int], size: int, seed: int) -> list[tuple[int, int]]:
    """Return up to `size` random pairs of a setting and a replicate, given each setting's number of replicates.

    The settings take turns, so any first part of the list is spread evenly over them.
    """
    rng = np.random.default_rng(seed)
    settings = rng.permutation(list(counts))[:size].tolist()
    each = -(-size // len(settings))
    drawn = {
        setting: rng.choice(counts[setting], min(each, counts[setting]), replace=False).tolist() for setting in settings
    }
    return [(setting, own[turn]) for turn in range(each) for setting, own in drawn.items() if turn < len(own)][:size]


def _make_pending(plan: Plan, scratch: WritableStore, pairs: list[tuple[int, int]] | None) -> None:
    """Mark the cells of these settings and replicates as pending in the scratch store. None stands for all."""
    settings, replicates = np.array(pairs or np.empty((0, 2)), np.int64).T
    for chunk, cells in _finished(plan):
        if pairs is not None:
            inside = np.isin(settings, chunk.settings) & np.isin(replicates, chunk.replicates)
            chosen = np.zeros((len(chunk.settings), 1, 1, len(chunk.replicates)), bool)
            chosen[
                np.searchsorted(chunk.settings, settings[inside]), 0, 0, replicates[inside] - chunk.replicates.start
            ] = True
            cells &= chosen
        if cells.any():
            scratch.write("status", chunk, np.where(cells, np.uint8(PENDING), scratch.read("status", chunk)))


def recheck(plan: Plan, folder: Path, placement: Placement, *, seed: int, everything: bool, shown: bool) -> Recheck:
    """Compute a sample of the plan's stored replicates again, or `everything`, in a new store in this `folder`.

    `seed` chooses the sample. It is smaller if the replicates are slow.
    """
    # The store may have more replicates than the scenario asks for, and those are checked too.
    wanted = plan.study.wanted._replace(replicates=plan.design.replicates)
    study = dataclasses.replace(plan.study, precision=None, wanted=wanted)
    plan = dataclasses.replace(plan, study=study)
    assert plan.existing is not None
    counts: Counter[int] = Counter()
    results = 0
    for chunk, cells in _finished(plan):
        counts += Counter(dict(zip(chunk.settings.tolist(), cells.any(axis=(1, 2)).sum(axis=1).tolist(), strict=True)))
        results += int(cells.sum())
    path = folder / "recomputed.zarr"
    nothing = plan.wanted()._replace(estimators=np.zeros_like(plan.wanted().estimators))
    sample = _sample(counts, SAMPLE_SIZES[-1], seed)
    ends = [size for size in SAMPLE_SIZES if size < len(sample)] + [len(sample)]
    rounds: list[Any] = (
        [None] if everything else [sample[start:end] for start, end in zip([0, *ends], ends, strict=False)]
    )
    afresh = Plan(study, path, plan.design)
    computed = 0
    with running(study, [path], placement, None, shown=shown) as runner:
        build_store(path, plan.design, {"versions": versions(), "history": []}, nothing, None)
        scratch = WritableStore.open_for_writing(path)
        seconds_each = 0.0
        for pairs in rounds:
            if pairs and seconds_each * len(pairs) > _SAMPLE_SECONDS:
                break
            _make_pending(plan, scratch, pairs)
            run = StudyRun(afresh, scratch)
            run.expect_failures()
            runner.workers.compute([run])
            computed += run.computed
            seconds_each = run.seconds / max(run.computed, 1)
    in_use = scratch.attributes["versions"]
    stored = plan.existing.store
    has_same_arithmetic = set(afresh.verification.arithmetic) == set(plan.verification.arithmetic)
    has_same_versions = all(
        (stored.attributes["versions"] | {"gcomp-harness": VERSION}).get(name, each) == each
        for name, each in in_use.items()
    )
    comparison = Comparison(
        plan, scratch, exact=has_same_arithmetic and has_same_versions and len(plan.verification.arithmetic) == 1
    )
    everywhere = sum(int(np.isin(stored.read("status", chunk), FINISHED).sum()) for chunk in stored.chunks())
    return Recheck(
        agreements=comparison.agreements,
        replicates=computed,
        settings=len(comparison.settings),
        stored_replicates=counts.total(),
        not_in_scenario=everywhere - results,
        cut_short=comparison.cut_short,
        versions=in_use,
        has_same_arithmetic=has_same_arithmetic or not plan.verification.arithmetic,
    )
