"""What to simulate, and which parameter goes where.

`theta` is the vector of all parameters that any model varies, on the linear scale. A *stage* is a
period of one or more experiments: those with the same history and the same inputs to the dynamics
share it. A *cell* is an observable at one time of a stage, with all of its replicates.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boundsel.errors import InputError
from boundsel.ode.model.experiments import Experiment, Measurement
from boundsel.ode.model.system import symbols_of
from boundsel.ode.model.translate import Translation
from boundsel.ode.symbolic.expression import TIME, Expr


class Values(NamedTuple):
    fixed: tuple[float, ...]
    source: tuple[int, ...]  # where in theta each comes from instead, or -1

    def at(self, theta: np.ndarray) -> list[float]:
        return [x if i < 0 else theta[i] for x, i in zip(self.fixed, self.source, strict=True)]


class Stage(NamedTuple):
    parent: int  # or -1
    start: float
    end: float | None  # None in an experiment's last period, and infinite for pre-equilibration
    inputs: Values


@dataclass(frozen=True)
class Cell:
    stage: int
    time: float
    observable: str
    arguments: Values
    measurements: list[Measurement] = field(default_factory=list)


class Plan:
    def __init__(
        self,
        translation: Translation,
        varied: Sequence[str],
        nominal: Mapping[str, float],
        experiments: Sequence[Experiment] | None = None,
    ) -> None:
        """For the problem's own experiments, unless others are given."""
        self.system, self._inputs = translation.system, translation.inputs
        self.experiments = experiments or translation.design.experiments
        self.start_time = self._inputs.start_time()
        self.n_parameters = len(varied)
        self._index, self._nominal = {name: i for i, name in enumerate(varied)}, nominal
        self.inputs = symbols_of(self.system.dynamics, "input")
        self.arguments = {
            name: symbols_of(readout[:2], "input", "slot", "time")
            for name, readout in self.system.readouts.items()
        }
        stages: dict[Stage, int] = {}
        cells: dict[tuple[object, ...], Cell] = {}
        for experiment in self.experiments:
            chain, ends = [-1], [*(period.start for period in experiment.periods[1:]), None]
            for index, (period, end) in enumerate(zip(experiment.periods, ends, strict=True)):
                span = (0.0, math.inf) if period.start == -math.inf else (period.start, end)
                stage = Stage(chain[-1], *span, self.values(self.inputs, experiment, index))
                chain.append(stages.setdefault(stage, len(stages)))
            for item in experiment.measurements:
                index = experiment.period_at(item.time)
                arguments = self.values(self.arguments[item.observable], experiment, index, item)
                key = (chain[index + 1], item.time, item.observable, arguments)
                # Gaussian replicates share a cell; for Laplace noise only equal values can.
                apart = item.value if self.system.readouts[item.observable].laplace else None
                cells.setdefault((*key, apart), Cell(*key)).measurements.append(item)
        self.stages = list(stages)
        self.cells = sorted(cells.values(), key=lambda cell: (cell.stage, cell.time))
        self.last_time = max((abs(c.time) for c in self.cells if c.time < math.inf), default=0.0)
        times = sorted({cell.time for cell in self.cells} - {math.inf})
        # Where a fit of the early times alone may stop.
        self.horizons = tuple(times[len(times) // part] for part in (4, 2) if len(times) > 3)

    @cached_property
    def series(self) -> list[list[int]]:
        """The cells of one stage and observable that read the same parameters, by time."""
        found = defaultdict(list)
        for index, cell in enumerate(self.cells):
            found[cell.stage, cell.observable, cell.arguments.source].append(index)
        return list(found.values())

    @property
    def settles(self) -> bool:
        """Whether any steady state is needed."""
        return math.inf in (*(stage.end for stage in self.stages), *(c.time for c in self.cells))

    @property
    def patience(self) -> float:
        """A state is steady if it would not drift noticeably in this time."""
        return 1e3 * max(self.last_time, 1)

    def values(
        self,
        symbols: Sequence[Expr],
        experiment: Experiment,
        period: int,
        measurement: Measurement | None = None,
    ) -> Values:
        pairs = []
        for symbol in symbols:
            if measurement is None or symbol.value[0] == "input":
                value = self._inputs.supplies[symbol](experiment, period)
            elif symbol is TIME:
                value = min(measurement.time, 1e300)
            else:
                value = self._override(measurement, symbol.value[1])
            fixed = self._nominal[value] if isinstance(value, str) else value
            pairs.append((0.0, self._index[str(value)]) if value in self._index else (fixed, -1))
        return Values(tuple(x for x, _ in pairs), tuple(i for _, i in pairs))

    def _override(self, measurement: Measurement, slot: str) -> float | str:
        if (value := self._inputs.plain(text := measurement.overrides[slot])) is None:
            raise InputError(
                f"a measurement of {measurement.observable} gives '{text}' for {slot}. "
                "Give a number, or a parameter of the parameter table."
            )
        return value

    @property
    def live(self) -> set[Expr]:
        """The inputs and slots that some parameter of theta feeds."""
        pairs = [(self.inputs, stage.inputs) for stage in self.stages]
        pairs += [(self.arguments[cell.observable], cell.arguments) for cell in self.cells]
        return {s for symbols, v in pairs for s, i in zip(symbols, v.source, strict=True) if i >= 0}
