"""Running one model's starts.

A start descends roughly first, and to full accuracy only if it may have found something new. No
one way of starting wins on all problems, so each independent start draws its own: where its point
lies, whether it fits early times or relative errors first, and whether it hops on from a poor end.
A model that needs very many starts is hard, so its later ones mostly hop.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from boundsel.fitting.records import IMPROVEMENT, SAME_OPTIMUM, Origin
from boundsel.ode.objective.contract import EXACT, Descend, Descent, End, Options, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise.recombination import Recombine
from boundsel.ode.optimise.start_tuning import STARTS

ROUGH = Options(
    rtol=1e-5, share=1e-3, steps=20_000, hierarchical=True, tolerance=5e-3, rounding=0.3
)
COARSE = ROUGH._replace(rtol=1e-4, tolerance=0.1, iterations=25, thinned=True)
LOOSE = ROUGH._replace(rtol=1e-4, tolerance=0.03, steps=2000, thinned=True)
GUIDING = EXACT._replace(rtol=1e-8, hierarchical=True, tolerance=1e-3, iterations=30, rounding=1e-4)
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
        recombine: Recombine | None = None,
        thins: bool = False,
    ) -> None:
        self._unlimited, self._theta, self._free, self._domain = descend, theta, free, domain
        self._final, self._smooth, self._horizons = final, smooth, horizons
        self._recombine, self._thins, self.lowest = recombine, thins, rival
        self.best: Descent | None = None
        self.reason = ""

    def run(
        self,
        origin: Origin,
        number: int,
        point: np.ndarray | None,
        rng: Callable[[], np.random.Generator],
    ) -> float:
        """One start. Returns the NLL at which it ended."""
        self._is_late = number >= STARTS.late
        self._deadline = time.monotonic() + STARTS.seconds
        try:
            if point is None:
                end = self._independent(rng())
            elif origin == Origin.PERTURBED:
                end = self._perturbed(point, rng(), self.lowest)
            elif origin == Origin.OWN or not len(self._free):
                return self.keep(self._polished(point, STARTS.own_passes))
            else:
                end = self._descend(point, ROUGH._replace(rival=self.lowest))
            ahead = end.nll - self.lowest
            slack = STARTS.worth_a_look + 100 * ROUGH.rtol * abs(end.nll)
            if ahead > slack or (self._smooth and -SAME_OPTIMUM / 10 < ahead < SAME_OPTIMUM / 2):
                return self.keep(end._replace(nll=max(end.nll, self.lowest), end=End.UNFINISHED))
            return self.keep(self._polished(end.theta))
        except SimulationFailed as error:
            self.reason = str(error)
            return math.inf

    def _descend(self, theta: np.ndarray, options: Options) -> Descent:
        left = max(self._deadline - time.monotonic(), 0)
        return self._unlimited(theta, options._replace(seconds=min(options.seconds, left)))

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

    def _polished(self, theta: np.ndarray, passes: int = 2) -> Descent:
        """A value that may be stored. If it has not converged, a later start goes on from it."""
        if not self._final:
            end = self._descend(theta, GUIDING)
            return end._replace(end=End.UNFINISHED if len(self._free) else End.CONVERGED)
        for rounding in () if self._smooth else STARTS.roundings:
            theta = self._descend(
                theta, FINAL._replace(rounding=rounding, iterations=4 * STARTS.pass_steps)
            ).theta
        options = FINAL._replace(iterations=STARTS.pass_steps)
        end = self._descend(theta, options._replace(rival=self.lowest + SAME_OPTIMUM / 2))
        for _ in range(passes - 1):
            if end.converged or end.nll > self.lowest + SAME_OPTIMUM / 2:
                break
            before, end = end.nll, self._descend(end.theta, options)
            in_time = time.monotonic() < self._deadline
            if end.end == End.UNFINISHED and before - end.nll < STARTS.settled and in_time:
                end = end._replace(end=End.CONVERGED)
        return end

    def _independent(self, rng: np.random.Generator) -> Descent:
        """It is evidence, so nothing here may read the best value so far."""
        relative, short_horizon, hopping = rng.random(3) < (
            STARTS.relative_errors,
            STARTS.short_horizon,
            STARTS.late_hopping if self._is_late else STARTS.hopping,
        )
        stages = [
            COARSE._replace(horizon=h, relative=relative) for h in self._horizons if short_horizon
        ]
        if relative:
            stages.append(COARSE._replace(relative=True))
        loose = LOOSE if self._thins or (hopping and self._is_late) else ROUGH
        stages.append(COARSE if self._recombine else loose)
        for draw in range(STARTS.draws):
            theta = self._at(self._drawn(rng, STARTS.on_bound / 2))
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
            return self._recombined(end, rng, self._recombine, math.inf)
        misses = 0
        while hopping and misses < (STARTS.late_hops if self._is_late else STARTS.hops):
            misses += 1
            with suppress(SimulationFailed):
                other = self._perturbed(end.theta, rng, end.nll, loose)
                if other.nll <= end.nll - 2 * SAME_OPTIMUM:
                    misses = 0
                end = other if other.nll < end.nll else end
        return end if loose is ROUGH else self._descend(end.theta, ROUGH)

    def _drawn(self, rng: np.random.Generator, share: float) -> np.ndarray:
        """A late start puts a share of the rates on their lower bound, where hard optima lie."""
        domain, values = self._domain, self._domain.draw(rng)
        if not self._is_late:
            return values
        return np.where(domain.log & (rng.random(len(values)) < share), domain.low, values)

    def _perturbed(
        self, theta: np.ndarray, rng: np.random.Generator, rival: float, options: Options = ROUGH
    ) -> Descent:
        """Some parameters are drawn anew, those on a bound most often; or all are shaken."""
        domain, values = self._domain, theta[self._free]
        if self._recombine:
            shaken = self._at(domain.near(values, rng, rng.choice([0, 0.5, 1])))
            return self._recombined(self._descend(shaken, COARSE), rng, self._recombine, rival)
        if rng.random() < 0.25:
            values = domain.near(values, rng, rng.uniform(0.3, 2))
        else:
            redrawn = rng.random(len(values)) < rng.uniform(0, 0.3) + 0.3 * domain.at_bound(values)
            redrawn[rng.integers(len(values))] = True
            values = np.where(redrawn, self._drawn(rng, STARTS.on_bound), values)
        return self._descend(self._at(values), options._replace(rival=rival))

    def _recombined(
        self, end: Descent, rng: np.random.Generator, recombine: Recombine, rival: float
    ) -> Descent:
        theta = recombine(end, rng, COARSE).theta
        return self._descend(theta, ROUGH._replace(rival=rival))

    def _at(self, values: np.ndarray) -> np.ndarray:
        theta = self._theta.copy()
        theta[self._free] = values
        return theta
