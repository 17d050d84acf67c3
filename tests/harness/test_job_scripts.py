"""Cluster files, and job scripts as text. The directives are those of each scheduler's submit manual."""

import shlex
import subprocess

import pytest

from harness.cluster.queue import Queue
from tests.tools import ROOT, gcomp, write

BASE = "scheduler: slurm\ncores: 4\nmemory: 8GiB\nwalltime: 12:00:00\n"
AWKWARD = "a b;$(touch ran)'\"`touch ran`%j"


def script(text, *options):
    write("cluster.yaml", text)
    return gcomp("run", "t-test", "--dry-run", "--cluster", "cluster.yaml", *options).stdout.partition("this script:")[
        2
    ]


@pytest.mark.parametrize(
    ("scheduler", "lines"),
    [
        (
            "slurm",
            [
                "#SBATCH -p long",
                "#SBATCH -A me",
                "#SBATCH --cpus-per-task=4",
                "#SBATCH --mem=8192M",
                "#SBATCH -t 12:00:00",
                "#SBATCH -x y",
            ],
        ),
        (
            "pbs",
            [
                "#PBS -q long",
                "#PBS -A me",
                "#PBS -l select=1:ncpus=4:mem=8192MB",
                "#PBS -l walltime=12:00:00",
                "#PBS -x y",
            ],
        ),
        (
            "sge",
            [
                "#$ -q long",
                "#$ -P me",
                "#$ -pe smp 4",
                "#$ -l mem_free=2048M",
                "#$ -l h_rt=12:00:00",
                "#$ -S /bin/bash",
                "#$ -x y",
            ],
        ),
        (
            "lsf",
            [
                "#BSUB -q long",
                '#BSUB -P "me"',
                "#BSUB -n 4",
                '#BSUB -R "span[hosts=1]"',
                "#BSUB -W 12:00",
                "#BSUB -x y",
            ],
        ),
        (
            "htcondor",
            ["accounting_group = me", "MY.DaskWorkerCores = 4", "allowed_execute_duration = 43200", "x = y", "Queue"],
        ),
    ],
)
def test_directives(here, scheduler, lines):
    more = "directives: [x = y]" if scheduler == "htcondor" else "queue: long\ndirectives: [-x y]"
    text = script(f"{BASE.replace('slurm', scheduler)}account: me\ninterface: ib0\nsetup: [module load gcc]\n{more}")
    assert set(lines) <= set(text.splitlines())
    for piece in (
        "--nthreads 1",
        "--nworkers 4",
        "--lifetime 42480s",
        "--interface ib0",
        "--tls-key",
        "OMP_NUM_THREADS=1",
        "module load gcc",
    ):
        assert piece in text
    assert script((ROOT / "deploy" / f"{scheduler}.yaml").read_text())


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "sge", "lsf", "htcondor"])
def test_paths_stay_text_when_the_script_is_run(here, scheduler):
    python = write(here / AWKWARD / "python", '#!/bin/sh\nprintf "%s\\n" "$@"')
    python.chmod(0o755)
    folder = here / AWKWARD / "jobs" / "RUN"
    folder.mkdir(parents=True)
    quoted = str(python).replace("'", "''")
    text = script(
        f"{BASE.replace('slurm', scheduler)}python: '{quoted}'\nsetup: ['true # a comment']", "--out", AWKWARD
    )
    assert not any("touch" in line for line in text.splitlines() if line.startswith("#"))
    if scheduler == "htcondor":  # undo its quoting: doubled quotes, and a macro for the dollar sign
        text = text.partition("Arguments = \"-c '")[2].partition("'\"\n")[0]
        assert "$" not in text.replace("$(DOLLAR)", "")
        text = text.replace('""', '"').replace("''", "'").replace("$(DOLLAR)", "$")
    subprocess.run(["bash", "-c", text], check=True)
    assert str(folder / "tls-key.pem") in (folder / "job1.log").read_text().splitlines()
    assert not list(here.rglob("ran"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cores", "cpus", "line 2: unknown key 'cpus'"),
        ("slurm", "torque", "line 1: scheduler is 'torque'"),
        ("8GiB", "8", "line 3: memory is 8. Write it with a unit"),
        ("12:00:00", "12:00", "line 4: walltime is '12:00'"),
        ("12:00:00", "720", "line 4: walltime is 720"),
        ("12:00:00", "1h\nlifetime: 2h", "line 5: lifetime is not below walltime"),
        ("12:00:00", "1h\njobs: {min: 5, max: 2}", "line 5: the least number"),
        ("12:00:00", '1h\nqueue: "a\\nrm x"', "line 5: queue is"),
        ("12:00:00", "1h\ndirectives: ['#SBATCH -x y']", "line 5: '#SBATCH -x y' is not a directive"),
    ],
)
def test_faults_in_a_cluster_file(here, old, new, message):
    write("cluster.yaml", BASE.replace(old, new))
    assert f"cluster.yaml, {message}" in gcomp("run", "t-test", "--cluster", "cluster.yaml", expect=2).stderr


@pytest.mark.parametrize(
    ("scheduler", "command", "listing", "live"),
    [
        ("pbs", "qstat", "Job ID Username Queue S\n------\n71.head me q Q --\n72.head me q C --", "71"),
        ("sge", "qstat", "job-ID prior name state\n-----\n  71 0.5 gcomp me qw\n  72 0.5 gcomp me Eqw", "71"),
        ("lsf", "bjobs", "JOBID USER STAT\n71 me PEND normal\n72 me EXIT normal", "71"),
        ("htcondor", "condor_q", "71.0 1\n72.0 5", "71.0"),
    ],
)
def test_listings_of_the_queue_are_understood(here, monkeypatch, scheduler, command, listing, live):
    write(command, f"#!/bin/sh\necho {shlex.quote(listing)}").chmod(0o755)
    monkeypatch.setenv("PATH", str(here))
    assert list(Queue(scheduler, here, "run").states()) == [live]
