"""Whole proofs, blind and on one worker: `python -m benchmarks proofs SPEC...`."""

import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks import blind
from benchmarks.measure import PROBLEMS, run, table

OWN = [PROBLEMS / name / "problem.yaml" for name in ("blasi", "transfer")]
MOST_SECONDS = 180


def row(spec: Path, seeds: range) -> list[object]:
    reports = [run(spec, "--workers", 1, "--seed", s, "--max-time", MOST_SECONDS) for s in seeds]
    values = sorted({round(report["best"]["value"], 3) for report in reports})
    ends = Counter(f"{report['status']}, {report['evidence']['grade']}" for report in reports)
    return [
        reports[0]["counts"]["space"],
        f"{reports[0]['criterion']} {', '.join(map(str, values))}",
        statistics.median_low(report["counts"]["fitted"] for report in reports),
        statistics.median(report["cpu_seconds"] for report in reports),
        "; ".join(f"{count} {end}" for end, count in ends.items()),
    ]


def tabulate(title: str, specs: Iterable[tuple[str, Path]], seeds: range) -> None:
    rows = ([name, *row(spec, seeds)] for name, spec in specs)
    table(title, ["Problem", "Models", "Best", "Fitted", "CPU s", "Seeds"], rows)


def main(quick: bool, specs: Sequence[Path]) -> None:
    found = blind.specs([*specs, *OWN], large=False)
    tabulate("Whole proofs (medians)", found, range(1 if quick else 3))
