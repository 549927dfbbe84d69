"""Fits on a running Dask cluster.

The problem travels to each worker once, as a plugin, so workers that join later get it too and no
disk is shared. Workers on one host share its cache and its lock, and so compile once. Dask redoes
the fits of a worker that dies.
"""

import queue
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

from threadpoolctl import threadpool_limits

from boundsel import fitters
from boundsel.errors import InputError
from boundsel.fits import Fit, Request
from boundsel.problem.record import Problem
from boundsel.run.executors import Finished, hung, lost, perform
from boundsel.settings import Limits

try:
    import distributed
except ImportError:
    raise InputError(
        "--scheduler needs Dask distributed. Install boundsel with its 'cluster' extra."
    ) from None

CONNECT_SECONDS = 10
RECOUNT_SECONDS = 1.0


class _Guest(distributed.WorkerPlugin):
    """One run's problem on a worker, with a fitter for each of the worker's threads."""

    def __init__(self, problem: Problem, optimizer: str) -> None:
        self._arguments = (problem, optimizer)

    def setup(self, worker: Any) -> None:
        self._local = threading.local()

    def fit(self, request: Request) -> Fit:
        began = time.thread_time()
        if not hasattr(self._local, "fitter"):
            self._local.fitter = fitters.build(*self._arguments)
            threadpool_limits(1)
        return perform(self._local.fitter, request, time.thread_time, began)


def _fit(guest: str, box: "_Sealed") -> Fit:
    return distributed.get_worker().plugins[guest].fit(box.request)


class _Sealed:
    """Keeps Dask from taking a request apart in search of futures."""

    def __init__(self, request: Request) -> None:
        self.request = request


class Cluster:
    def __init__(self, problem: Problem, optimizer: str, limits: Limits) -> None:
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
        self._client.register_plugin(_Guest(problem, optimizer), name=self._guest)
        self._flying: dict[Any, tuple[Request, float]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._counted = 0, -RECOUNT_SECONDS

    @property
    def capacity(self) -> int:
        """With no worker yet, one request waits at the scheduler for the first to join."""
        if time.monotonic() - self._counted > RECOUNT_SECONDS:
            with suppress(OSError):
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return min(max(self._threads, 1), self._limits.workers or self._threads + 1)

    def submit(self, request: Request) -> None:
        future = self._client.submit(_fit, self._guest, _Sealed(request), pure=False)
        self._flying[future] = (request, time.monotonic())
        future.add_done_callback(self._done.put)

    def collect(self, seconds: float) -> Finished:
        done, finished = [], []
        with suppress(queue.Empty):
            done.append(self._done.get(timeout=seconds))
            while True:
                done.append(self._done.get_nowait())
        for future in filter(self._flying.__contains__, done):
            request, _ = self._flying.pop(future)
            try:
                finished.append((request, future.result()))
            except distributed.KilledWorker:
                finished.append((request, lost(request, "it killed several cluster workers")))
            except distributed.CancelledError:
                raise ConnectionError("the Dask scheduler went away") from None
        for future, (request, began) in list(self._flying.items()):
            if not self._threads:  # waiting for workers is not fitting
                self._flying[future] = (request, time.monotonic())
            elif time.monotonic() - began > self._limits.seconds_for(request.starts):
                del self._flying[future]
                future.cancel()
                finished.append((request, hung(request, self._limits)))
        return finished

    def close(self) -> None:
        with suppress(Exception):  # the cluster may be gone already
            if self._client.status == "running":
                self._client.unregister_worker_plugin(self._guest)
        self._client.close()
