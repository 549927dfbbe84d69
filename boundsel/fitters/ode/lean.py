"""AMICI without the integration that the model's equations show to be needless.

A *readout* parameter (a scaling, an offset, a noise level) does not move the states, so it needs
no sensitivity equation. And experiments that pre-equilibrate alike can share that steady state.
"""

import runpy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from boundsel.fitters.ode.cache import CompiledModel
from boundsel.fitters.ode.plan import Experiment, Plan
from boundsel.fitters.ode.simulation import (
    AmiciSimulator,
    Prediction,
    Simulate,
    columns_of,
    stacked,
)

SOURCE = "readout.py"


def saves_work(model: CompiledModel, plan: Plan) -> bool:
    """Otherwise reporting the states only costs time."""
    if not (model.folder / SOURCE).exists():
        return False
    readout = runpy.run_path(str(model.folder / SOURCE))["READOUT"]
    varied = any((e.sources[:, readout] >= 0).any() for e in plan.experiments)
    return varied or sum(len(e.inputs) > 1 for e in plan.experiments) > 1


class LeanSimulator(AmiciSimulator):
    REPORTING = "full"  # for the states

    def __init__(
        self, model: CompiledModel, experiments: Sequence[Experiment], n_free: int, solve: bool
    ) -> None:
        super().__init__(model, experiments, n_free, solve)
        code = runpy.run_path(str(model.folder / SOURCE))
        self._slopes, self._outputs = code["slopes"], code["OUTPUTS"]
        self._rows, self._inputs = np.array(code["BY_INPUT"], dtype=int).reshape(-1, 2).T
        self._dynamic = np.ones(experiments[0].inputs.shape[1], dtype=bool)
        self._dynamic[code["READOUT"]] = False

    def bind(self, free: np.ndarray) -> Simulate:
        unit, leaders = np.eye(len(free)), self._leaders
        layouts = []
        for experiment in self._experiments:
            columns = columns_of(experiment, free)[-1]
            plist = np.flatnonzero(((columns >= 0) & self._dynamic)[: self._n_free])
            layouts.append((plist.tolist(), unit[columns[plist]], columns[self._inputs]))

        def simulate(theta: np.ndarray) -> Prediction:
            results: list[Any] = []
            parts = []
            for index, (plist, chain, columns) in enumerate(layouts):
                phases = self._experiments[index].phases(theta)
                leader = results[leaders[index]] if leaders[index] < index else None
                results.append(self._integrate(index, phases, plist, leader))
                parts.append(self._predict(index, results[-1], chain))
                if (columns >= 0).any():
                    self._add_readout(index, results[-1], phases[-1], columns, parts[-1])
            return stacked(parts)

        return simulate

    @cached_property
    def _leaders(self) -> list[int]:
        """For each experiment, the first one whose pre-equilibrium it can start from."""
        first: dict[object, int] = {}
        conserving = self._amici[1].ncl() > 0  # the totals would not carry over
        leaders = []
        for index, e in enumerate(self._experiments):
            fixed = np.where(e.sources[0] < 0, e.inputs[0], 0)
            setting = (fixed[self._dynamic].tobytes(), e.sources[0][self._dynamic].tobytes())
            shares = len(e.inputs) > 1 and not e.reset and not conserving
            leaders.append(first.setdefault(setting, index) if shares else index)
        return leaders

    def _add_readout(
        self, index: int, result: Any, inputs: np.ndarray, columns: np.ndarray, into: Prediction
    ) -> None:
        experiment = self._experiments[index]
        states = np.asarray(result.x).reshape(len(experiment.times), result.nx_rdata)
        slopes = self._slopes(experiment.times, states.T, inputs)
        for entry in np.flatnonzero(columns >= 0):
            kind, observable = divmod(self._rows[entry], self._outputs // 2)
            cells = np.flatnonzero(experiment.observable == observable)
            by_time = np.broadcast_to(slopes[entry], len(states))
            into[kind][cells, 1 + columns[entry]] += by_time[experiment.time[cells]]
