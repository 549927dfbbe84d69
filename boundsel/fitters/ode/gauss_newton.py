"""One start, by damped Gauss-Newton steps within the bounds.

Parameters may sit exactly on a bound and leave it again, so none crawls towards one. The damping
is proportional to the gradient, which makes it independent of the objective's scale.

Two things keep steps long in curved valleys. A step that disappoints gets a second one from where
it landed, back to the valley's floor. If that fails too, log-scale parameters change between
moving by factors and moving along straight lines: the first suits products, the second sums.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from boundsel.fitters.ode.domain import Domain
from boundsel.fitters.ode.likelihood import Terms
from boundsel.fitters.ode.plan import SimulationFailed

LONGEST_STEP = 3.0  # in natural units
MOST_STEPS = 400
START_SECONDS = 300.0
PATIENCE = 8  # steps over which a start's progress is judged
HORIZON = 10  # a start is given up if this many times that progress would not catch up
FIRST_DAMPING = 0.1


class Start(NamedTuple):
    nll: float
    theta: np.ndarray
    converged: bool


def minimise(
    evaluate: Callable[[np.ndarray], Terms],
    domain: Domain,
    theta: np.ndarray,
    tolerance: float,
    rival: float = math.inf,
) -> Start:
    """Ends early when it will not reach `rival`. The first point may fail."""
    here = _Point(domain, theta, evaluate(theta))
    deadline, history = time.monotonic() + START_SECONDS, [here.nll]
    damping, straight, retried, calm = FIRST_DAMPING, False, False, 0

    def visit(theta: np.ndarray) -> _Point | None:
        try:
            return _Point(domain, theta, evaluate(theta))
        except SimulationFailed:
            return None

    while len(history) < MOST_STEPS and time.monotonic() < deadline:
        ridge = damping * here.pull + 1e-12
        target, predicted, length = here.step(ridge, straight)
        if here.pull < 1e-9 or 0 <= predicted < tolerance / 10:
            return Start(here.nll, here.theta, True)
        trial = visit(target) if predicted > 0 else None
        if trial and here.nll - trial.nll < predicted / 4:
            target, hope, _ = trial.step(ridge + trial.pull * FIRST_DAMPING, straight)
            if trial.nll - hope < here.nll - predicted / 4 and (better := visit(target)):
                trial = better if better.nll < trial.nll else trial
        gain = here.nll - trial.nll if trial else -math.inf
        if gain < abs(predicted) / 4:
            straight, retried = not straight, not retried
            if not retried or not trial:
                damping = 3 * damping if gain > 0 else max(4 * damping, 0.02 / max(length, 1e-3))
        else:
            retried = False
            if gain > 0.7 * predicted:
                damping = max(damping / 4, 1e-8)
        if trial and gain > 0:
            here, calm = trial, calm + 1 if gain < tolerance else 0
            if calm >= 2:
                return Start(here.nll, here.theta, True)
        history.append(here.nll)
        progress = history[-PATIENCE - 1] - here.nll if len(history) > PATIENCE else math.inf
        if HORIZON * progress < here.nll - rival:
            break
    return Start(here.nll, here.theta, False)


class _Point:
    """A point with its quadratic model, in natural units."""

    def __init__(self, domain: Domain, theta: np.ndarray, terms: Terms) -> None:
        self._domain, self.theta = domain, theta
        self.nll, gradient, hessian = terms
        self._units = units = domain.units(theta, hessian)
        self._slope, self._curvature = gradient * units, hessian * units * units[:, None]
        self._room = (domain.limits - theta) / units
        self._loose = np.where(gradient > 0, self._room[0] < -1e-10, self._room[1] > 1e-10)
        self.pull = math.sqrt((self._slope * self._slope) @ self._loose)

    def step(self, ridge: float, straight: bool) -> tuple[np.ndarray, float, float]:
        """Where a damped step leads, the gain that it promises, and its length."""
        domain, room = self._domain, self._room
        if not straight:
            room = np.where(domain.log, np.log(np.maximum(1 + room, 1e-300)), room)
        low, high = np.maximum(room[0], -LONGEST_STEP), np.minimum(room[1], LONGEST_STEP)
        step = _bounded_step(self._curvature, self._slope, ridge, self._loose, low, high)
        predicted = float(-step @ (self._slope + self._curvature @ step / 2))
        moved = (
            domain.clip(self.theta + self._units * step)
            if straight
            else domain.moved(self.theta, step, self._units)
        )
        return moved, predicted, math.sqrt(step @ step)


def _bounded_step(
    curvature: np.ndarray,
    slope: np.ndarray,
    ridge: float,
    loose: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """The damped Newton step; coordinates that would leave the box stop at its edge."""
    step, loose = np.zeros(len(slope)), loose.copy()
    for attempt in range(4):
        index = loose.nonzero()[0]
        if not len(index):
            break
        rows = curvature.take(index, 0)
        system = rows.take(index, 1)
        system.flat[:: len(index) + 1] += ridge + 1e-14 * system.diagonal()
        step[index] = 0
        _, solved, failed = lapack.dposv(system, -slope[index] - (rows @ step if attempt else 0))
        step[index] = -slope[index] / system.diagonal() if failed else solved
        inside = np.minimum(np.maximum(step, low), high)
        stopped = inside != step
        step = inside
        if not stopped.any():
            break
        loose &= ~stopped
    return step
