"""What the kernel and stock pyPESTO both offer: a problem's objective, and descents on it."""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from boundsel.ode.objective.domain import Domain

KERNEL, STOCK = "generated kernel", "stock pyPESTO"
Terms = tuple[float, np.ndarray, np.ndarray]  # the NLL, its gradient, a Gauss-Newton matrix


class SimulationFailed(Exception):
    """The model cannot be simulated at this point. The message is the solver's reason."""


class Options(NamedTuple):
    """How exactly to work. The defaults are those of a value that is stored."""

    rtol: float = 1e-9
    share: float = 1e-5  # of a state's peak, below which its error is absolute
    steps: float = 200_000  # of the solver, per stage
    rounding: float = 1e-9  # of Laplace kinks
    horizon: float = math.inf  # later measurements are left out
    relative: bool = False  # relative errors stand in for the noise model
    with_priors: bool = True
    hierarchical: bool = False  # scalings, offsets and noise are solved for at each point
    tolerance: float = 1e-6  # of a descent, on the NLL
    rival: float = math.inf  # a descent that will not reach this value is given up
    iterations: float = 400
    seconds: float = 300.0
    pull: float = 0.0  # the stiffness of a spring on each parameter, per e-fold squared
    thinned: bool = False  # a sample of the measurements may stand in for all
    towards: np.ndarray | None = None  # the free parameters' values that a descent is pulled to


EXACT = Options()
TIGHT = Options(rtol=1e-11, share=1e-9, steps=2_000_000)


class End(IntEnum):
    UNFINISHED = 0
    CONVERGED = 1
    BLOCKED = 2  # by points that cannot be simulated, beyond which it would have gone on


class Descent(NamedTuple):
    nll: float
    theta: np.ndarray
    end: End

    @property
    def converged(self) -> bool:
        return self.end == End.CONVERGED


Descend = Callable[[np.ndarray, Options], Descent]


class Objective(Protocol):
    """Its methods raise `SimulationFailed` where there is no finite value."""

    @property
    def evaluations(self) -> int:
        """The points at which sensitivities were computed."""

    def bind(self, free: np.ndarray, domain: Domain) -> None:
        """Say which parameters of theta the next calls vary."""

    def evaluate(self, theta: np.ndarray, options: Options = EXACT) -> Terms: ...

    def predict(self, theta: np.ndarray, options: Options = EXACT) -> np.ndarray:
        """The observable and its noise, for each row of the measurement table."""

    def descend(self, theta: np.ndarray, options: Options) -> Descent: ...
