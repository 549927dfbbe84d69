"""The real search and dispatcher against simulated workers: `benchmarks many_workers SPEC...`.

Each job is really done, in this process, and ends later on a simulated clock. The search's own
CPU time and a millisecond per message pass on that clock too.

Blasi's starts are cheap, so its whole proof can be simulated for any number of workers. Each takes
as long as one that is drawn from the journal of a short run of the first large spec. That
run has 64 workers, whose jobs take the time that they really took.
"""

import heapq
import itertools
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import boundsel
from benchmarks import blind
from benchmarks.measure import PROBLEMS, table
from boundsel.execution import dispatcher, workers
from boundsel.execution.jobs import Done, Job, perform
from boundsel.fitters import registry
from boundsel.fitting.records import Request
from boundsel.problem.record import Problem
from boundsel.storage import journal

MESSAGE_SECONDS, TURN_SECONDS = 0.001, 0.5


class Simulated:
    def __init__(self, problem: Problem, capacity: int, per_start: Sequence[float]) -> None:
        self.capacity, self._per_start = capacity, per_start
        self._fitter, self._rng = registry.build(problem), np.random.default_rng(0)
        self._ends: list[tuple[float, int, Done]] = []
        self._numbers, self._offset = itertools.count(), -time.process_time()
        self.busy = Counter[str]()  # the seconds of the fits that were stored, by purpose
        self.last_fit = 0.0  # when it came; the final check follows

    def now(self) -> float:
        return time.process_time() + self._offset

    def submit(self, job: Job) -> None:
        began, own, seconds = time.process_time(), job, 0.0
        if self._per_start and isinstance(job, Request):
            ends = np.cumsum(self._rng.choice(self._per_start, len(job.starts)))
            own = replace(job, starts=job.starts[: np.searchsorted(ends, TURN_SECONDS) + 1])
        result, spent = perform(self._fitter, own, time.process_time, began)
        if own is not job:
            seconds = float(ends[max(len(result.endings), 1) - 1])
        seconds = seconds or spent
        self._offset += MESSAGE_SECONDS - (time.process_time() - began)
        entry = (self.now() + seconds, next(self._numbers), Done(job, result, seconds))
        heapq.heappush(self._ends, entry)

    def collect(self, seconds: float) -> list[Done]:
        wait = self._ends[0][0] - self.now() if self._ends else seconds
        self._offset += min(max(wait, 0), seconds)
        finished = []
        while self._ends and self._ends[0][0] <= self.now():
            finished.append(done := heapq.heappop(self._ends)[-1])
            if isinstance(done.job, Request):
                self.busy[done.job.purpose] += done.cpu_seconds
                self.last_fit = self.now()
        return finished

    def abandon(self) -> None:
        self._ends.clear()

    close = abandon


def simulate(
    spec: Path, count: int, per_start: Sequence[float], max_time: float | None
) -> tuple[boundsel.Result, float, Counter[str], list[float]]:
    """The result, the search's simulated time, the workers' seconds, and those of each start."""
    pool: list[Simulated] = []

    def start(problem: Problem, *_: object) -> Simulated:
        pool.append(Simulated(problem, count, per_start))
        return pool[0]

    with (
        tempfile.TemporaryDirectory() as out,
        patch.object(workers, "start", start),
        patch.object(dispatcher, "time", SimpleNamespace(**vars(time))) as clock,
    ):
        clock.monotonic = lambda: pool[0].now()
        result = boundsel.select(spec, out, max_time=max_time)
        result.to_dict()  # while its directory exists
        fits = (r for r in journal.read(Path(out, "journal")).records if r.get("origins"))
        starts = [r["cpu_seconds"] / len(r["origins"]) for r in fits for _ in r["origins"]]
    return result, pool[0].last_fit, pool[0].busy, starts


def main(quick: bool, specs: Sequence[Path]) -> None:
    per_start: list[float] = []

    def as_it_is(name: str, spec: Path) -> list[object]:
        result, seconds, busy, starts = simulate(spec, 64, (), 2 if quick else 6)
        per_start.extend(starts)
        shares = (f"{name} {part / busy.total():.0%}" for name, part in busy.most_common(3))
        found = [result.counts["fitted"], result.best.value if result.best else ""]
        return [name, seconds, *found, f"{busy.total() / 64 / seconds:.0%}", ", ".join(shares)]

    columns = ["Problem", "Seconds", "Fitted", "Best", "Busy", "With"]
    table("64 simulated workers", columns, [as_it_is(*next(blind.specs(specs, large=True)))])
    print(f"\nA start takes {np.mean(per_start):.2f} s on average, at most {max(per_start):.1f} s.")
    times: list[float] = []

    def proof(count: int) -> list[object]:
        result, seconds, busy, _ = simulate(PROBLEMS / "blasi", count, per_start, None)
        times.append(seconds)
        share = f"{busy.total() / count / seconds:.0%}"
        return [count, result.status, result.counts["fitted"], seconds, times[0] / seconds, share]

    columns = ["Workers", "Status", "Fitted", "Seconds", "Speed-up", "Busy"]
    table("Blasi's proof, with those times", columns, map(proof, (1, 4, 16, 64, 256, 1000)))
