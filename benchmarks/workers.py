"""How Blasi scales with workers: for real with two, and on a simulated clock with 64.

In the simulation every fit is really done and its CPU time recorded; it then occupies a virtual
worker for that long. The search runs for real too, and its time is added to the clock.
"""

import heapq
import statistics
import time

import boundsel
from benchmarks.headline import BLASI, evaluation_seconds
from benchmarks.measure import run, table
from boundsel import fitters
from boundsel.census import Census
from boundsel.fits import Fit, Request
from boundsel.fitters.ode.objective import CLOSED_FORM, SOLVE
from boundsel.search.engine import Search
from boundsel.search.ledger import Ledger


def simulate(fitter: fitters.Fitter, workers: int, extra: float) -> tuple[float, float, int]:
    """The clock, the search's part of it, and the models fitted; `extra` is per evaluation."""
    problem = boundsel.load(BLASI)
    ledger = Ledger(problem.space, problem.criterion("AICc"), 0)
    search = Search(ledger, Census(problem.space), problem.settings, exact=False)
    flying: list[tuple[float, int, Request, Fit]] = []
    waited = searching = 0.0
    while not search.done:
        began = time.process_time()
        request = search.ask() if len(flying) < workers else None
        if request is None and flying:
            ends, _, asked, fit = heapq.heappop(flying)
            waited = max(waited, ends - searching - (time.process_time() - began))
            search.tell(asked, fit)
        searching += time.process_time() - began
        if request is not None:
            began = time.process_time()
            fit = fitter.fit(request)
            seconds = time.process_time() - began + extra * fit.evaluations
            heapq.heappush(flying, (waited + searching + seconds, id(fit), request, fit))
    assert search.status() == "optimal" and round(ledger.best_value, 2) == -1708.11
    return waited + searching, searching, len(ledger.fitted)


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
    simulate(fitter, 8, 0)  # so that no library's import lands in a recorded time
    rows = []
    for label, extra in (
        ("as recorded", 0.0),
        ("at AMICI's cost per evaluation", each[SOLVE] - each[CLOSED_FORM]),
    ):
        alone, _, _ = simulate(fitter, 1, extra)
        clock, searching, fitted = simulate(fitter, 64, extra)
        rows.append([label, alone, clock, searching, fitted, alone / clock])
    columns = [
        "Fit times",
        "1 worker, s",
        "64 workers, s",
        "Of that, the search",
        "Models",
        "Speed-up",
    ]
    table("Blasi on 64 simulated workers", columns, rows)
