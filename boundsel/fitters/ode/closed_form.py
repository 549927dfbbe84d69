"""Linear kinetics without an integrator.

With a last state that is always 1, such a model reads dz/dt = M z. Its steady state is one linear
solve, and its time course one eigendecomposition; the sensitivities reuse both. Where the steady
state is unstable or not unique, the point is declined.
"""

import runpy
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.linalg import lapack, qr

from boundsel.fitters.ode.plan import Experiment, SimulationFailed
from boundsel.fitters.ode.propagation import propagate
from boundsel.fitters.ode.simulation import Prediction, Simulate, columns_of, stacked

WORST_PIVOTS = 1e-13


class _Equations:
    """The generated functions, and where their results belong."""

    def __init__(self, source: Path) -> None:
        code = runpy.run_path(str(source))
        self.dynamics, self.outputs = code["dynamics"], code["outputs"]
        self.n, self.n_outputs = code["N"], code["OUTPUTS"]
        self.matrix, self.d_initial, self.by_state, self.by_input = (
            np.array(code[name], dtype=int).reshape(-1, 2).T
            for name in ("MATRIX", "D_INITIAL", "BY_STATE", "BY_INPUT")
        )
        self.d_matrix = np.array(code["D_MATRIX"], dtype=int).reshape(-1, 3).T
        ends = np.cumsum([self.matrix.shape[1], self.d_matrix.shape[1], self.n]).tolist()
        self.parts = [slice(a, b) for a, b in zip([0, *ends], [*ends, None], strict=True)]

    def system(self, inputs: list[float]) -> list[np.ndarray]:
        """M, the entries of its derivatives, the initial state, and those of its derivatives."""
        values = np.array(self.dynamics(inputs), dtype=float)
        entries, *rest = (values[part] for part in self.parts)
        matrix = np.zeros((self.n, self.n))
        matrix[self.matrix[0], self.matrix[1]] = entries
        return [matrix, *rest]


class ClosedForm:
    def __init__(self, source: Path, experiments: Sequence[Experiment], n_theta: int) -> None:
        self._equations, self._experiments = _Equations(source), experiments
        trials = np.random.default_rng(0).uniform(0.3, 0.9, (4, n_theta))
        self._laws = [
            [self._conserved(list(phase)) for phase in zip(*map(e.phases, trials), strict=True)]
            for e in experiments
        ]

    def _conserved(self, inputs: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The sums that no parameter value changes, and the rows of M that they make redundant."""
        matrices = np.hstack([self._equations.system(values.tolist())[0] for values in inputs])
        matrices /= np.maximum(np.abs(matrices).max(axis=0), 1e-300)
        vectors, strengths, _ = np.linalg.svd(matrices)
        laws = vectors[:, strengths < 1e-12].T
        rows = qr(laws, pivoting=True)[2][: len(laws)]
        laws = np.linalg.solve(laws[:, rows], laws)
        return np.where(np.abs(laws) < 1e-12, 0, laws), rows

    def bind(self, free: np.ndarray) -> Simulate:
        runs = [
            _Run(self._equations, experiment, laws, free)
            for experiment, laws in zip(self._experiments, self._laws, strict=True)
        ]

        def simulate(theta: np.ndarray) -> Prediction:
            try:
                return stacked([run(theta) for run in runs])
            except (ArithmeticError, ValueError, TypeError) as error:  # LinAlgError is a ValueError
                raise SimulationFailed(f"no closed form here ({error})") from None

        return simulate


class _Run:
    """One experiment for one model. A state is n by (value, free parameters, one spare column).

    Derivatives by fixed parameters all land in the spare column, which saves selecting them.
    """

    def __init__(
        self,
        equations: _Equations,
        experiment: Experiment,
        laws: list[tuple[np.ndarray, np.ndarray]],
        free: np.ndarray,
    ) -> None:
        self._equations, self._experiment, self._laws = equations, experiment, laws
        self._width = width = len(free) + 2
        columns = columns_of(experiment, free)
        columns = np.where(columns < 0, width - 1, columns + 1)
        row, state, by = equations.d_matrix
        self._forcing = row * width + columns[:, by]
        self._tensor = (row * equations.n + state) * width + columns[-1, by]
        self._initial = equations.d_initial[0] * width + columns[:, equations.d_initial[1]]
        self._finite = experiment.times[np.isfinite(experiment.times)] - experiment.start
        self._times = experiment.times.tolist()
        offsets = np.arange(len(self._times))[:, None] * equations.n_outputs
        direct = (offsets + equations.by_input[0]) * width + columns[-1, equations.by_input[1]]
        self._direct = direct.ravel()
        cells = experiment.time * equations.n_outputs + experiment.observable
        self._cells = np.array([cells, cells + equations.n_outputs // 2])

    def __call__(self, theta: np.ndarray) -> Prediction:
        equations, phases = self._equations, self._experiment.phases(theta).tolist()
        before = None
        for phase, inputs in enumerate(phases):
            matrix, slopes, initial, d_initial = equations.system(inputs)
            state = self._scatter(self._initial[phase], d_initial, equations.n)
            state[:, 0] = initial
            if before is not None:
                before[self._experiment.reset] = state[self._experiment.reset]
                state = before
            if phase < len(phases) - 1:
                before = self._steady(phase, matrix, slopes, state)
        states = [self._course(matrix, slopes, state)] if len(self._finite) else []
        if len(self._finite) < len(self._times):
            states.append(self._steady(-1, matrix, slopes, state)[None])
        return self._observe(states[0] if len(states) == 1 else np.concatenate(states), inputs)

    def _scatter(self, places: np.ndarray, values: np.ndarray, rows: int) -> np.ndarray:
        summed = np.bincount(places, values, rows * self._width)
        return summed.astype(float, copy=False).reshape(rows, self._width)

    def _steady(
        self, phase: int, matrix: np.ndarray, slopes: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        laws, rows = self._laws[phase]
        self._require_stable(matrix, laws)
        scale = np.abs(matrix.diagonal())[:, None] + 1e-300
        scale[rows] = 1
        system = matrix / scale
        system[rows] = laws
        factors, pivots, _ = lapack.dgetrf(system)
        if not np.abs(factors.diagonal()).min() > WORST_PIVOTS:
            raise SimulationFailed("the steady state is not unique")
        totals, target = laws @ start, np.zeros(len(matrix))
        target[rows] = totals[:, 0]
        state = lapack.dgetrs(factors, pivots, target)[0]
        pushes = slopes * state[self._equations.d_matrix[1]]
        forcing = self._scatter(self._forcing[phase], pushes, len(matrix)) / -scale
        forcing[rows] = totals
        return np.asarray(lapack.dgetrs(factors, pivots, forcing)[0])

    @staticmethod
    def _require_stable(matrix: np.ndarray, laws: np.ndarray) -> None:
        """A system that creates no mass is stable; any other needs its eigenvalues looked at."""
        rates = matrix[:-1, :-1]
        if (np.abs(rates).sum(axis=0) <= -2.000000000001 * rates.diagonal()).all():
            return
        if not np.linalg.eigvals(matrix - laws.T @ laws).real.max() < 0:
            raise SimulationFailed("the steady state is unstable")

    def _course(self, matrix: np.ndarray, slopes: np.ndarray, start: np.ndarray) -> np.ndarray:
        n = len(matrix)
        tensor = self._scatter(self._tensor, slopes, n * n).reshape(n, n, -1)
        return propagate(matrix, tensor, start, self._finite)

    def _observe(self, states: np.ndarray, inputs: list[float]) -> Prediction:
        equations, count = self._equations, self._equations.n_outputs
        pairs = zip(self._times, states[:, :, 0].tolist(), strict=True)
        values = np.array([equations.outputs(t, x, inputs) for t, x in pairs], dtype=float)
        split = count + equations.by_state.shape[1]
        by_state = np.zeros((len(values), count, equations.n))
        by_state[:, equations.by_state[0], equations.by_state[1]] = values[:, count:split]
        result = (by_state @ states).reshape(-1, self._width)
        if len(self._direct):
            result += self._scatter(self._direct, values[:, split:].ravel(), len(result))
        result[:, 0] = values[:, :count].ravel()
        y, sigma = result[self._cells, :-1]
        return y, sigma
