"""Descents that keep to a time limit, and remember how far the current start has come."""

import math
import time

import numpy as np

from boundsel.ode.objective.contract import Descend, Descent, Options


class OutOfTime(Exception):
    """The limit has cut a start short, at the point `theta`."""

    def __init__(self, theta: np.ndarray) -> None:
        self.theta = theta


class Clocked:
    def __init__(self, descend: Descend, thinned: Descend, seconds: float) -> None:
        self._descend, self._thinned, self._deadline = descend, thinned, time.monotonic() + seconds
        self._best: Descent | None = None
        self.cpu_seconds = 0.0

    def begin_start(self) -> None:
        self._best = None

    def __call__(self, theta: np.ndarray, options: Options) -> Descent:
        began, left = time.thread_time(), max(self._deadline - time.monotonic(), 0)
        descend = self._thinned if options.thinned else self._descend
        try:
            end = descend(theta, options._replace(seconds=min(options.seconds, left)))
        finally:
            self.cpu_seconds += time.thread_time() - began
        is_comparable = options.horizon == math.inf and not (options.relative or options.thinned)
        if is_comparable and (self._best is None or end.nll < self._best.nll):
            self._best = end
        now_left = self._deadline - time.monotonic()
        if now_left < 0 or (not end.converged and now_left < left / 2 < math.inf):
            raise OutOfTime((self._best or end).theta)
        return end
