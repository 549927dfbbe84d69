"""How Blasi scales with workers: for real with two, and on a simulated clock with 64.

In the simulation every fit is really done and its CPU time recorded; it then occupies a virtual
worker for that long. The search runs for real too, and its time is added to the clock.
"""

import gc
import heapq
import statistics
import time
from dataclasses import replace

import boundsel
from benchmarks.headline import BLASI, evaluation_seconds
from benchmarks.measure import run, table
from boundsel import fitters
from boundsel.census import Census
from boundsel.fits import Fit, Request
from boundsel.fitters.ode.objective import CLOSED_FORM, SOLVE
from boundsel.run.executors import Finished, perform
from boundsel.run.sharing import Sharing
from boundsel.search.engine import Search
from boundsel.search.ledger import Ledger


class Virtual:
    """Workers on a clock that runs while the search computes or waits, but not while they fit."""

    def __init__(self, fitter: fitters.Fitter, workers: int, extra: float) -> None:
        """`extra` seconds are charged for each evaluation."""
        self._fitter, self.capacity, self._extra = fitter, workers, extra
        self._flying: list[tuple[float, int, Request, Fit]] = []
        self._zero, self._waited = time.process_time(), 0.0

    @property
    def searching(self) -> float:
        return time.process_time() - self._zero

    @property
    def now(self) -> float:
        return self.searching + self._waited

    def submit(self, request: Request) -> None:
        now, began = self.now, time.process_time()
        fit = perform(self._fitter, request, time.process_time, began)
        fit = replace(fit, cpu_seconds=fit.cpu_seconds + self._extra * fit.evaluations)
        heapq.heappush(self._flying, (now + fit.cpu_seconds, id(fit), request, fit))
        self._zero += time.process_time() - began

    def collect(self, _seconds: float) -> Finished:
        if not self._flying:
            return []
        now = self.now
        until, finished = max(self._flying[0][0], now), []
        self._waited += until - now
        while self._flying and self._flying[0][0] <= until:
            finished.append(heapq.heappop(self._flying)[2:])
        return finished

    def close(self) -> None:
        self._flying.clear()


def simulate(
    fitter: fitters.Fitter, workers: int, extra: float, seed: int
) -> tuple[float, float, int]:
    """The clock, the search's part of it, and the models fitted."""
    problem = boundsel.load(BLASI)
    ledger = Ledger(problem.space, problem.criterion("AICc"), 0)
    virtual = Virtual(fitter, workers, extra)
    search = Search(ledger, Census(problem.space), problem.settings.updated(seed=seed), exact=False)
    executor, flying = Sharing(virtual), 0
    while not search.done:
        while flying < executor.capacity and (request := search.ask()):
            executor.submit(request)
            flying += 1
        for request, fit in executor.collect(0):
            flying -= 1
            search.tell(request, fit)
    assert search.status() == "optimal" and round(ledger.best_value, 2) == -1708.11
    return virtual.now, virtual.searching, len(ledger.fitted)


def main(quick: bool) -> None:
    seeds = range(1 if quick else 3)
    walls = [[run(BLASI, "--workers", n, "--seed", seed)["wall"] for n in (1, 2)] for seed in seeds]
    one, two = (statistics.median(column) for column in zip(*walls, strict=True))
    table(
        "Blasi on real workers (median)",
        ["1 worker, s", "2 workers, s", "Speed-up"],
        [[one, two, f"{one / two:.2f}"]],
    )
    each, fitter = evaluation_seconds(BLASI), fitters.build(boundsel.load(BLASI))
    simulate(fitter, 8, 0, 0)  # so that no library's import lands in a recorded time
    gc.freeze()  # the search's own process does not hold these libraries' objects
    rows = []
    for label, extra in (
        ("as recorded", 0.0),
        ("at AMICI's cost per evaluation", each[SOLVE] - each[CLOSED_FORM]),
    ):
        alone = statistics.median(simulate(fitter, 1, extra, seed)[0] for seed in seeds)
        clock, searching, fitted = sorted(simulate(fitter, 64, extra, s) for s in seeds)[
            len(seeds) // 2
        ]
        rows.append([label, alone, f"{clock:.2f}", f"{searching:.2f}", fitted, alone / clock])
    columns = [
        "Fit times",
        "1 worker, s",
        "64 workers, s",
        "Of that, the search",
        "Models",
        "Speed-up",
    ]
    table("Blasi on 64 simulated workers (median)", columns, rows)
