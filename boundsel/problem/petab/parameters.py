"""A PEtab parameter table as records."""

import math
from dataclasses import dataclass, replace
from typing import Any

from boundsel.errors import InputError, choose
from boundsel.fitting.priors import Prior
from boundsel.problem.text.tables import Row

SCALES = ("lin", "log", "log10")
LOG_SPAN = 100  # PEtab v2 has no scales: positive bounds this far apart get a log scale
_ESTIMATE = {"1": True, "1.0": True, "true": True, "yes": True}
_ESTIMATE |= {"0": False, "0.0": False, "false": False, "no": False}


@dataclass(frozen=True)
class Parameter:
    """Bounds and the nominal value are on the linear scale, and NaN where the table has none."""

    name: str
    scale: str
    low: float
    high: float
    nominal: float
    estimate: bool
    prior: Prior | None = None
    initial: Prior | None = None  # of random starts

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Parameter":
        low, high, nominal = (float(data[key]) for key in ("low", "high", "nominal"))
        stored = data["prior"], data.get("initial")
        priors = (item and Prior(item[0], tuple(item[1]), item[2]) for item in stored)
        return cls(data["name"], data["scale"], low, high, nominal, data["estimate"], *priors)

    def to_json(self) -> dict[str, Any]:
        numbers = {key: repr(getattr(self, key)) for key in ("low", "high", "nominal")}
        priors = {key: (p := getattr(self, key)) and list(p) for key in ("prior", "initial")}
        return vars(self) | numbers | priors

    @property
    def bounds(self) -> tuple[float, float]:
        """The bounds, narrowed to where the prior has mass."""
        low, high = self.prior.support if self.prior else (-math.inf, math.inf)
        return max(self.low, low), min(self.high, high)

    @property
    def typical(self) -> float:
        """The nominal value, or the middle of the bounds."""
        if not math.isnan(self.nominal):
            return self.nominal
        if not math.isfinite(self.low + self.high):
            return min(max(1.0, self.low), self.high) if self.low <= self.high else 1.0
        logarithmic = self.scale != "lin" and self.low > 0
        return math.sqrt(self.low * self.high) if logarithmic else (self.low + self.high) / 2

    def without_default_prior(self, version: int) -> "Parameter":
        """Uniform over the bounds is what a blank means, so it is no data point either."""
        if self.prior is None:
            return self
        over_bounds = self.prior[:2] == ("uniform", (self.low, self.high))
        default = self.prior.family == "flat" or (
            over_bounds and (version > 1 or self.scale == "lin")
        )
        return replace(self, prior=None) if default else self

    def bounds_fault(self) -> str | None:
        """Why this parameter cannot be estimated."""
        if math.isnan(self.low) or math.isnan(self.high):
            return "has no bounds. Fill in its lowerBound and upperBound"
        if self.low > self.high:
            return f"has lowerBound {self.low:g} above upperBound {self.high:g}. Swap them"
        if self.scale != "lin" and self.low <= 0:
            return f"is on {self.scale} scale with lowerBound {self.low:g}. Give a positive bound"
        if self.bounds[0] > self.bounds[1]:
            return "has a prior with no mass between its bounds. Change one of them"
        return None


def read_parameter(row: Row, version: int, with_priors: bool) -> Parameter:
    name = row["parameterId"]
    low, high, nominal = (
        math.nan if row.blank(column) else row.required_number(column)
        for column in ("lowerBound", "upperBound", "nominalValue")
    )
    estimate = _ESTIMATE.get(row["estimate"].lower().replace(",", "."))
    if estimate is None:
        wanted = "1 or 0" if version == 1 else "true or false"
        raise InputError(
            f"{row.place}: estimate is '{row['estimate']}' for {name}; write {wanted}."
        )
    if version == 1:
        scale = choose(row["parameterScale"], SCALES, f"{row.place}: the parameterScale")
    else:
        scale = natural_scale(low, high)
    prior = _read_prior(row, version, scale) if with_priors else None
    found = Parameter(name, scale, low, high, nominal, estimate, prior, _read_initial(row, scale))
    return found.without_default_prior(version)


def _read_initial(row: Row, scale: str) -> Prior | None:
    """It only steers the starts, so one that cannot be read is left out."""
    kind = row["initializationPriorType"] or "parameterScaleUniform"
    column, on_scale = "initializationPriorParameters", kind == "parameterScaleUniform"
    try:
        values = [row.number(column, part) for part in row[column].split(";")]
        prior = Prior.checked("uniform" if on_scale else kind, values, scale)
    except InputError:
        return None
    is_known = prior.family.removeprefix("log-") in ("uniform", "normal", "laplace")
    return prior._replace(scale=scale if on_scale else prior.scale) if is_known else None


def natural_scale(low: float, high: float) -> str:
    return "log10" if 0 < low <= high / LOG_SPAN and high < math.inf else "lin"


def prior_columns(version: int) -> tuple[str, str]:
    if version == 1:
        return "objectivePriorType", "objectivePriorParameters"
    return "priorDistribution", "priorParameters"


def _read_prior(row: Row, version: int, scale: str) -> Prior | None:
    kind, arguments = prior_columns(version)
    if row.blank(kind) or (row[kind].lower() == "uniform" and row.blank(arguments) and version > 1):
        return None
    values = [row.number(arguments, part) for part in row[arguments].split(";") if part.strip()]
    try:
        return Prior.checked(row[kind], values, scale)
    except InputError as error:
        raise InputError(f"{row.place}: {error}") from None
