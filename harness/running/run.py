"""Run a simulation study: the function behind `harness.run` and `gcomp run`.

A run locks the stores, plans what to keep and what to compute, checks a few stored replicates, hands the rest to the
workers, and writes a report.
"""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge

from estimators.support.options import check, documented
from harness.cluster.placement import Placement
from harness.files.paths import PathLike, refuse_url
from harness.options import Changes, Placing, Running, pick
from harness.running.runner import running
from harness.scenario.study import ScenarioLike, load_studies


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
    started = time.monotonic()
    paths = [Path(out) / f"{study.design.name}.zarr" for study in studies]
    with running(studies[0], paths, placement, batch_size, shown=progress) as runner:
        runner.run(studies, changes)
    runner.tell_of_work(started)
    if report:
        from harness.reports.study import report_each

        report_each(paths)
    return paths[0] if len(paths) == 1 else paths
