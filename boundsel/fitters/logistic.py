"""Unpenalised logistic regression, by damped Newton steps.

A far outlier holds its coefficient back for dozens of steps in which the likelihood hardly moves,
just as separated classes do for ever. So the steps go on for as long as the predictor moves.
"""

from typing import NamedTuple

import numpy as np

from boundsel.problem.regression.design_matrix import EPSILON, triangular

MOST_STEPS = 500
MOST_IDLE_STEPS = 90  # each lets an outlier weigh e times less
NO_GAIN, NO_MOVE = 1e-10, 1e-3


class Maximum(NamedTuple):
    nll: float
    beta: np.ndarray
    predictor: np.ndarray
    steps: int
    separated: bool


def variances(predictor: np.ndarray) -> np.ndarray:
    odds = np.exp(-np.abs(predictor))
    return np.asarray(odds / (1 + odds) ** 2)


def maximise(matrix: np.ndarray, response: np.ndarray, offset: np.ndarray) -> Maximum | None:
    sign, beta, predictor, idle = 2 * response - 1, np.zeros(matrix.shape[1]), offset, 0

    def cost(predictor: np.ndarray) -> float:
        return float(np.logaddexp(0, -sign * predictor).sum())

    nll = cost(predictor)
    for steps in range(1, MOST_STEPS):
        margin = np.maximum(sign * predictor, -60)  # a row far on the wrong side keeps its pull
        root = np.sqrt(variances(margin))
        factor = triangular(np.column_stack([matrix * root[:, None], sign * np.exp(-margin / 2)]))
        scale = np.linalg.norm(factor[:, :-1], axis=0) + 1e-300
        step = np.linalg.lstsq(factor[:, :-1] / scale, factor[:, -1], rcond=EPSILON)[0] / scale
        change = matrix @ step
        while (
            not (trial := cost(predictor + change)) <= nll + 1e-13 * nll
            and np.abs(change).max() > 1e-12
        ):
            step, change = step / 2, change / 2
        idle = idle + 1 if nll - trial < NO_GAIN else 0
        beta, predictor, nll = beta + step, predictor + change, trial
        moving = np.abs(change[root > 0]).max(initial=0) > NO_MOVE
        if idle and (not moving or idle > MOST_IDLE_STEPS or nll < NO_GAIN):
            return Maximum(nll, beta, predictor, steps, idle > 5 or nll < NO_GAIN)
    return None
