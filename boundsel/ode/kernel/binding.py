"""The compiled kernel, through ctypes. `cpp/model/plan.hpp` reads what is packed here."""

import ctypes
import math
import weakref
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from boundsel.fitting.priors import Prior
from boundsel.ode.kernel.build import core_library, model_library
from boundsel.ode.kernel.generator import Generator
from boundsel.ode.kernel.tape import counted
from boundsel.ode.model.activity import acting_inputs
from boundsel.ode.model.plan import Cell, Plan, Stage, Values
from boundsel.ode.model.steady_state import awaited_states, conservation_laws
from boundsel.ode.model.structure import Structure
from boundsel.ode.model.system import BASES
from boundsel.ode.objective.contract import EXACT, Descent, End, Options, SimulationFailed, Terms
from boundsel.ode.objective.domain import Domain

FAMILIES = ("flat", "uniform", "normal", "laplace", "cauchy", "gamma", "rayleigh")
REASONS = (  # in the order of `Status`
    "",
    "the solver needs too many steps",
    "the solver's steps became too short; the solution may grow without limit, or a rate may be "
    "undefined, like the root of a negative number",
    "no steady state is reached",
    "events trigger each other without end",
    "a rate or a prediction is not finite",
    "an observable on a log scale is not positive",
    "a noise level is not positive",
)
NUMBERS = Options._fields.index("thinned")  # of the options, that the kernel reads
KNEE = 0.01  # of an observable's largest measurement


@cache
def _core(path: Path) -> Any:
    library, pointer = ctypes.CDLL(str(path)), ctypes.c_void_p
    for name, count, result in [("open", 2, pointer), ("close", 1, None), ("bind", 2, None)] + [
        ("pull_to", 2, None),
        ("evaluations", 1, ctypes.c_long),
        ("restless_state", 1, ctypes.c_int),
        *((name, 4, ctypes.c_int) for name in ("evaluate", "predict", "shares", "descend")),
    ]:
        function = getattr(library, f"kernel_{name}")
        function.argtypes, function.restype = [pointer] * count, result
    return library


class Kernel:
    """`priors` are by place in theta. `code` may have been generated for other experiments."""

    def __init__(self, plan: Plan, code: Generator, priors: Mapping[int, Prior], constant: float):
        self._core = _core(core_library())
        self._model = ctypes.CDLL(str(model_library(code.source)))
        description = np.array([*code.description(), *_packed(plan, code, priors)], dtype=float)
        generated = ctypes.addressof(ctypes.c_char.in_dll(self._model, "generated"))
        self._handle = self._core.kernel_open(description.ctypes.data, generated)
        weakref.finalize(self, self._core.kernel_close, self._handle).atexit = False
        self._constant, self._n_cells = constant, len(plan.cells)
        self._states = plan.system.states
        rows = {m.row: index for index, cell in enumerate(plan.cells) for m in cell.measurements}
        self._cell_of_row = np.array([rows[row] for row in sorted(rows)], dtype=int)
        self._theta, self._options = np.zeros(plan.n_parameters), np.zeros(NUMBERS)
        self._out = np.zeros(max((plan.n_parameters + 1) ** 2 + 1, 2 * self._n_cells))
        self._arguments = [
            self._handle,
            *(a.ctypes.data for a in (self._theta, self._options, self._out)),
        ]
        self.bind(np.zeros(0, int), Domain([]))

    @property
    def evaluations(self) -> int:
        return int(self._core.kernel_evaluations(self._handle))

    def bind(self, free: np.ndarray, domain: Domain) -> None:
        ranges = [
            domain.low,
            domain.high,
            domain.log,
            domain.smallest_offset,
            domain.largest_offset,
        ]
        packed = np.concatenate([[len(free)], free, np.ravel(ranges, order="F")], dtype=float)
        self._core.kernel_bind(self._handle, packed.ctypes.data)
        self._n = len(free)

    def evaluate(self, theta: np.ndarray, options: Options = EXACT) -> Terms:
        nll, n = self._call(self._core.kernel_evaluate, theta, options), self._n
        return (
            nll,
            self._out[1 : n + 1].copy(),
            self._out[n + 1 : n * n + n + 1].reshape(n, n).copy(),
        )

    def predict(self, theta: np.ndarray, options: Options = EXACT) -> np.ndarray:
        self._call(self._core.kernel_predict, theta, options)
        return self._out[: 2 * self._n_cells].reshape(-1, 2)[self._cell_of_row]

    def shares(self, theta: np.ndarray, options: Options) -> np.ndarray:
        """Each cell's part of the NLL, but for a constant."""
        self._call(self._core.kernel_shares, theta, options)
        return self._out[: self._n_cells].copy()

    def descend(self, theta: np.ndarray, options: Options) -> Descent:
        if options.with_priors:
            options = options._replace(rival=options.rival - self._constant)
        if options.towards is not None:
            self._core.kernel_pull_to(self._handle, options.towards.ctypes.data)
        nll = self._call(self._core.kernel_descend, theta, options)
        return Descent(nll, self._theta.copy(), End(int(self._out[1])))

    def _call(self, function: Any, theta: np.ndarray, options: Options) -> float:
        self._theta[:], self._options[:] = theta, options[:NUMBERS]
        if status := function(*self._arguments):
            reason, restless = REASONS[status], self._core.kernel_restless_state(self._handle)
            if restless >= 0:
                reason += f": {self._states[restless]} does not settle"
            raise SimulationFailed(reason)
        return float(self._out[0]) + (self._constant if options.with_priors else 0)


def _packed(plan: Plan, code: Generator, priors: Mapping[int, Prior]) -> list[float]:
    readouts = plan.system.readouts
    times: list[dict[float, int]] = [{} for _ in plan.stages]
    largest, constant = dict.fromkeys(readouts, 1e-300), 0.0
    for cell in plan.cells:
        times[cell.stage].setdefault(cell.time, len(times[cell.stage]))
        readout, measured = readouts[cell.observable], [m.value for m in cell.measurements]
        largest[cell.observable] = max(largest[cell.observable], *map(abs, measured))
        constant += len(measured) * (math.log(2) if readout.laplace else math.log(2 * math.pi) / 2)
        if base := BASES[readout.transformation]:
            constant += sum(math.log(value * base) for value in measured)
    numbers, structure = {name: index for index, name in enumerate(readouts)}, Structure(plan)

    def stage(
        item: Stage, own: dict[float, int], awaited: list[int], acts: list[bool]
    ) -> list[Any]:
        steady = code.linear and math.inf in (item.end, *own) and not plan.system.events
        laws = conservation_laws(plan, item, awaited) if steady else []
        span = [item.parent, item.start, item.end or 0, item.end is not None]
        return [
            *(*span, *_values(item.inputs), *counted(acts), *counted(own), *counted(awaited)),
            *counted(law.row for law in laws),
            *counted(weight for law in laws for weight in law.weights),
        ]

    def packed_cell(cell: Cell) -> list[Any]:
        readout, measured = readouts[cell.observable], [m.value for m in cell.measurements]
        base, count = BASES[readout.transformation], len(measured)
        scaled = [math.log(value) / base for value in measured] if base else measured
        mean = math.fsum(scaled) / count
        return [
            *(cell.stage, times[cell.stage][cell.time], numbers[cell.observable], cell.time),
            *(count, mean, sum((value - mean) ** 2 for value in scaled), base, readout.laplace),
            *(max(map(abs, measured)), KNEE * largest[cell.observable], *_values(cell.arguments)),
        ]

    def influence(parameter: int) -> list[Any]:
        firsts = (
            own[0] for own in plan.series if structure.through_states[parameter] >> own[0] & 1
        )
        readouts = {numbers[plan.cells[index].observable] for index in firsts}
        return [*counted(sorted(readouts)), parameter in structure.timing]

    return [
        *(plan.n_parameters, constant, plan.last_time, plan.patience),
        *counted(map(stage, plan.stages, times, awaited_states(plan), acting_inputs(plan))),
        *counted(map(packed_cell, plan.cells)),
        *counted(_prior(index, prior) for index, prior in priors.items()),
        *counted(map(influence, range(plan.n_parameters))),
        *counted(map(counted, plan.series)),
    ]


def _values(values: Values) -> list[float]:
    return [*counted(values.fixed), *counted(values.source)]


def _prior(index: int, prior: Prior) -> list[float]:
    family, ends = prior.family.removeprefix("log-"), prior.arguments or (0.0, 1.0)
    a, b = map(math.log if prior.family == "log-uniform" else float, (ends[0], ends[-1]))
    return [index, FAMILIES.index(family), family != prior.family, BASES[prior.scale], a, b]
