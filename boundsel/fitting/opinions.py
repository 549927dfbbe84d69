"""What a worker can be asked beside starts and scores. Each task knows how to run itself."""

from dataclasses import dataclass
from typing import Any

from boundsel.fitting.interface import REFEREE, Fitter, Opinion
from boundsel.fitting.records import Key, Point


def disagreement(name: str, where: str, detail: str, checker: str = REFEREE) -> str:
    return (
        f"{name}: {checker} disagrees with boundsel's simulation {where}: "
        f"{detail}. One of them misreads the problem, so no result could be trusted. Write what "
        "acts at that time in another way, and please report the model."
    )


@dataclass(frozen=True)
class _AboutFit:
    key: Key
    point: Point


class Refereeing(_AboutFit):
    """Have the referee simulate a fitted model."""

    def run(self, fitter: Fitter) -> Opinion:
        return fitter.referee(self.key, self.point)


class LastWord(_AboutFit):
    """Have Fides continue an optimum on stock pyPESTO's objective."""

    def run(self, fitter: Fitter) -> Opinion:
        return fitter.last_word(self.key, self.point)


class Description(_AboutFit):
    """Give standard errors and predictions for the report."""

    def run(self, fitter: Fitter) -> dict[str, Any]:
        return fitter.describe(self.key.mask, self.point)
