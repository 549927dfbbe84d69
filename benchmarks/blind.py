"""Published problems without their answer, and stock pyPESTO's cost on them."""

import math
import os
import statistics
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import boundsel
from benchmarks import stock
from boundsel.errors import Faults
from boundsel.ode.amici.quiet import quiet
from boundsel.problem.petab.draft import Draft
from boundsel.problem.petab.petab_files import read_petab
from boundsel.space.counting import Census

BLIND = stock.MODELS.parent / "blind"
POINTS = 30
LARGE = 2**40  # models


def problems(folders: Sequence[Path]) -> Iterator[tuple[str, Path]]:
    """A folder is a PEtab problem, or holds some, as NAME/NAME.yaml or NAME/petab.yaml."""
    for folder in (f for given in folders for f in (given, *sorted(given.iterdir()))):
        for path in filter(Path.exists, [folder / f"{folder.name}.yaml", folder / "petab.yaml"]):
            name = folder.resolve().name
            yield name.split("_")[0] if name[-4:].isdigit() else name, _blind(path, BLIND / name)


def specs(paths: Sequence[Path], large: bool) -> Iterator[tuple[str, Path]]:
    """Selection problems, named after their folders: either the `large` ones or the others."""
    for path in paths:
        if (Census(boundsel.load(path).space).total > LARGE) == large:
            name, spec = path.resolve().parent.name, yaml.safe_load(path.read_text())
            petab = _blind(path.parent / spec["petab"], BLIND / "selections" / name)
            copy = petab.with_name("problem.yaml")
            _put(copy, yaml.safe_dump(spec | {"petab": petab.name}, sort_keys=False))
            yield name, copy


def _blind(path: Path, target: Path) -> Path:
    """Each estimated parameter's nominal value is the middle of its bounds."""
    draft = Draft(read_petab(path, Faults()))
    for parameter in [p for p in draft.parameters.values() if p.estimate]:
        draft.put(replace(parameter, nominal=replace(parameter, nominal=math.nan).typical), "")
    target.mkdir(parents=True, exist_ok=True)
    for name, text in draft.finished().files.with_tables(visualization=[]).texts().items():
        _put(target / name, text)
    return target / "petab.yaml"


def _put(path: Path, text: str) -> None:
    """In one step, since another suite may be reading it."""
    scratch = path.with_name(f".{os.getpid()}")
    scratch.write_text(text, encoding="utf-8")
    scratch.replace(path)


def stock_gradients(problem: Any) -> tuple[float, list[tuple[np.ndarray, float, np.ndarray]]]:
    """The median CPU time of a gradient at the random points that it can simulate, and those."""
    rng, seconds, results = np.random.default_rng(0), [], []
    with quiet():
        for x in rng.uniform(problem.lb, problem.ub, (POINTS, problem.dim)):
            began = time.process_time()
            value, gradient = problem.objective(x, sensi_orders=(0, 1))
            if np.isfinite(value):
                seconds.append(time.process_time() - began)
                results.append((x, value, gradient))
    return statistics.median(seconds), results
