"""One side of a profile likelihood: a parameter is moved from its estimate while the others adapt.

Steps are sized in z, the root of twice the rise in NLL, which is linear for a Gaussian. Where z
crosses the level, the crossing is narrowed down, after the fit there has had a second start.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from statistics import NormalDist
from typing import NamedTuple

from boundsel.fitting.interface import Fitter
from boundsel.fitting.records import Key, Point

STEP = 0.3  # in z
ACCURACY = 0.002  # of the crossing, in z
BETTER = 0.002  # an NLL this far below the optimum's shows that it was none
MOST_STEPS, MOST_REFINEMENTS = 200, 20
FARTHEST = 1e12  # of the estimate's size, where a parameter has no bound


class _Stop(NamedTuple):
    place: float  # on the parameter's scale
    z: float
    nll: float
    point: Point


class SideEnd(StrEnum):
    CROSSED = "crossed"
    OPEN = "open"  # the profile stays below the level up to the bound
    SOLVER_FAILED = "solver failed"
    OUT_OF_STEPS = "out of steps"


class Side(NamedTuple):
    outcome: SideEnd
    end: float | None  # where it crosses the level
    values: list[float]
    rises: list[float]  # of the NLL
    better: Point | None = None


@dataclass(frozen=True)
class Profile:
    key: Key
    point: Point
    nll: float
    name: str
    direction: int
    level: float

    def run(self, fitter: Fitter) -> Side:
        return _Walk(self, fitter).side()


class _Walk:
    def __init__(self, task: Profile, fitter: Fitter) -> None:
        self._task, self._fitter = task, fitter
        low, high, self._log = fitter.range_of(task.key, task.name)
        value = task.point[task.name]
        bound = max(
            min(high if task.direction > 0 else low, FARTHEST * (abs(value) + 1)),
            -FARTHEST * (abs(value) + 1),
        )
        self._edge = math.log(bound) if self._log else bound
        self._stops = [_Stop(math.log(value) if self._log else value, 0.0, task.nll, task.point)]
        self._visited = self._stops.copy()
        self._target = NormalDist().inv_cdf((1 + task.level) / 2)

    def side(self) -> Side:
        task, stops, end = self._task, self._stops, None
        outcome = SideEnd.OUT_OF_STEPS
        step = 0.01 * (1 if self._log else abs(stops[0].place) or min(abs(self._edge), 1))
        for _ in range(MOST_STEPS):
            last, room = stops[-1], (self._edge - stops[-1].place) * task.direction
            if room <= 0 or last.nll < task.nll - BETTER:
                outcome = SideEnd.OPEN
                break
            new = self._at(self._edge if step >= room else last.place + step * task.direction)
            step, rise = min(step, room), abs(new.z - last.z)
            if (
                rise > 2.5 * STEP
                and step > 1e-9 * (abs(last.place) + (1 if self._log else 0)) + 1e-300
            ):
                step *= max(STEP / rise, 0.1)
            elif new.z >= self._target and (new := self._second_start(new)).z >= self._target:
                end = self._crossing(last, new)
                outcome = SideEnd.SOLVER_FAILED if end is None else SideEnd.CROSSED
                break
            else:
                stops.append(new)
                step *= min(STEP / max(rise, 1e-9), 3)
        best = min(self._visited, key=lambda stop: stop.nll)
        shown = sorted(stop for stop in stops if stop.z < math.inf)
        return Side(
            outcome,
            None if end is None else self._value(end),
            [self._value(stop.place) for stop in shown],
            [stop.nll - task.nll for stop in shown],
            best.point if best.nll < task.nll - BETTER else None,
        )

    def _value(self, place: float) -> float:
        return math.exp(place) if self._log else place

    def _fit(self, place: float, guess: Point) -> _Stop:
        task = self._task
        nll, point = self._fitter.pinned(
            task.key, guess | {task.name: self._value(place)}, task.name
        )
        self._visited.append(_Stop(place, math.sqrt(2 * max(nll - task.nll, 0)), nll, point))
        return self._visited[-1]

    def _at(self, place: float) -> _Stop:
        """The other parameters are expected to go on as they did in the last step."""
        (*_, before, last), guess = [self._stops[0], *self._stops], self._stops[-1].point
        if before is not last:
            share = min((place - last.place) / (last.place - before.place), 3)
            ahead = {n: _onward(before.point.get(n, x), x, share) for n, x in guess.items()}
            if (stop := self._fit(place, ahead)).z < last.z + 1.5 * STEP:
                return stop
            return min(stop, self._fit(place, guess), key=lambda found: found.nll)
        return self._fit(place, guess)

    def _second_start(self, stop: _Stop) -> _Stop:
        return min(stop, self._fit(stop.place, self._task.point), key=lambda found: found.nll)

    def _crossing(self, inside: _Stop, outside: _Stop) -> float | None:
        """None if the profile stays below the level for as far as the model can be simulated."""
        self._stops.append(outside)
        place = outside.place
        for attempt in range(MOST_REFINEMENTS):
            share = (self._target - inside.z) / (outside.z - inside.z)
            share = share if attempt < 4 and outside.z < math.inf else 0.5
            place = inside.place + share * (outside.place - inside.place)
            if abs((new := self._fit(place, inside.point)).z - self._target) < ACCURACY:
                self._stops.append(new)
                return place
            inside, outside = (new, outside) if new.z < self._target else (inside, new)
        return place if outside.z < math.inf else None


def _onward(before: float, last: float, share: float) -> float:
    if before > 0 and last > 0:
        return float(last * min(max(last / before, 0.3), 3) ** share)
    return last + share * (last - before)
