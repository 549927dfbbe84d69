"""This checkout beside the latest release: `python -m benchmarks release [SPEC...]`.

Both run the same command in turn, each with a cache of its own. Times include the workers and the
compilers. Each spec is run blind and warm, on one worker.
"""

import os
import resource
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import boundsel
from benchmarks import blind
from benchmarks.measure import BOUNDSEL, PROBLEMS, table

RELEASE = "a3cede8"


def spent(folder: Path, code: Path, *arguments: object) -> tuple[float, float]:
    """Wall and CPU seconds."""
    env = os.environ | {
        "PYTHONPATH": str(code),
        "BOUNDSEL_CACHE": str(folder / code.name / "cache"),
    }
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    cpu, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.perf_counter()
    command = [*BOUNDSEL, *map(str, arguments)]
    subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
    return time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def unpacked(folder: Path) -> Path:
    """The release's code."""
    (old := folder / RELEASE).mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE, "boundsel"], cwd=PROBLEMS.parent)
    subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
    return old


def rows(folder: Path, specs: Sequence[Path]) -> Iterator[list[object]]:
    old, new = unpacked(folder), PROBLEMS.parent

    def both(name: str, spec: Path, *flags: object) -> list[object]:
        outs = [folder / f"{name} {side}" for side in ("old", "new")]
        a, b = (
            spent(folder, code, "run", spec, "--out", out, *flags)
            for code, out in zip((old, new), outs, strict=True)
        )
        grades = boundsel.Result(outs[1]).grade
        return [name, *a, *b, f"{b[0] / a[0]:.2f}", f"{b[1] / a[1]:.2f}", grades]

    yield both("cell-lines, cold", PROBLEMS / "cell-lines")
    yield (warm := both("cell-lines, warm", PROBLEMS / "cell-lines"))
    times = spent(folder, new, "bootstrap", "cell-lines, warm new")
    ratios = (
        f"{ours / float(str(theirs)):.2f}" for ours, theirs in zip(times, warm[1:3], strict=True)
    )
    yield ["200 replicates, against that", *warm[1:3], *times, *ratios, ""]
    for name, spec in blind.specs(specs, large=False):
        for code in (old, new):
            spent(folder, code, "check", spec)
        yield both(name, spec, "--workers", 1)


def main(quick: bool, specs: Sequence[Path]) -> None:
    columns = ["Run", "Then: wall, s", "CPU, s", "Now: wall, s", "CPU, s"]
    columns += ["Wall ratio", "CPU ratio", "Grade"]
    with tempfile.TemporaryDirectory() as folder:
        table(f"Beside {RELEASE}", columns, rows(Path(folder), specs))
