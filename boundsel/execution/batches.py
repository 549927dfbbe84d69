"""Handing a request's starts to workers in batches.

A fitter returns after a short turn with the starts that it has finished, so they can be stored
while the rest go on. Workers that would be idle share the rest. A request is confirmed with its
last batch, and only if every start has run.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from boundsel.execution.jobs import Done, Job, Workers
from boundsel.fitting.records import Fit, Key, Outcome, Request, Start

SHORTEST_BATCH = 0.02  # seconds; each costs a message
SLOW_START = 0.2  # seconds; with faster ones, no worker is idle for long


class Part(NamedTuple):
    """Some of a request's starts."""

    request: Request
    fit: Fit
    last: bool


@dataclass
class _Running:
    request: Request
    waiting: tuple[Start, ...]
    best: float
    flying: int = 0
    whole: bool = True  # no start was dropped
    lost: bool = False


class Batches:
    """Workers still idle when `collect` is called count as spare."""

    def __init__(self, workers: Workers) -> None:
        self.seconds_left: Callable[[], float] = lambda: math.inf  # with none, nothing is sent
        self._workers, self._busy = workers, 0
        self._running: dict[Key, _Running] = {}
        self._seconds: deque[float] = deque(maxlen=15)  # per start, of the latest batches

    @property
    def idle(self) -> int:
        return self._workers.capacity - self.busy

    @property
    def busy(self) -> int:
        return self._busy + sum(not r.flying for r in self._running.values())

    @property
    def has_spare(self) -> bool:
        """Whether a worker would be idle for a while, even when all waiting starts are sent."""
        waiting = sum(len(running.waiting) for running in self._running.values())
        return self._per_start > SLOW_START and self._workers.capacity > self._busy + waiting

    @property
    def _per_start(self) -> float:
        return statistics.median(self._seconds or [math.inf])

    @property
    def fitting(self) -> bool:
        """Whether any starts are with a worker."""
        return any(running.flying for running in self._running.values())

    def submit(self, job: Job) -> None:
        if isinstance(job, Request):
            self._running[job.key] = running = _Running(job, job.starts, job.best)
            if len(job.starts) == 1:
                self._send(running, 1)
        else:
            self._busy += 1
            self._workers.submit(job)

    def collect(self, seconds: float) -> list[Part | Done]:
        waiting = sorted((r for r in self._running.values() if r.waiting), key=lambda r: r.flying)
        for position, running in enumerate(waiting):
            spare = -((self._busy - self._workers.capacity) // (len(waiting) - position))
            if spare > 0 or not running.flying:
                self._send(running, max(spare, 1))
        finished = self._workers.collect(seconds)
        self._busy -= len(finished)
        return [self._part(d.job, d) if isinstance(d.job, Request) else d for d in finished]

    def abandon(self) -> None:
        if self._busy:
            self._workers.abandon()
        self._running, self._busy = {}, 0

    def _send(self, running: _Running, workers: int) -> None:
        if (left := self.seconds_left()) <= 0:
            return
        starts, running.waiting = running.waiting, ()
        count = int(min(workers, len(starts), len(starts) * self._per_start / SHORTEST_BATCH)) or 1
        for index in range(count):
            self._workers.submit(
                replace(
                    running.request, starts=starts[index::count], best=running.best, seconds=left
                )
            )
        self._busy, running.flying = self._busy + count, running.flying + count

    def _part(self, batch: Request, done: Done) -> Part:
        running = self._running[batch.key]
        fit: Fit = done.result or Fit(batch.key, Outcome.FAILED, note=done.lost)
        if fit.endings:
            self._seconds.append(done.cpu_seconds / len(fit.endings))
        running.flying, running.best = running.flying - 1, min(running.best, fit.nll)
        running.waiting += batch.starts[len(fit.endings) :]
        running.lost |= bool(done.lost)
        if running.waiting and (running.lost or fit.confirmed or running.best < batch.cutoff):
            running.waiting, running.whole = (), False
        if last := not (running.flying or running.waiting):
            del self._running[batch.key]
        confirmed = fit.confirmed or batch.stands or (last and running.whole and batch.confirm)
        fit = replace(fit, purpose=batch.purpose, cpu_seconds=done.cpu_seconds)
        return Part(running.request, replace(fit, confirmed=confirmed, lost=running.lost), last)
