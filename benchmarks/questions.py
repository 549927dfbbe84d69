"""Which of these rates are needed? `python -m benchmarks questions FOLDER...`.

Each published problem is asked that of six rates, drawn from those that may be zero. Runs are
blind, and have one worker and three minutes. Problems that are too large for that are left out.
"""

import math
import random
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import yaml

from benchmarks import blind, proofs
from boundsel.ode.model.system import symbols_of
from boundsel.ode.problem import Source
from boundsel.problem.load import load

RATES, MOST_STATES = 6, 20


def posed(folders: Sequence[Path]) -> Iterator[tuple[str, Path]]:
    for name, path in blind.problems(folders):
        source = Source(load(path, None, True, bare=True), 0)
        if len(source.plan.system.states) <= MOST_STATES:
            rates = _rates(source)
            switches = dict.fromkeys(random.Random(0).sample(rates, min(RATES, len(rates))), 0)
            spec = path.with_name("question.yaml")
            spec.write_text(yaml.safe_dump({"petab": path.name, "switches": switches}))
            yield name, spec


def _rates(source: Source) -> list[str]:
    """The parameters that the rates read, and whose zero divides nothing."""
    plan = source.plan
    read = symbols_of(plan.system.rates, "input")
    places = {
        place
        for stage in plan.stages
        for symbol, place in zip(plan.inputs, stage.inputs.source, strict=True)
        if place >= 0 and symbol in read
    }
    without = np.where(np.eye(len(source.names)), 0, math.nan)
    defined = (p for p in places if not source.degeneracy.undefined(without[p], nested_too=False))
    return sorted(source.names[place] for place in defined)


def main(quick: bool, folders: Sequence[Path]) -> None:
    proofs.tabulate("Which of these rates are needed?", posed(folders), range(1))
