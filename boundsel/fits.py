"""What passes between the search and a fitter: a request for one model, and its fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

Point = dict[str, float]
BEST = "best"  # the purpose of a request that confirms a new best model
SAME_OPTIMUM = 0.005  # starts whose NLLs differ by less reached the same optimum
IMPROVEMENT = 0.0005  # an NLL must fall by more to count as better


class Key(NamedTuple):
    """A model and its domain: the user's bounds, or their hull with the fixed values."""

    mask: int
    hull: bool


class Outcome(StrEnum):
    FITTED = "fitted"
    FAILED = "failed"  # nothing is known; this bounds nothing
    IMPOSSIBLE = "impossible"  # the likelihood is certainly zero


@dataclass(frozen=True)
class Request:
    """Fit one model. With no starts, only describe the neighbourhood of `own`."""

    key: Key
    starts: int
    seed: int
    purpose: str
    own: Point | None = None  # the model's best point so far; not counted as a start
    guesses: tuple[Point, ...] = ()  # related models' optima, most promising first
    nominal: bool = True  # whether the nominal values are still worth a start
    confirm: bool = False  # the result is meant to stand, not only to guide the search
    cutoff: float = float("-inf")  # stop as soon as the NLL falls below this
    check_below: float = float("-inf")  # a lower NLL is a new best: check the fast path there
    scores: bool = False
    tier: int = 0  # how many of the fitter's fast paths have been given up
    stock: str = ""  # use the stock objective for the "best" start or for "all"
    part: range | None = None  # which of the starts to run, if other workers run the rest
    advisor: "Callable[[float, Point, Scores | None], Any] | None" = None  # to run on the result

    @property
    def numbers(self) -> range:
        """The starts to run."""
        return self.part or range(self.starts)


@dataclass(frozen=True)
class Scores:
    """A quadratic model of the NLL around a fit, over the parameters of all switches.

    Steps are in natural units (about one e-fold), with all other parameters profiled out.
    """

    owner: "np.ndarray"  # the switch of each coordinate
    gradient: "np.ndarray"
    hessian: "np.ndarray"
    low: "np.ndarray"
    high: "np.ndarray"
    off: "np.ndarray"  # the step to the nearest fixed value


@dataclass(frozen=True)
class Fit:
    """The result of a request. `nll` is infinite unless the outcome is `FITTED`."""

    key: Key
    outcome: Outcome
    nll: float = float("inf")
    point: Point = field(default_factory=dict)
    confirmed: bool = False  # every requested start ran, or the fitter is exact
    starts: int = 1
    hits: int = 1  # starts that reached `nll`
    values: tuple[float, ...] = ()  # where each start ended
    evaluations: int = 0
    note: str = ""  # why it failed, or what is odd about it
    purpose: str = ""
    tier: int = 0
    cpu_seconds: float = 0.0
    simulation_seconds: float = 0.0
    scores: Scores | None = field(default=None, compare=False)
    advice: Any = field(default=None, compare=False)  # from the request's advisor
    lost: bool = False  # it failed because its worker did, so its starts did not all run
