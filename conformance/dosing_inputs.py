"""Ways to write a dose, each with the closed form of x' = gain * u(time) - decay * x.

An input begins or peaks at `c`, is `w` wide, and repeats every `p` if it is periodic.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from scipy import special


class Schedule(NamedTuple):
    gain: float
    decay: float
    c: float
    w: float
    p: float


Response = Callable[[Schedule, float], float]  # to one dose at `c`, the time since then being given


class Spelling(NamedTuple):
    antimony: str
    response: Response
    periodic: bool = False
    bolus: bool = False  # it has no width


def _window(s: Schedule, since: float) -> float:
    inside = min(max(since, 0), s.w)
    if not inside:
        return 0.0
    return -s.gain * math.expm1(-s.decay * inside) / s.decay * math.exp(-s.decay * (since - inside))


def _bolus(s: Schedule, since: float) -> float:
    return s.gain * math.exp(-s.decay * since) if since >= 0 else 0.0


def _bolus_after(s: Schedule, since: float) -> float:
    return _bolus(s, since) if since > 0 else 0.0


def _gaussian(s: Schedule, since: float) -> float:
    shift = s.decay * s.w / 2
    area = special.erfc(shift - since / s.w) - special.erfc(shift + s.c / s.w)
    return float(
        s.gain * s.w * math.sqrt(math.pi) / 2 * math.exp(shift**2 - s.decay * since) * area
    )


def _two_sided_exponential(s: Schedule, since: float) -> float:
    rising, falling = s.decay + 1 / s.w, s.decay - 1 / s.w
    area = (math.exp(rising * min(since, 0)) - math.exp(-rising * s.c)) / rising
    area += math.expm1(falling * max(since, 0)) / falling
    return s.gain * math.exp(-s.decay * since) * area


def _half_sine(s: Schedule, since: float) -> float:
    inside, omega = min(max(since, 0), s.w), math.pi / s.w
    wave = s.decay * math.sin(omega * inside) - omega * math.cos(omega * inside)
    area = (math.exp(s.decay * inside) * wave + omega) / (s.decay**2 + omega**2)
    return s.gain * math.exp(-s.decay * max(since, 0)) * area


def _triangle(s: Schedule, since: float) -> float:
    """A sum of three ramps while it lasts, and then a plain decay."""
    inside = min(since, s.w)

    def ramp(time: float) -> float:
        z = -s.decay * max(time, 0)
        return max(time, 0) ** 2 * sum(z**k / math.factorial(k + 2) for k in range(25))

    area = 2 / s.w * (ramp(inside) - 2 * ramp(inside - s.w / 2))
    return s.gain * area * math.exp(-s.decay * (since - inside))


def _when(condition: str, periodic: bool = False) -> Spelling:
    return Spelling(f"u := piecewise(1, {condition}, 0)", _window, periodic)


def _at(
    trigger: str, response: Response = _bolus, periodic: bool = False, also: str = ""
) -> Spelling:
    text = f"u = 0; due = c; given = 0\nat {trigger}, t0 = false: x = x + gain{also}"
    return Spelling(text, response, periodic, bolus=True)


_MIDDLE = "(time - c - w / 2)"
SPELLINGS = {
    "and": _when("time >= c && time < c + w"),
    "not or": _when("!(time < c || time - c > w)"),
    "abs": _when(f"abs{_MIDDLE} < w / 2"),
    "square": _when(f"{_MIDDLE}^2 <= w^2 / 4"),
    "product": _when("(time - c) * (c + w - time) > 0"),
    "threshold on a bell": _when(f"exp(-(2 * {_MIDDLE} / w)^2) > exp(-1)"),
    "floor equals": _when("floor((time - c) / w) == 0"),
    "min": _when("min(time - c, c + w - time) > 0"),
    "three branches": Spelling("u := piecewise(0, time < c, 1, time < c + w, 0)", _window),
    "two steps": Spelling(
        "function step(t)\npiecewise(1, t >= 0, 0)\nend\nu := step(time - c) - step(time - c - w)",
        _window,
    ),
    "two events": Spelling("u = 0; at time >= c: u = 1\nat time >= c + w: u = 0", _window),
    "event with a window": Spelling(
        f"u = 0; at abs{_MIDDLE} < w / 2: u = 1\nat abs{_MIDDLE} > w / 2: u = 0", _window
    ),
    "stored time": Spelling(
        "last = -1e9; at time >= c: last = time\nu := piecewise(1, time - last < w, 0)", _window
    ),
    "periodic by floor": _when("time - c - p * floor((time - c) / p) < w", periodic=True),
    "periodic by ceil": _when("p * ceil((time - c) / p) - (time - c) > p - w", periodic=True),
    "periodic by rem": _when("time >= c && rem(time - c, p) < w", periodic=True),
    "periodic by cosine": _when(f"cos(2 * pi * {_MIDDLE} / p) > cos(pi * w / p)", periodic=True),
    "periodic by sine": _when(f"abs(sin(pi * {_MIDDLE} / p)) < sin(pi * w / p / 2)", periodic=True),
    "bell": Spelling("u := exp(-((time - c) / w)^2)", _gaussian),
    "cusp": Spelling("u := exp(-abs(time - c) / w)", _two_sided_exponential),
    "triangle": Spelling(f"u := max(0, 1 - 2 * abs{_MIDDLE} / w)", _triangle),
    "half sine": Spelling(
        "u := piecewise(sin(pi * (time - c) / w), time > c && time < c + w, 0)", _half_sine
    ),
    "bolus at": _at("time >= c"),
    "bolus after": _at("time > c", _bolus_after),
    "bolus on equality": _at("time == c"),
    "boluses when due": _at("time >= due", periodic=True, also=", due = due + p"),
    "boluses counted": _at("time >= c + given * p", periodic=True, also=", given = given + 1"),
    "boluses by rem": _at("time >= c && rem(time - c, p) < p / 2", periodic=True),
    "boluses by floor": _at("time - c - p * floor((time - c) / p) < p / 9", periodic=True),
    "boluses by sine": _at("sin(2 * pi * (time - c) / p) >= 0", periodic=True),
}
