"""What each heuristic of the search gains: `python -m benchmarks heuristics [SPEC...]`.

Each is left out in turn, on Blasi, on a problem of `rugged` and on the specs. Runs are blind, and
end after two minutes.
"""

import math
import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import boundsel
from benchmarks import blind, rugged
from benchmarks.measure import PROBLEMS, inline, table
from boundsel.ode import fitter
from boundsel.search import context, shares
from boundsel.search.bounds import lower_bound
from boundsel.search.bounds.index import FitIndex
from boundsel.search.branch_and_bound import cover, growth, thresholds
from boundsel.search.branch_and_bound.probe import Probe
from boundsel.search.incumbent import perturbation
from boundsel.search.multistart import starts
from boundsel.search.tuning import SEARCH

SECONDS = 120
_BELOW, _REFINED = FitIndex.below, lower_bound.lowest_floor


def _tuned(module: object, **changes: Any) -> Any:
    return patch.object(module, "SEARCH", replace(SEARCH, **changes))


WITHOUT: dict[str, Any] = {
    "nothing": nullcontext(),
    "the sample of open models": patch.object(growth, "renewed", lambda _, target, *__: [target]),
    "avoiding good fits": patch.object(
        FitIndex, "below", lambda index, _: _BELOW(index, -math.inf)
    ),
    "a probe's head start": patch.object(Probe, "_head_start", lambda _: []),
    "the superset less one switch": patch.object(cover, "_without", lambda *_: (x for x in ())),
    "the elite set": _tuned(starts, elite=0),
    "perturbations": _tuned(shares, exploring=0, least_exploring=0),
    "restarts and crossings": _tuned(perturbation, restarts=0, crossings=0),
    "blocks": patch.object(
        context.Context, "blocks", property(lambda _: (), lambda *_: None), create=True
    ),
    "recombination": patch.object(fitter, "FEWEST_BLOCKS", math.inf),
    "thresholds": _tuned(thresholds, long=math.inf),
    "a refined lower bound": patch.object(
        lower_bound, "lowest_floor", lambda *given: _REFINED(*given[:-1], budget=0)
    ),
}


def row(spec: Path, part: str, seed: int) -> list[object]:
    with tempfile.TemporaryDirectory() as out, inline(), WITHOUT[part]:
        report = boundsel.select(spec, out, seed=seed, max_time=SECONDS).to_dict()
    return [
        f"{report['status']}, {report['evidence']['grade']}",
        f"{report['best']['value']:.3f}",
        report["gap"],
        *(report["counts"][key] for key in ("fitted", "evaluations")),
    ]


def main(quick: bool, specs: Sequence[Path]) -> None:
    paths, seeds = [PROBLEMS / "blasi" / "problem.yaml", *specs], range(1 if quick else 3)
    found = [item for large in (False, True) for item in blind.specs(paths, large)]
    with tempfile.TemporaryDirectory() as folder:
        rugged.write(Path(folder), 0)
        found.append(("12 switches", Path(folder) / "problem.yaml"))
        runs = ((*item, part, seed) for item in found for part in WITHOUT for seed in seeds)
        rows = ([name, part, seed, *row(spec, part, seed)] for name, spec, part, seed in runs)
        columns = ["Problem", "Without", "Seed", "Result", "Best", "Gap", "Fitted", "Evaluations"]
        table("Heuristics", columns, rows)
