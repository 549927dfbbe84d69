"""Second opinions on a fitted model: the referee's, and the last word of Fides on stock pyPESTO."""

import math
from contextlib import suppress

import numpy as np

from boundsel.errors import Unavailable
from boundsel.fitting.interface import Opinion
from boundsel.fitting.records import Ending, Fit, Key, Origin, Outcome, Point
from boundsel.ode.kernel.binding import Kernel
from boundsel.ode.objective.contract import EXACT, KERNEL, TIGHT, End, Objective, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise.multistart import FINAL
from boundsel.ode.problem import Source

CLOSE = 0.01  # by which two simulators' NLLs may differ at an optimum
GAIN = 0.002  # a last word that gains more is taken up
LAST_WORD = EXACT._replace(tolerance=1e-3, iterations=25, seconds=5)


def refereed(source: Source, backend: str, key: Key, point: Point) -> Opinion:
    from boundsel.ode.crosscheck.judgement import Finding, judge

    theta, objective = source.theta(key, point), source.objective(backend)
    found = judge(source, objective, theta, reported=True)
    if found.finding == Finding.DISAGREES:
        blame = False
        with suppress(Unavailable):
            blame = (
                backend == KERNEL and judge(source, source.stock, theta).finding == Finding.AGREES
            )
        return Opinion(fault=found.detail, blames_kernel=blame)
    if detail := _blocked_wrongly(source, objective, key, theta):
        return Opinion(fault=detail)
    if found.finding != Finding.AGREES or math.isnan(found.nll):
        return Opinion(warning=f"the referee could not check it: {found.detail}")
    total, pure = (
        objective.evaluate(theta, EXACT._replace(with_priors=p))[0] for p in (True, False)
    )
    nll = found.nll + total - pure
    apart = abs(nll - total) > CLOSE + 1e-6 * abs(total)
    return Opinion(nll, f"the referee gets an NLL of {nll:.4f}, not {total:.4f}" if apart else "")


def _blocked_wrongly(source: Source, objective: Objective, key: Key, theta: np.ndarray) -> str:
    """Where the referee finds a better fit just beyond the points at which our solver fails."""
    from boundsel.ode.crosscheck.judgement import MISLEADING, simulated_nll

    _, free, domain = source.layout(key)
    if not isinstance(objective, Kernel) or not len(free):
        return ""
    objective.bind(free, domain)
    try:
        _, theta, end = objective.descend(theta, LAST_WORD)
        if end != End.BLOCKED:
            return ""
        nll, gradient, hessian = objective.evaluate(theta, EXACT._replace(with_priors=False))
    except SimulationFailed:
        return ""
    step = np.linalg.lstsq(hessian, -gradient)[0]
    for share in (0.01, 0.1, 1):
        beyond = theta.copy()
        beyond[free] = domain.clip(theta[free] + share * step)
        try:
            objective.predict(beyond, TIGHT)
        except SimulationFailed as error:
            if (better := simulated_nll(source, beyond)) < nll - MISLEADING:
                return f"nearby it gets an NLL of {better:.6g}, not {nll:.6g}, where here {error}"
    return ""


def last_word(source: Source, key: Key, point: Point) -> Opinion:
    """A gain counts if the kernel finds it too. Otherwise it is AMICI's integration error."""
    theta, (_, free, domain), kernel = source.theta(key, point), source.layout(key), source.kernel
    try:
        stock = source.stock
        kernel.bind(free, domain)
        stock.bind(np.zeros(0, int), Domain([]))
        (ours, slopes, hessian), options = kernel.evaluate(theta), LAST_WORD
        theirs = stock.evaluate(theta)[0]
        if abs(ours - theirs) > GAIN:
            options = options._replace(rtol=TIGHT.rtol)
            theirs = stock.evaluate(theta, options)[0]
        if abs(ours - theirs) > CLOSE + 1e-6 * abs(ours):
            from boundsel.ode.crosscheck.judgement import dispute

            detail, amici_is_wrong = dispute(source, theta)
            if detail and not amici_is_wrong:
                return Opinion(fault=detail, checker="AMICI")
            warning = f"stock pyPESTO gets an NLL of {theirs:.4f}, not {ours:.4f}"
            return Opinion(theirs, f"{warning}; the referee sides with ours" if detail else warning)
        steepest = np.argsort(-np.abs(slopes) * domain.units(theta[free], hessian))
        moved = np.sort(steepest[: stock.affordable_slopes])
        stock.bind(free[moved], domain.part(moved))
        end = stock.descend(theta, options)
        if (
            end.nll < theirs - GAIN
            and (end := kernel.descend(end.theta, FINAL)).nll < ours - GAIN / 2
        ):
            ending = Ending(Origin.OWN, 1, end.nll)
            found = source.point(end.theta, free)
            return Opinion(
                theirs, better=Fit(key, Outcome.FITTED, end.nll, found, (ending,), end.converged)
            )
    except (Unavailable, SimulationFailed) as error:
        return Opinion(warning=f"Fides could not continue it on stock pyPESTO: {error}")
    return Opinion(theirs)
