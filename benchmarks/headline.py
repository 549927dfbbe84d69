"""boundsel beside stock pyPESTO on the paper's two problems."""

import statistics
import time
from pathlib import Path
from typing import Any

import numpy as np

import boundsel
from benchmarks import stock
from benchmarks.measure import PROBLEMS, run, table
from boundsel.ode.amici.quiet import quiet
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source

PAPERS_MODELS = 710_655
BLASI, TRANSFER = PROBLEMS / "blasi", PROBLEMS / "transfer"
PETAB = {BLASI: BLASI / "petab" / "petab_problem.yaml", TRANSFER: TRANSFER / "petab.yaml"}


def evaluation_seconds(problem: Path) -> dict[str, float]:
    """One value, gradient and Fisher matrix of the superset, at the accuracy of a stored value."""
    source = Source(boundsel.load(problem), 0)
    nominal = np.array([parameter.nominal for parameter in source.varied])
    source.kernel.bind(np.arange(len(nominal)), Domain(source.varied))
    began = time.process_time()
    for point in nominal * np.random.default_rng(0).uniform(0.9, 1.1, (1000, len(nominal))):
        source.kernel.evaluate(point)
    return {"generated kernel": (time.process_time() - began) / 1000}


def _row(label: str, report: dict[str, Any]) -> list[object]:
    counts = [report["counts"][key] for key in ("fitted", "starts", "evaluations")]
    share = f"{report['simulation_seconds'] / report['cpu_seconds']:.0%}"
    result = [f"{report['best']['value']:.3f}", report["status"]]
    return [
        label,
        *result,
        *counts,
        report["cpu_seconds"],
        report["wall"],
        round(report["mb"]),
        share,
    ]


def main(quick: bool) -> None:
    blasi = [run(BLASI, "--workers", 1, "--seed", seed) for seed in range(1 if quick else 3)]
    transfer = run(TRANSFER, "--workers", 1)
    rows = [_row(f"Blasi, seed {seed}", report) for seed, report in enumerate(blasi)]
    rows.append(_row("transfer", transfer))
    fixed = {problem: boundsel.load(problem).space.fixed(0) for problem in PETAB}
    with quiet():
        each = {p: stock.evaluation_seconds(PETAB[p], fixed[p]) for p in PETAB}
        calibration = stock.calibration_seconds(
            PETAB[BLASI], fixed[BLASI], blasi[0]["best"]["switches"]
        )
    columns = ["Run", "Criterion", "Status", "Models", "Starts", "Evaluations", "CPU s", "Wall s"]
    table("Runs", [*columns, "Peak MB", "Simulating"], rows)
    paths = {p: evaluation_seconds(p) | {"stock pyPESTO": each[p]} for p in PETAB}
    table(
        "One evaluation of the superset, in ms",
        ["Path", "Blasi", "transfer"],
        (
            [name, *(f"{1e3 * s[name]:.3f}" if name in s else "" for s in paths.values())]
            for name in paths[BLASI]
        ),
    )
    cpu = statistics.median(report["cpu_seconds"] for report in blasi)
    ratios: list[list[object]] = [
        ["A stock 20-start calibration of Blasi's best model, CPU s", calibration],
        ["Blasi's proof (median), in such calibrations", cpu / calibration],
        [
            f"Speed-up over the paper's method, taken as {PAPERS_MODELS:,} such calibrations",
            int(round(PAPERS_MODELS * calibration / cpu, -3)),
        ],
    ]
    table("Ratios", ["Figure", "Value"], ratios)
