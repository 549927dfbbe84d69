"""One run's problem on a Dask worker.

A thread cannot be stopped, so each of the worker's threads hands its jobs to a process of its own,
which can. Workers on one host share its cache and its lock, and so compile once.
"""

import multiprocessing
import threading
from contextlib import suppress
from dataclasses import replace
from typing import Any

import distributed

from boundsel.execution.jobs import Done, Job
from boundsel.execution.pool import Pool
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits

WAIT_SECONDS = 1.0


class Sealed:
    """Keeps Dask from taking a job apart in search of futures."""

    def __init__(self, content: Any) -> None:
        self.content = content


class Guest(distributed.WorkerPlugin):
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

    def run(self, job: Job) -> tuple[Any, ...] | None:
        """None if the worker shuts down first."""
        if (thread := threading.get_ident()) not in self._pools:
            self._pools[thread] = Pool(*self._arguments)
        pool, finished = self._pools[thread], list[Done]()
        pool.submit(job)
        with suppress(OSError):
            while not (finished or self._closed):
                finished = pool.collect(WAIT_SECONDS)
        if self._closed:
            pool.close()
        return finished[0][1:] if finished else None


async def admit(name: str, box: Sealed, dask_worker: Any) -> None:
    await dask_worker.plugin_add(plugin=box.content, name=name, catch_errors=False)


async def dismiss(name: str, dask_worker: Any) -> None:
    await dask_worker.plugin_remove(name)


def run(name: str, box: Sealed) -> Sealed:
    return Sealed(distributed.get_worker().plugins[name].run(box.content))
