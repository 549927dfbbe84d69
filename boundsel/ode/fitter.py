"""The ODE fitter. A candidate is only a set of fixed values and a list of free parameters."""

import math
import time
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from boundsel.errors import InputError, Unavailable
from boundsel.fitting.forecast import Forecast, Offer, Reading
from boundsel.fitting.interface import TURN_SECONDS, Fitter, Notify, Opinion, Setup
from boundsel.fitting.records import Ending, Fit, Key, Origin, Outcome, Point, Request, Scores
from boundsel.ode import forecasting
from boundsel.ode.kernel.binding import Kernel
from boundsel.ode.objective.contract import KERNEL, STOCK, Descent, End, Objective, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise.clock import Clocked, OutOfTime
from boundsel.ode.optimise.multistart import FINAL, MultiStart
from boundsel.ode.optimise.recombination import FEWEST_BLOCKS, Recombination
from boundsel.ode.optimise.scores import Scorer
from boundsel.ode.problem import Source
from boundsel.problem.record import Problem


class OdeFitter(Fitter):
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._sources: dict[int, tuple[Source, Scorer]] = {}
        self._impossible: set[int] = set()  # datasets under which drawn data cannot occur

    def source(self, mask: int) -> Source:
        if (index := self._problem.space.dataset(mask)) not in self._sources:
            source = Source(self._problem, index)
            self._sources[index] = (source, Scorer(source))
        return self._sources[index][0]

    @classmethod
    def preparing(cls, problem: Problem, notify: Notify) -> Generator[Setup, None, None]:
        from boundsel.ode.setup import preparing

        return preparing(problem, notify)

    def backend(self, mask: int) -> str:
        setup = self._problem.setup
        if setup.kernel_fault:
            return STOCK
        return setup.paths[self._problem.space.dataset(mask)] if setup.paths else KERNEL

    def _has_both(self, mask: int) -> bool:
        lacking = self._problem.space.dataset(mask) in self._problem.setup.without_stock
        return self.backend(mask) == KERNEL and not lacking

    def objective(self, mask: int) -> Objective:
        return self.source(mask).objective(self.backend(mask))

    @np.errstate(all="ignore")
    def fit(self, request: Request) -> Fit:
        deadline = time.monotonic() + request.seconds  # a large model takes seconds to load
        source, mask = self.source(request.key.mask), request.key.mask
        if source.dataset in self._impossible:
            note = "a value on a log scale is not positive"
            return Fit(request.key, Outcome.IMPOSSIBLE, confirmed=True, note=note)
        if request.best == math.inf and (culprit := source.undefined(mask)):
            return Fit(
                request.key, Outcome.UNDEFINED, confirmed=True, note=f"{culprit} is undefined"
            )
        by_fides = self._problem.setup.optimizer == "fides"
        objective = source.stock if by_fides and self._has_both(mask) else self.objective(mask)
        fit = self._fit(replace(request, seconds=deadline - time.monotonic()), objective)
        if fit.outcome == Outcome.FAILED and fit.endings and request.best == math.inf:
            theta = source.layout(request.key)[0]
            if culprit := source.degeneracy.undefined(theta, nested_too=False):
                note = f"{culprit} is undefined"
                return replace(fit, outcome=Outcome.UNDEFINED_ALONE, confirmed=True, note=note)
            if name := source.degeneracy.silent(theta):
                note = f"{name} is always zero but is measured on a log scale"
                return replace(fit, outcome=Outcome.IMPOSSIBLE, confirmed=True, note=note)
            if request.confirm and self._has_both(mask) and not by_fides:
                fit = self._rescued(request, fit)
        scored = request.scores and fit.nll < request.best
        return replace(fit, scores=self.scores(request.key, fit.point)) if scored else fit

    def _rescued(self, request: Request, failed: Fit) -> Fit:
        """AMICI gets the first start of a model that the kernel could not simulate at all.

        Its own trial may not be over, so the referee sees the fit.
        """
        from boundsel.ode.crosscheck.judgement import Finding, judge

        source = self.source(request.key.mask)
        with suppress(Unavailable):
            fit = self._fit(replace(request, starts=request.starts[:1]), source.stock)
            if fit.outcome == Outcome.FITTED:
                found = judge(source, source.stock, source.theta(fit.key, fit.point))
                if found.finding != Finding.DISAGREES:
                    return replace(
                        fit, note=f"AMICI fitted it, because on the kernel {failed.note}"
                    )
        return failed

    def _fit(self, request: Request, objective: Objective) -> Fit:
        source, key = self.source(request.key.mask), request.key
        theta, free, domain = source.layout(key)
        sample = (source.thinned if isinstance(objective, Kernel) else None) or source
        coarse = objective if sample is source else sample.kernel
        for each in (both := {objective, coarse}):
            each.bind(free, domain)
        before, deadline = sum(each.evaluations for each in both), time.monotonic() + TURN_SECONDS
        descend, recombine = Clocked(objective.descend, coarse.descend, request.seconds), None
        if len(sample.blocks) >= FEWEST_BLOCKS and isinstance(coarse, Kernel):
            recombine = Recombination(coarse, descend, sample.blocks, free, domain)
        run = MultiStart(
            descend,
            theta,
            free,
            domain,
            rival=request.best,
            final=request.confirm,
            smooth=source.smooth,
            horizons=source.plan.horizons,
            evaluate=coarse.evaluate,
            recombine=recombine,
            large=source.is_large,
        )
        endings: list[Ending] = []
        for start in request.starts:
            origin, number, point, _ = start
            if endings and not len(free):
                nll = endings[0].nll
            else:
                drawn = origin == Origin.INDEPENDENT and len(free)
                first = None if drawn else source.theta(key, point or {})
                rng = partial(np.random.default_rng, [request.seed, number])
                try:
                    descend.begin_start()
                    nll = run.run(start, first, rng)
                except OutOfTime as cut:  # it has no ending, but `resume` goes on from its point
                    objective.bind(free[:0], domain.part(free[:0]))
                    with suppress(SimulationFailed):
                        run.keep(
                            Descent(objective.evaluate(cut.theta)[0], cut.theta, End.UNFINISHED)
                        )
                    break
            endings.append(Ending(origin, number, nll, run.hops))
            if run.lowest < request.cutoff or time.monotonic() > deadline:
                break
        fit = Fit(key, Outcome.FAILED, endings=tuple(endings), note=run.reason)
        if best := run.best:
            point = source.point(best.theta, free)
            fit = Fit(key, Outcome.FITTED, best.nll, point, tuple(endings), best.converged)
        evaluations = sum(each.evaluations for each in both) - before
        return replace(fit, evaluations=evaluations, simulation_seconds=descend.cpu_seconds)

    @np.errstate(all="ignore")
    def scores(self, key: Key, point: Point) -> Scores | None:
        theta = self.source(key.mask).theta(key, point)
        scorer = self._sources[self._problem.space.dataset(key.mask)][1]
        return scorer.at(self.objective(key.mask), key, theta)

    @np.errstate(all="ignore")
    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        from boundsel.ode.prediction import describe

        return describe(self.source(mask), self.backend(mask), Key(mask, False), point)

    @np.errstate(all="ignore")
    def value(self, key: Key, point: Point) -> float:
        """The NLL at a point; infinite if it cannot be simulated."""
        objective = self.objective(key.mask)
        objective.bind(np.zeros(0, int), Domain([]))
        try:
            return objective.evaluate(self.source(key.mask).theta(key, point))[0]
        except SimulationFailed:
            return math.inf

    def offer(self, mask: int) -> Offer:
        return forecasting.offer(self.source(mask))

    @np.errstate(all="ignore")
    def forecast(self, key: Key, point: Point, readings: Sequence[Reading]) -> Forecast:
        source, model = self.source(key.mask), self._problem.space.model_id(key.mask)
        try:
            found = forecasting.forecast(source, self.backend(key.mask), key, point, readings)
            if not np.isfinite(found.values + found.deviations).all():
                raise SimulationFailed("a value is not finite")
        except SimulationFailed as error:
            raise InputError(
                f"Model {model} cannot be simulated there: {error}. Try other settings or times."
            ) from None
        return found

    @np.errstate(all="ignore")
    def on_drawn_data(self, key: Key, point: Point, seed: Sequence[int]) -> "OdeFitter":
        space, own, other = self._problem.space, self.source(key.mask), OdeFitter(self._problem)
        values = forecasting.drawn_data(own, self.backend(key.mask), own.theta(key, point), seed)
        for dataset in range(len(space.datasets)):
            source = self.source(space.superset(dataset))
            rows = [
                [r["measurement"] for r in s.files.tables["measurement"]] for s in (own, source)
            ]
            if rows[0] != rows[1]:
                raise InputError(
                    "The PEtab problems of this run differ in their measurements, so no one data "
                    "set can be drawn for all. List the same ones, in the same order."
                )
            changed = source.with_values(values.tolist())
            other._sources[dataset] = (changed, self._sources[dataset][1])
            readouts = changed.plan.system.readouts
            logged = (
                c for c in changed.plan.cells if readouts[c.observable].transformation != "lin"
            )
            if any(item.value <= 0 for cell in logged for item in cell.measurements):
                other._impossible.add(dataset)
        return other

    def range_of(self, key: Key, name: str) -> tuple[float, float, bool]:
        source = self.source(key.mask)
        parameter = source.varied[source.names.index(name)]
        return *parameter.bounds, parameter.scale != "lin"

    @np.errstate(all="ignore")
    def pinned(self, key: Key, point: Point, name: str) -> tuple[float, Point]:
        source, objective = self.source(key.mask), self.objective(key.mask)
        _, free, domain = source.layout(key)
        others = np.flatnonzero(free != source.names.index(name))
        objective.bind(free[others], domain.part(others))
        end = source.theta(key, point)
        try:
            for rounding in (1e-9,) if source.smooth else (1e-1, 1e-3, 1e-7):
                nll, end, _ = objective.descend(
                    end, FINAL._replace(rtol=1e-8, tolerance=1e-4, rounding=rounding)
                )
        except SimulationFailed:
            return math.inf, point
        return nll, source.point(end, free)

    @np.errstate(all="ignore")
    def referee(self, key: Key, point: Point) -> Opinion:
        from boundsel.ode.crosscheck.reported import refereed

        return refereed(self.source(key.mask), self.backend(key.mask), key, point)

    @np.errstate(all="ignore")
    def last_word(self, key: Key, point: Point) -> Opinion:
        from boundsel.ode.crosscheck.reported import last_word

        return (
            last_word(self.source(key.mask), key, point) if self._has_both(key.mask) else Opinion()
        )
