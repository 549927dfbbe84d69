"""Spaces too large to prove in the time given: `python -m benchmarks large SPEC...`.

Each run is blind and has one worker, for three minutes.
"""

import json
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks import blind
from benchmarks.measure import output, table, timed

SECONDS, SEEDS = 180, (0,)


def row(spec: Path, seconds: int, seed: int) -> list[object]:
    output("check", spec)
    with tempfile.TemporaryDirectory() as out:
        cost = timed(
            "run", spec, "--out", out, "--workers", 1, "--max-time", seconds, "--seed", seed
        )
        report = output("report", out)
        records = [json.loads(line[9:]) for line in Path(out, "journal").read_text().splitlines()]
    spent: Counter[str] = Counter()
    for record in records:
        spent[record.get("purpose", "search")] += record.get("cpu_seconds", 0)
    best, evidence = report["best"], report["evidence"]
    near = (r for r in records if r["type"] == "progress" and r["best"] is not None)
    opinions = [evidence[key] for key in ("stock_nll", "referee_nll")]
    return [
        f"{report['criterion']} {best['value']:.3f}",
        next(round(r["seconds"]) for r in near if r["best"] < best["value"] + 2),
        "unknown" if report["gap"] is None else report["gap"],
        evidence["grade"],
        report["counts"]["fitted"],
        round(cost["wall"]),
        round(cost["mb"]),
        ", ".join("none" if nll is None else f"{abs(nll - best['nll']):.0e}" for nll in opinions),
        ", ".join(f"{name} {part / spent.total():.0%}" for name, part in spent.most_common(4)),
    ]


def main(quick: bool, specs: Sequence[Path]) -> None:
    columns = ["Problem", "Best", "Within 2 after, s", "Gap", "Grade", "Fitted", "Wall s"]
    rows = (
        [f"{name}, seed {seed}", *row(spec, 30 if quick else SECONDS, seed)]
        for name, spec in blind.specs(specs, large=True)
        for seed in SEEDS
    )
    table("Large spaces", [*columns, "Peak MB", "NLL apart", "Time by purpose"], rows)
