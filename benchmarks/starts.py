"""CPU per start, beside the latest release: `python -m benchmarks starts FOLDER...`.

Both run blind, independent starts of the whole model at the same time, each on one core. Neither
begins another after 75 seconds, or after 20 starts.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import blind, release
from benchmarks.measure import PROBLEMS, table

# The set-up's checks take the release minutes, so this goes straight to the fitter of either.
SCRIPT = """
import json, math, sys, time
from pathlib import Path
from boundsel.problem.load import load
try:
    from boundsel.fitting.records import Key, Origin, Request, Start
    from boundsel.ode.fitter import OdeFitter
except ImportError:
    from boundsel.fits import Key, Origin, Request, Start
    from boundsel.fitters.ode.fitter import OdeFitter
fitter = OdeFitter(load(Path(sys.argv[1]), None, True, bare=True))
fitter.source(0).kernel
began, ends = time.process_time(), []
while len(ends) < 20 and time.process_time() - began < float(sys.argv[2]):
    start, best = Start(Origin.INDEPENDENT, len(ends)), min(ends, default=math.inf)
    ends.append(fitter.fit(Request(Key(0, False), (start,), 0, "fit", best=best)).endings[0].nll)
print(json.dumps([(time.process_time() - began) / len(ends), ends]))
"""


def row(path: Path, codes: Sequence[Path], seconds: int) -> list[object]:
    command = [sys.executable, "-P", "-c", SCRIPT, str(path), str(seconds)]
    children = [
        subprocess.Popen(
            command, env=os.environ | {"PYTHONPATH": str(code)}, stdout=subprocess.PIPE
        )
        for code in codes
    ]
    found = [json.loads(child.communicate()[0]) for child in children]
    cells = ([len(ends), cpu, min(ends), statistics.median(ends)] for cpu, ends in found)
    return [*(cell for side in cells for cell in side), found[0][0] / found[1][0]]


def main(quick: bool, folders: Sequence[Path]) -> None:
    side = ["starts", "CPU s each", "best NLL", "median NLL"]
    columns = [
        "Problem",
        *(f"{when}: {name}" for when in ("Then", "Now") for name in side),
        "Ratio",
    ]
    with tempfile.TemporaryDirectory() as folder:
        codes, seconds = [release.unpacked(Path(folder)), PROBLEMS.parent], 20 if quick else 75
        rows = ([name, *row(path, codes, seconds)] for name, path in blind.problems(folders))
        table(f"Starts, beside {release.RELEASE}", columns, rows)
