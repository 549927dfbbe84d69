"""One start, by Fides through pyPESTO."""

import logging
import math
from collections.abc import Callable

import numpy as np
import pypesto
import pypesto.optimize

from boundsel.fitters.ode.domain import Domain
from boundsel.fitters.ode.gauss_newton import START_SECONDS, Start
from boundsel.fitters.ode.likelihood import Terms
from boundsel.fitters.ode.plan import SimulationFailed
from boundsel.fitters.ode.stock import quiet


def minimise(
    evaluate: Callable[[np.ndarray], Terms],
    domain: Domain,
    theta: np.ndarray,
    tolerance: float,
    most_steps: int,
) -> Start:
    """Returns the best point that was evaluated. The first point may fail."""
    best = Start(evaluate(theta)[0], theta, True)
    log, offset, ten = domain.log, domain.smallest_offset, math.log(10)
    moving = domain.low < domain.high
    if not moving.any():
        return best

    def scaled(values: np.ndarray) -> np.ndarray:
        return np.where(log, np.log10(values + offset), values)[moving]

    def function(x: np.ndarray) -> Terms:
        nonlocal best
        point = theta.copy()
        point[moving] = x
        point = domain.clip(np.where(log & moving, 10**point - offset, point))
        try:
            nll, gradient, hessian = evaluate(point)
        except SimulationFailed:
            return math.inf, np.zeros(len(x)), np.zeros((len(x), len(x)))
        best = Start(nll, point, True) if nll < best.nll else best
        units = np.where(log, ten * (point + offset), 1)
        return (
            nll,
            (gradient * units)[moving],
            (hessian * np.outer(units, units))[moving][:, moving],
        )

    options = {"fatol": tolerance, "frtol": 0.0, "maxiter": most_steps, "maxtime": START_SECONDS}
    with quiet():
        objective = pypesto.Objective(function, grad=True, hess=True)
        problem = pypesto.Problem(objective, scaled(domain.low), scaled(domain.high))
        optimizer = pypesto.optimize.FidesOptimizer(options=options, verbose=logging.CRITICAL)
        optimizer.minimize(problem, scaled(theta), "0")
    return best
