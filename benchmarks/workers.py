"""Two workers against one, here and on a Dask cluster: `python -m benchmarks workers SPEC...`.

It takes the first of the specs that is not large. Cores that slow each other cap the speed-up, so
it needs the machine to itself.
"""

import os
import signal
import statistics
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import LocalCluster

from benchmarks import blind
from benchmarks.measure import run, table


@contextmanager
def dask(workers: int) -> Iterator[Any]:
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as cluster:
        yield cluster


def on_dask(spec: Path, workers: int, seed: int, kill_after: float | None = None) -> dict[str, Any]:
    with dask(workers) as cluster:
        if kill_after is not None:
            threading.Timer(kill_after, os.kill, (cluster.workers[0].pid, signal.SIGKILL)).start()
        return run(spec, "--scheduler", cluster.scheduler_address, "--seed", seed)


def main(quick: bool, specs: Sequence[Path]) -> None:
    (name, spec), seeds = next(blind.specs(specs, large=False)), range(1 if quick else 3)
    pairs = {
        "Local processes": [
            [run(spec, "--workers", n, "--seed", s) for n in (1, 2)] for s in seeds
        ],
        "Dask": [[on_dask(spec, n, s) for n in (1, 2)] for s in seeds],
    }
    table(
        f"{name} on two workers (medians)",
        ["Workers", "One, s", "Two, s", "Speed-up", "By seed"],
        ([label, *_speed_up(runs)] for label, runs in pairs.items()),
    )
    whole = pairs["Dask"][0][1]
    maimed = on_dask(spec, 2, 0, kill_after=whole["wall"] / 2)
    table(
        "With a Dask worker killed half-way",
        ["Run", "Status", "Best", "Wall s"],
        (
            [label, report["status"], f"{report['best']['value']:.3f}", report["wall"]]
            for label, report in (("Undisturbed", whole), ("One killed", maimed))
        ),
    )


def _speed_up(runs: list[list[dict[str, Any]]]) -> list[str]:
    pairs = [[report["wall"] for report in pair] for pair in runs]
    alone, shared = (statistics.median(column) for column in zip(*pairs, strict=True))
    ratios = [a / b for a, b in pairs]
    figures = [f"{alone:.1f}", f"{shared:.1f}", f"{alone / shared:.2f}"]
    return [*figures, f"{min(ratios):.2f} to {max(ratios):.2f}"]
