"""Real jobs, on the sandbox of deploy/slurm-sandbox.sh. They are never sent to any other Slurm."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import harness
from tests.harness.slow_study import STORE, finished
from tests.harness.usercode.mixed_study import mixed_study
from tests.tools import GCOMP, ROOT, assert_same_results, finish, gcomp, spawn, wait_for, write

CONFIGURATION = Path(os.environ.get("SLURM_CONF", "/absent"))
pytestmark = [
    pytest.mark.slurm,
    pytest.mark.skipif(
        not CONFIGURATION.exists() or "ClusterName=sandbox" not in CONFIGURATION.read_text(),
        reason='no Slurm here: eval "$(deploy/slurm-sandbox.sh start)"',
    ),
]
RUN = ("run", "study.yaml", "--no-report", "--cluster", "cluster.yaml")


def cluster(more=""):
    keys = {"cores": 1, "jobs": 2, "walltime": "00:10:00"}
    lines = [f"{key}: {value}" for key, value in keys.items() if f"{key}:" not in more]
    return write("cluster.yaml", "\n".join(["scheduler: slurm", "memory: 1GB", "interface: lo", *lines, more]))


def queue():
    """The ids of this test's jobs."""
    lines = subprocess.check_output(["squeue", "--all", "--noheader", "--format=%i %Z"], text=True).splitlines()
    return [line.split()[0] for line in lines if Path(line.partition(" ")[2]).is_relative_to(Path.cwd())]


@pytest.fixture(autouse=True)
def leaves_the_queue_empty(here):
    yield
    if left := queue():
        subprocess.run(["scancel", *left], check=False)
    assert not left


def test_a_bundled_study_is_bit_identical(here):
    out, options = "a b;$x 'q' %j", ["heterogeneity-strength", "--replicates", 40, "--no-report"]
    said = finish(spawn("run", *options, "--cluster", cluster("cores: 2\njobs: 1"), "--out", out)).stderr
    assert "1 job queued or starting" in said
    gcomp("run", *options)
    assert_same_results(f"{out}/heterogeneity-strength.zarr", "results/heterogeneity-strength.zarr")
    assert not list(here.rglob("*.pem"))


@pytest.mark.slow
def test_a_search_keeps_its_job_for_all_its_rounds(here):
    search = ["solve", "cluster-trial", "--for", "n_clusters", "--between", "6,200", "--measure", "power"]
    search += ["--equals", 0.8, "--max-replicates", 800, "--no-report", "--format", "json"]
    in_jobs = finish(spawn(*search, "--cluster", cluster("cores: 2\njobs: 1"), "--out", "queued"))
    assert in_jobs.stdout == gcomp(*search).stdout
    assert len(list(here.glob("queued/jobs/*/job*.sh"))) == 1


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_a_study_in_r_and_python_is_bit_identical(here):
    mixed_study()
    rscript = write("other R/Rscript", f'#!/bin/sh\ntouch "{here}/used"\nexec "{shutil.which("Rscript")}" "$@"\n')
    rscript.chmod(0o700)
    cluster(f"rscript: {rscript.resolve()}")
    finish(spawn(*RUN))
    assert (here / "used").exists()
    assert_same_results(STORE, harness.run("study.yaml", "undisturbed", report=False))


@pytest.mark.slow
def test_a_cancelled_job_costs_nothing_and_strangers_cannot_connect(study, here):
    cluster()
    process = spawn(*RUN)
    address = re.search(r"tls://\S+(?=\. )", process.stderr.readline())[0]
    wait_for(finished)
    (folder,) = here.glob("results/jobs/*")
    assert {path.stat().st_mode & 0o777 for path in [folder, *folder.glob("*.pem")]} == {0o700, 0o600}
    ours = [p for p in psutil.process_iter(["cwd"]) if p.info["cwd"] == str(here)]
    assert {c.laddr.ip for p in ours for c in p.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}

    def connects(address, security):
        code = f"from distributed import Client, Security; Client({address!r}, security={security}, timeout=2).close()"
        return (
            subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=folder, check=False).returncode == 0
        )

    keys = (
        "Security(tls_ca_file='tls-ca.pem', tls_client_cert='tls-cert.pem', tls_client_key='tls-key.pem', "
        "require_encryption=True)"
    )
    assert connects(address, keys)
    assert not connects(address, "Security.temporary()")
    assert not connects(address, "Security(tls_ca_file='tls-ca.pem')")
    assert not connects(address.replace("tls", "tcp"), None)
    subprocess.run(["scancel", *queue()], check=True)
    (here / "slow").unlink()
    finish(process)
    assert (folder / "job3.sh").exists()
    assert finished() == 3000
    study()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("queue: absent", "invalid partition"),
        ("setup: ['echo no such module; exit 1']", "no such module"),
        ("python: /absent", "No such file"),
    ],
)
@pytest.mark.slow
def test_jobs_that_cannot_start_end_the_run(here, more, message):
    assert message in finish(spawn("run", "t-test", "--cluster", cluster(more)), expect=1).stderr


@pytest.mark.slow
def test_ctrl_c_cancels_jobs_that_are_still_queued(study):
    cluster("directives: [--hold]")
    process = spawn(*RUN)
    assert any("2 jobs queued or starting: JobHeld" in line for line in process.stderr)
    subprocess.run(["scancel", *(first := queue())], check=True)
    wait_for(lambda: len(set(queue()) - set(first)) == 2)  # they are replaced
    process.send_signal(signal.SIGINT)
    finish(process, expect=130)


@pytest.mark.slow
def test_a_study_outlasts_its_workers(study, here):
    cluster("lifetime: 6s\njobs: {min: 1, max: 2}")
    finish(spawn(*RUN), timeout=300)
    assert len(list(here.glob("results/jobs/*/job*.sh"))) > 3
    assert finished() == 3000
    study()


@pytest.mark.slow
def test_workers_end_when_the_driver_is_killed(study):
    cluster()
    process = spawn(*RUN)
    wait_for(finished)
    process.kill()
    wait_for(lambda: not queue(), 120)
    study()


@pytest.mark.slow
def test_the_driver_runs_as_a_job_and_requeues_itself(study, here):
    cluster()
    env = os.environ | {"PATH": f"{Path(GCOMP).parent}:{os.environ['PATH']}"}
    job = subprocess.check_output(
        ["sbatch", "--parsable", ROOT / "deploy/driver.sbatch", *RUN[1:]], env=env, text=True
    ).strip()
    wait_for(finished)
    subprocess.run(["scancel", "--batch", "--signal=USR1", job], check=True)
    wait_for(lambda: "PENDING" in subprocess.check_output(["squeue", "-j", job, "--format=%T"], text=True))
    assert queue() == [job]
    (here / "slow").unlink()
    wait_for(lambda: not queue(), 240)
    assert not (harness.open_store(STORE)["status"] == 0).any()
    study()


def standing_in(here, **lines):
    """An environment in which these commands run some shell lines, where `real` is the true command."""
    for name, line in lines.items():
        script = f'#!/bin/bash\nreal() {{ {shutil.which(name)} "$@"; }}\necho "$@" >>{here}/{name}.calls\n{line}'
        write(here / "bin" / name, script).chmod(0o755)
    return os.environ | {"PATH": f"{here / 'bin'}:{os.environ['PATH']}"}


@pytest.fixture
def hidden_partition():
    name = f"hidden{os.getpid()}"
    subprocess.run(["scontrol", "create", f"PartitionName={name}", "Nodes=ALL", "Hidden=YES"], check=True)
    yield name
    subprocess.run(["scontrol", "delete", f"PartitionName={name}"], check=False)


@pytest.mark.slow
def test_queued_jobs_are_followed_whatever_hides_them_from_a_listing(study, here, hidden_partition):
    """Root sees hidden partitions, so the stand-in hides this one as Slurm would from others."""
    cluster(f"jobs: 1\nqueue: {hidden_partition}\ndirectives: [--job-name=mine, --hold]")
    env = standing_in(here, squeue='[[ " $* " == *" --all "* ]] && real "$@" || real --partition=main "$@"')
    (here / "slow").unlink()
    process = spawn(
        *RUN, env=env | {"SQUEUE_STATES": "RUNNING", "SQUEUE_PARTITION": "main", "SCANCEL_STATE": "PENDING"}
    )
    first = wait_for(queue)
    wait_for(lambda: (here / "squeue.calls").exists() and len((here / "squeue.calls").read_text().splitlines()) > 3)
    assert queue() == first
    subprocess.run(["scontrol", "release", *first], check=True)
    finish(process)
    assert len(list(here.glob("results/jobs/*/job*.sh"))) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "made",
    [
        "",
        'real "$@" >/dev/null;',
        '(until [ -e job2.log ]; do sleep 1; done; real --hold "$@"; touch came) >/dev/null 2>&1 &',
    ],
    ids=["no job", "a job", "a late job"],
)
def test_a_socket_that_times_out_costs_no_run_and_leaves_no_job(study, here, made):
    cluster("jobs: 1")
    fault = "echo 'error: Socket timed out on send/recv operation' >&2; exit 1"
    once = '[ -e "$0.failed" ] || {{ touch "$0.failed"; {} }}; real "$@"'
    env = standing_in(
        here, sbatch=once.format(f"{made} {fault};"), squeue=once.format(f"{fault};"), scancel=once.format(f"{fault};")
    )
    process = spawn(*RUN, env=env)
    wait_for(finished)
    wait_for(lambda: "came" not in made or list(here.rglob("came")))
    (here / "slow").unlink()
    assert "Trying again in a moment" in finish(process).stderr
    assert len(list(here.glob("results/jobs/*/job*.log"))) == 1
    assert finished() == 3000


@pytest.mark.slow
def test_a_job_on_another_cluster_is_never_taken_for_one_here(study, here):
    """One node has one cluster, so the stand-ins play another, and refuse to speak of its jobs without its name."""
    cluster("jobs: 1\ndirectives: [--hold]")
    only_there = '''[[ " $* " == *" --clusters=c2 "* ]] || { touch astray; exit 1; }
for word; do [ "$word" = --clusters=c2 ] || others+=("$word"); done; real "${others[@]}"'''
    env = standing_in(here, sbatch='echo "$(real "$@") on cluster c2"', squeue=only_there, scancel=only_there)
    process = spawn(*RUN, env=env)
    assert any("JobHeld" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    finish(process, expect=130)
    assert not list(here.rglob("astray"))


@pytest.mark.slow
def test_a_job_keeps_within_its_memory(here):
    """Some calls are too large, some only seem so, and others leak. The sandbox itself enforces no limit."""
    write(
        "f.py",
        """
        import multiprocessing, time
        import numpy as np
        kept = []
        def generate(rng): return rng.random(), 0.5
        def greedy(data):
            if data < 0.02:
                held = np.ones(200_000_000)
                time.sleep(5)
            elif data > 0.99:  # forks share their parent's array
                held = np.ones(12_000_000)
                with multiprocessing.get_context("fork").Pool(4) as pool:
                    pool.map(time.sleep, [6] * 4)
            return data
        def leaky(data):
            kept.append(np.ones(1_000_000))
            time.sleep(0.01)
            return data
        """,
    )
    write("study.yaml", "process: f.py:generate\nestimators: [f.py:greedy, f.py:leaky]\nreplicates: 150")
    write("cluster.yaml", "{scheduler: slurm, cores: 1, memory: 500MB, walltime: 10m, interface: lo}")
    assert "over the worker's memory limit of 400 MB" in " ".join(finish(spawn(*RUN)).stdout.split())
    store = harness.open_store(STORE)
    too_large = store["estimate"].sel(estimator="leaky") < 0.02
    assert too_large.any() and (store["estimate"] > 0.99).any()
    assert ((store["status"] == 2).values == [too_large.values, [False] * 150]).all()
