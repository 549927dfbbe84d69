"""One descent, by Fides through pyPESTO."""

import logging
import math

import fides
import numpy as np
import pypesto
from pypesto.optimize.optimizer import FidesOptimizer

from boundsel.ode.amici.quiet import quiet
from boundsel.ode.objective.contract import (
    Descent,
    End,
    Objective,
    Options,
    SimulationFailed,
    Terms,
)
from boundsel.ode.objective.domain import Domain

RECENT = 8  # evaluations; a descent that stops this soon after a failure may be blocked
STEEP = 0.1  # a slope, per decade or per unit, that no optimum has


def minimise(
    objective: Objective, free: np.ndarray, domain: Domain, theta: np.ndarray, options: Options
) -> Descent:
    """Returns the best point that was evaluated. The first point may fail."""
    options = options._replace(hierarchical=False)

    def evaluate(point: np.ndarray) -> Terms:
        nll, gradient, hessian = objective.evaluate(point, options)
        if options.towards is None:
            return nll, gradient, hessian
        value, slopes, diagonal = domain.pull(point[free], options.towards)
        if hessian.any():
            hessian = hessian + options.pull * np.diag(diagonal)
        return nll + options.pull * value, gradient + options.pull * slopes, hessian

    nll, _, curvature = first = evaluate(theta)
    best = Descent(nll, theta.copy(), End.CONVERGED)
    failures: list[bool] = []
    log, offset, ten = domain.log, domain.smallest_offset, math.log(10)
    moving = domain.low < domain.high
    if not moving.any():
        return best

    def scaled(values: np.ndarray) -> np.ndarray:
        return np.where(log, np.log10(values + offset), values)[moving]

    def function(x: np.ndarray) -> Terms:
        nonlocal best
        point, values = theta.copy(), theta[free]
        values[moving] = x
        point[free] = values = domain.clip(np.where(log & moving, 10**values - offset, values))
        try:
            is_first = np.allclose(point, theta, rtol=1e-14, atol=0)
            nll, gradient, hessian = first if is_first else evaluate(point)
        except SimulationFailed:
            failures.append(True)
            return math.inf, np.zeros(len(x)), np.zeros((len(x), len(x)))
        failures.append(False)
        best = Descent(nll, point, End.CONVERGED) if nll < best.nll else best
        units = np.where(log, ten * (values + offset), 1)
        hessian = (hessian * np.outer(units, units))[moving][:, moving]
        return nll, (gradient * units)[moving], hessian

    limits = {"maxiter": int(options.iterations), "maxtime": options.seconds}
    with quiet():
        problem = pypesto.Problem(
            pypesto.Objective(function, grad=True, hess=True),
            scaled(domain.low),
            scaled(domain.high),
        )
        optimizer = FidesOptimizer(
            hessian_update="default" if curvature.any() else fides.BFGS(),
            options=limits | {"fatol": options.tolerance / 10, "frtol": 0.0},
            verbose=logging.CRITICAL,
        )
        result = optimizer.minimize(problem, scaled(theta[free]), "0")
    if any(failures[-RECENT:]):
        _, slopes, _ = function(scaled(best.theta[free]))
        if (np.abs(slopes[~domain.at_bound(best.theta[free])[moving]]) > STEEP).any():
            return best._replace(end=End.BLOCKED)
    if result.exitflag in (fides.ExitFlag.MAXITER, fides.ExitFlag.MAXTIME):
        return best._replace(end=End.UNFINISHED)
    return best
