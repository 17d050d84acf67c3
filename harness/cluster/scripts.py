"""Write the script of a batch job, which starts one Dask worker for each of its cores and connects them to the driver.

dask-jobqueue writes the text, from options that are worked out here from the cluster file. It joins its arguments
without quoting them, so every path is quoted here. Jobs are submitted from their own folder, which keeps paths out of
the directives, where each scheduler has its own rules for them.
"""

import math
import re
import shlex
import signal
import sys
import threading
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from estimators.support.messages import inform
from harness.cluster.dask_settings import settings_for
from harness.cluster.file import ClusterFile
from harness.cluster.local import LOOPBACK
from harness.worker.isolation.supervisor import THREAD_LIMITS

CONNECT_SECONDS = 60  # a worker that cannot reach the driver for this long ends
#: The files in the run's folder that hold the TLS credentials, by Dask's name for each.
CREDENTIALS = {"ca_file": "tls-ca.pem", "cert": "tls-cert.pem", "key": "tls-key.pem"}

_JOB_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob", "htcondor": "HTCondorJob"}


class Script(NamedTuple):
    """The script of one job, ready to be written and submitted."""

    file: str  # its name in the run's folder
    text: str
    command: list[str]  # the command that submits it, without the file
    remark: str = ""  # on the user's own settings for dask-jobqueue, if there are any


def _job_class(scheduler: str) -> Any:
    """Return dask-jobqueue's class for the jobs of this scheduler.

    Importing dask-jobqueue makes Ctrl-C exit with status 0, so the signal's handler is put back.
    """
    handler = signal.getsignal(signal.SIGINT)
    module = import_module(f"dask_jobqueue.{scheduler}")
    if signal.getsignal(signal.SIGINT) is not handler:
        signal.signal(signal.SIGINT, signal.default_int_handler if handler is None else handler)
    return getattr(module, _JOB_CLASSES[scheduler])


def _scheduler_options(cluster: ClusterFile, title: str) -> dict[str, Any]:
    """Return the arguments of dask-jobqueue's job class that differ among the schedulers."""
    assert cluster.cores is not None
    seconds = cluster.walltime_seconds
    megabytes = math.ceil(cluster.memory_bytes / 2**20)
    directives = list(cluster.directives)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    common = {"queue": cluster.queue, "walltime": clock, "job_extra_directives": directives}
    if cluster.scheduler == "slurm":
        return common | {"account": cluster.account, "job_mem": f"{megabytes}M"}
    if cluster.scheduler == "pbs":
        common["job_extra_directives"] = ["-S /bin/bash", *directives]
        return common | {"account": cluster.account, "resource_spec": cluster.resource_spec}
    if cluster.scheduler == "lsf":  # whose times are hours and minutes
        minutes = math.ceil(seconds / 60)
        if not any(re.search(r"rusage\[[^]]*\bmem\b", line) for line in directives):  # -M limits, but reserves nothing
            common["job_extra_directives"] = [f'-R "rusage[mem={megabytes}MB]"', *directives]
        return common | {"project": cluster.account, "walltime": f"{minutes // 60:02}:{minutes % 60:02}"}
    if cluster.scheduler == "sge":  # which counts memory for each slot, and cores by a parallel environment
        slots = [f"-pe {cluster.parallel_environment or 'smp'} {cluster.cores}"] if cluster.cores > 1 else []
        memory = f"mem_free={math.ceil(cluster.memory_bytes / cluster.cores / 2**20)}M"
        common["job_extra_directives"] = ["-S /bin/bash", *slots, *directives]
        return common | {"project": cluster.account, "resource_spec": cluster.resource_spec or memory}
    # What remains is HTCondor, whose directives are pairs of a key and a value.
    entries = {"transfer_executable": "false", "allowed_execute_duration": str(seconds), "batch_name": title}
    entries |= {"accounting_group": str(cluster.account)} if cluster.account else {}
    entries |= {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in directives)}
    return {"disk": cluster.disk or "1GB", "job_extra_directives": entries}


def make_script(cluster: ClusterFile, address: str, folder: Path, title: str, name: str) -> Script:
    """Return the script of a job whose workers connect to the driver at `address`.

    The scheduler knows the job as `title`. Its workers are called `name`, or `name`-0, `name`-1 and so on. `folder` is
    the run's, and holds its keys and logs.
    """
    arguments = (cluster, address, folder.resolve(), Path.cwd(), title, name)
    if threading.current_thread() is threading.main_thread() or "dask_jobqueue" in sys.modules:
        return _script(*arguments)
    from loky import get_reusable_executor  # as no other thread of this process can import dask-jobqueue

    script: Script = get_reusable_executor(1).submit(_script, *arguments).result()
    return script


def _script(cluster: ClusterFile, address: str, folder: Path, working_folder: Path, title: str, name: str) -> Script:
    """Build the script for `make_script`, in a thread that can import dask-jobqueue.

    The job sends its output to its log, moves to the driver's `working_folder`, runs the cluster file's `setup`, limits
    the numerical libraries to one thread, and starts its workers.
    """
    import dask.config

    condor = cluster.scheduler == "htcondor"

    def literal(text: str) -> str:
        return text.replace("$", "$(DOLLAR)") if condor else text  # HTCondor expands macros before any shell does

    def quoted(value: object) -> str:
        return literal(shlex.quote(str(value)))

    # Dask moves each worker's lifetime by up to the stagger either way, so that they do not all retire at once.
    stagger = min(cluster.lifetime_seconds // 20, 120)
    arguments = ["--lifetime", f"{cluster.lifetime_seconds - stagger}s", "--lifetime-stagger", f"{stagger}s"]
    arguments += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    for role, file in CREDENTIALS.items():
        arguments += [f"--tls-{role.replace('_', '-')}", quoted(folder / file)]
    setup = list(cluster.setup)
    if condor:  # which puts all the lines on one, where a comment would swallow the rest
        setup = [f"eval {quoted(line)}" for entry in setup for line in entry.splitlines()]
    limits = " ".join(f"{variable}=1" for variable in THREAD_LIMITS)
    prologue = [
        f"exec >>{quoted(folder / f'{name}.log')} 2>&1",
        f"cd {quoted(working_folder)}",
        *setup,
        *([f"export GCOMP_RSCRIPT={quoted(cluster.rscript)}"] if cluster.rscript else []),
        f"export {limits}",
    ]
    options: dict[str, Any] = {"log_directory": "."} | _scheduler_options(cluster, title)
    if cluster.scheduler == "slurm" and set("%\\") & set(str(folder)):  # it expands these even in the working folder
        options |= {"log_directory": None, "job_extra_directives": ["-o /dev/null", *cluster.directives]}
    # A subclass replaces dask-jobqueue's own memory limit for each worker, which sets nothing aside for the job.
    with_our_limit = {"worker_process_memory": cluster.bytes_for_each_worker}
    job_class = type("Job", (_job_class(str(cluster.scheduler)),), with_our_limit)
    settings = settings_for(cluster)
    dask.config.set({"jobqueue.gcomp": settings.values})  # a section of our own, which nothing else reads
    job = job_class(
        config_name="gcomp",
        scheduler=quoted(address),
        name=name,
        job_name=title,
        cores=cluster.cores,
        processes=cluster.cores,
        memory=f"{cluster.memory_bytes}B",
        # -P keeps the working folder, which may hold an estimators.py, out of the way of imports.
        python=f"{quoted(Path(cluster.python).expanduser() if cluster.python else sys.executable)} -P",
        protocol="tls",
        interface=cluster.interface,
        death_timeout=CONNECT_SECONDS,
        job_script_prologue=prologue,
        worker_extra_args=arguments,
        job_directives_skip=list(cluster.skip_directives),
        **options,
    )
    if condor:
        job.executable = "/bin/bash"
    command = shlex.split(job.submit_command)
    return Script(file=f"{name}.sh", text=job.job_script(), command=command, remark=settings.remark)


def announce_dask_settings(script: Script) -> None:
    """Tell the user which of their own settings for dask-jobqueue went into a script, and which did not."""
    if script.remark:
        inform(script.remark)


def example_script(cluster: ClusterFile, out: Path) -> str:
    """Return the text of a job's script for a dry run, with placeholders for the driver's address and the run."""
    script = make_script(cluster, "tls://DRIVER:PORT", out / "jobs" / "RUN", "gcomp-RUN", "job1")
    announce_dask_settings(script)
    return script.text
