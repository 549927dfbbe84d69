"""One PEtab problem's objective, by any of the paths that apply to it."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from boundsel.fitters.ode.cache import locate
from boundsel.fitters.ode.lean import LeanSimulator, saves_work
from boundsel.fitters.ode.likelihood import Likelihood, Terms
from boundsel.fitters.ode.plan import Plan, SimulationFailed
from boundsel.fitters.ode.simulation import AmiciSimulator, Fallback, FiniteDifferences, Simulator
from boundsel.fitters.ode.staging import stage
from boundsel.problem.parameters import Parameter
from boundsel.problem.petab_files import PetabFiles
from boundsel.problem.record import Problem

if TYPE_CHECKING:
    from boundsel.fitters.ode.stock import Stock

CLOSED_FORM, SOLVE, DIRECT = "closed-form linear kinetics", "steady-state solve", "direct AMICI"
LEAN, DIFFERENCES, STOCK = "lean AMICI", "finite differences", "stock pyPESTO"
Evaluate = Callable[[np.ndarray, float], Terms]  # of theta, and the rounding of Laplace kinks


class Source:
    """One dataset's inputs, and where its compiled model lives."""

    def __init__(self, problem: Problem, dataset: int) -> None:
        options = problem.options["petab"][dataset]
        self.parameters = [Parameter.from_json(item) for item in options["parameters"]]
        switched = {name for switch in problem.space.switches for name in switch.parameters}
        self.varied = [p for p in self.parameters if p.estimate or p.name in switched]
        self.names = [parameter.name for parameter in self.varied]
        files = PetabFiles.from_texts(problem.files, options["folder"])
        self.staged = stage(files, self.parameters, self.names)
        self.model = locate(self.staged)

    @cached_property
    def stock(self) -> "Stock":
        from boundsel.fitters.ode.stock import Stock

        return Stock(self.staged, self.model, self.names)


class Objective:
    """Counts its evaluations, and the time they spend simulating."""

    def __init__(self, source: Source, plan: Plan) -> None:
        self.source, self.plan = source, plan
        self.evaluations, self.simulation_seconds = 0, 0.0
        self._likelihood = Likelihood(plan)
        self._simulators: dict[str, Simulator] = {}
        self._priors = [(i, p.prior) for i, p in enumerate(source.varied) if p.prior]
        constant = (p for p in source.parameters if p.name not in source.names)
        self._fixed_priors = sum(p.prior.terms(p.nominal)[0] for p in constant if p.prior)
        kinks = any("laplace" in prior.family for _, prior in self._priors)
        self.smooth = self._likelihood.smooth and not kinks

    @cached_property
    def can_be_lean(self) -> bool:
        return saves_work(self.source.model, self.plan)

    def simulator(self, path: str) -> Simulator:
        if path not in self._simulators:
            self._simulators[path] = self._simulator(path)
        return self._simulators[path]

    def _simulator(self, path: str) -> Simulator:
        source, experiments = self.source, self.plan.experiments
        if path == CLOSED_FORM:
            from boundsel.fitters.ode.closed_form import ClosedForm

            closed = ClosedForm(source.model.folder / "linear.py", experiments, len(source.names))
            return Fallback(closed, self.simulator(DIRECT))
        if path == DIFFERENCES:
            typical = np.array([abs(parameter.typical) or 1.0 for parameter in source.varied])
            return FiniteDifferences(self.simulator(DIRECT), typical)
        lean = path != DIRECT and self.can_be_lean
        amici = (LeanSimulator if lean else AmiciSimulator)(
            source.model, experiments, self.plan.n_free, solve=path == SOLVE
        )
        return Fallback(amici, self.simulator(DIRECT)) if path == SOLVE else amici

    def on_grid(self, points: int) -> "Objective":
        """A copy that predicts on a fine grid of times. Only its simulators are meaningful."""
        copy = Objective(self.source, self.plan)
        copy.plan = replace(
            self.plan, experiments=[e.densely(points) for e in self.plan.experiments]
        )
        return copy

    def _stock(self, stock: "Stock", theta: np.ndarray, free: np.ndarray, rounding: float) -> Terms:
        """AMICI has a Fisher matrix for Gaussian noise only. Otherwise ours steers."""
        gaussian = all(distribution == "normal" for *_, distribution in self.plan.observables)
        nll, gradient, hessian = stock.evaluate(theta, free, gaussian)
        if len(free) and not gaussian:
            hessian = self._likelihood(*self.simulator(DIRECT).bind(free)(theta), rounding)[2]
        return nll, gradient, hessian

    def bind(self, path: str, free: np.ndarray, with_priors: bool = True) -> Evaluate:
        """The result raises `SimulationFailed` where there is no finite value."""
        simulate = None if path == STOCK else self.simulator(path).bind(free)
        stock = self.source.stock if path == STOCK else None
        column = {index: position for position, index in enumerate(free.tolist())}

        def evaluate(theta: np.ndarray, rounding: float) -> Terms:
            self.evaluations += 1
            began = time.thread_time()
            try:
                if stock is not None:
                    nll, gradient, hessian = self._stock(stock, theta, free, rounding)
                elif simulate is not None:
                    prediction = simulate(theta)
            finally:
                self.simulation_seconds += time.thread_time() - began
            if simulate is not None:
                nll, gradient, hessian = self._likelihood(*prediction, rounding)
            for index, prior in self._priors if with_priors else ():
                cost, slope, curvature = prior.terms(float(theta[index]), rounding)
                nll += cost
                if (position := column.get(index)) is not None:
                    gradient[position] += slope
                    hessian[position, position] += curvature
            if not math.isfinite(nll + hessian.trace() + gradient.sum()):
                raise SimulationFailed("the objective or its gradient is not finite")
            return nll + self._fixed_priors * with_priors, gradient, hessian

        return evaluate
