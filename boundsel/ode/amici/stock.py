"""Stock pyPESTO's objective for the staged problem, on AMICI, with Fides as its optimiser."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from boundsel.fitting.priors import Prior
from boundsel.ode.amici.compiler import compile_model, load_model
from boundsel.ode.amici.quiet import quiet
from boundsel.ode.amici.sbml_writer import write
from boundsel.ode.amici.staging import Staging
from boundsel.ode.model.experiments import Experiment, Measurement
from boundsel.ode.model.plan import Plan
from boundsel.ode.model.steady_state import awaited_states
from boundsel.ode.objective.contract import EXACT, TIGHT, Descent, Options, SimulationFailed, Terms
from boundsel.ode.objective.domain import Domain
from boundsel.ode.symbolic.expression import number, substitute

SIMULATION_SECONDS = 30.0
RTOL, ATOL, MOST_STEPS = 1e-8, 1e-16, 50_000  # AMICI's own tolerances, and five times its steps
FEWEST_TIGHT_STEPS = 20_000
GRADIENT_SECONDS, FEWEST_SLOPES = 4.0, 3  # of a gradient that only checks the kernel
SLOPES = 1e6  # sensitivities are on the linear scale, where rounding alone exceeds that tolerance


class Staged:
    """What AMICI is asked to compile."""

    def __init__(self, plan: Plan) -> None:
        self.staging = Staging(plan)
        sbml, self.names, channels = write(self.staging.system)
        live = {name for name, copy in self.staging.copies.items() if copy.original in plan.live}
        fixed = [identifier for name, identifier in self.names.items() if name not in live]
        # AMICI pre-equilibrates only if some fixed parameter exists, which a setting makes sure of.
        self.order = {"sbml": sbml, "fixed": fixed, "channels": channels}


def _awaited(plan: Plan, identifiers: Sequence[str]) -> list[float]:
    """For each of AMICI's states, whether a steady state waits for it."""
    awaited = {index for own in awaited_states(plan) for index in own}
    ignored = {f"state_{index}" for index in range(len(plan.system.states)) if index not in awaited}
    return [float(name not in ignored) for name in identifiers]


@cache
def _allow_unmoved_conditions() -> None:
    """pyPESTO 0.7 fails to add up a gradient if no varied parameter enters some condition."""
    from pypesto.objective.amici import amici_util

    slices = amici_util.par_index_slices

    def or_empty(*arguments: Any) -> Any:
        try:
            return slices(*arguments)
        except StopIteration:
            return np.zeros((2, 0), int)

    amici_util.par_index_slices = or_empty


class Stock:
    def __init__(self, plan: Plan, staged: Staged, priors: Mapping[int, Prior], constant: float):
        folder = compile_model(staged.order)
        with quiet():
            from amici.sim._parameter_mapping import ParameterMapping
            from pypesto.objective import AmiciObjective

            _allow_unmoved_conditions()
            self._model = load_model(folder)
            self._model.set_steadystate_mask(_awaited(plan, self._model.get_state_ids()))
            self._plan, self._staged, self._priors, self._constant = plan, staged, priors, constant
            self._places: list[tuple[int, int, int, int]] = []  # row, simulation, time, observable
            simulations = [self._simulation(e, b, i) for i, (e, b) in enumerate(self._batches())]
            self._objective = AmiciObjective(
                self._model,
                self._model.create_solver(),
                [edata for edata, _ in simulations],
                x_ids=[f"theta_{index}" for index in range(plan.n_parameters)],
                parameter_mapping=ParameterMapping([mapping for _, mapping in simulations]),
                guess_steadystate=False,
            )
        self._places.sort()
        self._gaussian = not any(readout.laplace for readout in plan.system.readouts.values())
        amounts = [abs(m.value) for cell in plan.cells for m in cell.measurements]
        amounts += [abs(x.value) for x in plan.system.initial if x.op == "number"]
        self._atol = min([ATOL, *(RTOL * amount for amount in amounts if amount)])
        self.evaluations, self._held, self._value_seconds = 0, b"", 0.0
        self.bind(np.zeros(0, int), Domain([]))

    def bind(self, free: np.ndarray, domain: Domain) -> None:
        self._free, self._domain = free, domain

    @property
    def affordable_slopes(self) -> int:
        """How many parameters a check can ask for, if each costs as much as the last value did."""
        return max(int(GRADIENT_SECONDS / (self._value_seconds + 1e-6)), FEWEST_SLOPES)

    def evaluate(self, theta: np.ndarray, options: Options = EXACT) -> Terms:
        """AMICI has a Fisher matrix for Gaussian noise only; otherwise the matrix is zero."""
        free, orders = self._free, (0, 1, 2) if self._gaussian else (0, 1)
        result = self._run(theta, options, orders if len(free) else (0,))
        if len(free):
            self.evaluations += 1
        nll, size = float(result["fval"]), len(theta)
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        gradient[free], hessian[np.ix_(free, free)] = result.get("grad", 0), result.get("hess", 0)
        for index, prior in self._priors.items() if options.with_priors else ():
            cost, slope, curvature = prior.terms(float(theta[index]), options.rounding)
            nll += cost
            gradient[index] += slope
            hessian[index, index] += curvature if self._gaussian else 0
        if not math.isfinite(nll + gradient[free].sum()):
            raise SimulationFailed("AMICI could not simulate the model")
        return (
            nll + self._constant if options.with_priors else nll,
            gradient[free],
            hessian[np.ix_(free, free)],
        )

    def predict(self, theta: np.ndarray, options: Options = EXACT) -> np.ndarray:
        results = self._run(theta, options, (0,))["rdatas"]
        if any(result["status"] < 0 for result in results):
            raise SimulationFailed("AMICI could not simulate the model")
        tables = [np.stack([result["y"], result["sigmay"]], axis=2) for result in results]
        return np.array([tables[i][line, column] for _, i, line, column in self._places])

    def descend(self, theta: np.ndarray, options: Options) -> Descent:
        from boundsel.ode.amici.trust_region import minimise

        return minimise(self, self._free, self._domain, theta, options)

    def _run(self, theta: np.ndarray, options: Options, orders: tuple[int, ...]) -> dict[str, Any]:
        solver, tight = self._objective.amici_solver, options.rtol < EXACT.rtol
        theta = self._varied_part(theta)
        solver.set_max_time(min(SIMULATION_SECONDS, max(options.seconds, 1)))
        capped = options.steps >= TIGHT.steps and not self._plan.settles
        solver.set_max_step_size(self._plan.last_time / FEWEST_TIGHT_STEPS if capped else 0)
        solver.set_max_steps(10 * MOST_STEPS if tight else MOST_STEPS)
        solver.set_relative_tolerance(RTOL / 1000 if tight else RTOL)
        solver.set_absolute_tolerance_fsa(self._atol * SLOPES)
        solver.set_absolute_tolerance_steady_state_sensi(self._atol * SLOPES * 100)
        began = time.thread_time()
        for atol in (self._atol, self._atol * SLOPES):  # rounding can defeat the first
            solver.set_absolute_tolerance(atol)
            with quiet():
                result = dict(self._objective(theta, sensi_orders=orders, return_dict=True))
            seconds = time.thread_time() - began
            if all(data["status"] >= 0 for data in result["rdatas"]) or seconds > options.seconds:
                break
        if orders == (0,):
            self._value_seconds = seconds
        return result

    def _varied_part(self, theta: np.ndarray) -> np.ndarray:
        """pyPESTO is told the rest, so that AMICI spends no sensitivities on it."""
        every = np.arange(len(theta))
        varied = self._free if len(self._free) else every
        rest = np.setdiff1d(every, varied)
        if self._held != (held := varied.tobytes() + theta[rest].tobytes()):
            parts = (part.tolist() for part in (varied, rest, theta[rest]))
            self._objective.update_from_problem(len(theta), *parts)
            self._held = held
        return np.asarray(theta[varied])

    def _batches(self) -> Iterator[tuple[Experiment, list[tuple[Measurement, float]]]]:
        """A simulation has one set of overrides per observable, but any numeric noise."""
        plan = self._plan
        for experiment in plan.experiments:
            batches: list[list[tuple[Measurement, float]]] = []
            variants: dict[str, dict[object, int]] = {}
            for item in experiment.measurements:
                readout = plan.system.readouts[item.observable]
                symbols = plan.arguments[item.observable]
                values = plan.values(symbols, experiment, experiment.period_at(item.time), item)
                given = list(zip(symbols, *values, strict=True))
                (noise,) = substitute([readout.noise], {s: number(x) for s, x, i in given if i < 0})
                stated = noise.op == "number" and noise.value > 0
                used = readout.value.symbols if stated else symbols
                key = (
                    stated,
                    *(entry for entry in given if entry[0] in used and entry[0].value[0] == "slot"),
                )
                own = variants.setdefault(item.observable, {})
                if (index := own.setdefault(key, len(own))) == len(batches):
                    batches.append([])
                batches[index].append((item, noise.value if stated else math.nan))
            yield from ((experiment, batch) for batch in batches)

    def _simulation(
        self, experiment: Experiment, batch: list[tuple[Measurement, float]], index: int
    ) -> tuple[Any, Any]:
        import amici.sim.sundials as sundials
        from amici.sim._parameter_mapping import ParameterMappingForCondition

        model, staging = self._model, self._staged.staging
        columns = {name: column for column, name in enumerate(self._plan.system.readouts)}
        repeats: dict[tuple[float, str], int] = {}
        slots = []
        for item, _ in batch:
            repeats[item.time, item.observable] = repeats.get((item.time, item.observable), -1) + 1
            slots.append((item.time, repeats[item.time, item.observable]))
        lines = {slot: line for line, slot in enumerate(sorted(set(slots)))}
        table = np.full((2, len(lines), model.nytrue), np.nan)
        for (item, noise), slot in zip(batch, slots, strict=True):
            table[:, lines[slot], columns[item.observable]] = item.value, noise
            self._places.append((item.row, index, lines[slot], columns[item.observable]))
        edata = sundials.ExpData(model)
        edata.set_timepoints([moment for moment, _ in lines])
        edata.set_measurements(table[0].ravel())
        edata.set_noise_scales(table[1].ravel())
        settles = experiment.periods[0].start == -math.inf
        edata.t_start, edata.t_start_preeq = experiment.periods[settles].start, 0.0
        examples = {item.observable: item for item, _ in batch}
        values: dict[str, float | str] = {}
        for name, identifier in self._staged.names.items():
            copy, values[identifier] = staging.copies.get(name), 1.0
            if copy and (copy.observable is None or copy.observable in examples):
                (fixed,), (source,) = staging.value(
                    copy, experiment, examples.get(copy.observable or "")
                )
                values[identifier] = fixed if source < 0 else f"theta_{source}"

        def constants(settling: bool) -> dict[str, Any]:
            settings = staging.settings(experiment, settling)
            own = {self._staged.names.get(name): value for name, value in settings.items()}
            return {
                name: own.get(name, values.get(name)) for name in model.get_fixed_parameter_ids()
            }

        mapping = ParameterMappingForCondition(
            map_sim_var={name: values[name] for name in model.get_free_parameter_ids()},
            map_preeq_fix=constants(True) if settles else {},
            map_sim_fix=constants(False),
        )
        return edata, mapping
