"""The schedulers' commands, as stand-ins that answer as their manuals say; and the riding out of their faults."""

import os
import shlex

import pytest

from harness import RunError
from harness.cluster import submitter
from harness.cluster.queue import JobId, JobStatus
from harness.cluster.schedulers import QUEUES
from harness.cluster.scripts import Script
from tests.tools import write

TIMED_OUT = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1"


@pytest.fixture
def commands(here, monkeypatch):
    """Make stand-ins from shell lines. Returns a function that gives the calls so far."""
    monkeypatch.setenv("PATH", f"{here / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(submitter, "RETRY_SECONDS", (0,) * 3)
    monkeypatch.setattr(submitter, "_CLOSING_SECONDS", (0,) * 4)
    monkeypatch.setattr(submitter, "_TIDYING_SECONDS", 0)

    def make(**lines):
        for name, line in lines.items():
            write(here / "bin" / name, f'#!/bin/sh\necho {name} "$@" >>calls\n{line}').chmod(0o755)
        return lambda name: [line for line in (here / "calls").read_text().splitlines() if line.startswith(name)]

    return make


def says(text):
    return f"printf '%s\\n' {shlex.quote(text)}"


def submitter_of(here, command="sbatch", scheduler="slurm", directives=()):
    return submitter.JobSubmitter(
        QUEUES[scheduler](here, "gcomp-0a1b2c3d", directives), lambda name: Script(f"{name}.sh", "", [command])
    )


@pytest.mark.parametrize(
    ("scheduler", "answer", "job"),
    [
        ("slurm", "Quota: 12\nSubmitted batch job 71", ("71", "")),
        ("slurm", "Submitted batch job 71 on cluster c2", ("71", "c2")),
        ("slurm", "71;c2", ("71", "c2")),
        ("pbs", "71.head.site", ("71", "head.site")),
        ("sge", 'Your job 71 ("gc1b2c3d-1") has been submitted', ("71", "")),
        ("sge", "71", ("71", "")),
        ("lsf", "Job <71> is submitted to queue <q2>.", ("71", "")),
        ("htcondor", "Submitting job(s).\n1 job(s) submitted to cluster 71.", ("71", "")),
    ],
)
def test_the_id_is_read_with_its_cluster(here, commands, scheduler, answer, job):
    commands(submit=says(answer))
    assert submitter_of(here, "submit", scheduler).submit() == ("job1", job)


IN_ERROR = "job-ID prior name user state\n71 0.5 gc EVE qw\n72 0.5 gc me Eqw"
ERROR_REASON = "error reason    1:          10/02/2026 can't chdir to /x"


@pytest.mark.parametrize(
    ("scheduler", "lines", "reason"),
    [
        ("slurm", {"squeue": says("CLUSTER: c2\n71 PENDING None\n72 OUT_OF_MEMORY OutOfMemory")}, "OUT_OF_MEMORY"),
        ("pbs", {"qstat": says("Job id Name User Time S Queue\n71.head gc C 0 Q F\n72.head gc me 0 F q")}, ""),
        (
            "sge",
            {"qstat": f'[ "$1" = -j ] && {says(ERROR_REASON)} || {says(IN_ERROR)}'},
            "in error: 10/02/2026 can't chdir to /x",
        ),
        ("lsf", {"bjobs": says("71 me PEND\n72 me EXIT") + "; echo 'Job <73> is not found' >&2; exit 255"}, ""),
        (
            "htcondor",
            {"condor_q": says("71.0 1 undefined undefined\n72.0 5 34 Job has gone over memory")},
            "held: Job has gone over memory",
        ),
    ],
)
def test_listings_are_understood(here, commands, scheduler, lines, reason):
    commands(**lines)
    statuses = submitter_of(here, scheduler=scheduler).queue.statuses([JobId("71"), JobId("72"), JobId("73")])
    assert statuses == {
        JobId("71"): JobStatus(True),
        JobId("72"): JobStatus(False, reason, scheduler in ("sge", "htcondor")),
    }


def test_a_job_is_followed_and_cancelled_on_its_own_cluster(here, commands):
    calls = commands(squeue="", scancel="")
    submitter_of(here).close([JobId("7", "c2"), JobId("8"), JobId("9", "c2")])
    assert calls("scancel") == ["scancel --clusters=c2 7 9", "scancel 8"]
    assert ["--clusters=c2" in call for call in calls("squeue")] == [True, False]


def test_a_submission_that_timed_out_but_made_a_job_is_not_repeated(here, commands):
    calls = commands(sbatch=TIMED_OUT, squeue=TIMED_OUT)
    ours = submitter_of(here, directives=["-M c1,c2"])
    assert [ours.submit(), ours.submit()] == [None, None]
    commands(squeue=f'case "$*" in *=c2*) {says("5 /other/job1.sh")} "6 {here}/job1.sh";; esac')
    assert ours.submit() == ("job1", ("6", "c2"))
    assert len(calls("sbatch")) == 1


def test_a_job_that_turns_up_after_its_replacement_is_cancelled(here, commands):
    calls = commands(sbatch=TIMED_OUT, squeue="", scancel="")
    ours = submitter_of(here)
    assert ours.submit() is None
    commands(sbatch=says("Submitted batch job 7"))
    assert ours.submit() == ("job2", ("7", ""))
    commands(squeue=says(f"6 {here}/job1.sh"))
    ours.tidy()
    assert calls("scancel") == ["scancel 6"]


def test_a_fault_that_lasts_ends_the_run_and_its_unconfirmed_job_is_still_cancelled(here, commands):
    calls = commands(sbatch=TIMED_OUT, squeue=TIMED_OUT, scancel="")
    ours = submitter_of(here)
    with pytest.raises(RunError, match="Socket timed out"):
        while ours.submit() is None:
            pass
    commands(squeue=f'grep -q scancel calls || {says(f"6 {here}/job1.sh")} | sed "s/^6 /6 PENDING /"')
    ours.close([])
    assert (len(calls("sbatch")), calls("scancel")) == (1, ["scancel 6"])


def test_cancelling_is_tried_again_and_what_is_left_is_named(here, commands, caplog):
    calls = commands(scancel=TIMED_OUT, squeue=says("7 PENDING Priority"))
    submitter_of(here).close([JobId("7", "c2")])
    assert len(calls("scancel")) > 1
    assert "To cancel them: scancel --clusters=c2 7" in caplog.text


def test_a_held_job_is_cancelled_until_it_has_gone(here, commands):
    calls = commands(
        condor_rm="[ -e tried ] && touch gone; touch tried; exit 1", condor_q=f"[ -e gone ] || {says('7.0 5 34 x')}"
    )
    submitter_of(here, scheduler="htcondor").close([JobId("7")])
    assert len(calls("condor_rm")) == 2


def test_a_rejection_is_told_and_is_not_tried_again(here, commands):
    commands(qsub="echo 'the parallel environment smp does not exist' >&2; exit 1")
    with pytest.raises(RunError, match="smp does not exist"):
        submitter_of(here, "qsub", "sge").submit()


def test_a_job_that_seemed_to_be_rejected_is_cancelled_at_the_end(here, commands):
    calls = commands(sbatch="echo 'an unheard-of fault' >&2; exit 1", scancel="")
    commands(squeue=f'case "$*" in *--user*) {says(f"6 {here}/job1.sh")};; esac')
    ours = submitter_of(here)
    with pytest.raises(RunError, match="unheard-of"):
        ours.submit()
    ours.close([])
    assert calls("scancel") == ["scancel 6"]
