"""Calibrating one model: where the starts come from, and which optimiser runs them."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, islice

import numpy as np

from boundsel.fitters.ode import gauss_newton
from boundsel.fitters.ode.domain import Domain
from boundsel.fitters.ode.gauss_newton import Start
from boundsel.fitters.ode.likelihood import Terms
from boundsel.fitters.ode.objective import Objective
from boundsel.fitters.ode.plan import SimulationFailed

ROUGH, FINE = 1e-4, 1e-7  # tolerances on the NLL: for every start, and for the best
ROUNDINGS = (0.3, 1e-2, 1e-4, 1e-7)  # a Laplace kink is sharpened in stages
RESCUE_STEPS = 50  # of Fides, after Gauss-Newton steps stall
REDRAWS = 5  # for a start whose first point cannot be simulated


class Calibration:
    """The starts of one model on one path. `theta` holds the values of the fixed parameters."""

    def __init__(
        self, objective: Objective, path: str, theta: np.ndarray, free: np.ndarray, domain: Domain
    ) -> None:
        self._evaluate = objective.bind(path, free)
        self._theta, self._free, self.domain = theta.copy(), free, domain
        self._roundings = ROUNDINGS[-1:] if objective.smooth else ROUNDINGS
        self._rounding = ROUNDINGS[-1]
        self.best: Start | None = None
        self.values: list[float] = []
        self.tried = 0
        self.reason = ""

    def evaluate(self, values: np.ndarray) -> Terms:
        self._theta[self._free] = values
        return self._evaluate(self._theta, self._rounding)

    def run(
        self, guesses: Sequence[np.ndarray], numbers: range, seed: int, cutoff: float, fides: bool
    ) -> None:
        """Run the starts with these numbers. The first numbers are those of the guesses."""
        rng, skipped = np.random.default_rng([seed, numbers.start]), numbers.start - len(guesses)
        points = self._points(guesses[numbers.start : numbers.stop], max(skipped, 0), rng)
        for _ in numbers:
            if self.best and self.best.nll < cutoff:
                break
            self.tried += 1
            for point in islice(points, REDRAWS):
                if start := self.start(point, ROUGH, fides):
                    self.values.append(start.nll)
                    break

    def start(
        self, point: np.ndarray, tolerance: float, fides: bool = False, steps: int = 1000
    ) -> Start | None:
        rival = self.best.nll if self.best else math.inf
        try:
            for rounding in self._roundings:
                self._rounding = rounding
                if fides:
                    from boundsel.fitters.ode import trust_region

                    result = trust_region.minimise(
                        self.evaluate, self.domain, point, tolerance / 100, steps
                    )
                else:
                    last = self._rounding == ROUNDINGS[-1]
                    result = gauss_newton.minimise(
                        self.evaluate, self.domain, point, tolerance, rival if last else math.inf
                    )
                point = result.theta
        except SimulationFailed as error:
            self.reason, self._rounding = str(error), ROUNDINGS[-1]
            return None
        if result.nll <= rival:
            self.best = result
        return result

    def polish(self) -> None:
        """Converge the best start fully. Where Gauss-Newton steps stall, Fides takes over."""
        if self.best:
            result = self.start(self.best.theta, FINE)
            if result and not result.converged:
                self.start(self.best.theta, FINE, fides=True, steps=RESCUE_STEPS)
                self.start(self.best.theta, FINE)

    def _points(
        self, guesses: Sequence[np.ndarray], skipped: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """The guesses, then random points and kicks from the best."""
        domain = self.domain
        yield from guesses
        for kind in islice(cycle(("uniform", "kick", "spread", "central")), skipped, None):
            drawn = domain.draw(rng, spread=kind == "spread")
            if kind == "kick" and self.best:  # parameters on a bound are the likeliest to be stuck
                chance = np.where(domain.at_bound(self.best.theta), 0.6, 0.3)
                redrawn = rng.random(len(drawn)) < chance
                drawn = np.where(redrawn | ~redrawn.any(), drawn, self.best.theta)
            elif kind == "central":
                drawn = np.where(domain.log, np.sqrt(drawn * domain.largest_offset), drawn)
            yield domain.clip(drawn)
