"""Run a simulation study: the function behind `harness.run` and `gcomp run`.

A run locks the stores, plans what to keep and what to compute, checks a few stored replicates, hands the rest to the
workers, and writes a report. Most of that code is imported late, so that the workers' processes start in the meantime.
"""

import contextlib
import pickle
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from annotated_types import Ge

from estimators.support.errors import counted
from estimators.support.messages import inform, warn
from estimators.support.options import check, documented
from harness.cluster.placement import Placement
from harness.errors import RunError, exhaustion_message, is_exhaustion
from harness.files.paths import PathLike, refuse_url
from harness.options import Changes, Placing, Running, pick
from harness.scenario.study import ScenarioLike, Study, load_studies
from harness.usercode.interface import ending_interpreters
from harness.version import build
from harness.worker.isolation.supervisor import end_children, start_children
from harness.worker.tasks import Task

if TYPE_CHECKING:
    from harness.running.dispatch.study_run import StudyRun


@documented([*pick(Running), *pick(Placing), *pick(Changes)])
def run(
    scenario: ScenarioLike,
    out: PathLike = Running.out,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    cluster: PathLike | Mapping[str, Any] | None = None,
    tls: bool | None = Placing.tls,
    report: bool = Running.report,
    progress: bool = True,
    retry_failed: bool = False,
    redo: Sequence[str] = (),
    accept_code_change: bool = False,
    overwrite: bool = False,
    batch_size: int | None = None,
) -> Path | list[Path]:
    """Run a simulation study, or whatever part of it is not yet in its store.

    Parameters
    ----------
    scenario
        A YAML file, the name of a bundled scenario, or a mapping with the same keys, in which the process
        and the estimators may be callables.
    {options}
    client
        Run on this `distributed.Client`. Give at most one of `workers`, `cluster`, `scheduler` and `client`.
    progress
        Show progress on standard error.

    Returns
    -------
    pathlib.Path
        The store; for ``"paper"``, a list of its four stores.

    Raises
    ------
    InputError
        The scenario is faulty, or does not fit the store that is already there.
    RunError
        The run could not go on. Finished results are in the store.

    Examples
    --------
    >>> def generate(rng, n):
    ...     return rng.exponential(size=n), 1.0
    >>> scenario = {"name": "means", "process": generate, "parameters": {"n": [5, 50]}, "replicates": 200}
    >>> scenario["estimators"] = {"mean": lambda data: data.mean(), "median": lambda data: np.median(data)}
    >>> store = harness.run(scenario, progress=False)
    >>> store.as_posix()
    'results/means.zarr'
    """
    refuse_url(Path(out))
    studies = load_studies(scenario, replicates, seed)
    placement = Placement(Placing(workers=workers, cluster=cluster, scheduler=scheduler, tls=tls), client)
    redo = (redo,) if isinstance(redo, str) else tuple(redo)
    changes = Changes(retry_failed=retry_failed, redo=redo, accept_code_change=accept_code_change, overwrite=overwrite)
    batch_size = check("batch_size", batch_size, Annotated[int, Ge(1)] | None)
    token = uuid.uuid4().hex  # tells this run's tasks and processes from those of any other
    started = time.monotonic()
    paths = [Path(out) / f"{study.design.name}.zarr" for study in studies]
    with contextlib.ExitStack() as stack:
        stack.callback(end_children, token)
        stack.enter_context(ending_interpreters())  # a scenario's own measures may start one
        start_children(_warm_up_task(token, studies[0]), placement.workers)
        stack.enter_context(_locked(paths))
        runs = _run_locked(studies, paths, changes, token, placement, batch_size, shown=progress)
    computed = sum(run.computed for run in runs)
    news = f"Computed {counted(computed, 'replicate')} in {time.monotonic() - started:.1f} s."
    inform(news if computed else "Every replicate was already in the store.")
    if report:
        from harness.reports.study import report_each

        report_each(paths)
    return paths[0] if len(paths) == 1 else paths


def _warm_up_task(token: str, study: Study) -> Task:
    """Return a task with no replicates, with which a worker's process loads the study's code while Dask starts."""
    return Task(token, build(), pickle.dumps(study.specification), segments=(), seconds=0, time_limit=None)


@contextlib.contextmanager
def _locked(paths: list[Path]) -> Iterator[None]:
    """Hold the locks of these stores within a `with` block, after clearing up what a killed run left.

    An `OSError` in the block, such as that of a full disk, becomes a `RunError`. So does running out of memory.
    """
    from harness.store.location import recover
    from harness.store.lock import write_lock

    try:
        with contextlib.ExitStack() as locks:
            for path in paths:
                locks.enter_context(write_lock(path))
                recover(path)
            yield
    except OSError as error:
        raise RunError(
            f"the run in {paths[0].parent} stopped: {error}. What was saved before is sound. "
            "Remove the cause, and run the same command to go on."
        ) from error
    except (MemoryError, RuntimeError) as error:
        if is_exhaustion(error):
            raise RunError(exhaustion_message("the driver", error)) from error
        raise


def _run_locked(
    studies: list[Study],
    paths: list[Path],
    changes: Changes,
    token: str,
    placement: Placement,
    batch_size: int | None,
    *,
    shown: bool,
) -> "list[StudyRun]":
    """Plan, check and compute the studies, whose stores are locked. Return the finished run of each.

    No store is changed until all are known to fit their studies.
    """
    from harness.running.dispatch.study_run import StudyRun
    from harness.running.dispatch.workers import Workers
    from harness.running.own_measures import save_own_measures
    from harness.running.planning.growth import make_plan
    from harness.running.planning.store_setup import set_up_store
    from harness.running.verification.repeats import warn_of_repeats
    from harness.running.verification.reproducibility import ReproducibilityCheck
    from harness.running.verification.resuming import check_stored

    plans = [make_plan(study, path, changes) for study, path in zip(studies, paths, strict=True)]
    runs = []
    with Workers(token, placement, paths[0].parent, batch_size, shown=shown) as workers:
        for plan in plans:
            # A finished study is checked too, as its table is about to be shown; but not by queueing jobs.
            checks_if_finished = not (plan.study.known_to_be_reproducible or placement.cluster_file)
            if plan.existing and (checks_if_finished or plan.estimates_to_compute(changes)):
                check_stored(plan, changes, lambda workloads: workers.compute(workloads, "checks of stored replicates"))
        for plan in plans:
            runs.append(StudyRun(plan, set_up_store(plan, retry_failed=changes.retry_failed)))
            for text in (*plan.study.warnings, *plan.warnings):
                warn(text)
        unproven = [run for run in runs if not run.study.known_to_be_reproducible]
        try:
            workers.compute([*map(ReproducibilityCheck, unproven), *runs])
            for run in unproven:
                warn_of_repeats(run)
            for run in runs:
                save_own_measures(run.store, run.study.own_measures)
        finally:
            for run in runs:
                with contextlib.suppress(OSError):  # the ledger's added lines say the same
                    run.store.seal()
    return runs
