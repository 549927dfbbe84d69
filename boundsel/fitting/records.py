"""What passes between the search and a fitter: starts for one model, and where they ended."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np

Point = dict[str, float]
SAME_OPTIMUM = 0.05  # a start that ends this close to the best NLL has reached its optimum
IMPROVEMENT = 0.0005  # an NLL must fall by more to count as better


class Key(NamedTuple):
    """A model and its domain: the user's bounds, or those *relaxed* to reach the fixed values."""

    mask: int
    relaxed: bool


class Outcome(StrEnum):
    FITTED = "fitted"
    FAILED = "failed"  # nothing is known; this bounds nothing
    IMPOSSIBLE = "impossible"  # the likelihood is certainly zero
    UNDEFINED = "undefined"  # the fixed values divide by zero, so there is no likelihood
    UNDEFINED_ALONE = "undefined alone"  # the same, but nested models may have one; no bound


class Origin(StrEnum):
    """Every kind of start can find an optimum. Only independent ones are evidence."""

    OWN = "o"  # the model's best point so far
    WARM = "r"  # another model's optimum
    NOMINAL = "n"
    PERTURBED = "k"  # a random change to a good point
    INDEPENDENT = "i"  # owes nothing to any other start


class Purpose(StrEnum):
    """What a fit is for. The journal names it, and a long search shares out its effort by it."""

    SUPERSET = "superset"
    LOCAL_SEARCH = "descent"
    PROBE = "probe"
    BOUND = "bound"
    CANDIDATE = "candidate"
    REPAIR = "repair"
    STRENGTHEN = "strengthen"


class Start(NamedTuple):
    origin: Origin
    number: int  # tells it from the model's other starts of that origin
    point: Point | None = None
    patience: int = 0  # it hops on from its end, until so many hops in a row gain nothing


class Ending(NamedTuple):
    origin: Origin
    number: int
    nll: float  # infinite if the start failed
    hops: int = 0  # that it made


@dataclass(frozen=True)
class Request:
    """Run these starts of one model, in order."""

    key: Key
    starts: tuple[Start, ...]
    seed: int  # with a start's number, it decides all that is random in that start
    purpose: str  # a `Purpose` within the search; else the name of the workflow
    confirm: bool = False  # the result is meant to stand, not only to guide the search
    stands: bool = False  # the model has had a multi-start, to which these starts only add
    best: float = math.inf  # the model's lowest NLL so far
    cutoff: float = -math.inf  # the remaining starts are dropped once the NLL falls below this
    seconds: float = math.inf  # a start that is still running after this long is cut short
    scores: bool = False
    callback: "Callable[[float, Point, Scores | None], Any] | None" = None  # to run on the result


@dataclass(frozen=True)
class Survey:
    """Give the `Scores` around a point."""

    key: Key
    point: Point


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
    """The result of some starts. `nll` is infinite unless the outcome is `FITTED`."""

    key: Key
    outcome: Outcome
    nll: float = math.inf
    point: Point = field(default_factory=dict)
    endings: tuple[Ending, ...] = ()
    converged: bool = False  # `point` is an optimum to full accuracy
    confirmed: bool = False  # these starts complete a multi-start, or the fitter is exact
    evaluations: int = 0
    note: str = ""  # why it failed, or what is odd about it
    purpose: str = ""
    cpu_seconds: float = 0.0
    simulation_seconds: float = 0.0
    scores: Scores | None = field(default=None, compare=False)
    plan: Any = field(default=None, compare=False)  # from the request's callback
    lost: bool = False  # its worker died or hung

    @property
    def effort(self) -> int:
        return self.evaluations + len(self.endings)


def exact_fit(request: Request, nll: float, point: Point, **details: Any) -> Fit:
    """The result of a fitter that needs no second start."""
    endings = (Ending(Origin.INDEPENDENT, 0, nll),)
    return Fit(request.key, Outcome.FITTED, nll, point, endings, True, True, **details)
