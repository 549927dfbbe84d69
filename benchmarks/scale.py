"""Time and memory with ten times the rows, the journal records and the measurements."""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.linalg import expm

from benchmarks.measure import PROBLEMS, output, table, timed


def regression(folder: Path, columns: int, rows: int) -> Path:
    """Independent columns, of which six have a strong effect."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    y = x[:, :: columns // 6][:, :6] @ [1, -1, 0.8, -0.8, 0.6, 0.5] + rng.normal(size=rows)
    folder.mkdir()
    header = ",".join([*(f"x{i}" for i in range(columns)), "y"])
    np.savetxt(
        folder / "data.csv", np.column_stack([x, y]), "%.6f", ",", header=header, comments=""
    )
    (folder / "problem.yaml").write_text(
        "regression: {data: data.csv, response: y}\ncriterion: BIC"
    )
    return folder


def transfer(folder: Path, times: int) -> Path:
    """The transfer problem, with new data from its true model at this many times."""
    shutil.copytree(PROBLEMS / "transfer", folder)
    rates = np.array([[-0.1, 0, 0, 0], [0.1, -0.15, 0, 0], [0, 0.05, 0.1, 0], [0, 0.2, 0, 0]])
    rng, lines = (
        np.random.default_rng(0),
        ["observableId\tsimulationConditionId\ttime\tmeasurement"],
    )
    for t in np.linspace(30 / times, 30, times):
        values = 100 * expm(rates * t)[:, 0] + rng.normal(size=4)
        lines += [
            f"obs_{x}\tcontrol\t{t:.4f}\t{v:.4f}" for x, v in zip("ABCD", values, strict=True)
        ]
    (folder / "measurements.tsv").write_text("\n".join(lines))
    return folder


def _rows(scratch: Path, quick: bool) -> Iterator[list[object]]:
    brute = ["--method", "brute-force", "--max-fits"]
    jobs: list[tuple[str, Path, list[str]]] = []
    for n in (1,) if quick else (1, 10):
        jobs += [
            (f"1. 64 columns, {5000 * n:,} rows", regression(scratch / f"r{n}", 64, 5000 * n), []),
            (
                f"2. {10000 * n:,} journal records",
                regression(scratch / f"j{n}", 18, 100),
                [*brute, f"{10000 * n}"],
            ),
            (f"3. transfer, {1200 * n:,} measurements", transfer(scratch / f"m{n}", 300 * n), []),
        ]
    for label, problem, flags in sorted(jobs, key=lambda job: job[0][0]):
        out = problem / "run"
        output("check", problem)
        steps = [timed("run", problem, "--out", out, "--workers", 1, *flags)]
        report = output("report", out)
        steps += [timed("resume", out, "--max-fits", 1), timed("report", out)]
        cells = [f"{step['wall']:.1f} s, {step['mb']:.0f} MB" for step in steps]
        yield [label[3:], report["status"], report["counts"]["fitted"], *cells]


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        table(
            "Scale",
            ["Problem", "Status", "Models", "run", "resume", "report"],
            _rows(Path(scratch), quick),
        )
