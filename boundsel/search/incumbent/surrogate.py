"""Predicting what a switch is worth without a fit: damped score and Wald tests.

The quadratic model of a fit is kept in swept form, so adding or dropping a switch updates the
predictions for all the others in one rank-one step. Predictions only steer; they prove nothing.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from boundsel.fitting.records import Point, Scores
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Space, bits

DAMPING = 0.02  # for predictions that are meant to find a better model


class Prediction(NamedTuple):
    mask: int
    nll: float


def elimination(
    space: Space, fit: Prediction, point: Point, scores: Scores
) -> Iterator[Prediction]:
    """The fit, then ever smaller models: each lacks the switch that is cheapest to lose."""
    mask, nll = fit
    surrogate = Surrogate(scores, mask, len(space.switches), DAMPING)
    yield fit
    while mask & space.estimable:
        costs = surrogate.costs().tolist()
        switch = min(bits(mask & space.estimable), key=lambda i: costs[i] / (space.weights[i] or 1))
        mask = space.switch_off(mask, switch, space.nearest_option(switch, point))
        nll += min(costs[switch], 100)
        yield Prediction(mask, nll)
        surrogate.drop(switch)


def pruned(criterion: Criterion, path: Iterable[Prediction]) -> Prediction:
    """The model on an elimination path at which the criterion stops falling."""
    best = next(rest := iter(path))
    for smaller in rest:
        if criterion.value(best.nll, best.mask) < criterion.value(smaller.nll, smaller.mask):
            break
        best = smaller
    return best


class Surrogate:
    def __init__(self, scores: Scores, mask: int, n_switches: int, damping: float) -> None:
        self._scores, self._n_switches = scores, n_switches
        n = len(scores.owner)
        self._matrix = np.empty((n, n + 1))
        self._matrix[:, :n] = scores.hessian + np.diag(damping + 1e-9 * scores.hessian.diagonal())
        self._matrix[:, n] = scores.gradient
        self._swept = np.zeros(n, bool)
        self._position = np.zeros(n)  # of the coordinates that are held still
        pressed = np.where(scores.gradient > 0, scores.low > -1e-6, scores.high < 1e-6)
        for coordinate, switch in enumerate(scores.owner.tolist()):
            if mask >> switch & 1 and not pressed[coordinate]:
                self._sweep(coordinate)

    def gains(self) -> np.ndarray:
        """By how much switching each switch on would lower the NLL."""
        slope, curvature = self._matrix[:, -1], np.abs(self._matrix.diagonal()) + 1e-300
        step = self._steps(slope, curvature)
        return self._by_switch(np.where(self._swept, 0, -step * (slope + curvature * step / 2)))

    def costs(self) -> np.ndarray:
        """By how much switching each switch off would raise the NLL."""
        slope, curvature = self._matrix[:, -1], np.abs(self._matrix.diagonal()) + 1e-300
        way = self._scores.off - self._position
        held = way * (slope + curvature * way / 2)
        return self._by_switch(np.where(self._swept, (way + slope) ** 2 / (2 * curvature), held))

    def add(self, switch: int) -> None:
        for i in np.flatnonzero((self._scores.owner == switch) & ~self._swept).tolist():
            wanted = -self._matrix[i, -1] / max(self._matrix[i, i], 1e-300)
            here = self._position[i]
            reachable = min(max(wanted, self._scores.low[i] - here), self._scores.high[i] - here)
            if reachable == wanted:
                self._sweep(i)
            else:
                self._shift(i, reachable)

    def drop(self, switch: int) -> None:
        for i in np.flatnonzero(self._scores.owner == switch).tolist():
            if self._swept[i]:
                self._sweep(i)
            self._shift(i, self._scores.off[i] - self._position[i])

    def copy(self) -> "Surrogate":
        other = object.__new__(Surrogate)
        other._scores, other._n_switches = self._scores, self._n_switches
        other._matrix, other._swept = self._matrix.copy(), self._swept.copy()
        other._position = self._position.copy()
        return other

    def _steps(self, slope: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        low, high = self._scores.low - self._position, self._scores.high - self._position
        return np.minimum(np.maximum(-slope / curvature, low), high)

    def _by_switch(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._scores.owner, values, self._n_switches)

    def _shift(self, i: int, step: float) -> None:
        self._matrix[:, -1] += self._matrix[:, i] * step
        self._position[i] += step

    def _sweep(self, i: int) -> None:
        """Let a coordinate follow the others, or undo that."""
        matrix, sign = self._matrix, -1.0 if self._swept[i] else 1.0
        pivot = sign * max(sign * matrix[i, i], 1e-12)
        row, column = matrix[i] / pivot, matrix[:, i].copy()
        matrix -= column[:, None] * row
        matrix[i], matrix[:, i] = sign * row, sign * column / pivot
        matrix[i, i] = -1 / pivot
        self._swept[i] = not self._swept[i]
