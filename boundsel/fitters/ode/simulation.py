"""Predictions and their sensitivities from AMICI, called directly.

A simulator is bound to the free parameters of one model. It returns, for every cell, a row with
the observable and a row with its noise level: the value, then its derivative by each parameter.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from boundsel.fitters.ode.cache import CompiledModel
from boundsel.fitters.ode.plan import Experiment, SimulationFailed

SIMULATION_SECONDS = 30.0
Prediction = tuple[np.ndarray, np.ndarray]  # observables and noise: cells by (1 + free parameters)
Simulate = Callable[[np.ndarray], Prediction]


class Simulator(Protocol):
    def bind(self, free: np.ndarray) -> Simulate: ...


def columns_of(experiment: Experiment, free: np.ndarray) -> np.ndarray:
    """For each input of each phase, the position of its parameter among the free ones, or -1."""
    position = np.full(max(experiment.sources.max(initial=0), free.max(initial=0)) + 2, -1)
    position[free] = np.arange(len(free))
    return position[experiment.sources]


def stacked(parts: list[Prediction]) -> Prediction:
    if len(parts) == 1:
        return parts[0]
    return np.vstack([y for y, _ in parts]), np.vstack([sigma for _, sigma in parts])


class AmiciSimulator:
    """With `solve`, a steady state's sensitivities come from a linear solve where that works.

    The state itself is always integrated: Newton's method can land on a steady state that the
    system never reaches.
    """

    REPORTING = "residuals"

    def __init__(
        self, model: CompiledModel, experiments: Sequence[Experiment], n_free: int, solve: bool
    ) -> None:
        self._compiled, self._experiments, self._n_free = model, experiments, n_free
        self._solve = solve
        self._solvers: dict[int, Any] = {}

    @cached_property
    def _amici(self) -> tuple[Any, Any, Any, list[Any]]:
        """Loaded on first use, which a closed-form run may never come to."""
        import amici
        import amici.sim.sundials as sundials
        from amici._installation import amici as native

        model = amici.import_model_module(self._compiled.name, self._compiled.folder).get_model()
        solver = model.create_solver()
        solver.set_sensitivity_method(sundials.SensitivityMethod.forward)
        solver.set_return_data_reporting_mode(getattr(sundials.RDataReporting, self.REPORTING))
        solver.set_max_time(SIMULATION_SECONDS)
        if self._solve:
            mode = sundials.SteadyStateSensitivityMode.newtonOnly
            model.set_steady_state_sensitivity_mode(mode)
        edatas = []
        for experiment in self._experiments:
            edata = sundials.ExpData(model)
            edata.set_timepoints(experiment.times.tolist())
            edata.t_start, edata.t_start_preeq = experiment.start, 0.0
            edata.reinitialization_state_idxs_sim = experiment.reset
            edatas.append(edata)
        return native, model, solver, edatas

    @cached_property
    def _follower(self) -> Any:
        """AMICI leaves an experiment's initial state in the model, where the next would find it."""
        return self._amici[1].clone()

    def bind(self, free: np.ndarray) -> Simulate:
        chains = []
        for experiment in self._experiments:
            columns = columns_of(experiment, free)[-1, : self._n_free]
            plist = np.flatnonzero(columns >= 0)
            chains.append((plist.tolist(), np.eye(len(free))[columns[plist]]))

        def simulate(theta: np.ndarray) -> Prediction:
            parts = []
            for index, (plist, chain) in enumerate(chains):
                result = self._integrate(index, self._experiments[index].phases(theta), plist)
                parts.append(self._predict(index, result, chain))
            return stacked(parts)

        return simulate

    def _integrate(
        self, index: int, phases: np.ndarray, plist: list[int], leader: Any = None
    ) -> Any:
        """A `leader` is an earlier result, whose pre-equilibrium serves for this one too."""
        native, model, solver, edatas = self._amici
        edata = edatas[index]
        edata.free_parameters = phases[-1, : self._n_free].tolist()
        edata.fixed_parameters = phases[-1, self._n_free :].tolist()
        if leader is not None:
            model = self._follower
            edata.x0 = np.ravel(leader.x_ss).tolist()
            edata.sx0 = np.ravel(leader.sx_ss).tolist() if plist else []
        elif len(phases) > 1:
            edata.fixed_parameters_pre_equilibration = phases[0, self._n_free :].tolist()
        edata.plist = plist
        if len(plist) not in self._solvers:  # a solver that has run cannot change its order
            self._solvers[len(plist)] = solver.clone()
            self._solvers[len(plist)].set_sensitivity_order(1 if plist else 0)
        solver = self._solvers[len(plist)]
        result = native.run_simulation(_raw(solver), _raw(edata), _raw(model))
        if result.status != 0:
            raise SimulationFailed(native.simulation_status_to_str(result.status))
        return result

    def _predict(self, index: int, result: Any, chain: np.ndarray) -> Prediction:
        """`chain` maps the integrated sensitivities to the free parameters."""
        experiment = self._experiments[index]
        shape, cells = (len(experiment.times), -1), (experiment.time, experiment.observable)
        prediction = np.zeros((2, len(experiment.time), 1 + chain.shape[1]))
        for out, value, slope in zip(prediction, ("y", "sigmay"), ("sy", "ssigmay"), strict=True):
            out[:, 0] = np.asarray(getattr(result, value)).reshape(shape)[cells]
            if len(chain):
                slopes = np.asarray(getattr(result, slope)).reshape(shape[0], len(chain), -1)
                out[:, 1:] = slopes[cells[0], :, cells[1]] @ chain
        return prediction[0], prediction[1]


def _raw(pointer: Any) -> Any:
    return pointer.get() if type(pointer).__name__.endswith("Ptr") else pointer


class Fallback:
    """A simulator that hands the points it cannot do to a slower one."""

    def __init__(self, first: Simulator, second: Simulator) -> None:
        self._first, self._second = first, second
        self.successes = 0  # of the first

    def bind(self, free: np.ndarray) -> Simulate:
        first = self._first.bind(free)
        second: list[Simulate] = []

        def simulate(theta: np.ndarray) -> Prediction:
            try:
                prediction = first(theta)
            except SimulationFailed:
                if not second:
                    second.append(self._second.bind(free))
                return second[0](theta)
            self.successes += 1
            return prediction

        return simulate


class FiniteDifferences:
    """For models whose AMICI sensitivities are wrong. `typical` sets the smallest step."""

    def __init__(self, simulator: Simulator, typical: np.ndarray) -> None:
        self._simulator, self._typical = simulator, typical

    def bind(self, free: np.ndarray) -> Simulate:
        values = self._simulator.bind(free[:0])

        def simulate(theta: np.ndarray) -> Prediction:
            columns = [centre := np.array(values(theta))]
            for index in free:
                moved = theta.copy()
                moved[index] += 1e-4 * (abs(theta[index]) + 1e-2 * self._typical[index])
                columns.append((np.array(values(moved)) - centre) / (moved[index] - theta[index]))
            y, sigma = np.concatenate(columns, axis=2)
            return y, sigma

        return simulate
