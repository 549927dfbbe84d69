"""Sharing one multi-start among workers that would otherwise be idle.

The parts are joined before anyone else sees them, so the journal and the search get one fit per
request, confirmed only if every part ran to its end.
"""

import math
import statistics
from collections import deque
from dataclasses import dataclass, field, replace
from itertools import pairwise

from boundsel.fits import BEST, SAME_OPTIMUM, Fit, Key, Outcome, Request
from boundsel.run.executors import Executor, Finished

SHORTEST_PART = 0.015  # seconds; each part costs a message and its own polishing
SHORTEST_CHECKED_PART = 2.0  # each part of a new best also loads pyPESTO


@dataclass
class _Shared:
    request: Request
    parts: int
    fits: list[Fit] = field(default_factory=list)


class Sharing:
    """An executor around another. Workers still idle when `collect` is called count as spare."""

    def __init__(self, workers: Executor) -> None:
        self._workers = workers
        self._held: list[Request] = []
        self._shared: dict[tuple[Key, int], _Shared] = {}
        self._busy = self._flying = 0  # in parts, and in requests
        self._seconds: deque[float] = deque(maxlen=15)  # per start, of the latest fits

    @property
    def capacity(self) -> int:
        return self._workers.capacity - (self._busy - self._flying)

    def submit(self, request: Request) -> None:
        self._busy, self._flying = self._busy + 1, self._flying + 1
        if request.starts > 1:
            self._held.append(request)
        else:
            self._workers.submit(request)

    def collect(self, seconds: float) -> Finished:
        while self._held:
            spare = max(self._workers.capacity - self._busy, 0) // len(self._held)
            self._send(self._held.pop(0), 1 + spare)
        finished = []
        for request, fit in self._workers.collect(seconds):
            self._busy -= 1
            if fit.starts:
                self._seconds.append(fit.cpu_seconds / fit.starts)
            if request.part is None:
                finished.append((request, fit))
                continue
            shared = self._shared[request.key, request.tier]
            shared.fits.append(fit)
            if len(shared.fits) == shared.parts:
                del self._shared[request.key, request.tier]
                finished.append((shared.request, joined(shared.request, shared.fits)))
        self._flying -= len(finished)
        return finished

    def close(self) -> None:
        self._workers.close()

    def _send(self, request: Request, workers: int) -> None:
        parts = min(workers, request.starts)
        if parts > 1 and self._seconds:
            shortest = SHORTEST_CHECKED_PART if request.purpose == BEST else SHORTEST_PART
            parts = min(parts, int(request.starts * statistics.median(self._seconds) / shortest))
        if parts <= 1:
            self._workers.submit(request)
            return
        self._shared[request.key, request.tier] = _Shared(request, parts)
        self._busy += parts - 1
        for first, last in pairwise(request.starts * i // parts for i in range(parts + 1)):
            self._workers.submit(replace(request, part=range(first, last), purpose=""))


def joined(request: Request, parts: list[Fit]) -> Fit:
    """The fit that one worker would have returned."""
    tier = max(part.tier for part in parts)
    standing = [part for part in parts if part.tier == tier]
    best = min(standing, key=lambda part: (not part.lost, part.nll, not part.confirmed))
    same = [part for part in standing if part.nll <= best.nll + SAME_OPTIMUM < math.inf]
    ended = all(part.confirmed or part.outcome == Outcome.FAILED for part in standing)
    confirmed = best.confirmed and ended and len(standing) == len(parts)
    return replace(
        best,
        confirmed=confirmed,
        starts=sum(part.starts for part in standing),
        hits=sum(part.hits for part in same) if best.nll < math.inf else best.hits,
        values=tuple(value for part in standing for value in part.values) if confirmed else (),
        evaluations=sum(part.evaluations for part in parts),
        purpose=request.purpose,
        cpu_seconds=sum(part.cpu_seconds for part in parts),
        simulation_seconds=sum(part.simulation_seconds for part in parts),
    )
