"""Linear and logistic regression. Both likelihoods are concave, so one fit is the optimum."""

import math
from typing import Any

import numpy as np

from boundsel.design import COLLINEAR, independent, triangular
from boundsel.fits import Fit, Outcome, Point, Request, Scores
from boundsel.fitters.uncertainty import error_table, standard_errors
from boundsel.problem.record import Problem
from boundsel.problem.regression import stored_design

INTERCEPT, SIGMA = "(intercept)", "(sigma)"
SEPARATED = "the classes are separated; the likelihood is its limit"
MOST_POINTS_PLOTTED = 2000


class _Regression:
    """The columns are reduced once to a triangular factor, which no longer grows with the rows."""

    def __init__(self, problem: Problem) -> None:
        self._design = design = stored_design(problem)
        self._response_name = problem.options["response"]
        self._names, self._owner = np.array(design.names), design.owner
        self._centred = design.response - design.response.mean()
        self._reduced = triangular(np.column_stack([design.matrix, self._centred]))
        self._full_rank = len(independent(self._reduced[:, :-1])) == len(self._names)

    def _columns(self, mask: int) -> tuple[np.ndarray, np.ndarray]:
        """A model's columns, and those of them that are not redundant."""
        columns = np.array([i for i, s in enumerate(self._owner.tolist()) if mask >> s & 1], int)
        if self._full_rank:
            return columns, columns
        return columns, columns[independent(self._reduced[:, columns])]

    def _point(self, columns: np.ndarray, weights: np.ndarray, offset: float) -> Point:
        slopes = weights / self._design.lengths
        point = dict(zip(self._names[columns].tolist(), slopes[columns].tolist(), strict=True))
        return {INTERCEPT: float(offset - slopes @ self._design.means)} | point

    def _scores(self, gradient: np.ndarray, hessian: np.ndarray, weights: np.ndarray) -> Scores:
        unit = 1e3 / np.sqrt(np.maximum(hessian.diagonal(), 1e-30))  # makes damping negligible
        endless = np.full(len(weights), np.inf)
        scaled = hessian * np.outer(unit, unit)
        return Scores(self._owner, gradient * unit, scaled, -endless, endless, -weights / unit)

    def _raw(self, mask: int, point: Point) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The names and columns on the data's own scale, and the linear predictor."""
        design, columns = self._design, self._columns(mask)[0]
        lengths = np.nan_to_num(design.lengths[columns], posinf=0.0)
        raw = design.matrix[:, columns] * lengths + design.means[columns]
        matrix = np.column_stack([np.ones(len(raw)), raw])
        names = [INTERCEPT, *self._names[columns].tolist()]
        return names, matrix, matrix @ np.array([point[name] for name in names])

    def _series(self, predicted: np.ndarray) -> list[dict[str, Any]]:
        every = len(predicted) // MOST_POINTS_PLOTTED + 1
        observed, predicted = self._design.response[::every].tolist(), predicted[::every].tolist()
        return [{"observable": self._response_name, "observed": observed, "predicted": predicted}]


class LinearFitter(_Regression):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._gram = self._reduced.T @ self._reduced

    def fit(self, request: Request) -> Fit:
        columns, kept = self._columns(request.key.mask)
        k, n = len(kept), len(self._centred)
        factor = triangular(self._reduced[:, np.append(kept, -1)])
        weights = np.zeros(len(self._names))
        weights[kept] = np.linalg.solve(factor[:k, :k], factor[:k, k])
        rss = max(float(np.sum(factor[k:, k] ** 2)), COLLINEAR**2 * self._gram[-1, -1])
        point = self._point(columns, weights, self._design.response.mean())
        scores = None
        if request.scores:
            hessian = self._gram[:-1, :-1] * (n / rss)
            scores = self._scores(
                hessian @ weights - self._gram[:-1, -1] * n / rss, hessian, weights
            )
        nll = n / 2 * (math.log(2 * math.pi * rss / n) + 1)
        point[SIGMA] = math.sqrt(rss / n)
        return Fit(request.key, Outcome.FITTED, nll, point, True, evaluations=1, scores=scores)

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        """The errors use the unbiased variance, as statistics packages print them."""
        names, matrix, predicted = self._raw(mask, point)
        n, rank = len(matrix), len(self._columns(mask)[1]) + 1
        variance = point[SIGMA] ** 2 * n / max(n - rank, 1)
        errors = standard_errors(matrix.T @ matrix / variance)
        table = error_table([*names, SIGMA], np.append(errors, point[SIGMA] / math.sqrt(2 * n)))
        return {"errors": table, "series": self._series(predicted)}


class LogisticFitter(_Regression):
    """Unpenalised, by damped Newton steps. Under separation they approach the limit."""

    def fit(self, request: Request) -> Fit:
        columns, kept = self._columns(request.key.mask)
        y, n = self._design.response, len(self._design.response)
        ones = np.full(n, n**-0.5)
        basis, factor = np.linalg.qr(np.column_stack([ones, self._design.matrix[:, kept]]))
        beta = basis.T @ np.full(n, math.log(y.mean() / (1 - y.mean())))
        nll, steps, converged = self._nll(basis @ beta), 0, False
        while steps < 500 and not converged:
            steps += 1
            p = _probability(basis @ beta)
            hessian = (basis.T * (p * (1 - p))) @ basis + 1e-15 * np.eye(len(beta))
            step = np.linalg.solve(hessian, basis.T @ (y - p))
            while (
                not (trial := self._nll(basis @ (beta + step))) <= nll and abs(step).max() > 1e-12
            ):
                step /= 2
            converged, beta, nll = nll - trial < 1e-10, beta + step, trial
        if not converged:
            return Fit(request.key, Outcome.FAILED, note="Newton's method did not converge")
        solved = np.linalg.solve(factor, beta)
        weights = np.zeros(len(self._names))
        weights[kept] = solved[1:]
        separated = abs(basis @ step).max() > 0.1  # still moving, although the likelihood is not
        return Fit(
            request.key,
            Outcome.FITTED,
            nll,
            self._point(columns, weights, solved[0] * ones[0]),
            confirmed=True,
            evaluations=steps,
            note=SEPARATED if separated else "",
            scores=self._around(basis @ beta, weights) if request.scores else None,
        )

    def _nll(self, predictor: np.ndarray) -> float:
        return float(np.logaddexp(0, (1 - 2 * self._design.response) * predictor).sum())

    def _around(self, predictor: np.ndarray, weights: np.ndarray) -> Scores:
        p = _probability(predictor)
        spread = p * (1 - p) + 1e-12
        matrix = self._design.matrix - spread @ self._design.matrix / spread.sum()
        gradient = matrix.T @ (p - self._design.response)
        return self._scores(gradient, (matrix.T * spread) @ matrix, weights)

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        names, matrix, predictor = self._raw(mask, point)
        p = _probability(predictor)
        errors = standard_errors((matrix.T * (p * (1 - p))) @ matrix)
        spread = np.append(np.inf, matrix[:, 1:].std(axis=0))
        errors[1:][errors[1:] * spread[1:] > 1e3] = np.inf  # what separation leaves behind
        return {"errors": error_table(names, errors), "series": self._series(p)}


def _probability(predictor: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -predictor))
