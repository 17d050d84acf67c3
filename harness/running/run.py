"""Run a scenario: plan, lock, start workers, dispatch, and report."""

import contextlib
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from annotated_types import Ge

from estimators.support.errors import counted
from estimators.support.options import check, documented
from harness.cluster.placement import Placement
from harness.errors import RunError
from harness.files.text import PathLike
from harness.options import Changes, Placing, Running, pick
from harness.scenario.study import ScenarioLike, Study, load_studies
from harness.version import build
from harness.worker.sandbox import end_children, start_children
from harness.worker.tasks import Task

if TYPE_CHECKING:
    from harness.running.stages import StudyRun

log = logging.getLogger("gcomp")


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
    tls: bool = Placing.tls,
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
    """
    studies = load_studies(scenario, replicates, seed)
    placement = Placement(Placing(workers=workers, cluster=cluster, scheduler=scheduler, tls=tls), client)
    redo = (redo,) if isinstance(redo, str) else tuple(redo)
    changes = Changes(retry_failed=retry_failed, redo=redo, accept_code_change=accept_code_change, overwrite=overwrite)
    batch_size = check("batch_size", batch_size, Annotated[int, Ge(1)] | None)
    token = uuid.uuid4().hex
    started = time.monotonic()
    paths = [Path(out) / f"{study.layout.name}.zarr" for study in studies]
    with contextlib.ExitStack() as stack:
        stack.callback(end_children, token)
        start_children(Task(token, build(), pickle.dumps(studies[0].recipe), (), 0, None), placement.workers)
        runs = stack.enter_context(_opened(studies, paths, changes))
        _compute(token, runs, placement, Path(out), batch_size, shown=progress)
    computed = sum(run.computed for run in runs)
    news = f"Computed {counted(computed, 'replicate')} in {time.monotonic() - started:.1f} s."
    log.info(news if computed else "Every replicate was already in the store.")
    if report:
        from harness.reports.study import report as write_report

        for path in paths:
            log.info(f"Writing {path.with_suffix('.html')}")
            write_report(path)
    return paths[0] if len(paths) == 1 else paths


@contextlib.contextmanager
def _opened(studies: list[Study], paths: list[Path], changes: Changes) -> "Iterator[list[StudyRun]]":
    """Lock the stores and make them ready. None is changed until all are known to fit."""
    from harness.running.growth import make_plan
    from harness.running.readying import ready_store
    from harness.running.stages import StudyRun
    from harness.store.disk import recover
    from harness.store.lock import writing

    try:
        with contextlib.ExitStack() as locks:
            for path in paths:
                locks.enter_context(writing(path))
                recover(path)
            plans = [make_plan(study, path, changes) for study, path in zip(studies, paths, strict=True)]
            runs = [StudyRun(plan, ready_store(plan, retry_failed=changes.retry_failed)) for plan in plans]
            for notice in (notice for plan in plans for notice in (*plan.study.warnings, *plan.notices)):
                log.warning(notice)
            yield runs
    except OSError as error:
        raise RunError(
            f"the run in {paths[0].parent} stopped: {error}. What was saved before is sound. "
            "Remove the cause, and run the same command to go on."
        ) from error


def _compute(
    token: str, runs: "list[StudyRun]", placement: Placement, out: Path, batch_size: int | None, *, shown: bool
) -> None:
    from harness.progress import Progress
    from harness.running.dispatch import Dispatcher, deferred_signals

    if not any([run.advance() for run in runs]):  # noqa: C419  (every study must advance)
        return
    said: set[str] = set()

    def relay(event: tuple[float, str]) -> None:
        if event[1] not in said:
            said.add(event[1])
            log.info(event[1])

    with (
        deferred_signals() as signals,
        placement.start(token, out) as pool,
        Progress("replicates", shown=shown) as progress,
    ):
        pool.client.subscribe_topic(token, relay)
        # A summary follows nearly every run. Loading its libraries now keeps that off the end, where cores idle.
        preloading = threading.Thread(target=lambda: [import_module(name) for name in ("xarray", "dask.array")])
        preloading.start()
        try:
            Dispatcher(token, runs, pool, batch_size).run(progress, signals)
        finally:
            preloading.join()
            end_children(token)  # before a local cluster closes, as that waits for running tasks
            with contextlib.suppress(Exception):
                pool.client.unsubscribe_topic(token)
