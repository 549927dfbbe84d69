"""Where a fit's free parameters may go, and the scale on which they move.

A log-scale parameter moves in log(value + offset). With an offset, that scale reaches zero, so a
bounding fit can have its bounds relaxed to reach the fixed values.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from boundsel.problem.petab.parameters import Parameter


class Domain:
    def __init__(
        self, parameters: Sequence[Parameter], relaxed: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        """`relaxed` gives the fixed values that each parameter must be able to reach."""
        reach = [(relaxed or {}).get(parameter.name, ()) for parameter in parameters]
        own = [
            (min(values), max(values)) if values and p.bounds_fault() else p.bounds
            for p, values in zip(parameters, reach, strict=True)
        ]
        own = [
            (min(a, *v), max(b, *v)) if v and a == b else (a, b)
            for (a, b), v in zip(own, reach, strict=True)
        ]
        low, high = np.array(own, dtype=float).reshape(-1, 2).T
        self.low = np.array([min((a, *values)) for a, values in zip(low, reach, strict=True)])
        self.high = np.array([max((b, *values)) for b, values in zip(high, reach, strict=True)])
        self.nominal = self.clip(np.array([parameter.typical for parameter in parameters]))
        self._drawn_log = np.array([p.scale != "lin" for p in parameters], dtype=bool) & (low > 0)
        self.log = self._drawn_log & (self.low >= 0)
        # Random starts come from the user's bounds, or from around the nominal value.
        span = 10 * np.maximum(np.abs(self.nominal), 1)
        low = np.where(np.isfinite(low), low, self.nominal - span)
        high = np.where(np.isfinite(high), high, self.nominal + span)
        self._range = np.where(self._drawn_log, np.log(np.abs([low, high]) + 1e-300), [low, high])
        self._initial = np.fromiter((p.initial for p in parameters), object, len(parameters))
        self.largest_offset = np.where(
            self._drawn_log, np.sqrt(np.abs(low * high)), (high - low) / 10
        )
        self.largest_offset += 1e-300
        reaching_zero = np.where(self._drawn_log, low, self.largest_offset * 1e-9)
        self.smallest_offset = np.where(self.log & (self.low > 0), 0, reaching_zero)

    def part(self, chosen: np.ndarray) -> "Domain":
        """The domain of some of the parameters."""
        other = object.__new__(Domain)
        vars(other).update((name, values[..., chosen]) for name, values in vars(self).items())
        return other

    def clip(self, theta: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(theta, self.low), self.high)

    def units(self, theta: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """A natural step: each parameter's size, plus the change that the data just notice.

        A pure log scale would make a parameter near zero crawl, and hide its gradient.
        """
        noticed = (np.abs(hessian.diagonal()) + 1e-300) ** -0.5
        return np.abs(theta) + np.clip(noticed, self.smallest_offset, self.largest_offset)

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Anywhere on each parameter's scale; or nearer the middle; or all rates of a like size.

        In the last two, a linear range from zero up is drawn by decades half of the time.
        Half of all draws follow the initialization priors, for the parameters that have one.
        """
        (low, high), (kind, level, decades) = self._range, rng.random(3)
        share = rng.random(len(low))
        if kind > 1 / 3:
            other = 0.25 + share / 2 if kind < 2 / 3 else level + (share - 0.5) / 2
            linear = np.where(low < 0, share, 1e-5**share) if decades < 0.5 else share
            share = np.where(self._drawn_log, other, linear)
        drawn = low + share * (high - low)
        drawn = np.where(self._drawn_log, np.exp(np.minimum(drawn, 700)), drawn)
        if len(given := np.flatnonzero(self._initial)) and rng.random() < 0.5:
            drawn[given] = [prior.draw(rng) for prior in self._initial[given]]
        return self.clip(drawn)

    def near(self, theta: np.ndarray, rng: np.random.Generator, width: float) -> np.ndarray:
        """A part of the step that would leave the domain is taken the other way."""
        theta, step = self.clip(theta), width * rng.standard_normal(len(theta))
        units = np.abs(theta) + np.where(self.log, self.smallest_offset, self.largest_offset * 1e-2)
        outward = (self._moved(theta, step, units) <= self.low) | (theta >= self.high) & (step > 0)
        return self._moved(theta, np.where(outward, -step, step), units)

    def _moved(self, theta: np.ndarray, step: np.ndarray, units: np.ndarray) -> np.ndarray:
        return self.clip(theta + units * np.where(self.log, np.expm1(step), step))

    def pull(self, theta: np.ndarray, towards: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Half the squared distance in e-folds, its gradient, and its Gauss-Newton diagonal.

        Below a knee, each scale is linear, so that it reaches zero and beyond.
        """
        knee = np.where(self.log, self.low + self.smallest_offset, self.largest_offset)
        away, unit = np.arcsinh(theta / knee) - np.arcsinh(towards / knee), np.hypot(theta, knee)
        return float(away @ away / 2), away / unit, unit**-2

    def at_bound(self, theta: np.ndarray) -> np.ndarray:
        slack = 1e-6 * (np.abs(theta) + np.where(self.log, 0, self.largest_offset))
        return np.asarray((theta - self.low <= slack) | (self.high - theta <= slack))
