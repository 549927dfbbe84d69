"""Where fits run: in this process, in a pool of worker processes, or on a cluster."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Protocol

from boundsel import fitters
from boundsel.fits import Fit, Outcome, Request
from boundsel.problem.record import Problem
from boundsel.settings import Limits

Finished = list[tuple[Request, Fit]]


class Executor(Protocol):
    @property
    def capacity(self) -> int:
        """How many requests may be in flight."""

    def submit(self, request: Request) -> None: ...

    def collect(self, seconds: float) -> Finished:
        """Wait at most this long for finished fits."""

    def close(self) -> None:
        """Abandon what is in flight."""


def start(problem: Problem, optimizer: str, limits: Limits) -> Executor:
    """A regression is fitted in less time than a message to a worker takes, so it stays here."""
    if limits.scheduler:
        from boundsel.run.cluster import Cluster

        return Cluster(problem, optimizer, limits)
    if problem.cheap or (problem.kind == "custom" and (limits.workers or 1) == 1):
        return Inline(problem, optimizer)
    from boundsel.run.pool import Pool

    return Pool(problem, optimizer, limits)


def perform(
    fitter: fitters.Fitter, request: Request, clock: Callable[[], float], since: float
) -> Fit:
    """All that a worker does with a request. Its CPU time counts from `since`."""
    fit = fitter.fit(request)
    advice = request.advisor(fit.nll, fit.point, fit.scores) if request.advisor else None
    return replace(fit, advice=advice, purpose=request.purpose, cpu_seconds=clock() - since)


def lost(request: Request, reason: str) -> Fit:
    fit = Fit(request.key, Outcome.FAILED, starts=len(request.numbers), hits=0, note=reason)
    return replace(fit, purpose=request.purpose, tier=request.tier, lost=True)


def hung(request: Request, limits: Limits) -> Fit:
    return lost(request, f"no result in {limits.seconds_for(request.starts):g} s")


def run_all(executor: Executor, requests: Iterable[Request]) -> Iterator[tuple[Request, Fit]]:
    waiting, flying = list(requests)[::-1], 0
    while waiting or flying:
        while waiting and flying < executor.capacity:
            executor.submit(waiting.pop())
            flying += 1
        finished = executor.collect(0.2)
        flying -= len(finished)
        yield from finished


class Inline:
    capacity = 1

    def __init__(self, problem: Problem, optimizer: str) -> None:
        self.fitter = fitters.build(problem, optimizer)
        self._waiting: list[Request] = []

    def submit(self, request: Request) -> None:
        self._waiting.append(request)

    def collect(self, _seconds: float) -> Finished:
        if not self._waiting:
            return []
        request = self._waiting.pop()
        return [(request, perform(self.fitter, request, time.process_time, time.process_time()))]

    def close(self) -> None:
        self._waiting.clear()
