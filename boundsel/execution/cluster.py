"""Jobs on a running Dask cluster.

The problem travels to each worker once, as a plugin, so workers that join later get it too and no
disk is shared. Workers on one host share its cache and its lock, and so compile once. Dask redoes
the jobs of a worker that dies. A thread cannot be stopped, so each of a worker's threads hands its
jobs to a process of its own, which can.
"""

import multiprocessing
import queue
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import replace
from typing import Any

from boundsel.errors import InputError
from boundsel.execution.jobs import Done, Job
from boundsel.execution.pool import Pool
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits

try:
    import distributed
except ImportError:
    raise InputError(
        "--scheduler needs Dask distributed. Install boundsel with its 'cluster' extra."
    ) from None

CONNECT_SECONDS = 10
RECOUNT_SECONDS = 1.0


class _Guest(distributed.WorkerPlugin):
    """One run's problem on a worker, with a process for each of the worker's threads."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        self._arguments = (problem, replace(limits, workers=1))

    def setup(self, worker: Any) -> None:
        self._pools: dict[int, Pool] = {}
        self._closed = False
        multiprocessing.current_process().daemon = False  # or a nanny's worker may have no children

    def teardown(self, worker: Any) -> None:
        self._closed = True
        for pool in self._pools.values():
            with suppress(OSError, ValueError):  # its own thread may be closing it too
                pool.close()

    def run(self, job: Job) -> tuple[Any, ...]:
        if (thread := threading.get_ident()) not in self._pools:
            self._pools[thread] = Pool(*self._arguments)
        pool, finished = self._pools[thread], list[Done]()
        pool.submit(job)
        with suppress(OSError):
            while not (finished or self._closed):
                finished = pool.collect(RECOUNT_SECONDS)
        if self._closed:
            pool.close()
        return finished[0][1:] if finished else (None, 0.0, "its cluster worker shut down")


def _run(guest: str, box: "_Sealed") -> "_Sealed":
    return _Sealed(distributed.get_worker().plugins[guest].run(box.content))


class _Sealed:
    """Keeps Dask from taking a job apart in search of futures."""

    def __init__(self, content: Any) -> None:
        self.content = content


class Cluster:
    def __init__(self, problem: Problem, limits: Limits) -> None:
        try:
            self._client = distributed.Client(
                limits.scheduler, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {limits.scheduler}: no Dask scheduler answers there ({error}). "
                "Start one with `dask scheduler`, and give the address that it prints."
            ) from None
        self._limits, self._guest = limits, f"boundsel-{uuid.uuid4().hex}"
        self._client.register_plugin(_Guest(problem, limits), name=self._guest)
        self._flying: dict[Any, Job] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = 0, -RECOUNT_SECONDS

    @property
    def capacity(self) -> int:
        """With no worker yet, one job waits at the scheduler for the first to join."""
        if time.monotonic() - self._counted > RECOUNT_SECONDS:
            with suppress(OSError):
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return min(max(self._threads, 1), self._limits.workers or self._threads + 1)

    def submit(self, job: Job) -> None:
        future = self._client.submit(_run, self._guest, _Sealed(job), pure=False)
        self._flying[future] = job
        future.add_done_callback(self._done.put)

    def collect(self, seconds: float) -> list[Done]:
        done, finished = [], []
        with suppress(queue.Empty):
            done.append(self._done.get(timeout=seconds))
            while True:
                done.append(self._done.get_nowait())
        for future in filter(self._flying.__contains__, done):
            job = self._flying.pop(future)
            try:
                finished.append(Done(job, *future.result().content))
            except distributed.KilledWorker:
                finished.append(Done(job, lost="it killed several cluster workers"))
            except distributed.CancelledError:
                raise ConnectionError("the Dask scheduler went away") from None
        return finished

    def abandon(self) -> None:
        with suppress(Exception):  # the cluster may be gone already
            self._client.cancel(list(self._flying))
        self._flying.clear()

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone already
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._guest)
        self._client.close()
