"""Timing the command line, and printing Markdown tables."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

PROBLEMS = Path(__file__).resolve().parent.parent / "problems"
BOUNDSEL = [sys.executable, "-m", "boundsel"]
# A small parent, because a child's peak memory starts at that of the process that forks it.
_WATCH = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], capture_output=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def inline() -> Any:
    """Within this context jobs run in this process, so the libraries are loaded once."""
    from boundsel.execution import workers

    return patch.object(workers, "start", lambda problem, *_: workers.Inline(problem))


def timed(*arguments: object) -> dict[str, float]:
    """A command's wall time, and the peak memory of its largest process."""
    began = time.perf_counter()
    command = [sys.executable, "-c", _WATCH, *BOUNDSEL, *map(str, arguments)]
    peak = int(subprocess.run(command, capture_output=True, check=True).stdout)
    return {
        "wall": time.perf_counter() - began,
        "mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


def output(*arguments: object) -> dict[str, Any]:
    command = [*BOUNDSEL, *map(str, arguments), "--format", "json"]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def run(problem: Path, *flags: object) -> dict[str, Any]:
    """The JSON report of a run from scratch, with its timings. The model is compiled beforehand."""
    output("check", problem)
    with tempfile.TemporaryDirectory() as out:
        return timed("run", problem, "--out", out, *flags) | output("report", out)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        cells = (
            f"{c:,}" if isinstance(c, int) else f"{c:.1f}" if isinstance(c, float) else c
            for c in row
        )
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
