"""Asking a fitted model about quantities, conditions and times that were not measured."""

from typing import NamedTuple

import numpy as np


class Scenario(NamedTuple):
    condition: str  # a measured one
    changes: tuple[tuple[str, float], ...] = ()


class Reading(NamedTuple):
    of: str
    scenario: Scenario
    time: float


class Offer(NamedTuple):
    """What a model can be asked about."""

    measured: list[str]
    quantities: list[str]  # the measured ones too
    settable: list[str]
    conditions: dict[str, list[dict[str, str]]]  # what each sets, period by period
    span: tuple[float, float]  # of the experiments


class Forecast(NamedTuple):
    """By reading."""

    values: np.ndarray
    noise: np.ndarray  # the standard deviation of a measurement; NaN for what was never measured
    deviations: np.ndarray  # of the values, from the uncertainty of the estimates
    freedom: float  # the degrees of freedom that they were estimated with
