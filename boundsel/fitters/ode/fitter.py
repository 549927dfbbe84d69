"""The ODE fitter. A candidate is only a set of fixed values and a list of free parameters."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from boundsel.fits import SAME_OPTIMUM, Fit, Key, Outcome, Point, Request
from boundsel.fitters.ode.description import describe
from boundsel.fitters.ode.domain import Domain
from boundsel.fitters.ode.multistart import FINE, ROUGH, Calibration
from boundsel.fitters.ode.objective import DIRECT, LEAN, SOLVE, STOCK, Objective, Source
from boundsel.fitters.ode.plan import Plan, SimulationFailed
from boundsel.fitters.ode.preparation import SHARP, agree, prepared
from boundsel.fitters.ode.scores import Scorer
from boundsel.problem.record import Problem

STOCK_STEPS = 25


class OdeFitter:
    def __init__(self, problem: Problem, optimizer: str) -> None:
        self._problem, self._fides = problem, optimizer == "fides"
        self._datasets: dict[int, DatasetFitter] = {}

    def dataset(self, mask: int) -> "DatasetFitter":
        index = self._problem.space.dataset(mask)
        if index not in self._datasets:
            self._datasets[index] = DatasetFitter(self._problem, index, self._fides)
        return self._datasets[index]

    def fit(self, request: Request) -> Fit:
        fitter = self.dataset(request.key.mask)
        objective = fitter.objective
        objective.evaluations, objective.simulation_seconds = 0, 0.0
        with np.errstate(all="ignore"):
            fit = fitter.fit(request)
        return replace(
            fit, evaluations=objective.evaluations, simulation_seconds=objective.simulation_seconds
        )

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        fitter = self.dataset(mask)
        theta, free, domain = fitter.layout(Key(mask, False))
        theta[free] = [point[fitter.objective.source.names[index]] for index in free]
        with np.errstate(all="ignore"):
            return describe(fitter.objective, fitter.paths, theta, free, domain)


class DatasetFitter:
    def __init__(self, problem: Problem, dataset: int, fides: bool) -> None:
        self._space, self._fides = problem.space, fides
        self._source = Source(problem, dataset)
        preparation = prepared(self._source, problem.name)
        self.paths: list[str] = preparation["paths"]
        self.objective = Objective(self._source, Plan.from_json(preparation["plan"]))
        self._hull = {
            name: [row[position] for row in switch.fixed]
            for switch in self._space.switches
            for position, name in enumerate(switch.parameters)
        }
        self._integrated = LEAN if LEAN in self.paths else DIRECT
        self._scorer = Scorer(self._space, self.objective, self._hull)

    def layout(self, key: Key) -> tuple[np.ndarray, np.ndarray, Domain]:
        """A model's fixed values, its free parameters, and their domain."""
        varied, fixed = self._source.varied, self._space.fixed(key.mask)
        theta = np.array([fixed.get(parameter.name, math.nan) for parameter in varied])
        free = np.flatnonzero(np.isnan(theta))
        return theta, free, Domain([varied[i] for i in free], self._hull if key.hull else None)

    def fit(self, request: Request) -> Fit:
        path = self.paths[min(request.tier, len(self.paths) - 1)]
        theta, free, domain = self.layout(request.key)
        names = [self._source.names[index] for index in free]

        def vector(point: Point) -> np.ndarray:
            values = [point.get(name, n) for name, n in zip(names, domain.nominal, strict=True)]
            return domain.clip(np.array(values, dtype=float))

        if not request.starts:
            theta[free] = vector(request.own or {})
            scores = self._scorer.at(path, request.key, theta)
            return Fit(request.key, Outcome.FITTED, starts=0, tier=request.tier, scores=scores)
        run = Calibration(
            self.objective, STOCK if request.stock == "all" else path, theta, free, domain
        )
        if request.own is not None:
            run.start(vector(request.own), ROUGH)
        guesses = [vector(point) for point in request.guesses[: max(request.starts // 4, 1)]]
        guesses += [domain.nominal] if request.nominal else []
        numbers = request.numbers if len(free) else range(1)
        fides = self._fides or request.stock == "all"
        run.run(guesses, numbers, request.seed, request.cutoff, fides and len(free) > 0)
        if run.best is None:
            return self._failure(request, theta, free, run.reason)
        confirmed = not len(free) or (request.confirm and run.tried == len(numbers))
        if confirmed:
            run.polish()
        if confirmed and path == SOLVE:  # a nearly singular solve gives a wrong gradient silently
            run.best = self._finished(self._integrated, run, theta, free) or run.best
        nll, theta[free] = run.best.nll, run.best.theta
        stalled = confirmed and not run.best.converged  # its optimum has not been reached at all
        if confirmed and nll < request.check_below and not self._agrees(path, theta):
            return self.fit(replace(request, tier=request.tier + 1))
        if request.stock == "best" and len(free):
            run.best = self._finished(STOCK, run, theta, free) or run.best
            nll, theta[free] = run.best.nll, run.best.theta
        return Fit(
            request.key,
            Outcome.FITTED,
            float(nll),
            dict(zip(names, run.best.theta.tolist(), strict=True)),
            confirmed,
            starts=run.tried,
            hits=0 if stalled else sum(value <= nll + SAME_OPTIMUM for value in run.values),
            note="the optimiser had not converged" * stalled,
            values=tuple(round(float(value), 4) for value in run.values) if confirmed else (),
            tier=request.tier,
            scores=self._scorer.at(path, request.key, theta) if request.scores else None,
        )

    def _finished(self, path: str, run: Calibration, theta: np.ndarray, free: np.ndarray) -> Any:
        """The best start, continued on a more careful path."""
        assert run.best is not None
        careful = Calibration(self.objective, path, theta, free, run.domain)
        if path != STOCK:
            return careful.start(run.best.theta, FINE * 100)
        from boundsel.fitters.ode.trust_region import minimise

        try:
            return minimise(careful.evaluate, run.domain, run.best.theta, 1e-5, STOCK_STEPS)
        except SimulationFailed:
            return None

    def _agrees(self, path: str, theta: np.ndarray) -> bool:
        """Both without sensitivities, which change the integrator's steps and so its error.

        A point that cannot be simulated that way says nothing against the fast path.
        """
        try:
            values = (self.objective.bind(p, np.zeros(0, int))(theta, SHARP) for p in (path, STOCK))
            return agree(*(terms[0] for terms in values))
        except SimulationFailed:
            return True

    def _failure(self, request: Request, theta: np.ndarray, free: np.ndarray, reason: str) -> Fit:
        plan, fit = self.objective.plan, Fit(request.key, Outcome.FAILED, hits=0, tier=request.tier)
        if any(transformation != "lin" for _, transformation, _ in plan.observables):
            from boundsel.fitters.ode.silence import silent_observable

            if name := silent_observable(plan, self._source.model.folder, theta, free):
                note = f"{name} is always zero but is measured on a log scale"
                return replace(fit, outcome=Outcome.IMPOSSIBLE, confirmed=True, note=note)
        return replace(fit, starts=len(request.numbers), note=reason)
