"""Talk to a batch scheduler: submit, list and cancel the jobs of one run."""

import contextlib
import getpass
import os
import re
import shlex
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from harness.cluster.scripts import job_class
from harness.errors import RunError

_COMMAND_SECONDS = 120

#: The command that lists a user's jobs, one a line with its id first, and the states of no return.
_LISTINGS = {
    "slurm": ("squeue --noheader --name={run} --format='%i %T %r'", {"COMPLETING"}),
    "pbs": ("qstat -u {user}", {"C", "F"}),
    "sge": ("qstat -u {user}", {"Eqw"}),
    "lsf": ("bjobs -w", {"DONE", "EXIT"}),
    "htcondor": ("condor_q -af:j JobStatus", {"3", "4", "5"}),
}


class Queue(NamedTuple):
    scheduler: str
    folder: Path
    run_name: str

    def _call(self, command: list[str], text: str = "") -> str:
        # A driver that is itself a job must not pass its own allocation on to its workers' jobs.
        needed = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
        env = {k: v for k, v in os.environ.items() if not k.startswith("SLURM_") or k.startswith(needed)}
        try:
            how: Any = {"cwd": self.folder, "env": env, "timeout": _COMMAND_SECONDS, "start_new_session": True}
            done = subprocess.run(command, input=text, capture_output=True, text=True, errors="replace", **how)
        except FileNotFoundError:
            raise RunError(
                f"{command[0]} was not found. Run on a machine where {self.scheduler} jobs are submitted."
            ) from None
        except subprocess.TimeoutExpired:
            raise RunError(
                f"{command[0]} gave no answer in {_COMMAND_SECONDS} s. Check that the scheduler is up."
            ) from None
        said = (done.stderr + done.stdout).strip()
        if done.returncode and "No unfinished job found" not in said:
            raise RunError(f"{command[0]} failed, and said:\n{said}")
        return str(done.stdout)

    def submit(self, job: Any) -> str:
        """Submit a dask-jobqueue job, and return its id."""
        script = job.job_script()
        file = f"{job.name}.sh"
        (self.folder / file).write_text(script, "utf-8")
        command = shlex.split(job.submit_command)
        # bsub reads directives only from its standard input.
        answer = self._call(command, script) if self.scheduler == "lsf" else self._call([*command, file])
        try:
            return str(job._job_id_from_submit_output(answer.strip().rpartition("\n")[2]))
        except ValueError:
            raise RunError(f"{command[0]} gave no job id. It said:\n{answer}") from None

    def states(self) -> dict[str, str] | None:
        """The jobs that may yet run, with Slurm's reason for any wait; or None if the scheduler does not say."""
        template, hopeless = _LISTINGS[self.scheduler]
        try:
            lines = self._call(shlex.split(template.format(run=self.run_name, user=shlex.quote(getpass.getuser()))))
        except (RunError, KeyError):
            return None
        states = {}
        for first, *words in filter(None, map(str.split, lines.splitlines())):
            if (job := re.match(r"\d+\.\d+$|\d+", first)) and not hopeless & set(words):
                states[job[0]] = " ".join(words[1:]) if words[:1] == ["PENDING"] and words[1:] != ["None"] else ""
        return states

    def cancel(self, ids: list[str]) -> None:
        if ids:
            with contextlib.suppress(RunError):  # usually because some had ended
                self._call([job_class(self.scheduler).cancel_command, *ids])
