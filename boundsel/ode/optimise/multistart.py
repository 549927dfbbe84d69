"""Running one model's starts.

A start descends roughly first, and to full accuracy only if it may have found something new. No
one way of starting wins on all problems, so each independent start draws its own: where its point
lies, and whether it fits early times or relative errors first. A start of a hard model then hops.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from boundsel.fitting.records import IMPROVEMENT, SAME_OPTIMUM, Origin, Start
from boundsel.ode.objective.contract import (
    EXACT,
    Descend,
    Descent,
    End,
    Options,
    SimulationFailed,
    Terms,
)
from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise import hops
from boundsel.ode.optimise.recombination import Recombine
from boundsel.ode.optimise.start_tuning import STARTS

ROUGH = Options(
    rtol=1e-5, share=1e-3, steps=20_000, hierarchical=True, tolerance=5e-3, rounding=0.3
)
COARSE = ROUGH._replace(rtol=5e-4, tolerance=0.1, iterations=25, thinned=True)
LOOSE = ROUGH._replace(rtol=5e-4, tolerance=3e-3, steps=2000, thinned=True)
SHARPER = ROUGH._replace(rounding=1e-2, iterations=15)
GUIDING = EXACT._replace(rtol=1e-8, hierarchical=True, tolerance=1e-3, iterations=30, rounding=1e-4)
NEAR = ROUGH._replace(rtol=1e-6, share=1e-4, tolerance=1e-3, iterations=30, rounding=1e-4)
FINAL = EXACT._replace(hierarchical=True)


class MultiStart:
    """`theta` holds the fixed values. `rival` is the model's lowest NLL before these starts."""

    def __init__(
        self,
        descend: Descend,
        theta: np.ndarray,
        free: np.ndarray,
        domain: Domain,
        *,
        rival: float,
        final: bool,
        smooth: bool,
        horizons: tuple[float, ...],
        evaluate: Callable[[np.ndarray, Options], Terms],
        recombine: Recombine | None = None,
        large: bool = False,
    ) -> None:
        self._unlimited, self._theta, self._free, self._domain = descend, theta, free, domain
        self._final, self._smooth, self._horizons = final, smooth, horizons
        self._recombine, self.lowest = recombine, rival
        self._evaluate, self._large = evaluate, large
        # An optimum can sit on a Laplace kink per parameter, and a rough value rounds them off.
        self._rounding_cost = 0 if smooth else len(free) * ROUGH.rounding / 2
        self.best: Descent | None = None
        self.hops = 0  # of the last start
        self.reason = ""

    def run(
        self,
        start: Start,
        point: np.ndarray | None,
        rng: Callable[[], np.random.Generator],
    ) -> float:
        """One start. Returns the NLL at which it ended."""
        self._deadline, self.hops = time.monotonic() + STARTS.seconds, 0
        try:
            if point is None:
                end = self._independent(rng(), start.patience)
            elif start.origin == Origin.PERTURBED:
                end = self._perturbed(point, rng(), start.patience)
            elif start.origin == Origin.OWN or not len(self._free):
                return self.keep(self._polished(point, STARTS.own_passes))
            else:
                end = self._challenging(point)
            slack = STARTS.worth_a_look + 100 * ROUGH.rtol * abs(end.nll)
            if slack < end.nll - self.lowest < slack + self._rounding_cost:
                end = self._onward(end.theta, SHARPER)
            ahead = end.nll - self.lowest
            if ahead > slack or (self._smooth and -SAME_OPTIMUM / 10 < ahead < SAME_OPTIMUM / 2):
                return self.keep(end._replace(nll=max(end.nll, self.lowest), end=End.UNFINISHED))
            return self.keep((self._nearly_polished if self._large else self._polished)(end.theta))
        except SimulationFailed as error:
            self.reason = str(error)
            return math.inf

    def _descend(self, theta: np.ndarray, options: Options) -> Descent:
        left = max(self._deadline - time.monotonic(), 0)
        return self._unlimited(theta, options._replace(seconds=min(options.seconds, left)))

    def _challenging(self, theta: np.ndarray) -> Descent:
        """A rough descent, which is given up if it will not reach the best value."""
        return self._descend(theta, ROUGH._replace(rival=self.lowest + self._rounding_cost))

    def _onward(self, theta: np.ndarray, options: Options) -> Descent:
        """From the end of another descent.

        That can lie on the brink of a blow-up, and tighter steps may tip it over. Of two opposite
        nudges, one leads back.
        """
        nudged = theta
        for width in STARTS.nudges if len(self._free) else ():
            with suppress(SimulationFailed):
                return self._descend(nudged, options)
            nudged = self._at(self._domain.near(theta[self._free], np.random.default_rng(0), width))
        return self._descend(nudged, options)

    def keep(self, end: Descent) -> float:
        if self.best is None or (end.nll, not end.converged) < (
            self.best.nll,
            not self.best.converged,
        ):
            self.best = end
        elif end.converged and end.nll < self.best.nll + IMPROVEMENT:
            self.best = self.best._replace(end=End.CONVERGED)
        self.lowest = min(self.lowest, end.nll)
        return end.nll

    def _nearly_polished(self, theta: np.ndarray) -> Descent:
        """A value that may be stored. Exact steps are dear, so they wait for the last optimum."""
        end = self._onward(theta, NEAR._replace(rival=self.lowest + SAME_OPTIMUM / 2))
        return self._descend(end.theta, FINAL._replace(iterations=0))._replace(end=End.UNFINISHED)

    def _polished(self, theta: np.ndarray, passes: int = 2) -> Descent:
        """A value that may be stored. If it has not converged, a later start goes on from it."""
        if not self._final:
            end = self._onward(theta, GUIDING)
            return end._replace(end=End.UNFINISHED if len(self._free) else End.CONVERGED)
        for rounding in () if self._smooth else STARTS.roundings:
            theta = self._descend(
                theta, FINAL._replace(rounding=rounding, iterations=4 * STARTS.pass_steps)
            ).theta
        options = FINAL._replace(iterations=STARTS.pass_steps)
        end = self._onward(theta, options._replace(rival=self.lowest + SAME_OPTIMUM / 2))
        for _ in range(passes - 1):
            if end.converged or end.nll > self.lowest + SAME_OPTIMUM / 2:
                break
            before, end = end.nll, self._descend(end.theta, options)
            in_time = time.monotonic() < self._deadline
            if before - end.nll < STARTS.settled and in_time:
                return end if end.end == End.BLOCKED else end._replace(end=End.CONVERGED)
        return end

    def _independent(self, rng: np.random.Generator, patience: int) -> Descent:
        """It is evidence, so nothing here may read the best value so far."""
        relative, short_horizon = rng.random(2) < (STARTS.relative_errors, STARTS.short_horizon)
        stages = [
            COARSE._replace(horizon=h, relative=relative) for h in self._horizons if short_horizon
        ]
        if relative:
            stages.append(COARSE._replace(relative=True))
        stages.append(COARSE if self._recombine else LOOSE)
        for draw in range(STARTS.draws):
            theta = self._at(self._domain.draw(rng))
            try:
                for options in stages if draw % 4 < 3 else stages[-1:]:
                    end = self._descend(
                        theta, options._replace(steps=STARTS.first_steps * 1.2**draw)
                    )
                    theta = end.theta
                break
            except SimulationFailed:
                if draw == STARTS.draws - 1:
                    raise
        if self._recombine:
            end = self._recombine(end, rng, COARSE)
        elif patience:
            end = self._hopping(end, rng, patience)
        return self._onward(end.theta, ROUGH)

    def _hopping(self, end: Descent, rng: np.random.Generator, patience: int) -> Descent:
        """A loose descent can fit its own integration error, so each gain is looked at again."""
        misses, hessian = 0, self._evaluate(end.theta, LOOSE)[2]
        while misses < patience:
            misses, self.hops = misses + 1, self.hops + 1
            with suppress(SimulationFailed):
                theta = self._hopped(end.theta, hessian, rng)
                other = self._descend(theta, LOOSE._replace(rival=end.nll - STARTS.gain))
                if other.nll < end.nll - STARTS.gain:
                    nll, _, there = self._evaluate(other.theta, ROUGH._replace(thinned=True))
                    if nll < other.nll + STARTS.worth_a_look:
                        end, misses, hessian = other, 0, there
                elif other.nll < end.nll:
                    end = other
        return end

    def _perturbed(self, theta: np.ndarray, rng: np.random.Generator, patience: int) -> Descent:
        if self._recombine:
            shaken = self._at(self._domain.near(theta[self._free], rng, rng.choice([0, 0.5, 1])))
            theta = self._recombine(self._descend(shaken, COARSE), rng, COARSE).theta
        elif patience:
            here = self._descend(theta, LOOSE._replace(iterations=0))
            theta = self._hopping(here, rng, patience).theta
        else:
            theta = self._hopped(theta, self._evaluate(theta, LOOSE)[2], rng)
        return self._challenging(theta)

    def _hopped(
        self, theta: np.ndarray, hessian: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Relative errors bring back an observable that an optimum has put down to noise."""
        if rng.random() < STARTS.pulled_hops:
            pulled = COARSE._replace(pull=hops.stiffness(rng), towards=self._domain.draw(rng))
            return self._descend(theta, pulled._replace(iterations=STARTS.pull_steps)).theta
        theta = self._at(hops.redrawn(theta[self._free], hessian, self._domain, rng))
        if rng.random() < STARTS.relative_hops:
            return self._descend(theta, COARSE._replace(relative=True, iterations=10)).theta
        return theta

    def _at(self, values: np.ndarray) -> np.ndarray:
        theta = self._theta.copy()
        theta[self._free] = values
        return theta
