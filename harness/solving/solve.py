"""Find the value of a parameter at which a measure reaches a goal: the function behind `gcomp solve`.

There is one search for each setting of the other parameters, estimator and target. They go round by round together, and
share one store and one set of workers.
"""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from estimators.support.errors import OptionError
from estimators.support.messages import inform, warn
from estimators.support.options import build, documented
from harness.cluster.placement import Placement
from harness.files.paths import PathLike, refuse_url, write_text
from harness.options import Changes, Placing, Running, Selecting, Solving, pick
from harness.running.runner import running
from harness.scenario.study import ScenarioLike
from harness.solving.answers import Answers, Outcome, as_answer, root_as_text, whole_number_needed
from harness.solving.cells import Probe, ProbeRunner, Subject, subjects_of
from harness.solving.problem import Problem, read_problem
from harness.solving.search import Search
from harness.solving.type_one_error import NullSettings
from harness.solving.warnings import all_warnings, warnings_about

_MOST_WARNINGS = 20  # that are logged; the answers and the report have all


@documented(
    [
        *pick(Solving),
        *pick(Selecting, "estimators"),
        *pick(Running, "out", "seed", "report"),
        *pick(Placing),
        *pick(Changes, "redo", "accept_code_change", "overwrite"),
    ]
)
def solve(
    scenario: ScenarioLike,
    for_: str,
    between: Sequence[float],
    measure: Any,
    equals: float,
    *,
    max_replicates: int = Solving.max_replicates,
    estimators: Sequence[str] | None = None,
    out: PathLike = Running.out,
    seed: int | None = None,
    report: bool = Running.report,
    workers: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    cluster: PathLike | Mapping[str, Any] | None = None,
    tls: bool | None = Placing.tls,
    progress: bool = True,
    redo: Sequence[str] = (),
    accept_code_change: bool = False,
    overwrite: bool = False,
) -> Answers:
    """Find the value of a parameter at which a measure reaches a goal, such as the sample size for 80% power.

    The replicates are kept in the store ``NAME-solve-PARAMETER.zarr``, so a search resumes, and goes further if it is
    given more replicates.

    Parameters
    ----------
    scenario
        As for `run`. Its own values of the parameter, its ``replicates`` and its ``streams`` are not used.
    {options}
    client
        Run on this `distributed.Client`.
    progress
        Show progress on standard error.

    Returns
    -------
    list of dict
        One for each setting, estimator and target. It has their names, the root as ``value``, with ``lower`` and
        ``upper``, which are None if the goal is out of reach; the whole number that is ``needed``; the ``replicates``,
        and how many ``failed``; any ``type_one_error``; a ``sentence`` for a protocol; and any ``warnings``.

    Raises
    ------
    InputError
        The scenario, the limits or the goal are faulty.
    RunError
        The search could not go on. Finished results are in the store.

    Examples
    --------
    The mean of n exponentials has an RMSE of 1/√n.

    >>> (answer,) = harness.solve(scenario, "n", (5, 500), "rmse", 0.1, estimators=["mean"], progress=False)
    >>> 95 < answer["needed"] < 105
    True
    """
    refuse_url(Path(out))
    asked = {"for_": for_, "between": between, "measure": measure, "equals": equals, "max_replicates": max_replicates}
    problem = read_problem(scenario, build(Solving, asked), between, seed)
    subjects = subjects_of(problem, [estimators] if isinstance(estimators, str) else estimators)
    placement = Placement(Placing(workers=workers, cluster=cluster, scheduler=scheduler, tls=tls), client)
    redo = (redo,) if isinstance(redo, str) else tuple(redo)
    changes = Changes(redo=redo, accept_code_change=accept_code_change, overwrite=overwrite)

    started = time.monotonic()
    path = Path(out) / f"{problem.study.design.name}.zarr"
    with running(problem.study, [path], placement, None, shown=progress) as runner:
        probes = ProbeRunner(problem, runner, changes)
        outcomes = _search(problem, subjects, probes, shown=progress)
    runner.tell_of_work(started)
    answers = Answers(as_answer(problem, each, [*warnings_about(problem, each), *probes.warnings]) for each in outcomes)
    answers.labels = problem.labels
    _log_warnings(all_warnings(problem, outcomes, answers))
    if report:
        from harness.solving.report import render_report

        inform(f"Wrote {write_text(path.with_suffix('.html'), render_report(problem, outcomes, answers, path))}")
    return answers


def _search(problem: Problem, subjects: Sequence[Subject], probes: ProbeRunner, *, shown: bool) -> list[Outcome]:
    """Run every subject's search to its end, and then measure any type I errors."""
    searches = {subject: Search(problem.question, problem.budget) for subject in subjects}

    def probes_of(subject: Subject) -> list[Probe]:
        return [Probe(subject, value, count) for value, count in searches[subject].counts.items()]

    rounds = 0
    while active := [subject for subject in subjects if not searches[subject].is_over]:
        known = probes.measure([probe for subject in active for probe in probes_of(subject)])
        for subject in active:
            searches[subject].take([known[probe].point for probe in probes_of(subject)])
        rounds += 1
        if shown:
            inform(f"Round {rounds}: {_state_in_words(problem, [searches[subject] for subject in active])}")
    if not any(point.replicates for search in searches.values() for point in search.points):
        raise OptionError("measure", f"no estimator gives {problem.measure_name}. Choose another measure.")

    nulls = NullSettings(problem, searches, probes.known)
    null_probes = {}
    for subject, search in searches.items():
        if search.root and not search.is_undetermined:
            needed = whole_number_needed(problem, search)
            null_probes[subject] = nulls.probe_for(
                subject, float(f"{search.root.value:.4g}") if needed is None else needed
            )
    known = probes.measure([each.probe for each in null_probes.values() if each])
    outcomes = []
    for subject, search in searches.items():
        null = null_probes.get(subject)
        measured = [known[probe] for probe in probes_of(subject)]
        outcomes.append(Outcome(subject, search, measured, subject in nulls.subjects, null, null and known[null.probe]))
    return outcomes


def _state_in_words(problem: Problem, searches: Sequence[Search]) -> str:
    """Say how far the searches of a round have come."""
    roots = [search.root for search in searches]
    if len(searches) > 1:
        return f"{sum(map(bool, roots))} of {len(searches)} searches have a first answer."
    if not roots[0]:
        return "the goal is not reached so far."
    return "{} is about {} ({} to {}).".format(problem.parameter, *root_as_text(roots[0]))


def _log_warnings(texts: Sequence[str]) -> None:
    """Give the user the first of the warnings."""
    for text in texts[:_MOST_WARNINGS]:
        warn(text)
    if len(texts) > _MOST_WARNINGS:
        warn(f"There are {len(texts) - _MOST_WARNINGS:,} more warnings, in the report and in each answer's warnings.")
