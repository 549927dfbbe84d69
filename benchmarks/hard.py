"""Two problems beyond the paper, from the PEtab benchmark collection.

usage: python -m benchmarks.hard FOLDER [FLAGS FOR `boundsel run`, such as --max-time 1h]
FOLDER holds the collection's problems, as NAME/NAME.yaml. The two run side by side.
"""

import json
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import boundsel
from benchmarks.measure import output, table, timed

PROBLEMS = {"Crauste_CellSystems2017": ("*", "AIC"), "Zheng_PNAS2012": ("k*", "BIC")}


def row(folder: Path, name: str, flags: list[str]) -> list[object]:
    pattern, criterion = PROBLEMS[name]
    with tempfile.TemporaryDirectory() as scratch:
        out, petab = Path(scratch, "run"), folder / name / f"{name}.yaml"
        spec = boundsel.write_spec(petab, Path(scratch, "spec.yaml"), match=[pattern])
        timed("run", spec, "--criterion", criterion, "--out", out, *flags)
        report = output("report", out)
        records = [json.loads(line[9:]) for line in (out / "journal").read_text().splitlines()]
    seconds: Counter[str] = Counter()
    for record in records:
        seconds[record.get("purpose", "search")] += record.get("cpu_seconds", 0)
    cpu, best, counts = report["cpu_seconds"], report["best"], report["counts"]
    return [
        name.split("_")[0],
        f"{criterion} {best['value']:.3f}: {', '.join(best['switches'])}",
        report["status"],
        "unknown" if report["gap"] is None else report["gap"],
        counts["fitted"],
        f"{report['evidence']['weak']} of {len(report['evidence']['fits'])}",
        round(cpu),
        f"{report['simulation_seconds'] / cpu:.0%}",
        ", ".join(f"{purpose} {share / cpu:.0%}" for purpose, share in seconds.most_common(4)),
    ]


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        rows = pool.map(lambda name: row(Path(sys.argv[1]), name, sys.argv[2:]), PROBLEMS)
        columns = ["Problem", "Best model", "Status", "Gap", "Models", "Weak fits", "CPU s"]
        table("Beyond the paper", [*columns, "Simulating", "By purpose"], rows)
