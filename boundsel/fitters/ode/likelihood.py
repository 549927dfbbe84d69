"""The negative log-likelihood, its gradient and a Gauss-Newton matrix, from predictions.

Gaussian replicates are collapsed to their count, mean and scatter, so an evaluation costs the
same however many there are. A Laplace residual is reweighted least squares with a rounded kink.
"""

import math

import numpy as np

from boundsel.fitters.ode.plan import Plan, SimulationFailed

Terms = tuple[float, np.ndarray, np.ndarray]
_BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}


class Likelihood:
    def __init__(self, plan: Plan) -> None:
        experiments = plan.experiments
        offsets = np.cumsum([0, *(len(experiment.time) for experiment in experiments)])
        cell = np.concatenate([e.cell + o for e, o in zip(experiments, offsets, strict=False)])
        measured = np.concatenate([experiment.measured for experiment in experiments])
        kinds = [plan.observables[i] for experiment in experiments for i in experiment.observable]
        base = np.array([_BASES[transformation] for _, transformation, _ in kinds])
        self._logged, self._base = base > 0, np.where(base > 0, base, 1)
        self._laplace = np.array([distribution == "laplace" for *_, distribution in kinds])
        self._sigma = np.concatenate([experiment.sigma for experiment in experiments])
        self._stated = ~np.isnan(self._sigma)
        logged, scaled = self._logged[cell], measured.copy()
        scaled[logged] = np.log(measured[logged]) / self._base[cell][logged]
        self._count = np.bincount(cell).astype(float)
        self._mean = np.bincount(cell, scaled) / self._count
        self._scatter = np.bincount(cell, (scaled - self._mean[cell]) ** 2)
        normaliser = np.where(self._laplace, math.log(2), math.log(2 * math.pi) / 2)
        jacobian = np.log(measured[logged] * self._base[cell][logged]).sum()
        self._constant = float(self._count @ normaliser + jacobian)
        self.smooth = not self._laplace.any()
        self._any_logged, self._any_stated = self._logged.any(), self._stated.any()

    def __call__(self, y: np.ndarray, noise: np.ndarray, rounding: float) -> Terms:
        """`y` and `noise` hold a value and its derivatives for each cell."""
        value, count, sigma = y[:, 0], self._count, noise[:, 0]
        if self._any_stated:
            sigma = np.where(self._stated, self._sigma, sigma)
        unit = 1 / sigma
        slope = unit
        if self._any_logged:
            slope = np.where(self._logged, unit / (value * self._base), unit)
            value = np.where(self._logged, np.log(value) / self._base, value)
        residual = (value - self._mean) * unit
        weight, loss = count, (count * residual**2 + self._scatter * unit**2) / 2
        misfit = 2 * loss  # minus the derivative of the loss by log sigma
        if not self.smooth:
            width = np.maximum(np.abs(residual), rounding)
            weight = np.where(self._laplace, count / width, count)
            loss = np.where(self._laplace, count * (residual**2 / width + width) / 2, loss)
            misfit = np.where(self._laplace, weight * residual**2, misfit)
        nll = self._constant + float(loss.sum() + count @ np.log(sigma))
        if not math.isfinite(nll):
            raise SimulationFailed(self._reason(y[:, 0], sigma))
        jacobian = y[:, 1:] * slope[:, None]
        weighted = jacobian.T * weight
        gradient, hessian = weighted @ residual, weighted @ jacobian
        if noise[:, 1:].any():
            by_log = noise[:, 1:] * np.where(self._stated, 0, unit)[:, None]
            gradient += (count - misfit) @ by_log
            # The mean of the expected and the observed curvature never overshoots log sigma.
            hessian += (by_log.T * (count + misfit) / (1 + self._laplace)) @ by_log
        return nll, gradient, hessian

    def _reason(self, y: np.ndarray, sigma: np.ndarray) -> str:
        if (y[self._logged] <= 0).any():
            return "an observable on a log scale is not positive"
        return (
            "a noise level is not positive" if (sigma <= 0).any() else "a prediction is not finite"
        )
