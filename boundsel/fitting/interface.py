"""Fitters: one model in, its best likelihood out. They know nothing of the search."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from boundsel.fitting.forecast import Forecast, Offer, Reading
from boundsel.fitting.records import Fit, Key, Point, Request, Scores

Notify = Callable[[str], None]
TURN_SECONDS = 0.5  # after this long a fitter hands back the starts that it has finished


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


@dataclass(frozen=True)
class Setup:
    """What the slow, shared set-up found. The journal stores it under these names."""

    fast_paths: Sequence[str] = ()
    rejected_paths: Sequence[str] = ()
    paths: Sequence[str] = ()  # each dataset's back end
    without_stock: Sequence[int] = ()  # the datasets on which AMICI gives no second opinion
    kernel_fault: bool = False  # found later, so that AMICI fits
    solver: int | None = None  # its revision
    referee: str | None = None  # its finding
    nominal_nll: float | None = None
    undefined: Sequence[Mapping[str, Any]] = ()  # each with `switches`, `expression` and `mask`
    blocks: Sequence[Sequence[str]] = ()  # of switches that act on different data
    warnings: Sequence[str] = ()
    optimizer: str = "auto"
    versions: Mapping[str, str] = field(default_factory=dict)

    def without_kernel(self) -> "Setup":
        return replace(self, kernel_fault=True, fast_paths=())


class Fitter:
    def __init__(self, problem: Any) -> None:
        """It is built once in each worker, from the `Problem`."""

    @classmethod
    def preparing(cls, problem: Any, notify: Notify) -> Generator[Setup, None, None]:
        """The slow, shared set-up. Fits may begin with its first state; the last one is final."""
        yield Setup()

    def fit(self, request: Request) -> Fit:
        """Run the first starts, or all. An expected failure is an outcome, not an exception."""
        raise NotImplementedError

    def scores(self, key: Key, point: Point) -> Scores | None:
        return None

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        """JSON for the report: `errors` by parameter, and `series` of data and predictions."""
        return {"errors": {}, "series": []}

    def value(self, key: Key, point: Point) -> float:
        """The NLL of a stored fit, worked out again."""
        raise NotImplementedError

    def range_of(self, key: Key, name: str) -> tuple[float, float, bool]:
        """A parameter's bounds, and whether it moves on a log scale."""
        return -math.inf, math.inf, False

    def pinned(self, key: Key, point: Point, name: str) -> tuple[float, Point]:
        """The optimum near `point` with one parameter held at its value there."""
        raise NotImplementedError

    def offer(self, mask: int) -> Offer:
        raise NotImplementedError

    def forecast(self, key: Key, point: Point, readings: Sequence[Reading]) -> Forecast:
        raise NotImplementedError

    def on_drawn_data(self, key: Key, point: Point, seed: Sequence[int]) -> "Fitter":
        """The fitter of the same problem, with data that are drawn from this fitted model."""
        raise NotImplementedError

    def referee(self, key: Key, point: Point) -> Opinion:
        raise NotImplementedError

    def last_word(self, key: Key, point: Point) -> Opinion:
        raise NotImplementedError
