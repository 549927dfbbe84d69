"""A pool of worker processes on this machine.

Each worker has its own pipe, so one that dies or hangs is replaced without disturbing the others,
which a shared-queue executor cannot do. loky starts them: it needs no `__main__` guard in users'
scripts, and inherits no lock.
"""

import os
import signal
import threading
import time
import traceback
from collections import Counter
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

import cloudpickle
import loky
from loky.backend import get_context

from boundsel import fitters
from boundsel.errors import BoundselError
from boundsel.fits import BEST, Key, Request
from boundsel.problem.record import Problem
from boundsel.run.executors import Finished, hung, lost, perform
from boundsel.settings import Limits

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
HOLD_SECONDS = 5.0
REDOS = 3  # of a fit whose worker dies


@dataclass
class _Worker:
    process: Any
    pipe: Connection
    request: Request | None = None
    deadline: float = 0.0


class Pool:
    def __init__(self, problem: Problem, optimizer: str, limits: Limits) -> None:
        self._size = limits.workers or loky.cpu_count()
        self._payload = cloudpickle.dumps((problem, optimizer))
        self._limits = limits
        self._workers: list[_Worker] = []
        self._deaths: Counter[Key] = Counter()
        self._held: list[tuple[Request, float]] = []

    @property
    def capacity(self) -> int:
        return self._size + len(self._held)

    def submit(self, request: Request) -> None:
        """A new best waits a while for the first worker, so that only one loads pyPESTO."""
        if request.purpose == BEST and self._workers and self._workers[0].request is not None:
            self._held.append((request, time.monotonic() + HOLD_SECONDS))
        else:
            self._send(request)

    def _send(self, request: Request) -> None:
        worker = next((w for w in self._workers if w.request is None), None) or self._spawn()
        worker.request, worker.deadline = (
            request,
            time.monotonic() + self._limits.seconds_for(request.starts),
        )
        try:
            worker.pipe.send(request)
        except OSError:
            worker.process.terminate()  # `collect` sees the closed pipe and redoes the fit

    def collect(self, seconds: float) -> Finished:
        busy = [worker for worker in self._workers if worker.request is not None]
        ready, finished = wait([worker.pipe for worker in busy], seconds), []
        for worker in busy:
            request = worker.request
            assert request is not None
            if worker.pipe in ready:
                finished += self._receive(worker, request)
            elif time.monotonic() > worker.deadline:
                self._retire(worker)
                finished.append((request, hung(request, self._limits)))
        while self._held and sum(w.request is not None for w in self._workers) < self._size:
            if self._workers and self._workers[0].request and time.monotonic() < self._held[0][1]:
                break
            self._send(self._held.pop(0)[0])
        return finished

    def close(self) -> None:
        for worker in list(self._workers):
            self._retire(worker)

    def _receive(self, worker: _Worker, request: Request) -> Finished:
        try:
            result = worker.pipe.recv()
        except (EOFError, OSError):
            self._retire(worker)
            self._deaths[request.key] += 1
            if self._deaths[request.key] <= REDOS:
                self._send(request)
                return []
            reason = f"the worker process died (exit code {worker.process.exitcode})"
            return [(request, lost(request, reason))]
        worker.request = None
        if isinstance(result, Exception):
            raise result
        return [(request, result)]

    def _spawn(self) -> _Worker:
        context = get_context("loky")
        ours, theirs = context.Pipe()
        arguments = (theirs, self._payload, os.getpid())
        process = context.Process(target=_serve, args=arguments, env=ONE_THREAD)
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            process.start()  # the worker inherits the block: Ctrl-C is for the driver to handle
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        theirs.close()
        self._workers.append(_Worker(process, ours))
        return self._workers[-1]

    def _retire(self, worker: _Worker) -> None:
        self._workers.remove(worker)
        if worker.process.is_alive():
            os.kill(worker.process.pid, signal.SIGKILL)
        worker.process.join()
        worker.pipe.close()


def _serve(pipe: Connection, payload: bytes, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # stdout is for results
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    fitter, reported = None, 0.0
    try:
        while True:
            request = pipe.recv()
            result: object
            try:
                fitter = fitter or fitters.build(*cloudpickle.loads(payload))
                result = fit = perform(fitter, request, time.process_time, reported)
                reported += fit.cpu_seconds
            except BoundselError as error:
                result = error
            except Exception:
                result = RuntimeError(f"in a worker process:\n{traceback.format_exc()}")
            pipe.send(result)
    except (EOFError, OSError):
        return


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
