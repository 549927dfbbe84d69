"""What each heuristic of the search saves: `python -m benchmarks heuristics [SPEC...]`.

Each is left out in turn, on Blasi and on the specs. Runs are blind, and end after a minute.
"""

import statistics
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import boundsel
from benchmarks import blind
from benchmarks.measure import PROBLEMS, inline, table
from boundsel.search.branch_and_bound import cover, growth
from boundsel.search.branch_and_bound.probe import Probe
from boundsel.search.multistart import starts

SECONDS = 60
WITHOUT: dict[str, Any] = {
    "nothing": nullcontext(),
    "the sample of open models": patch.object(growth, "renewed", lambda _, target, *__: [target]),
    "a probe's head start": patch.object(Probe, "_head_start", lambda _: []),
    "the superset less one switch": patch.object(cover, "_without", lambda *_: (x for x in ())),
    "the elite set": patch.object(starts, "SEARCH", replace(starts.SEARCH, elite=0)),
}


def row(spec: Path, part: str, seeds: range) -> list[object]:
    reports = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as out, inline(), WITHOUT[part]:
            reports.append(boundsel.select(spec, out, seed=seed, max_time=SECONDS).to_dict())
    return [
        sum(report["status"] == "optimal" for report in reports),
        f"{statistics.median(report['best']['value'] for report in reports):.3f}",
        *(" ".join(f"{r['counts'][key]:,}" for r in reports) for key in ("fitted", "evaluations")),
    ]


def main(quick: bool, specs: Sequence[Path]) -> None:
    paths, seeds = [PROBLEMS / "blasi" / "problem.yaml", *specs], range(1 if quick else 3)
    found = [item for large in (False, True) for item in blind.specs(paths, large)]
    rows = ([name, part, *row(spec, part, seeds)] for name, spec in found for part in WITHOUT)
    columns = ["Problem", "Without", "Optimal", "Best", "Fitted", "Evaluations"]
    table("Heuristics, by seed", columns, rows)
