"""How the set-up grows with the species, and an evaluation with the measurements."""

import os
import tempfile
import timeit
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.measure import table, timed
from benchmarks.scale import transfer
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source
from boundsel.problem.load import load


def cascade(folder: Path, species: int) -> Path:
    """Saturating steps that share ten rates. Each species also flows back to an earlier one."""
    reactions = [
        f"x{i} -> x{i + 1}; k{i % 10} * x{i} / (1 + x{i})\n  x{i + 1} -> x{i // 2}; back * x{i + 1}"
        for i in range(species - 1)
    ]
    folder.mkdir()
    rows = (f"{t},{1 / (1 + t):.3f},{0.1 * t / (1 + t):.3f}" for t in range(1, 11))
    (folder / "data.csv").write_text("\n".join(["time,x0,x5", *rows]))
    lines = [*reactions, "x0 = 1", *(f"x{i} = 0" for i in range(1, species))]
    spec = "model: |\n  " + "\n  ".join(lines) + "\ndata: data.csv\nswitches: {back: 0}\n"
    (folder / "problem.yaml").write_text(spec)
    return folder


def _set_up(scratch: Path, species: int) -> list[object]:
    found = timed("check", cascade(scratch / f"cascade{species}", species))
    return [species, found["wall"], round(found["mb"])]


def _evaluation(scratch: Path, rows: int) -> list[object]:
    source = Source(load(transfer(scratch / f"transfer{rows}", rows // 4), None, True), 0)
    source.kernel.bind(np.arange(len(source.varied)), Domain(source.varied))
    theta = np.full(len(source.varied), 0.05)
    times = timeit.repeat(lambda: source.kernel.evaluate(theta), number=1, repeat=100)
    return [rows, 1e3 * min(times)]


def main(quick: bool) -> None:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, BOUNDSEL_CACHE=folder):
        scratch = Path(folder)
        rows = (_evaluation(scratch, count) for count in (2700, 27_000))  # compiles the solver too
        table("A gradient", ["Measurements", "ms"], rows)
        sizes = (_set_up(scratch, count) for count in ((50, 150) if quick else (50, 150, 500)))
        table("Set-up, with every check", ["Species", "Wall, s", "MB"], sizes)
