"""Kill a run at seeded moments; each must end at the same answer. `python -m conformance.kills N`

Each run is a fork of this process, so the moments fall in the run itself and not in loading
libraries. Half of the runs are killed a second time, while they resume.
"""

import multiprocessing
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import boundsel

RNG = np.random.default_rng(0)
COLUMNS = {f"x{index}": RNG.normal(size=40) for index in range(9)}
RESPONSE = COLUMNS["x0"] - 0.6 * COLUMNS["x1"] + 0.3 * COLUMNS["x2"] + RNG.normal(size=40)


def least_squares(model: boundsel.Candidate) -> float:
    x = np.array([COLUMNS[name] for name in model.on]).reshape(-1, len(RESPONSE)).T
    return float(np.sum((RESPONSE - x @ np.linalg.lstsq(x, RESPONSE)[0]) ** 2) / 2)


def finish(out: Path) -> boundsel.Result:
    """What a user would do: resume, or start again if the run had not begun."""
    problem = boundsel.custom_problem(least_squares, list(COLUMNS), n_data=len(RESPONSE))
    if (out / "run.json").exists():
        return boundsel.resume(out, problem=problem)
    return boundsel.select(problem, out, delta=3)


def answer(result: boundsel.Result) -> object:
    return result.status, result.grade, [(m.id, round(m.value, 6)) for m in result.plausible]


def killed(out: Path, seconds: float) -> bool:
    process = multiprocessing.get_context("fork").Process(target=finish, args=(out,))
    process.start()
    process.join(seconds)
    if process.exitcode is None and process.pid:
        os.kill(process.pid, signal.SIGKILL)
    process.join()
    assert process.exitcode in (0, -signal.SIGKILL)
    return process.exitcode != 0


def main(count: int) -> int:
    tally, rng = Counter[str](), np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as folder:
        wanted, began = answer(finish(Path(folder, "first"))), time.monotonic()
        killed(Path(folder, "timed"), 60)
        length = time.monotonic() - began
    while tally["right"] + tally["wrong"] < count:
        with tempfile.TemporaryDirectory() as folder:
            if not killed(out := Path(folder, "run"), rng.uniform(0, length)):
                continue
            begun = (out / "journal").exists() and '"fit"' in (out / "journal").read_text()
            tally["with fits"] += 1 if begun else 0
            if rng.random() < 0.5:
                killed(out, rng.uniform(0, length / 2))
            tally["right" if answer(finish(out)) == wanted else "wrong"] += 1
    print(f"{tally['right']} right, {tally['wrong']} wrong; {tally['with fits']} held fits.")
    return 1 if tally["wrong"] else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
