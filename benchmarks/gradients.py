"""A gradient like for like: `python -m benchmarks gradients FOLDER...`.

The kernel and stock pyPESTO take turns at the same random points, with stock's relative tolerance.
A point counts if both can simulate it. Stock has half a minute for each condition.
"""

import math
import statistics
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks import blind, stock
from benchmarks.measure import table
from boundsel.ode.amici.quiet import quiet
from boundsel.ode.objective.contract import EXACT, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source
from boundsel.problem.load import load

STOCK_RTOL = 1e-8
MOST_POINTS, SIMULATION_SECONDS = 30, 30
SECONDS, LONGEST = 10, 90  # after which no point is begun: with a pair of gradients, and without


def main(quick: bool, folders: Sequence[Path]) -> None:
    ratios: list[float] = []

    def row(name: str, path: Path) -> list[object]:
        source, problem = (
            Source(load(path, None, True, bare=True), 0),
            stock.whole_problem(path, name),
        )
        source.kernel.bind(np.arange(len(source.varied)), Domain(source.varied))
        base = np.array([{"log10": 10, "log": math.e}.get(p.scale, 0) for p in source.varied])
        points = np.random.default_rng(0).uniform(
            problem.lb, problem.ub, (MOST_POINTS, problem.dim)
        )
        for objective in getattr(problem.objective, "_objectives", [problem.objective])[:1]:
            objective.amici_solver.set_max_time(SIMULATION_SECONDS)
        pairs: list[tuple[float, float]] = []
        apart, first = 0.0, time.process_time()
        for x in points[: 10 if quick else None]:
            if (began := time.process_time()) > first + (SECONDS if pairs else LONGEST):
                break
            with quiet():
                theirs = problem.objective(x, sensi_orders=(0, 1))[0]
            between = time.process_time()
            if not math.isfinite(theirs):
                continue
            theta = np.where(base > 0, np.maximum(base, 1) ** x, x)
            try:
                ours = source.kernel.evaluate(theta, EXACT._replace(rtol=STOCK_RTOL))[0]
            except SimulationFailed:
                continue
            pairs.append((between - began, time.process_time() - between))
            apart = max(apart, abs(ours - theirs) / max(abs(theirs), 1))
        if not pairs:
            return [name, 0, "", "", "", ""]
        ratios.append(statistics.median(a / b for a, b in pairs))
        times = (f"{1e3 * seconds:.2f}" for seconds in np.median(pairs, axis=0))
        return [name, len(pairs), *times, round(ratios[-1]), f"{apart:.0e}"]

    columns = ["Problem", "Points", "Stock, ms", "Ours, ms", "Ratio", "Values apart"]
    table("A gradient (medians)", columns, (row(*item) for item in blind.problems(folders)))
    print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.0f}")
