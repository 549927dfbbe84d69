"""A PEtab problem reduced to arrays: what to simulate, and which parameter goes where.

`theta` is the vector of all parameters that any model varies, on the linear scale. A plan is
worked out once through the PEtab libraries; after that, no evaluation needs them.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np


class SimulationFailed(Exception):
    """The model cannot be simulated at this point. The message is the solver's reason."""


@dataclass(frozen=True)
class Experiment:
    """One simulation. A *cell* is an observable at a time, with all of its replicates."""

    label: str
    inputs: np.ndarray  # per phase (pre-equilibration, if any, first): AMICI's parameters
    sources: np.ndarray  # the same shape: where in theta each comes from, or -1
    reset: list[int]  # states that start afresh after pre-equilibration
    start: float
    times: np.ndarray
    time: np.ndarray  # per cell: an index into `times`
    observable: np.ndarray  # per cell
    sigma: np.ndarray  # per cell: a noise level stated with the data, or NaN
    cell: np.ndarray  # per measurement
    measured: np.ndarray  # per measurement

    def phases(self, theta: np.ndarray) -> np.ndarray:
        return np.where(self.sources < 0, self.inputs, theta[self.sources] if len(theta) else 0)

    def densely(self, points: int) -> "Experiment":
        """The same simulation with a cell for each measured observable on a fine grid."""
        end = self.times[np.isfinite(self.times)].max(initial=self.start)
        observables = np.unique(self.observable)
        return replace(
            self,
            times=np.linspace(self.start, end, points if end > self.start else 1),
            time=np.tile(np.arange(points) if end > self.start else [0], len(observables)),
            observable=np.repeat(observables, points if end > self.start else 1),
        )


@dataclass(frozen=True)
class Plan:
    experiments: list[Experiment]
    observables: list[tuple[str, str, str]]  # name, transformation, distribution
    n_free: int  # how many of the inputs are AMICI's free parameters; the rest are constants

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Plan":
        observables = [(a, b, c) for a, b, c in data["observables"]]
        laplace = np.array([distribution == "laplace" for *_, distribution in observables])
        experiments = [_experiment(item, laplace) for item in data["experiments"]]
        return cls(experiments, observables, data["n_free"])


def _experiment(data: dict[str, Any], laplace: np.ndarray) -> Experiment:
    """Gaussian replicates share a cell; for Laplace noise only equal values can."""
    time, observable, sigma, measured = np.array(data["measurements"], dtype=float).T
    observable = observable.astype(int)
    times, time = np.unique(time, return_inverse=True)
    keys = [time, observable, np.nan_to_num(sigma, nan=-1), measured * laplace[observable]]
    _, first, cell = np.unique(
        np.column_stack(keys), axis=0, return_index=True, return_inverse=True
    )
    return Experiment(
        data["label"],
        np.array(data["inputs"], dtype=float),
        np.array(data["sources"], dtype=int),
        data["reset"],
        data["start"],
        times,
        time[first],
        observable[first],
        sigma[first],
        cell.ravel(),
        measured,
    )
