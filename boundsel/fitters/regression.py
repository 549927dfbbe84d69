"""Linear and logistic regression. Both likelihoods are concave, so one fit is the optimum.

Nothing here depends on a column's unit. A fit that rounding could have changed noticeably is
returned as not converged, which makes the evidence weak.
"""

import copy
import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from boundsel.fitters.logistic import maximise, variances
from boundsel.fitting.interface import Fitter, Notify, Setup
from boundsel.fitting.records import Fit, Key, Outcome, Point, Request, Scores, exact_fit
from boundsel.fitting.uncertainty import covariance_root, error_table
from boundsel.problem.record import Problem
from boundsel.problem.regression.columns import stored_design
from boundsel.problem.regression.design_matrix import (
    EPSILON,
    EXACT_FIT,
    Design,
    independent,
    triangular,
)

INTERCEPT, SIGMA = "(intercept)", "(sigma)"
SEPARATED = "the classes are separated; the likelihood is its limit"
IMPRECISE = "its columns are too nearly collinear for double precision; centre or combine them"
MOST_POINTS_PLOTTED = 2000
ACCURACY = 0.02  # of the worst that rounding does to an NLL, which is five times the typical


class _Regression(Fitter):
    """The columns are reduced once to a triangular factor, which no longer grows with the rows."""

    def __init__(self, problem: Problem) -> None:
        self._response_name = problem.details.response
        self._use(stored_design(problem))

    def on_drawn_data(self, key: Key, point: Point, seed: Sequence[int]) -> Fitter:
        _, matrix, beta = self._raw(key.mask, point)
        response = self._drawn(matrix @ beta, point, np.random.default_rng(seed))
        other = copy.copy(self)
        other._use(replace(self._design, response=response))
        return other

    def _drawn(self, predictor: np.ndarray, point: Point, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def _use(self, design: Design) -> None:
        self._design = design
        self._names, self._owner = np.array(design.names), design.owner
        self._centred = design.response - design.response.mean()
        self._reduced = triangular(np.column_stack([design.matrix, self._centred]))
        self._full_rank = len(independent(self._reduced[:, :-1], design.noise)[0]) == len(
            self._names
        )

    def scores(self, key: Key, point: Point) -> Scores | None:
        return self.fit(Request(key, (), 0, "", scores=True)).scores

    def value(self, key: Key, point: Point) -> float:
        return self.fit(Request(key, (), 0, "")).nll

    def _columns(self, mask: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """A model's columns, those of them that are not redundant, and whether that is certain."""
        columns = np.array([i for i, s in enumerate(self._owner.tolist()) if mask >> s & 1], int)
        if self._full_rank:
            return columns, columns, True
        kept, certain = independent(self._reduced[:, columns], self._design.noise[columns])
        return columns, columns[kept], certain

    def _result(
        self, request: Request, nll: float, point: Point, precise: bool, **details: Any
    ) -> Fit:
        fit = exact_fit(request, nll, point, **details)
        return fit if precise else replace(fit, converged=False, note=IMPRECISE)

    def _scores(self, gradient: np.ndarray, hessian: np.ndarray, weights: np.ndarray) -> Scores:
        unit = 1e3 / np.sqrt(np.maximum(hessian.diagonal(), 1e-30))  # makes damping negligible
        endless = np.full(len(weights), np.inf)
        scaled = hessian * np.outer(unit, unit)
        return Scores(self._owner, gradient * unit, scaled, -endless, endless, -weights / unit)

    def _raw(self, mask: int, point: Point) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The names and columns on the data's own scale, and the coefficients."""
        raw = self._design.raw[:, (columns := self._columns(mask)[0])]
        names = [INTERCEPT, *self._names[columns].tolist()]
        return names, np.column_stack([np.ones(len(raw)), raw]), np.array([point[n] for n in names])

    def _held(self, mask: int, point: Point, name: str) -> tuple[list[str], np.ndarray, np.ndarray]:
        """The other coefficients' names and columns, and the held one's part of the predictor."""
        names, matrix, beta = self._raw(mask, point)
        held = np.array(names) == name
        return [n for n in names if n != name], matrix[:, ~held], matrix[:, held] @ beta[held]

    def _errors(self, matrix: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Worked out on centred columns, and carried back to the intercept."""
        centres = weights @ matrix[:, 1:] / weights.sum()
        back = np.eye(matrix.shape[1])
        back[0, 1:] = -centres
        centred = (matrix - np.append(0, centres)) * np.sqrt(weights)[:, None]
        centred[:, 1:][:, np.ptp(matrix[:, 1:], axis=0) == 0] = 0
        root, lost = covariance_root(centred, back)
        return np.where(lost, np.inf, np.linalg.norm(root, axis=1))

    def _series(self, predicted: np.ndarray) -> list[dict[str, Any]]:
        every = len(predicted) // MOST_POINTS_PLOTTED + 1
        observed, predicted = self._design.response[::every].tolist(), predicted[::every].tolist()
        return [{"observable": self._response_name, "observed": observed, "predicted": predicted}]


class LinearFitter(_Regression):
    @classmethod
    def preparing(cls, problem: Problem, notify: Notify) -> Generator[Setup, None, None]:
        yield Setup(fast_paths=["exact least squares"])

    def _drawn(self, predictor: np.ndarray, point: Point, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(predictor, point[SIGMA])

    def _use(self, design: Design) -> None:
        super()._use(design)
        self._gram = self._reduced.T @ self._reduced

    def fit(self, request: Request) -> Fit:
        design, (columns, kept, certain) = self._design, self._columns(request.key.mask)
        k, n, floor = len(kept), len(self._centred), EXACT_FIT**2 * self._gram[-1, -1]
        factor = triangular(self._reduced[:, np.append(kept, -1)])
        weights = np.zeros(len(self._names))
        weights[kept] = np.linalg.solve(factor[:k, :k], factor[:k, k])
        rss = max(float(np.sum(factor[k:, k] ** 2)), floor)
        slopes = weights / design.lengths
        point = {INTERCEPT: float(design.response.mean() - slopes @ design.means)}
        point |= dict(zip(self._names[columns].tolist(), slopes[columns].tolist(), strict=True))
        point[SIGMA] = math.sqrt(rss / n)
        scores = None
        if request.scores:
            hessian = self._gram[:-1, :-1] * (n / rss)
            scores = self._scores(
                hessian @ weights - self._gram[:-1, -1] * n / rss, hessian, weights
            )
        blur = np.linalg.norm(weights * design.noise) / point[SIGMA]  # rounding, against the noise
        precise = certain and (blur < ACCURACY or rss == floor)
        nll = n / 2 * (math.log(2 * math.pi * rss / n) + 1)
        return self._result(request, nll, point, precise, evaluations=1, scores=scores)

    def range_of(self, key: Key, name: str) -> tuple[float, float, bool]:
        return (1e-300, math.inf, True) if name == SIGMA else super().range_of(key, name)

    def pinned(self, key: Key, point: Point, name: str) -> tuple[float, Point]:
        names, matrix, offset = self._held(key.mask, point, name)
        target, scale = self._design.response - offset, np.linalg.norm(matrix, axis=0) + 1e-300
        beta = np.linalg.lstsq(matrix / scale, target, rcond=EPSILON)[0] / scale
        rss, n = float(np.sum((target - matrix @ beta) ** 2)), len(target)
        sigma = point[SIGMA] if name == SIGMA else math.sqrt(rss / n)
        nll = (
            n / 2 * math.log(2 * math.pi * sigma**2) + rss / sigma**2 / 2 if sigma > 0 else math.inf
        )
        return nll, point | dict(zip(names, beta.tolist(), strict=True)) | {SIGMA: sigma}

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        """The errors use the unbiased variance, as statistics packages print them."""
        names, matrix, beta = self._raw(mask, point)
        n, rank = len(matrix), len(self._columns(mask)[1]) + 1
        errors = self._errors(matrix, np.full(n, max(n - rank, 1) / (n * point[SIGMA] ** 2)))
        table = error_table([*names, SIGMA], np.append(errors, point[SIGMA] / math.sqrt(2 * n)))
        return {"errors": table, "series": self._series(matrix @ beta)}


class LogisticFitter(_Regression):
    def _drawn(self, predictor: np.ndarray, point: Point, rng: np.random.Generator) -> np.ndarray:
        return (rng.random(len(predictor)) < _probability(predictor)).astype(float)

    def fit(self, request: Request) -> Fit:
        design, (columns, kept, certain) = self._design, self._columns(request.key.mask)
        centres = design.medians[kept]  # a mean would let one outlier swamp the rest
        matrix = np.column_stack([np.ones(len(design.raw)), design.raw[:, kept] - centres])
        if (found := maximise(matrix, design.response, np.zeros(len(matrix)))) is None:
            return Fit(request.key, Outcome.FAILED, note="Newton's method did not converge")
        slopes = np.zeros(len(self._names))
        slopes[kept] = found.beta[1:]
        point = {INTERCEPT: float(found.beta[0] - found.beta[1:] @ centres)}
        point |= dict(zip(self._names[columns].tolist(), slopes[columns].tolist(), strict=True))
        spread = variances(found.predictor)
        blur = EPSILON * math.sqrt(spread @ (design.raw * slopes) ** 2 @ np.ones(len(slopes)))
        return self._result(
            request,
            found.nll,
            point,
            certain and blur < ACCURACY,
            evaluations=found.steps,
            note=SEPARATED if found.separated else "",
            scores=self._around(found.predictor, slopes) if request.scores else None,
        )

    def pinned(self, key: Key, point: Point, name: str) -> tuple[float, Point]:
        names, matrix, offset = self._held(key.mask, point, name)
        if (found := maximise(matrix, self._design.response, offset)) is None:
            return math.inf, point
        return found.nll, point | dict(zip(names, found.beta.tolist(), strict=True))

    def _around(self, predictor: np.ndarray, slopes: np.ndarray) -> Scores:
        design, spread = self._design, variances(predictor) + 1e-300
        matrix = design.raw - spread @ design.raw / spread.sum()
        matrix /= (lengths := np.sqrt((spread + 1e-30) @ matrix**2) + 1e-100)
        gradient = matrix.T @ (_probability(predictor) - design.response)
        return self._scores(gradient, (matrix.T * spread) @ matrix, slopes * lengths)

    def describe(self, mask: int, point: Point) -> dict[str, Any]:
        names, matrix, beta = self._raw(mask, point)
        errors = self._errors(matrix, variances(matrix @ beta) + 1e-300)
        distances = np.abs(matrix - np.median(matrix, axis=0))
        typical = np.array([np.median(d[d > 0]) if d.any() else 0 for d in distances.T])
        errors[np.nan_to_num(errors, posinf=0) * typical > 1e3] = np.inf  # what separation leaves
        return {
            "errors": error_table(names, errors),
            "series": self._series(_probability(matrix @ beta)),
        }


def _probability(predictor: np.ndarray) -> np.ndarray:
    return np.exp(-np.logaddexp(0, -predictor))
