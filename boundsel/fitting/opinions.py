"""What a worker can be asked beside starts and scores. Each task knows how to run itself."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from boundsel.fitting.records import Fit, Key, Point

if TYPE_CHECKING:
    from boundsel.fitters import Fitter

REFEREE = "the referee, libRoadRunner,"


@dataclass(frozen=True)
class Opinion:
    """What a second simulator makes of a fit."""

    nll: float = math.nan  # by that simulator, with the priors
    warning: str = ""  # why it could not say, or what is odd
    fault: str = ""  # the two read the problem differently
    blames_kernel: bool = False  # and AMICI sides with the second
    better: Fit | None = None
    checker: str = REFEREE  # who finds the fault


def disagreement(name: str, where: str, detail: str, checker: str = REFEREE) -> str:
    return (
        f"{name}: {checker} disagrees with boundsel's simulation {where}: "
        f"{detail}. One of them misreads the problem, so no result could be trusted. Write what "
        "acts at that time in another way, and please report the model."
    )


@dataclass(frozen=True)
class Refereeing:
    """Have the referee simulate a fitted model."""

    key: Key
    point: Point

    def run(self, fitter: "Fitter") -> Opinion:
        return fitter.referee(self.key, self.point)


@dataclass(frozen=True)
class LastWord:
    """Have Fides continue an optimum on stock pyPESTO's objective."""

    key: Key
    point: Point

    def run(self, fitter: "Fitter") -> Opinion:
        return fitter.last_word(self.key, self.point)


@dataclass(frozen=True)
class Description:
    """Give standard errors and predictions for the report."""

    key: Key
    point: Point

    def run(self, fitter: "Fitter") -> dict[str, Any]:
        return fitter.describe(self.key.mask, self.point)
