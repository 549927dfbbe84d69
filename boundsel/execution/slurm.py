"""Keeping a number of SLURM jobs with Dask workers in the queue, for as long as a call lasts.

dask-jobqueue gives the scheduler, its TLS and the job script. The jobs are counted here, because
its own `scale` does not replace one that has reached its wall time.
"""

import math
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from boundsel.errors import InputError, listing
from boundsel.fitting.interface import Notify
from boundsel.problem.job_settings import JobSettings

POLL_SECONDS = 5.0
MOST_FAILURES = 3  # of jobs in a row, while no worker is there
# It outlives this process, so that the jobs are cancelled however that ends.
_CANCELLER = 'trap "" HUP INT TERM; read -r line; scancel --name="$1"; rm -f -- "$1"/*.pem'


class Queue:
    def __init__(self, settings: JobSettings, notify: Notify) -> None:
        if missing := [name for name in ("sbatch", "squeue", "scancel") if not shutil.which(name)]:
            raise InputError(f"--slurm needs {listing(missing)}. Run it on a login node.")
        self._settings, self._notify = settings, notify
        self._jobs: set[str] = set()
        self._served: set[str] = set()  # jobs whose worker has connected
        self._failures: list[str] = []
        self._polled = -math.inf
        self.why_empty, self.pending = "", True
        with ExitStack() as stack:
            self._open(stack)
            self.close = stack.pop_all().close

    def _open(self, stack: ExitStack) -> None:
        """The job script names files by their path from here, so it holds no text but ours."""
        try:
            handler = signal.getsignal(signal.SIGINT)
            from dask_jobqueue import SLURMCluster

            if signal.getsignal(signal.SIGINT) is not handler:  # importing it takes over Ctrl-C
                signal.signal(signal.SIGINT, handler)
            self._name = Path(tempfile.mkdtemp(prefix="boundsel-slurm-", dir=".")).name
        except ImportError:
            raise InputError("--slurm needs boundsel's 'cluster' extra. Install that.") from None
        except OSError as error:
            raise InputError(
                f"--slurm cannot write its logs in this folder ({error.strerror}). "
                "Change to one that the nodes share."
            ) from None
        self._folder, settings = Path(self._name).resolve(), self._settings
        stack.callback(self._tidy)
        try:
            self.cluster = SLURMCluster(
                queue=settings.partition,
                account=settings.account,
                cores=settings.cores,
                processes=1,  # each of its threads starts a process
                memory=settings.memory,
                walltime=settings.minutes,
                interface=settings.interface,
                job_name=self._name,
                job_extra_directives=[f"--qos={settings.qos}"] if settings.qos else None,
                python=f"{shlex.quote(sys.executable)} -P",
                nanny=False,
                worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
                log_directory=self._name,
                security=self._security(),
                scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
        except (ImportError, ValueError, RuntimeError) as error:
            raise InputError(f"--slurm: the scheduler did not start. {error}") from None
        stack.callback(self.cluster.close)
        self._script = self.cluster.job_script().replace("dummy-name", '"$SLURM_JOB_ID"')
        canceller = ["sh", "-c", _CANCELLER, "sh", self._name]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        stack.enter_context(
            subprocess.Popen(canceller, stdin=subprocess.PIPE, start_new_session=True, **quiet)  # type: ignore[call-overload]
        )
        self.tend(())

    def _security(self) -> Any:
        """Keys for this call alone. The workers' are in the folder, which only its owner reads."""
        from distributed import Security

        security = Security.temporary()
        for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
            (path := Path(self._name, f"{name}.pem")).write_text(getattr(security, name))
            setattr(security, name, str(path))
        return security

    def tend(self, connected: Collection[str]) -> None:
        """Replace the jobs that have ended. A worker is named by its job."""
        self._served.update(connected)
        if connected:
            self._failures.clear()
        if time.monotonic() < self._polled + POLL_SECONDS:
            return
        self._polled = time.monotonic()
        if (states := self._states()) is None:
            return
        for job in sorted(self._jobs - states.keys() - self._served):
            self._failures.append(f"SLURM job {job} ended before its worker came. {self._log(job)}")
            self._notify(self._failures[-1])
        if len(self._failures) >= max(MOST_FAILURES, self._settings.jobs) and not connected:
            raise InputError(f"{len(self._failures)} jobs in a row failed. {self._failures[-1]}")
        self._jobs = set(states)
        while len(self._jobs) < self._settings.jobs and (job := self._submit()):
            self._jobs.add(job)
            states[job] = "PENDING", "just submitted"
        reasons = sorted({reason for state, reason in states.values() if state == "PENDING"})
        self.pending = not self._jobs <= self._served
        self.why_empty = (
            f"The SLURM jobs are queued ({listing(reasons)})."
            if reasons
            else "The SLURM jobs are running, and their workers are starting."
        )

    def _states(self) -> dict[str, tuple[str, str]] | None:
        """Of the jobs that have not ended, with SLURM's reason. None if it does not answer."""
        done = _call("squeue", "--noheader", f"--name={self._name}", "--format=%i|%T|%r")
        if done.returncode:
            self.why_empty = f"squeue fails: {done.stderr.strip()[-300:]}"
            if not self._jobs:
                raise InputError(f"--slurm: {self.why_empty}")
            return None
        rows = (line.strip().split("|", 2) for line in done.stdout.splitlines() if "|" in line)
        return {job: (state, reason) for job, state, reason in rows if state != "COMPLETING"}

    def _submit(self) -> str:
        """Once a job has run, a refusal is taken to pass."""
        done = _call("sbatch", "--parsable", script=self._script)
        if not done.returncode:
            return done.stdout.strip().split(";")[0]
        refusal = f"SLURM refuses the job: {' '.join(done.stderr.split())[-400:]}"
        if not (self._served or self._jobs):
            raise InputError(f"{refusal}. Change the settings of --slurm.")
        self._notify(refusal)
        self._polled += 12 * POLL_SECONDS
        return ""

    def _log(self, job: str) -> str:
        for path in self._folder.glob(f"*-{job}*.err"):
            last = path.read_text(errors="replace").strip().splitlines()[-3:]
            return f"Its log, {self._name}/{path.name}, ends: {' '.join(last)[-400:]}"
        return "It left no log. Do the nodes share this folder?"

    def _tidy(self) -> None:
        if not self._failures:
            shutil.rmtree(self._folder, ignore_errors=True)


def _call(*command: str, script: str = "") -> "subprocess.CompletedProcess[str]":
    """In a session of its own, so that Ctrl-C cannot leave a submission half done."""
    return subprocess.run(
        command, input=script, capture_output=True, text=True, start_new_session=True, check=False
    )
