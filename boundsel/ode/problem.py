"""One PEtab problem of a model space, and the simulators for it. Each is made on first use."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from boundsel.errors import InputError
from boundsel.fitting.records import Key, Point
from boundsel.ode.kernel.binding import Kernel
from boundsel.ode.kernel.generator import Generator
from boundsel.ode.model.degeneracy import Degeneracy
from boundsel.ode.model.experiments import Experiment
from boundsel.ode.model.plan import Plan
from boundsel.ode.model.structure import Block, Structure
from boundsel.ode.model.translate import translate
from boundsel.ode.objective.contract import KERNEL, Objective
from boundsel.ode.objective.domain import Domain
from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.petab_tables import OBSERVABLE_PREFIX
from boundsel.problem.record import Problem
from boundsel.space.model_space import bits

if TYPE_CHECKING:
    from boundsel.ode.amici.stock import Staged, Stock
    from boundsel.ode.referee.simulation import Referee

LARGE = 2000  # states, over all experiments
MANY_CELLS = 10_000  # make a problem large too
SAMPLED_TIMES = 30  # of an observable in an experiment, for a coarse pre-fit
THINNING = 4  # by a smaller factor, a sample is not worth its set-up


class Equations:
    """As each back end compiles them. Copies of a source with other measurements share these."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    @cached_property
    def code(self) -> Generator:
        return Generator(self._plan)

    @cached_property
    def staged(self) -> "Staged":
        from boundsel.ode.amici.stock import Staged

        return Staged(self._plan)


class Source:
    def __init__(self, problem: Problem, dataset: int) -> None:
        options = problem.details.petab[dataset]
        self.space = problem.space
        self.name = problem.name
        self.problem, self.dataset = problem, dataset
        self.parameters = [Parameter.from_json(item) for item in options["parameters"]]
        self.relaxed = self.space.fixed_values
        self.varied = [p for p in self.parameters if p.estimate or p.name in self.relaxed]
        self.names = [parameter.name for parameter in self.varied]
        self.nominal = {parameter.name: parameter.typical for parameter in self.parameters}
        self.files = PetabFiles.from_texts(problem.files, options["folder"])
        self._priors = {i: p.prior for i, p in enumerate(self.varied) if p.prior}
        others = (p for p in self.parameters if p.name not in self.names)
        self._fixed_priors = sum(p.prior.terms(p.nominal)[0] for p in others if p.prior)
        self._optional = problem.optional_parts
        try:
            self.translation = translate(self.files, self.nominal, self._optional)
            self.plan = Plan(self.translation, self.names, self.nominal)
        except InputError as error:
            raise InputError(f"{problem.name}: {error}") from None
        self.equations = Equations(self.plan)
        kinks = [readout.laplace for readout in self.plan.system.readouts.values()]
        self.smooth = not any(kinks + ["laplace" in p.family for p in self._priors.values()])
        self._domains = [Domain(self.varied), Domain(self.varied, self.relaxed)]
        self._culprits: dict[int, str | None] = {}

    @property
    def is_large(self) -> bool:
        """Whether an exact descent takes seconds, as does each point for the checkers."""
        states = len(self.plan.experiments) * len(self.plan.system.states)
        return states > LARGE or len(self.plan.cells) > MANY_CELLS

    def layout(self, key: Key) -> tuple[np.ndarray, np.ndarray, Domain]:
        """A model's theta, with NaN where it is free; those places; and their domain."""
        fixed = self.space.fixed(key.mask)
        theta = np.array([fixed.get(name, math.nan) for name in self.names])
        free = np.flatnonzero(np.isnan(theta))
        return theta, free, self._domains[key.relaxed].part(free)

    def theta(self, key: Key, point: Mapping[str, float]) -> np.ndarray:
        """A point of any model as one of this model."""
        theta, free, domain = self.layout(key)
        values = [point.get(self.names[i], n) for i, n in zip(free, domain.nominal, strict=True)]
        theta[free] = domain.clip(np.array(values, dtype=float))
        return theta

    def point(self, theta: np.ndarray, free: np.ndarray) -> Point:
        """An indicator of 1 is no estimate."""
        pairs = zip(map(self.names.__getitem__, free.tolist()), theta[free].tolist(), strict=True)
        return {
            name: value for name, value in pairs if value != 1 or name not in self.space.indicators
        }

    def name_of(self, observable: str) -> str:
        """As the user wrote it."""
        row = next(r for r in self.files.tables["observable"] if r["observableId"] == observable)
        name = row["observableName"]
        return name if observable == OBSERVABLE_PREFIX + name else observable

    def noise_parameters(self, free: np.ndarray) -> dict[int, set[str]]:
        """By row of the measurement table: the free parameters that only its noise reads."""
        found, estimated = dict[int, set[str]](), set(free.tolist())
        for cell in self.plan.cells:
            readout = self.plan.system.readouts[cell.observable]
            pairs = zip(self.plan.arguments[cell.observable], cell.arguments.source, strict=True)
            own = readout.noise.symbols - readout.value.symbols
            names = {self.names[i] for symbol, i in pairs if symbol in own and i in estimated}
            found |= dict.fromkeys((item.row for item in cell.measurements), names)
        return found

    def with_values(self, values: Sequence[float]) -> "Source":
        """With other measurements, by row. It shares what has been compiled."""
        experiments = [
            replace(e, measurements=[m._replace(value=values[m.row]) for m in e.measurements])
            for e in self.plan.experiments
        ]
        other = self._with(experiments)
        other.blocks = self.blocks
        return other

    @cached_property
    def thinned(self) -> "Source | None":
        """With a sample of the times, where they are so dense that it is far cheaper."""
        experiments = [experiment.thinned(SAMPLED_TIMES) for experiment in self.plan.experiments]
        kept = sum(len(experiment.measurements) for experiment in experiments)
        return self._with(experiments) if THINNING * kept < len(self.plan.cells) else None

    def _with(self, experiments: Sequence[Experiment]) -> "Source":
        other = copy.copy(self)
        other.plan = Plan(self.translation, self.names, self.nominal, experiments)
        for name in ("kernel", "stock", "blocks", "thinned"):
            vars(other).pop(name, None)
        return other

    def undefined(self, mask: int) -> str | None:
        """The expression that leaves a model undefined, and every model nested in it."""
        smallest = mask
        for index in bits(mask & self.space.estimable):
            smallest = self.space.switch_off(smallest, index)
        return self._culprit(smallest) and self._culprit(mask)

    def _culprit(self, mask: int) -> str | None:
        if mask not in self._culprits:
            theta = self.layout(Key(mask, True))[0]
            self._culprits[mask] = self.degeneracy.undefined(theta, nested_too=True)
        return self._culprits[mask]

    def objective(self, backend: str) -> Objective:
        return self.kernel if backend == KERNEL else self.stock

    def for_experiments(self, experiments: Sequence[Experiment]) -> "Source":
        """Some of the experiments, or with other measurements. It has no priors."""
        other = self._with(experiments)
        other._priors, other._fixed_priors = {}, 0.0
        return other

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.plan, self.equations.code, self._priors, self._fixed_priors)

    @cached_property
    def stock(self) -> "Stock":
        from boundsel.ode.amici.stock import Stock

        return Stock(self.plan, self.equations.staged, self._priors, self._fixed_priors)

    @cached_property
    def referee(self) -> "Referee":
        from boundsel.ode.referee.simulation import Referee

        return Referee(self.files, self._optional)

    @cached_property
    def blocks(self) -> list[Block]:
        return Structure(self.plan).blocks()

    @cached_property
    def degeneracy(self) -> Degeneracy:
        return Degeneracy(self.plan)
