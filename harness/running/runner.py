"""Compute studies into their stores, on one set of workers and under one set of locks.

A run does that once. A search does it in every round, for a study that has grown. Most of the code is imported late,
so that the workers' processes start in the meantime.
"""

import contextlib
import pickle
import time
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from estimators.support.errors import counted
from estimators.support.messages import inform, warn
from harness.cluster.placement import Placement
from harness.errors import RunError, exhaustion_message, is_exhaustion
from harness.options import Changes
from harness.quick_imports import this_process
from harness.scenario.study import Study
from harness.usercode.interface import ending_interpreters
from harness.version import build
from harness.worker.isolation.supervisor import end_children, start_children
from harness.worker.tasks import Task

if TYPE_CHECKING:
    from harness.running.dispatch.workers import Workers
    from harness.running.planning.plan import Plan


class Runner:
    """What computes studies into locked stores. Get one from `running`. `computed` counts its new replicates."""

    def __init__(self, paths: Sequence[Path], workers: "Workers") -> None:
        self.paths = paths
        self.workers = workers
        self.computed = 0

    def tell_of_work(self, started: float) -> None:
        """Tell the user how many replicates were computed since the monotonic clock showed `started`."""
        news = f"Computed {counted(self.computed, 'replicate')} in {time.monotonic() - started:.1f} s."
        inform(news if self.computed else "Every replicate was already in the store.")

    def run(self, studies: Sequence[Study], changes: Changes) -> None:
        """Plan, check and compute a study for each store. No store is changed until all are known to fit."""
        from harness.running.planning.growth import make_plan
        from harness.running.verification.resuming import check_stored

        plans = [make_plan(study, path, changes) for study, path in zip(studies, self.paths, strict=True)]
        for plan in plans:
            # A finished study is checked too, as its table is about to be shown; but not by queueing jobs.
            checks_if_finished = not (plan.study.known_to_be_reproducible or self.workers.placement.cluster_file)
            if plan.existing and (checks_if_finished or plan.study.is_search or plan.estimates_to_compute(changes)):
                check_stored(plan, changes, lambda work: self.workers.compute(work, "checks of stored replicates"))
        self._compute(plans, changes, is_first=True)

    def extend(self, study: Study) -> None:
        """Compute what the one store lacks of a study that has grown since it was run. It is not checked again."""
        from harness.running.planning.growth import make_plan

        (path,) = self.paths
        plan = make_plan(study, path, Changes())
        if plan.estimates_to_compute(Changes()):
            self._compute([plan], Changes(), is_first=False)

    def _compute(self, plans: "Sequence[Plan]", changes: Changes, *, is_first: bool) -> None:
        """Set up the stores and fill them. The first time, give the plans' warnings and check the new results."""
        from harness.running.dispatch.study_run import StudyRun
        from harness.running.own_measures import save_own_measures
        from harness.running.planning.store_setup import set_up_store
        from harness.running.verification.repeats import warn_of_repeats
        from harness.running.verification.reproducibility import ReproducibilityCheck

        runs: list[StudyRun] = []
        for plan in plans:
            runs.append(StudyRun(plan, set_up_store(plan, retry_failed=changes.retry_failed)))
            if is_first:
                for text in (*plan.study.warnings, *plan.warnings):
                    warn(text)
            else:
                runs[-1].ignore_first_failures()
        unproven = [run for run in runs if is_first and not run.study.known_to_be_reproducible]
        try:
            self.workers.compute([*map(ReproducibilityCheck, unproven), *runs])
            for run in unproven:
                warn_of_repeats(run)
            for run in runs:
                save_own_measures(run.store, run.study.own_measures)
        finally:
            for run in runs:
                self.computed += run.computed
                with contextlib.suppress(OSError):  # the ledger's added lines say the same
                    run.store.seal()


@contextlib.contextmanager
def running(
    first: Study, paths: Sequence[Path], placement: Placement, batch_size: int | None, *, shown: bool
) -> Iterator[Runner]:
    """Yield a runner for these stores. Its workers load the `first` study at once, and show progress if `shown`."""
    token = uuid.uuid4().hex  # tells this run's tasks and processes from those of any other
    if first.specification.files and this_process.end_standby:
        this_process.end_standby()
    with contextlib.ExitStack() as stack:
        stack.callback(end_children, token)
        stack.enter_context(ending_interpreters())  # a scenario's own measures may start one
        # A task with no replicates, with which a worker's process loads the study's code while Dask starts.
        warm_up = Task(token, build(), pickle.dumps(first.specification), segments=(), seconds=0, time_limit=None)
        start_children(warm_up, placement.workers)
        stack.enter_context(_locked(paths))
        from harness.running.dispatch.workers import Workers

        workers = Workers(token, placement, paths[0].parent, batch_size, shown=shown)
        with workers:
            yield Runner(paths, workers)


@contextlib.contextmanager
def _locked(paths: Sequence[Path]) -> Iterator[None]:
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
