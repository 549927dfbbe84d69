"""Comparing a simulator with the referee at one point.

Either solver can be inexact. A difference counts as a disagreement only if it stays when both
tighten their tolerances, and is much larger than what that tightening changed.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from boundsel.ode.objective.contract import EXACT, TIGHT, Objective, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.ode.problem import Source
from boundsel.ode.referee.simulation import CARES, Referee
from boundsel.ode.referee.timeline import Undecided

RELATIVE = 1e-3
FIRM = 20  # times what tightening has changed
MISLEADING = 0.1  # an error in the NLL that can change a ranking
FLOOR, LOG_FLOOR = 1e-5, 1e-9  # of an observable's largest measurement, and of the row's own


class Finding(StrEnum):
    AGREES = "agrees"
    DISAGREES = "disagrees"
    UNCHECKED = "could not check"
    UNSIMULATED = "not simulated"  # by us


@dataclass(frozen=True)
class Judgement:
    finding: Finding
    detail: str = ""
    nll: float = math.nan  # the referee's, without priors


def judge(
    source: Source, objective: Objective, theta: np.ndarray, reported: bool = False
) -> Judgement:
    """At a `reported` optimum, our own solver's error is no excuse."""
    referee, values = source.referee, source.nominal | dict(zip(source.names, theta, strict=True))
    objective.bind(np.zeros(0, int), Domain([]))
    try:
        ours = [objective.predict(theta)]
    except SimulationFailed as error:
        return Judgement(Finding.UNSIMULATED, str(error))
    if not np.isfinite(ours[0]).all():
        return Judgement(Finding.UNSIMULATED, "a prediction is not finite")
    theirs: list[np.ndarray] = []
    reason = "its own solutions differ"
    for care in CARES:
        try:
            sides = referee.predict(values, care)
            if not np.isfinite(sides).all():
                raise Undecided("its predictions are not finite")
            theirs.append(_nearer_side(sides, ours[-1]))
            if len(ours) == 1 and _apart(referee, ours[0], theirs[-1], reported):
                ours.append(objective.predict(theta, TIGHT))
        except (Undecided, SimulationFailed) as error:
            reason = str(error)
            continue
        if not _apart(referee, ours[-1], theirs[-1], reported):
            if reported and (firm := _too_coarse(referee, ours, theirs[-1])).any():
                detail = _first_difference(referee, firm, ours[0], theirs[-1])
                return Judgement(Finding.DISAGREES, detail)
            if (on_jump := _differing(referee, sides[:, 0], sides[:, 1])).any():
                place = referee.place(int(on_jump.any(axis=1).argmax()))
                detail = f"it cannot tell on which side of a jump to measure in {place}"
                return Judgement(Finding.UNCHECKED, detail)
            return _likelihoods(referee, objective, theta, ours[0], theirs[-1])
        if len(theirs) == len(ours) == 2:
            if detail := _firm_difference(referee, ours, theirs, reported):
                return Judgement(Finding.DISAGREES, detail)
            break
    return Judgement(Finding.UNCHECKED, reason)


def dispute(source: Source, theta: np.ndarray) -> tuple[str, bool]:
    """Where the kernel and AMICI differ with tight steps, and if AMICI is shown to be wrong."""
    predictions = []
    for objective in (source.kernel, source.stock):
        objective.bind(np.zeros(0, int), Domain([]))
        predictions.append(objective.predict(theta, TIGHT))
    ours, theirs = predictions
    if not (differing := _differing(source.referee, ours, theirs)).any():
        return "", False
    detail = _first_difference(source.referee, differing, ours, theirs, "AMICI")
    return detail, judge(source, source.kernel, theta).finding == Finding.AGREES


def simulated_nll(source: Source, theta: np.ndarray) -> float:
    """The referee's, without priors, where two of its solutions agree. Otherwise NaN."""
    referee, values = source.referee, source.nominal | dict(zip(source.names, theta, strict=True))
    found = []
    for care in CARES:
        with suppress(Undecided):
            found.append(referee.predict(values, care)[:, 1])
        if len(found) == 2:
            return math.nan if _differing(referee, *found).any() else referee.nll(found[1])
    return math.nan


def _apart(referee: Referee, ours: np.ndarray, theirs: np.ndarray, reported: bool) -> bool:
    misleads = reported and abs(referee.nll(ours) - referee.nll(theirs)) > MISLEADING
    return misleads or bool(_differing(referee, ours, theirs).any())


def _firm_difference(
    referee: Referee, ours: list[np.ndarray], theirs: list[np.ndarray], reported: bool
) -> str:
    """One that is much larger than what tightening either solver has changed."""
    wobble = np.abs(theirs[1] - theirs[0])
    if not reported:
        wobble += np.abs(ours[1] - ours[0])
    firm = _differing(referee, ours[1], theirs[1]) & (np.abs(ours[1] - theirs[1]) > FIRM * wobble)
    if firm.any():
        return _first_difference(referee, firm, ours[1], theirs[1])
    our_rough, our, their_rough, their = map(referee.nll, (*ours, *theirs))
    unsure = abs(our - our_rough) + abs(their - their_rough)
    if reported and abs(our - their) > max(MISLEADING, FIRM * unsure):
        return f"the NLL is {their:.6g} by libRoadRunner and {our:.6g} by boundsel"
    return ""


def _too_coarse(referee: Referee, ours: list[np.ndarray], theirs: np.ndarray) -> np.ndarray:
    """Where only our tightened solution is right, if the fit's own had another likelihood."""
    misled = not abs(referee.nll(ours[0]) - referee.nll(ours[-1])) <= MISLEADING
    return _differing(referee, ours[0], theirs) & misled


def _nearer_side(both: np.ndarray, ours: np.ndarray) -> np.ndarray:
    """The sides differ where a state causes a jump. One of them must still be ours."""
    distances = np.abs(both - ours[:, None]).sum(axis=2)
    return np.asarray(both[np.arange(len(both)), distances.argmin(axis=1)])


def _differing(referee: Referee, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    sizes = np.abs(referee.measured)
    (_, groups) = np.unique(referee.observables, return_inverse=True)
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, groups, sizes)
    linear = FLOOR * np.where(largest[groups] > 0, largest[groups], np.abs(ours[:, 1]))
    floors = np.where(referee.bases > 0, [LOG_FLOOR * sizes, 0 * sizes], [linear, linear / 100])
    return np.asarray(~(np.abs(ours - theirs) <= RELATIVE * np.abs(theirs) + floors.T))


def _likelihoods(
    referee: Referee, objective: Objective, theta: np.ndarray, ours: np.ndarray, theirs: np.ndarray
) -> Judgement:
    """From the same predictions, both must get the same likelihood."""
    try:
        nll = objective.evaluate(theta, EXACT._replace(with_priors=False))[0]
    except SimulationFailed:
        return Judgement(Finding.AGREES)
    if abs(nll - (same := referee.nll(ours))) > 1e-3 + 1e-6 * abs(nll):
        detail = f"the predictions agree, but they give an NLL of {same:.6g}, not {nll:.6g}"
        return Judgement(Finding.DISAGREES, detail)
    return Judgement(Finding.AGREES, nll=referee.nll(theirs))


def _first_difference(
    referee: Referee,
    firm: np.ndarray,
    ours: np.ndarray,
    theirs: np.ndarray,
    other: str = "libRoadRunner",
) -> str:
    row = min(np.flatnonzero(firm.any(axis=1)).tolist(), key=lambda index: referee.times[index])
    column = int(firm[row].argmax())
    return (
        f"it begins in {referee.place(row)}, where the {('prediction', 'noise')[column]} is "
        f"{theirs[row, column]:.6g} by {other} and {ours[row, column]:.6g} by boundsel"
    )
