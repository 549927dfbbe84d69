"""Jobs on a Dask cluster: a running one, or one in SLURM jobs of our own.

Each worker is vetted when it joins, and then gets the problem, so no disk is shared. A job goes to
a free thread of a worker that has passed, and to another if that one leaves or proves unfit.
"""

import math
import queue
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

from boundsel.errors import BuildFailed, HostFault, InputError
from boundsel.execution.jobs import Done, Job
from boundsel.execution.slurm import Queue
from boundsel.fitting.interface import Notify
from boundsel.problem.job_settings import read_job_settings
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits

try:
    import distributed

    from boundsel.execution import guest
except ImportError:
    raise InputError(
        "A cluster needs Dask distributed. Install boundsel with its 'cluster' extra."
    ) from None

CONNECT_SECONDS = 10
RECOUNT_SECONDS = 1.0
QUIET_SECONDS, REMIND_SECONDS = 3.0, 60.0  # without a worker, before saying why, and again
HOPELESS_SECONDS = 20.0  # with none but unfit workers


class Host(NamedTuple):
    name: str  # of the machine
    worker: str
    release: str


def _identifier() -> Callable[..., tuple[str, ...]]:
    """A local function travels as code, so it runs whatever a worker has installed."""

    def identify(dask_worker: Any = None) -> tuple[str, ...]:
        import hashlib
        import importlib.util
        import pathlib
        import socket

        release = "no boundsel"
        if (found := importlib.util.find_spec("boundsel")) and found.origin:
            paths = sorted(pathlib.Path(found.origin).parent.rglob("*"))
            code = b"".join(p.read_bytes() for p in paths if p.suffix in (".py", ".cpp", ".hpp"))
            version = importlib.import_module("boundsel").__version__
            release = f"boundsel {version} (code {hashlib.sha256(code).hexdigest()[:8]})"
        return socket.gethostname(), str(getattr(dask_worker, "name", "")), release

    return identify


class Cluster:
    def __init__(self, problem: Problem, limits: Limits, notify: Notify) -> None:
        self._limits, self._notify, self._queue = limits, notify, None
        self._name, self._guest = f"boundsel-{uuid.uuid4().hex}", guest.Guest(problem, limits)
        self._release = Host(*_identifier()()).release
        self._threads: dict[str, int] = {}  # by address, like the next two
        self._hosts: dict[str, Host] = {}
        self._unfit: dict[str, str] = {}
        self._waiting: deque[Job] = deque()
        self._flying: dict[Any, tuple[Job, str]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._counted, self._said = -math.inf, ("", -math.inf)
        self._staffed = self._hopeful = time.monotonic()
        with ExitStack() as stack:
            if limits.slurm is not None:
                self._queue = Queue(read_job_settings(limits.slurm), notify)
                stack.callback(self._queue.close)
            self._client = self._connected()
            stack.callback(self._client.close)
            stack.callback(self._dismiss)
            self.close = stack.pop_all().close

    def _connected(self) -> Any:
        where = self._queue.cluster if self._queue else self._limits.scheduler
        try:
            return distributed.Client(where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {where}: no Dask scheduler answers there ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None

    @property
    def capacity(self) -> int:
        """With no worker yet, one job waits for the first to join."""
        return max(min(sum(self._threads.values()), self._limits.workers or 1 << 30), 1)

    def submit(self, job: Job) -> None:
        self._waiting.append(job)
        self._hand_out()

    def collect(self, seconds: float) -> list[Done]:
        if time.monotonic() > self._counted + RECOUNT_SECONDS:
            self._recount()
            self._explain()
            self._counted = time.monotonic()
        self._hand_out()
        done = []
        with suppress(queue.Empty):
            done.append(self._done.get(timeout=seconds))
            while True:
                done.append(self._done.get_nowait())
        results = (self._outcome(future) for future in done if future in self._flying)
        return [result for result in results if result is not None]

    def abandon(self) -> None:
        with suppress(Exception):  # the cluster may be gone already
            self._client.cancel(list(self._flying))
        self._flying.clear()
        self._waiting.clear()

    def _hand_out(self) -> None:
        free = Counter(self._threads) - Counter(address for _, address in self._flying.values())
        for address in free.elements() if self._waiting else ():
            box = guest.Sealed(job := self._waiting.popleft())
            future = self._client.submit(guest.run, self._name, box, pure=False, workers=[address])
            self._flying[future] = job, address
            future.add_done_callback(self._done.put)
            if not self._waiting:
                return

    def _outcome(self, future: Any) -> Done | None:
        """None if the job has to be done again."""
        job, address = self._flying.pop(future)
        try:
            if (result := future.result().content) is not None:
                return Done(job, *result)
        except (HostFault, BuildFailed) as fault:
            self._set_aside(address, str(fault))
        except distributed.KilledWorker:
            pass
        except distributed.CancelledError:
            raise ConnectionError("the Dask scheduler went away") from None
        self._threads.pop(address, None)
        self._waiting.appendleft(job)
        return None

    def _recount(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the Dask scheduler went away")
        with suppress(OSError):  # a worker has just left
            present = self._client.nthreads()
            self._hosts = {a: host for a, host in self._hosts.items() if a in present}
            self._unfit = {a: fault for a, fault in self._unfit.items() if a in present}
            self._vet([address for address in present if address not in self._hosts])
            self._threads = {a: present[a] for a in self._hosts if a not in self._unfit}
        for future, (job, address) in list(self._flying.items()):
            if address not in self._hosts:
                del self._flying[future]
                future.cancel()
                self._waiting.appendleft(job)
        if self._queue:
            self._queue.tend([host.worker for host in self._hosts.values()])

    def _vet(self, addresses: list[str]) -> None:
        def ask(function: Any, *arguments: Any, of: list[str]) -> dict[str, Any]:
            if not of:  # to Dask, that would mean all
                return {}
            found = self._client.run(function, *arguments, workers=of, on_error="return")
            return {a: answer for a, answer in found.items() if not isinstance(answer, OSError)}

        answers, hosts = ask(_identifier(), of=addresses), {}
        for address, answer in answers.items():
            unknown = (address, "", f"a Python that cannot run this client's code ({answer})")
            hosts[address] = Host(*(unknown if isinstance(answer, Exception) else answer))
        alike = [address for address, host in hosts.items() if host.release == self._release]
        faults = ask(guest.admit, self._name, guest.Sealed(self._guest), of=alike)
        for address in hosts.keys() - alike:
            faults[address] = f"It has {hosts[address].release}, but the client {self._release}."
        for address, fault in faults.items():
            self._hosts[address] = hosts[address]
            if fault is not None:
                self._set_aside(address, str(fault))

    def _set_aside(self, address: str, reason: str) -> None:
        if address in self._hosts and address not in self._unfit:
            host = self._hosts[address].name
            self._unfit[address] = f"The worker {address} on {host} is set aside. {reason}"
            self._notify(f"Warning: {self._unfit[address]}")

    def _explain(self) -> None:
        """Why nothing is being fitted, if that is so."""
        now = time.monotonic()
        if self._threads or not self._unfit or (self._queue and self._queue.pending):
            self._hopeful = now
        if now > self._hopeful + HOPELESS_SECONDS:
            raise InputError("No worker of the cluster can do the fits.", *self._unfit.values())
        if self._threads:
            self._staffed = now
        reason = self._queue.why_empty if self._queue else "None that can fit is connected."
        is_news = reason != self._said[0] or now > self._said[1] + REMIND_SECONDS
        if now > self._staffed + QUIET_SECONDS and is_news:
            self._notify(f"Waiting for a worker. {reason}")
            self._said = reason, now

    def _dismiss(self) -> None:
        with suppress(Exception):  # the cluster may be gone already
            if self._client.status == "running" and self._hosts and not self._queue:
                self._client.run(
                    guest.dismiss, self._name, workers=list(self._hosts), on_error="ignore"
                )
