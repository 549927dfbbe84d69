"""CPU time to the best known optimum, beside COPASI: `python -m benchmarks copasi FOLDER...`.

It needs `pip install copasi-basico copasi-petab-importer`. COPASI minimises a sum of squares, which
is the same objective only with one noise level for all data, and without pre-equilibration. Both
are blind and have one core. COPASI runs Levenberg-Marquardt from points that are uniform on each
parameter's scale.
"""

import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import boundsel
from benchmarks import blind
from benchmarks.measure import table
from benchmarks.optima import BEST_KNOWN, SEEDS, STOCK_SECONDS, attempt, per_success
from boundsel.fitting.records import Key, Point
from boundsel.ode.fitter import OdeFitter
from boundsel.ode.problem import Source
from boundsel.problem.load import load

METHOD = {"name": "Levenberg - Marquardt", "Iteration Limit": 200}  # its own 2,000 take minutes


def is_least_squares(source: Source) -> bool:
    rows, readouts = source.files.tables["measurement"], source.plan.system.readouts.values()
    is_plain = all(r.transformation == "lin" and not r.laplace for r in readouts)
    return is_plain and len({r["noiseParameters"] for r in rows}) == 1 and not source.plan.settles


def ends(path: Path, seconds: float) -> Iterator[tuple[float, Point]]:
    """Each start's sum of squares, and its estimates."""
    import basico
    from copasi_petab_importer.convert_petab import PEtabConverter

    with tempfile.TemporaryDirectory() as folder:
        PEtabConverter(str(path.parent), path.name, folder, "model").convert()
        basico.load_model(f"{folder}/model.cps")
        items, rng = basico.get_fit_parameters(), np.random.default_rng(0)
        low, high = (np.log(items[end].astype(float)) for end in ("lower", "upper"))
        began = time.process_time()
        while time.process_time() - began < seconds:
            basico.set_fit_parameters(items.assign(start=np.exp(rng.uniform(low, high))))
            found = basico.run_parameter_estimation(settings={"method": METHOD})["sol"]
            point = {name.removeprefix("Values[")[:-1]: value for name, value in found.items()}
            yield basico.get_fit_statistic()["obj"], point


def rows(folders: Sequence[Path], seconds: float) -> Iterator[list[object]]:
    for name, path in (item for item in blind.problems(folders) if item[0] in BEST_KNOWN):
        fitter = OdeFitter(load(path, None, True, bare=True))
        if not is_least_squares(source := fitter.source(0)):
            continue
        data, goal = source.files.tables["measurement"], BEST_KNOWN[name] + 0.1
        began, found = time.process_time(), list(ends(path, seconds))
        spent, (least, point) = time.process_time() - began, min(found, key=lambda end: end[0])
        variances = np.array([squares for squares, _ in found]) / len(data)
        values = len(data) * (np.log(2 * math.pi * variances) + 1) / 2
        point[data[0]["noiseParameters"]] = math.sqrt(least / len(data))
        hits, ours = int((values <= goal).sum()), fitter.value(Key(0, False), point)
        theirs = [values.min(), ours, f"{hits} of {len(found)}", per_success(spent, hits)]
        boundsel.check(path)
        times, reached = zip(*(attempt(path, goal, seed) for seed in range(SEEDS)), strict=True)
        yield [name, *theirs, per_success(sum(times), sum(reached))]


def main(quick: bool, folders: Sequence[Path]) -> None:
    columns = ["Problem", "COPASI: lowest NLL", "Ours at that point", "Starts that succeed"]
    found = rows(folders, 10 if quick else STOCK_SECONDS)
    table(
        "The best known optimum",
        [*columns, "Seconds per success", "Ours: seconds per success"],
        found,
    )
