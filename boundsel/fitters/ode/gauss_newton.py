"""One start, by damped Gauss-Newton steps within the bounds.

Parameters may sit exactly on a bound and leave it again, so none crawls towards one. The damping
is proportional to the gradient, which makes it independent of the objective's scale.
"""

import math
import os
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from boundsel.fitters.ode.domain import Domain
from boundsel.fitters.ode.likelihood import Terms
from boundsel.fitters.ode.plan import SimulationFailed

LONGEST_STEP = float(os.environ.get("T_STEP", 3.0))  # in natural units
MOST_STEPS = 400
START_SECONDS = 300.0
PATIENCE = 8  # steps over which a start's progress is judged
HORIZON = float(os.environ.get("T_HOR", 10))  # a start is given up if this many times that progress would not catch up
MU = float(os.environ.get("T_MU", 0.1))
ADAPT = int(os.environ.get("T_ADAPT", 1))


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
    cutoff: float = -math.inf,
) -> Start:
    """Ends early below `cutoff`, or when it will not reach `rival`. The first point may fail."""
    nll, gradient, hessian = evaluate(theta)
    deadline, history, damping, calm = time.monotonic() + START_SECONDS, [nll], MU, 0
    fresh = True
    adapt = ADAPT
    for _ in range(MOST_STEPS):
        if nll < cutoff or time.monotonic() > deadline:
            break
        if fresh:
            units = domain.units(theta, hessian)
            if adapt != 1:
                units = np.where(domain.log, theta + domain.smallest_offset, units)
            slope, curvature = gradient * units, hessian * units * units[:, None]
            low = np.maximum(domain.steps_to(domain.low, theta, units), -LONGEST_STEP)
            high = np.minimum(domain.steps_to(domain.high, theta, units), LONGEST_STEP)
            loose = np.where(slope > 0, low < -1e-10, high > 1e-10)
            pull = math.sqrt((slope * slope) @ loose)
        step = _bounded_step(curvature, slope, damping * pull + 1e-12, loose, low, high)
        predicted = -step @ (slope + curvature @ step / 2)
        if pull < 1e-9 or 0 <= predicted < tolerance / 10:
            if adapt == 2:
                adapt, fresh, damping = 1, True, MU
                continue
            return Start(nll, theta, True)
        trial, gain = domain.moved(theta, step, units), -math.inf
        try:
            if predicted > 0:
                terms = evaluate(trial)
                gain = nll - terms[0]
        except SimulationFailed:
            pass
        ratio, fresh = gain / abs(predicted), gain > 0
        if ratio < 0.25:
            length = math.sqrt(step @ step)
            damping = max(4 * damping, 0.02 / max(length, 1e-3)) if not fresh else 3 * damping
        elif ratio > 0.7:
            damping = max(damping / 4, 1e-8)
        if fresh:
            theta, (nll, gradient, hessian) = trial, terms
            calm = calm + 1 if gain < tolerance else 0
            if calm >= 2:
                if adapt == 2:
                    adapt, calm, damping = 1, 0, MU
                    continue
                return Start(nll, theta, True)
        history.append(nll)
        if len(history) > PATIENCE and HORIZON * (history[-PATIENCE - 1] - nll) < nll - rival:
            if adapt == 2:
                adapt, fresh, damping, history = 1, True, MU, [nll]
                continue
            break
    return Start(nll, theta, False)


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
