"""A pool of worker processes on this machine.

Each worker has its own pipe, so one that dies or hangs is replaced without disturbing the others,
which a shared-queue executor cannot do. loky starts them: it needs no `__main__` guard in users'
scripts, and inherits no lock.
"""

import gc
import os
import signal
import threading
import time
import traceback
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle
import loky
from loky.backend import get_context

from boundsel.deferred import defer_libraries
from boundsel.errors import BoundselError
from boundsel.execution.jobs import Done, Job, perform
from boundsel.fitters import registry
from boundsel.fitting.abilities import ABILITIES
from boundsel.fitting.interface import Fitter
from boundsel.fitting.records import Key, Request
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
REDOS = 3  # of a job whose worker dies


@dataclass(eq=False)
class Worker:
    process: Any
    pipe: Connection
    job: Job | None = None
    deadline: float = 0.0


_waiting: list[Worker] = []  # started before there was a problem for them


class Pool:
    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.capacity = limits.workers or loky.cpu_count()
        self._payload = cloudpickle.dumps(problem)
        self._seconds = limits.hung_after
        self._workers: list[Worker] = []
        self._deaths: Counter[Key] = Counter()

    def submit(self, job: Job) -> None:
        worker = next((w for w in self._workers if w.job is None), None) or self._spawn()
        worker.job, worker.deadline = job, time.monotonic() + self._seconds
        try:
            worker.pipe.send((job, time.monotonic()))
        except OSError:
            worker.process.terminate()  # `collect` sees the closed pipe and redoes the job

    def collect(self, seconds: float) -> list[Done]:
        busy = [(worker, worker.job) for worker in self._workers if worker.job is not None]
        ready, finished = wait([worker.pipe for worker, _ in busy], seconds), []
        for worker, job in busy:
            if worker.pipe in ready:
                finished += self._receive(worker, job)
            elif time.monotonic() > worker.deadline:
                self._retire(worker)
                finished.append(Done(job, lost=f"no result in {self._seconds:g} s"))
        return finished

    def abandon(self) -> None:
        for worker in [worker for worker in self._workers if worker.job is not None]:
            self._retire(worker)

    def close(self) -> None:
        for worker in list(self._workers):
            self._retire(worker)

    def _receive(self, worker: Worker, job: Job) -> list[Done]:
        try:
            result = worker.pipe.recv()
        except (EOFError, OSError):
            self._retire(worker)
            self._deaths[job.key] += 1
            if self._deaths[job.key] <= REDOS:
                self.submit(job)
                return []
            return [
                Done(job, lost=f"the worker process died (exit code {worker.process.exitcode})")
            ]
        worker.job = None
        if isinstance(result, Exception):
            raise result
        return [Done(job, *result)]

    def _spawn(self) -> Worker:
        self._workers.append(worker := _waiting.pop() if _waiting else _started())
        with suppress(OSError):  # as in `submit`
            worker.pipe.send_bytes(self._payload)
        return worker

    def _retire(self, worker: Worker) -> None:
        self._workers.remove(worker)
        _end(worker)


@contextmanager
def early_worker() -> Iterator[None]:
    """The next pool's first worker loads the ODE fitter while this process reads the problem."""
    if loky.cpu_count() > 1:
        _waiting.append(_started(early=True))
    try:
        yield
    finally:
        while _waiting:
            _end(_waiting.pop())


def _started(early: bool = False) -> Worker:
    context = get_context("loky")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, os.getpid(), early), env=ONE_THREAD)
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        process.start()  # the worker inherits the block: Ctrl-C is for the driver to handle
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    theirs.close()
    return Worker(process, ours)


def _end(worker: Worker) -> None:
    if worker.process.is_alive():
        os.kill(worker.process.pid, signal.SIGKILL)
    worker.process.join()
    worker.pipe.close()


def _serve(pipe: Connection, parent: int, early: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)  # loading pyPESTO would otherwise collect hundreds of times
    os.dup2(2, 1)  # stdout is for results
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    fitter, reported = None, 0.0
    if early:
        registry.fitter_class(ABILITIES["petab"])
    try:
        payload = pipe.recv_bytes()
        while True:
            job, sent = pipe.recv()
            result: object
            try:
                fitter = fitter or _fitter(cloudpickle.loads(payload))
                if isinstance(job, Request):  # a new worker takes a while to get here
                    job = replace(job, seconds=job.seconds - (time.monotonic() - sent))
                result = _, seconds = perform(fitter, job, time.process_time, reported)
                reported += seconds
            except BoundselError as error:
                result = error
            except Exception:
                result = RuntimeError(f"in a worker process:\n{traceback.format_exc()}")
            pipe.send(result)
    except (EOFError, OSError):
        return


def _fitter(problem: Problem) -> Fitter:
    if problem.abilities.simulates:
        defer_libraries()
    return registry.build(problem)


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
