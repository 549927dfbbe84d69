"""CPU time to the best known optimum, beside stock: `python -m benchmarks optima FOLDER...`.

Both are blind, have one core, and must come within 0.1. Stock pyPESTO runs Fides from uniform
points for a fixed time. Our `fit` runs until its first success. Each time is divided by the
successes.
"""

import signal
from collections.abc import Sequence
from pathlib import Path

import boundsel
from benchmarks import blind, stock
from benchmarks.measure import inline, table
from boundsel.ode.amici.quiet import quiet

BEST_KNOWN = {"Boehm": 138.222, "Fiedler": -58.584, "Brannmark": 141.825, "Weber": 296.202}
BEST_KNOWN |= {"Crauste": 190.457, "Zheng": -293.714, "Elowitz": -65.635, "Sneyd": -319.792}
STOCK_SECONDS, OUR_SECONDS, SEEDS = 40, 15, 3


def attempt(path: Path, goal: float, seed: int) -> tuple[float, bool]:
    """The seconds that it took, and whether it got there."""
    reached: list[float] = []

    def watch(progress: boundsel.FitProgress) -> None:
        if progress.nll is not None and progress.nll <= goal and not reached:
            reached.append(progress.seconds)
            signal.raise_signal(signal.SIGINT)

    with inline():
        boundsel.fit(path, max_time=OUR_SECONDS, seed=seed, on_progress=watch)
    return (reached[0], True) if reached else (OUR_SECONDS, False)


def per_success(seconds: float, successes: int) -> str:
    return f"{seconds / successes:.1f}" if successes else f"over {seconds:.0f}"


def main(quick: bool, folders: Sequence[Path]) -> None:
    def row(name: str, path: Path) -> list[object]:
        goal, problem = BEST_KNOWN[name] + 0.1, stock.whole_problem(path, name)
        boundsel.check(path)
        with quiet():
            ends, seconds = stock.optima(problem, 10 if quick else STOCK_SECONDS)
        hits = sum(end <= goal for end in ends)
        times, found = zip(
            *(attempt(path, goal, s) for s in range(1 if quick else SEEDS)), strict=True
        )
        theirs = [f"{hits} of {len(ends)}", per_success(seconds, hits)]
        return [name, *theirs, f"{sum(found)} of {len(found)}", per_success(sum(times), sum(found))]

    rows = (row(name, path) for name, path in blind.problems(folders) if name in BEST_KNOWN)
    columns = ["Problem", "Stock: starts that succeed", "Seconds per success"]
    table(
        "The best known optimum",
        [*columns, "Ours: seeds that succeed", "Seconds per success"],
        rows,
    )
