"""Running one model's starts.

A start descends roughly first, and to full accuracy only if it may have found something new. No
one way of starting wins on all problems, so each independent start draws its own: where its point
lies, whether it fits early times or relative errors first, and whether it hops on from a poor end.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from boundsel.fitting.records import IMPROVEMENT, SAME_OPTIMUM, Origin
from boundsel.ode.objective.contract import (
    EXACT,
    Descend,
    Descent,
    End,
    Options,
    SimulationFailed,
)
from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise.recombination import Recombine

ROUGH = Options(
    rtol=1e-5, share=1e-3, steps=20_000, hierarchical=True, tolerance=5e-3, rounding=0.3
)
COARSE = ROUGH._replace(rtol=1e-4, tolerance=0.1, iterations=25)
GUIDING = EXACT._replace(rtol=1e-8, hierarchical=True, tolerance=1e-3, iterations=30, rounding=1e-4)
FINAL = EXACT._replace(hierarchical=True)
ROUNDINGS = (1e-2, 1e-4, 1e-7)  # a Laplace kink is sharpened in stages
WORTH_A_LOOK = 0.5  # a rough end this near the best may belong to it, or beat it
PASS, OWN_PASSES = 25, 12  # steps in one pass of polishing; passes of a start that only polishes
SETTLED = 2e-4  # a pass that gains less has converged, unless it was blocked
DRAWS, FIRST_STEPS = 30, 1000  # a point that needs more steps is drawn again, with more allowed
RELATIVE_ERRORS, SHORT_HORIZON, HOPPING = 0.5, 0.25, 0.2  # shares of the independent starts
HOPS = 6  # in a row that gain nothing
START_SECONDS = 900.0  # after this long, a start ends where it stands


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
        recombine: Recombine | None = None,
    ) -> None:
        self._unlimited, self._theta, self._free, self._domain = descend, theta, free, domain
        self._final, self._smooth, self._horizons = final, smooth, horizons
        self._recombine, self.lowest = recombine, rival
        self.best: Descent | None = None
        self.reason = ""

    def run(
        self, origin: Origin, point: np.ndarray | None, rng: Callable[[], np.random.Generator]
    ) -> float:
        """One start. Returns the NLL at which it ended."""
        self._deadline = time.monotonic() + START_SECONDS
        try:
            if point is None:
                end = self._independent(rng())
            elif origin == Origin.PERTURBED:
                end = self._perturbed(point, rng(), self.lowest)
            elif origin == Origin.OWN or not len(self._free):
                return self._keep(self._polished(point, OWN_PASSES))
            else:
                end = self._descend(point, ROUGH._replace(rival=self.lowest))
            ahead = end.nll - self.lowest
            slack = WORTH_A_LOOK + 100 * ROUGH.rtol * abs(end.nll)
            if ahead > slack or (self._smooth and -SAME_OPTIMUM / 10 < ahead < SAME_OPTIMUM / 2):
                return self._keep(end._replace(nll=max(end.nll, self.lowest), end=End.UNFINISHED))
            return self._keep(self._polished(end.theta))
        except SimulationFailed as error:
            self.reason = str(error)
            return math.inf

    def _descend(self, theta: np.ndarray, options: Options) -> Descent:
        left = max(self._deadline - time.monotonic(), 0)
        return self._unlimited(theta, options._replace(seconds=min(options.seconds, left)))

    def _keep(self, end: Descent) -> float:
        if self.best is None or (end.nll, not end.converged) < (
            self.best.nll,
            not self.best.converged,
        ):
            self.best = end
        elif end.converged and end.nll < self.best.nll + IMPROVEMENT:
            self.best = self.best._replace(end=End.CONVERGED)
        self.lowest = min(self.lowest, end.nll)
        return end.nll

    def _polished(self, theta: np.ndarray, passes: int = 2) -> Descent:
        """A value that may be stored. If it has not converged, a later start goes on from it."""
        if not self._final:
            end = self._descend(theta, GUIDING)
            return end._replace(end=End.UNFINISHED if len(self._free) else End.CONVERGED)
        for rounding in () if self._smooth else ROUNDINGS:
            theta = self._descend(
                theta, FINAL._replace(rounding=rounding, iterations=4 * PASS)
            ).theta
        options = FINAL._replace(iterations=PASS)
        end = self._descend(theta, options._replace(rival=self.lowest + SAME_OPTIMUM / 2))
        for _ in range(passes - 1):
            if end.converged or end.nll > self.lowest + SAME_OPTIMUM / 2:
                break
            before, end = end.nll, self._descend(end.theta, options)
            in_time = time.monotonic() < self._deadline
            if end.end == End.UNFINISHED and before - end.nll < SETTLED and in_time:
                end = end._replace(end=End.CONVERGED)
        return end

    def _independent(self, rng: np.random.Generator) -> Descent:
        relative, short_horizon, hopping = rng.random(3) < (RELATIVE_ERRORS, SHORT_HORIZON, HOPPING)
        stages = [
            COARSE._replace(horizon=h, relative=relative) for h in self._horizons if short_horizon
        ]
        stages += [COARSE._replace(relative=True)] * int(relative)
        stages.append(COARSE if self._recombine else ROUGH._replace(rival=self.lowest))
        for draw in range(DRAWS):
            theta = self._at(self._domain.draw(rng))
            try:
                for options in stages if draw % 4 < 3 else stages[-1:]:
                    end = self._descend(theta, options._replace(steps=FIRST_STEPS * 1.2**draw))
                    theta = end.theta
                break
            except SimulationFailed:
                if draw == DRAWS - 1:
                    raise
        if self._recombine:
            return self._recombined(end, rng, self._recombine)
        misses = 0
        while hopping and misses < HOPS and end.nll > self.lowest + SAME_OPTIMUM:
            misses += 1
            with suppress(SimulationFailed):
                other = self._perturbed(end.theta, rng, end.nll)
                if other.nll <= end.nll - 2 * SAME_OPTIMUM:
                    misses = 0
                end = other if other.nll < end.nll else end
        return end

    def _perturbed(self, theta: np.ndarray, rng: np.random.Generator, rival: float) -> Descent:
        """Some parameters are drawn anew, those on a bound most often; or all are shaken."""
        domain, values = self._domain, theta[self._free]
        if self._recombine:
            shaken = self._at(domain.near(values, rng, rng.choice([0, 0.5, 1])))
            return self._recombined(self._descend(shaken, COARSE), rng, self._recombine)
        if rng.random() < 0.25:
            values = domain.near(values, rng, rng.uniform(0.3, 2))
        else:
            redrawn = rng.random(len(values)) < rng.uniform(0, 0.3) + 0.3 * domain.at_bound(values)
            redrawn[rng.integers(len(values))] = True
            values = np.where(redrawn, domain.draw(rng), values)
        return self._descend(self._at(values), ROUGH._replace(rival=rival))

    def _recombined(self, end: Descent, rng: np.random.Generator, recombine: Recombine) -> Descent:
        theta = recombine(end, rng, COARSE).theta
        return self._descend(theta, ROUGH._replace(rival=self.lowest))

    def _at(self, values: np.ndarray) -> np.ndarray:
        theta = self._theta.copy()
        theta[self._free] = values
        return theta
