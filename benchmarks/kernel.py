"""The kernel beside stock pyPESTO: `python -m benchmarks kernel FOLDER...`.

Stock's time is that of one gradient at a random point. Ours is all the CPU time of a blind `fit`
on one worker, over its evaluations: the optimiser, abandoned points and loading libraries included.
BOUNDSEL_CXXFLAGS=-march=haswell gives the figures for AVX2.
"""

import json
import math
import os
import resource
import statistics
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import blind, stock
from benchmarks.measure import output, table, timed
from boundsel.ode.amici import compiler
from boundsel.ode.amici.quiet import quiet
from boundsel.ode.kernel import build
from boundsel.ode.objective.contract import SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source
from boundsel.problem.load import load


def _cpu_seconds(work: Callable[[], object]) -> float:
    def clock() -> float:
        return sum(
            sum(resource.getrusage(who)[:2])
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )

    began = clock()
    work()
    return clock() - began


def compile_seconds(source: Source) -> list[float]:
    """Into an empty cache: the kernel with its core, and AMICI's model."""
    with tempfile.TemporaryDirectory() as cache, patch.dict(os.environ, BOUNDSEL_CACHE=cache):
        return [
            _cpu_seconds(
                lambda: (build.core_library(), build.model_library(source.equations.code.source))
            ),
            _cpu_seconds(lambda: compiler.compile_model(source.equations.staged.order)),
        ]


def worst_errors(source: Source, problem: Any, points: Sequence[np.ndarray]) -> list[float]:
    """Relative, against stock with its tolerance tightened a hundredfold."""
    kernel, log = source.kernel, np.array([p.scale != "lin" for p in source.varied])
    base = np.array([10 if p.scale == "log10" else math.e for p in source.varied])
    kernel.bind(np.arange(len(log)), Domain(source.varied))
    for objective in getattr(problem.objective, "_objectives", [problem.objective])[:1]:
        objective.amici_solver.set_relative_tolerance(1e-10)
        objective.amici_solver.set_relative_tolerance_steady_state(1e-10)
    errors = []
    for x in points:
        theta = np.where(log, base**x, x)
        with quiet():
            value, gradient = problem.objective(x, sensi_orders=(0, 1))
        try:
            ours, slopes, _ = kernel.evaluate(theta)
        except SimulationFailed:
            continue
        if np.isfinite(value):
            apart = np.linalg.norm(slopes * np.where(log, theta * np.log(base), 1) - gradient)
            size = max(abs(value), 1)
            errors.append((abs(ours - value) / size, apart / max(np.linalg.norm(gradient), size)))
    return list(np.max(errors, axis=0)) if errors else [math.nan] * 2


def main(quick: bool, folders: Sequence[Path]) -> None:
    ratios: list[float] = []

    def row(name: str, path: Path) -> list[object]:
        source, problem = (
            Source(load(path, None, True, bare=True), 0),
            stock.whole_problem(path, name),
        )
        seconds, points = blind.stock_gradients(problem)
        output("check", path)
        flags = [
            "--max-time",
            15 if quick else 40,
            "--workers",
            1,
            "-o",
            path.with_name("fit.json"),
        ]
        memory, fit = (
            timed("fit", path, *flags)["mb"],
            json.loads(path.with_name("fit.json").read_text()),
        )
        ours = fit["cpu_seconds"] / fit["evaluations"]
        ratios.append(seconds / ours)
        errors = [f"{e:.0e}" for e in worst_errors(source, problem, [x for x, *_ in points[:5]])]
        opinions = [fit[key] for key in ("stock_nll", "referee_nll")]
        apart = ["none" if nll is None else f"{abs(nll - fit['nll']):.0e}" for nll in opinions]
        compiling = ["", ""] if quick else compile_seconds(source)
        return [
            name,
            1e3 * seconds,
            f"{1e3 * ours:.3f}",
            round(ratios[-1]),
            *compiling,
            round(memory),
            *errors,
            *apart,
        ]

    columns = [
        "Problem",
        "Stock, ms",
        "Ours, ms",
        "Ratio",
        "Kernel build, s",
        "AMICI build, s",
        "Peak MB",
    ]
    columns += ["Value error", "Gradient error", "Optimum: stock", "Optimum: referee"]
    table("The kernel", columns, (row(*problem) for problem in blind.problems(folders)))
    print(f"\nGeometric mean of the ratios: {statistics.geometric_mean(ratios):.0f}")
