"""The solution of dz/dt = M z at given times, with its sensitivities.

`slopes` is n by n by columns: the derivatives of M. `start` is n by columns: the state in column 0,
whose slope is zero, and its derivatives in the others. The result is times by n by columns.
"""

import math

import numpy as np

from boundsel.fitters.ode.plan import SimulationFailed

WORST_EIGENVECTORS = 1e6
TAYLOR_NORM, TAYLOR_TERMS = 0.125, 10  # the first term left out is below 1e-17
MOST_SQUARINGS = 30  # each doubles the rounding error
MOST_WORK = 3e7  # multiplications per round of squarings; beyond this an integrator is faster


def propagate(
    matrix: np.ndarray, slopes: np.ndarray, start: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """One eigendecomposition serves all times, unless two modes nearly coincide."""
    rates, vectors = np.linalg.eig(matrix)
    try:
        inverse = np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return by_squaring(matrix, slopes, start, times)
    if not np.abs(inverse).max() < WORST_EIGENVECTORS:
        return by_squaring(matrix, slopes, start, times)
    n, growth, modes = len(matrix), np.exp(rates[:, None] * times), inverse @ start
    # What mode k feeds into mode j up to time t: a divided difference of the exponentials.
    gaps = (rates[:, None] - rates)[:, None, :]
    close = np.abs(gaps) * times[-1] < 1e-4
    own, other = growth[:, :, None], growth.T
    fed = np.where(close, (own + other) * times[:, None] / 2, (own - other) / (gaps + close))
    coupling = (inverse @ slopes.reshape(n, -1)).reshape(n, n, -1)
    result = fed @ (vectors * modes[:, 0]).T @ coupling + own * modes[:, None, :]
    states = (vectors @ result.reshape(n, -1)).real
    return np.asarray(states.reshape(n, len(times), -1).transpose(1, 0, 2))


def by_squaring(
    matrix: np.ndarray, slopes: np.ndarray, start: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """From each time to the next, by the exponential of each distinct interval."""
    intervals = [float(f"{interval:.12g}") for interval in np.diff(times, prepend=0)]
    if len(set(intervals)) * len(matrix) * slopes.size > MOST_WORK:
        raise SimulationFailed("the rate matrix is nearly defective")
    directions = np.ascontiguousarray(slopes.transpose(2, 0, 1))
    steps = {t: _exponential(matrix * t, directions * t) for t in set(intervals)}
    states = [start]
    for interval in intervals:
        power, derivatives = steps[interval]
        states.append(power @ states[-1] + (derivatives @ states[-1][:, 0]).T)
    return np.array(states[1:])


def _exponential(matrix: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp(M) and its derivative in each direction. SciPy's takes one direction at a time."""
    squarings = max(math.frexp(np.abs(matrix).sum(axis=0).max() / TAYLOR_NORM)[1], 0)
    if squarings > MOST_SQUARINGS:
        raise SimulationFailed("the rate matrix is nearly defective, and stiff")
    matrix, directions = matrix / 2**squarings, directions / 2**squarings
    identity = np.eye(len(matrix))
    power, derivatives = identity, np.zeros_like(directions)
    for order in range(TAYLOR_TERMS, 0, -1):
        derivatives = (directions @ power + matrix @ derivatives) / order
        power = identity + matrix @ power / order
    for _ in range(squarings):
        derivatives = derivatives @ power + power @ derivatives
        power = power @ power
    return power, derivatives
