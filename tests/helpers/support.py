"""Paths and small helpers that the tests share."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from boundsel.storage import journal

ROOT = Path(__file__).resolve().parents[2]
PROBLEMS, CASES = ROOT / "problems", ROOT / "tests" / "cases"
THOROUGH = "THOROUGH" in os.environ
BOUNDSEL = [sys.executable, "-m", "boundsel"]


def seeds(count, first=0):
    """All of them under `make test-thorough`, and otherwise a quarter."""
    return range(first, first + (count if THOROUGH else -(-count // 4)))


def run_inline(monkeypatch):
    """ODE jobs run in this process, which has loaded the libraries already."""
    from boundsel.execution import workers

    def start(problem, limits, notify, real=workers.start):
        here = problem.abilities.simulates and not (limits.scheduler or limits.slurm)
        return workers.Inline(problem) if here else real(problem, limits, notify)

    monkeypatch.setattr(workers, "start", start)


def cli(*arguments, **options):
    command = [*BOUNDSEL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=400, **options)


def launch(*arguments, **options):
    command = [*BOUNDSEL, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, start_new_session=True, **pipes, **options)


def records(directory, kind="fit"):
    path = Path(directory, "journal")
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [record for line in lines if (record := json.loads(line[9:]))["type"] == kind]


def wait_for(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def answer(result):
    """The plausible models and their values, coarse enough to compare between runs."""
    return {model.switches: round(model.value, 2) for model in result.plausible}


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))


def regression(columns, folder="data", family="linear", extra=""):
    """Write a regression problem whose response is the column y."""
    Path(folder).mkdir(exist_ok=True)
    rows = [[f'"{name}"' for name in columns], *zip(*columns.values(), strict=True)]
    Path(folder, "data.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    spec = f"regression: {{data: data.csv, response: y, family: {family}}}\n{extra}"
    Path(folder, "problem.yaml").write_text(spec)
    return Path(folder, "problem.yaml")


def random_columns(count, rows, seed=0, effects=(1.0, -0.7, 0.4)):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, count))
    y = x[:, : len(effects)] @ effects + rng.normal(size=rows)
    return {f"x{i}": x[:, i] for i in range(count)} | {"y": y}


class LeastSquares:
    """A custom fitter, with known noise, that remembers what it was asked."""

    def __init__(self, count=8, seed=0):
        self.columns = random_columns(count, 40, seed)
        self.y = self.columns.pop("y")
        self.calls = []

    def __call__(self, model):
        self.calls.append(model.on)
        x = np.array([self.columns[name] for name in model.on]).reshape(-1, len(self.y)).T
        return float(np.sum((self.y - x @ np.linalg.lstsq(x, self.y)[0]) ** 2) / 2)

    def problem(self, fit=None, **options):
        import boundsel

        return boundsel.custom_problem(fit or self, list(self.columns), n_data=40, **options)


def rewrite(change, path=Path("boundsel-run/journal")):
    kept = [new for record in journal.read(path).records if (new := change(record))]
    kept[-1] |= {"fits": sum(record["type"] == "fit" for record in kept)}
    path.write_bytes(b"".join(map(journal.encode, kept)))
