"""What a run would do, in words, with nothing started or written."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from estimators.errors import counted, listing
from harness.cluster.placement import Placement
from harness.files import PathLike
from harness.running.growth import Plan, make_plan
from harness.running.prepare import OldResults, asked_for
from harness.scenario.study import Study
from harness.store.layout import FAILED, OK, PENDING, regions, value_label

_ARRAYS_WRITTEN = 6  # estimate, se, two truths, notes and status; intervals and messages add to that
_BYTES_PER_ESTIMATE = 35  # of those arrays, before compression
_METADATA_FILES = 14


def _size(count: float) -> str:
    unit = min(int(math.log10(max(count, 1000))) // 3, 4)
    return f"{count / 1000**unit:.3g} {' kMGT'[unit]}B"


def _estimates_to_compute(plan: Plan, retry_failed: bool) -> int:
    wanted, asked = plan.wanted(), plan.study.layout
    if plan.old is None:
        return int(wanted.sum()) * len(asked.estimators) * asked.replicates
    old, count = OldResults(plan), 0
    for region in regions(plan.layout.shape, plan.layout.chunks):
        cells = asked_for(plan, wanted, region)
        status = old.gather("status", region, np.full(cells.shape, PENDING, np.uint8))
        done = (
            (status == OK) | ((status == FAILED) & (not retry_failed))
            if plan.rebuilds or retry_failed
            else status != PENDING
        )
        count += int((cells & ~done).sum())
    return count


def _describe(plan: Plan, retry_failed: bool) -> list[str]:
    layout, asked, rule = plan.layout, plan.study.layout, plan.study.precision
    settings = int(plan.study.wanted.sum())
    excluded = plan.study.wanted.size - settings
    chunks = math.prod(math.ceil(size / step) for size, step in zip(layout.shape, layout.chunks, strict=True))
    files = (
        _METADATA_FILES
        + 2 * len(layout.swept)
        + _ARRAYS_WRITTEN * min(chunks, settings * math.ceil(layout.replicates / layout.chunks[-1]))
    )
    size = _BYTES_PER_ESTIMATE * settings * len(layout.estimators) * layout.replicates
    changed = {name: value for name, value in asked.fixed.items() if name not in asked.unstated}
    rows = [
        ("process", asked.process),
        ("fixed", ", ".join(f"{name} = {value_label(value)}" for name, value in changed.items())),
        *(("swept", f"{name} = {listing(map(value_label, values), most=12)}") for name, values in asked.swept.items()),
        ("settings", f"{settings:,}" + (f" ({excluded:,} more are excluded)" if excluded else "")),
        ("estimators", listing((entry.label for entry in asked.estimators), most=12)),
        (
            "replicates",
            f"{rule.min:,} to {rule.max:,}, until the Monte Carlo SE of {rule.measure} is at most {rule.mcse:g}"
            if rule
            else f"{asked.replicates:,}",
        ),
        ("seed", f"{asked.seed}, {asked.streams} streams"),
        ("to compute", ("up to " if rule else "") + counted(_estimates_to_compute(plan, retry_failed), "estimate")),
        (
            "store",
            f"{plan.path} ({'exists' if plan.old else 'new'}): about {files:,} files, {_size(size)} before compression",
        ),
        *(("note", notice) for notice in plan.notices),
    ]
    return [asked.name, *(f"  {title:<11} {text}" for title, text in rows if text), ""]


def preview(
    studies: list[Study],
    out: PathLike,
    placement: Placement,
    overwrite: bool,
    redo: Sequence[str],
    accept_code_change: bool,
    retry_failed: bool,
) -> str:
    plans = [make_plan(s, Path(out) / f"{s.layout.name}.zarr", overwrite, redo, accept_code_change) for s in studies]
    lines = [line for plan in plans for line in _describe(plan, retry_failed)]
    if placement.jobs:
        from harness.cluster.scripts import example_script

        return "\n".join([*lines, "Each job would run this script:", "", example_script(placement.jobs, Path(out))])
    where = (
        f"{counted(placement.workers, 'local worker')}"
        if placement.workers
        else f"the Dask cluster at {placement.scheduler}"
    )
    return "\n".join([*lines, f"Would run on {where}."])
