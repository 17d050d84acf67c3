"""Cluster files, and job scripts as text. The directives are those of each scheduler's submit manual."""

import datetime
import subprocess
import sys

import dask.config
import pytest
from cryptography import x509

from harness.cluster.batch import _temporary_credentials
from tests.tools import ROOT, gcomp, write

BASE = "scheduler: slurm\ncores: 4\nmemory: 8GiB\nwalltime: 12:00:00\n"
DRY_RUN = ("run", "t-test", "--dry-run", "--cluster", "cluster.yaml")
AWKWARD = "a b;$(touch ran)'\"`touch ran`%j"


def script(text, *options):
    write("cluster.yaml", text)
    return gcomp(*DRY_RUN, *options).stdout.partition("this script:")[2]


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


def test_lsf_reserves_its_memory_unless_the_user_does(here):
    lsf = BASE.replace("slurm", "lsf")
    assert '#BSUB -R "rusage[mem=8192MB]"' in script(lsf)
    assert script(f"{lsf}directives: ['-R rusage[mem=2000]']").count("rusage") == 1


def test_a_job_asks_for_the_memory_that_its_workers_need(here):
    write("cluster.yaml", BASE.replace("8GiB", "1200MB"))
    ran = gcomp("run", "t-test", "--dry-run", "--cluster", "cluster.yaml")
    assert "line 3: 1200MB is too little" in ran.stderr
    assert "--mem=1908M" in ran.stdout
    assert "--memory-limit 475000000" in ran.stdout


@pytest.mark.slow
def test_scripts_are_made_in_any_thread_and_leave_ctrl_c_alone(here):
    code = """
        import signal, sys
        from concurrent.futures import ThreadPoolExecutor
        from pathlib import Path
        from harness.cluster.file import ClusterFile
        from harness.cluster.scripts import example_script
        signal.signal(signal.SIGINT, signal.default_int_handler)  # which a job in the background starts without
        arguments = (ClusterFile("slurm", 1, "1GB", "1h"), Path())
        assert ThreadPoolExecutor().submit(example_script, *arguments).result() == example_script(*arguments)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    """
    subprocess.run([sys.executable, write("script.py", code)], check=True)


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "sge", "lsf", "htcondor"])
def test_dasks_own_settings_do_not_override_the_cluster_file(here, scheduler):
    text = BASE.replace("slurm", scheduler)
    plain = script(text)
    left_over = {"job-cpu": 1, "ncpus": 1, "mem": 10**9, "resource_spec": "select=1:ncpus=36", "worker-command": "x"}
    left_over |= {"job-directives-skip": ["mem", "Mem"], "job-extra": ["--exclusive"], "env-extra": ["module purge"]}
    with dask.config.set({f"jobqueue.{scheduler}.{key}": value for key, value in left_over.items()}):
        assert script(text) == plain
        assert "in place of these: env-extra, job-cpu" in gcomp(*DRY_RUN).stderr
    assert "Dask has settings" not in gcomp(*DRY_RUN).stderr


def test_dasks_own_settings_fill_gaps_and_are_named(here):
    with dask.config.set({"jobqueue.slurm.queue": "short", "jobqueue.slurm.account": "old"}):
        text = script(f"{BASE}account: new\nskip_directives: [--mem]")
        said = gcomp(*DRY_RUN).stderr
    assert "#SBATCH -p short\n#SBATCH -A new" in text
    assert "#SBATCH --mem" not in text
    assert "The jobs take these: queue: short. The cluster file decides in place of these: account." in said


def test_the_jobs_certificate_allows_for_a_clock_that_is_behind(here):
    with _temporary_credentials(here):
        certificate = x509.load_pem_x509_certificate((here / "tls-cert.pem").read_bytes())
    assert certificate.not_valid_before_utc < datetime.datetime.now(datetime.UTC) - datetime.timedelta(hours=23)
