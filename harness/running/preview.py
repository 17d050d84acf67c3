"""Say what a run would do, for `gcomp run --dry-run`. Nothing is started or written."""

import math
from collections.abc import Mapping
from typing import Any

from estimators.support.errors import counted, listing
from estimators.support.options import taken_from
from harness.cluster.placement import Placement
from harness.options import Changes, Placing, Running
from harness.running.planning.growth import make_plan
from harness.running.planning.plan import Plan
from harness.scenario.study import ScenarioLike, load_studies
from harness.store.building import expected_size
from harness.values import value_label


def _format_bytes(count: float) -> str:
    """Format a number of bytes to three digits, in kB, MB, GB or TB."""
    unit = min(int(math.log10(max(count, 1000))) // 3, 4)
    return f"{count / 1000**unit:.3g} {' kMGT'[unit]}B"


def _describe(plan: Plan, changes: Changes) -> list[str]:
    """Return the lines that describe one study: its design, what is left to compute, its store, and any warnings."""
    asked = plan.study.design
    settings = len(plan.study.wanted.settings)
    excluded = math.prod(asked.grid) - settings
    files, size = expected_size(plan.design, plan.wanted())
    stated = {name: value for name, value in asked.fixed.items() if name not in asked.unstated}
    rows = [
        ("process", asked.process),
        ("prepare", asked.prepare),
        ("files", listing(asked.files or ())),
        ("cases", asked.cases and f"{len(asked.swept['case']):,}, of {listing(asked.cases, most=12)}"),
        ("fixed", ", ".join(f"{name} = {value_label(value)}" for name, value in stated.items())),
        *(("swept", f"{name} = {listing(map(value_label, values), most=12)}") for name, values in asked.swept.items()),
        ("settings", f"{settings:,}" + (f" ({excluded:,} more are excluded)" if excluded else "")),
        ("targets", listing(asked.targets or (), most=12)),
        ("estimators", listing((entry.label for entry in asked.estimators), most=12)),
        ("score", listing(dict.fromkeys(entry.score for entry in asked.estimators if entry.score))),
        ("replicates", asked.replicates_text()),
        ("seed", f"{asked.seed}, {asked.streams} streams"),
        ("to compute", ("up to " if asked.precision else "") + counted(plan.estimates_to_compute(changes), "estimate")),
        (
            "store",
            f"{plan.path} ({'exists' if plan.existing else 'new'}): about {files:,} files, {_format_bytes(size)} "
            "before compression",
        ),
        *(("warning", text) for text in (*plan.study.warnings, *plan.warnings)),
    ]
    return [asked.name, *(f"  {title:<11} {text}" for title, text in rows if text), ""]


def preview(scenario: ScenarioLike, options: Mapping[str, Any]) -> str:
    """Return a description of the studies that a run would compute, and of where. The options are those of `run`."""
    running = taken_from(options, Running)
    changes = taken_from(options, Changes)
    studies = load_studies(scenario, running.replicates, running.seed)
    placement = Placement(taken_from(options, Placing))
    plans = [make_plan(study, running.out / f"{study.design.name}.zarr", changes) for study in studies]
    lines = [line for plan in plans for line in _describe(plan, changes)]
    if placement.cluster_file:
        from harness.cluster.scripts import example_script

        return "\n".join(
            [*lines, "Each job would run this script:", "", example_script(placement.cluster_file, running.out)]
        )
    local = counted(placement.workers, "local worker")
    where = local if placement.workers else f"the Dask cluster at {placement.scheduler}"
    return "\n".join([*lines, f"Would run on {where}."])
