"""Objective priors, as pyPESTO evaluates them: untruncated densities, with no Jacobian term."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from boundsel.errors import InputError, choose

# Each kind's number of arguments, and the family it belongs to.
KINDS = {
    "uniform": (2, "uniform"),
    "normal": (2, "normal"),
    "laplace": (2, "laplace"),
    "logNormal": (2, "log-normal"),
    "logLaplace": (2, "log-laplace"),
    "parameterScaleUniform": (2, "flat"),
    "parameterScaleNormal": (2, "normal"),
    "parameterScaleLaplace": (2, "laplace"),
    "log-normal": (2, "log-normal"),
    "log-laplace": (2, "log-laplace"),
    "log-uniform": (2, "log-uniform"),
    "cauchy": (2, "cauchy"),
    "gamma": (2, "gamma"),
    "chisquare": (1, "gamma"),
    "exponential": (1, "gamma"),
    "rayleigh": (1, "rayleigh"),
}
Terms = tuple[float, float, float]  # the negative log density, its slope, and a curvature >= 0
_NO_MASS = (math.inf, 0.0, 0.0)


class Prior(NamedTuple):
    family: str
    arguments: tuple[float, ...]
    scale: str  # the scale that the density is stated on

    @classmethod
    def checked(cls, kind: str, values: Sequence[float | None], scale: str) -> "Prior":
        kind = choose(kind, KINDS, "the prior")
        count, family = KINDS[kind]
        if family == "flat":
            return cls(family, (), "lin")
        arguments = tuple(value for value in values if value is not None and math.isfinite(value))
        if not len(arguments) == len(values) == count:
            raise InputError(f"the {kind} prior needs {count} number(s), separated by ';'.")
        ordered = arguments[-1] > arguments[0] if "uniform" in family else arguments[-1] > 0
        if not ordered or (family in ("gamma", "log-uniform") and arguments[0] <= 0):
            raise InputError(f"{arguments} do not describe a {kind} prior. Check order and sign.")
        arguments = {"chisquare": (arguments[0] / 2, 2.0), "exponential": (1.0, arguments[0])}.get(
            kind, arguments
        )
        return cls(family, arguments, scale if kind.startswith("parameterScale") else "lin")

    @property
    def support(self) -> tuple[float, float]:
        if "uniform" in self.family:
            return self.arguments[0], self.arguments[1]
        positive = self.family.startswith("log-") or self.family in ("gamma", "rayleigh")
        return 0.0 if positive else -math.inf, math.inf

    def draw(self, rng: Any) -> float:
        """On the linear scale. Only for the uniform, normal and Laplace families."""
        family, (a, b) = self.family.removeprefix("log-"), self.arguments
        if self.family == "log-uniform":
            a, b = math.log(a), math.log(b)
        value = float(getattr(rng, family)(a, b))
        if family == self.family and self.scale == "lin":
            return value
        return math.exp(min(value * (math.log(10) if self.scale == "log10" else 1), 700))

    def terms(self, value: float, rounding: float = 1e-9) -> Terms:
        """At a value on the linear scale. A Laplace density's kink is rounded over `rounding`."""
        if self.scale == "lin":
            return _terms(self.family, self.arguments, value, rounding)
        if value <= 0:
            return _NO_MASS
        base = math.log(10) if self.scale == "log10" else 1.0
        scaled = math.log(value) / base
        cost, slope, curvature = _terms(self.family, self.arguments, scaled, rounding)
        return cost, slope / (value * base), curvature / (value * base) ** 2


def _terms(family: str, arguments: tuple[float, ...], x: float, rounding: float) -> Terms:
    if family == "flat":
        return 0.0, 0.0, 0.0
    a, b = arguments[0], arguments[-1]
    if family == "uniform":
        return (math.log(b - a), 0.0, 0.0) if a <= x <= b else _NO_MASS
    z = (x - a) / b
    if family == "normal":
        return math.log(b * math.sqrt(2 * math.pi)) + z * z / 2, z / b, 1 / b**2
    if family == "laplace":
        width = max(abs(z), rounding)
        return math.log(2 * b) + (z * z / width + width) / 2, z / (width * b), 1 / (width * b**2)
    if family == "cauchy":
        weight = 2 / (1 + z * z)
        return math.log(math.pi * b * (1 + z * z)), z * weight / b, weight / b**2
    if family == "gamma" and a == 1 and x >= 0:
        return math.log(b) + x / b, 1 / b, 0.0
    if x <= 0:
        return _NO_MASS
    if family == "gamma":
        cost = math.lgamma(a) + a * math.log(b) - (a - 1) * math.log(x) + x / b
        return cost, 1 / b - (a - 1) / x, max(a - 1, 0) / x**2
    if family == "rayleigh":
        return x * x / (2 * a * a) - math.log(x / a**2), x / a**2 - 1 / x, 1 / a**2 + 1 / x**2
    inner = (math.log(a), math.log(b)) if family == "log-uniform" else arguments
    cost, slope, curvature = _terms(family.removeprefix("log-"), inner, math.log(x), rounding)
    return cost + math.log(x), (slope + 1) / x, curvature / x**2
