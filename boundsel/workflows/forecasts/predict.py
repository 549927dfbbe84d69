"""`predict` and `suggest`: what the plausible models expect, and where they disagree."""

import math
from collections.abc import Sequence
from itertools import combinations, groupby

import numpy as np

from boundsel.errors import InputError
from boundsel.fitting.forecast import Forecast, Reading
from boundsel.report.data.summary import Json
from boundsel.workflows.forecasts.ensemble import Ensemble

SEPARATES = 1.0  # the expected rise of a wrong model's criterion, from one measurement
MOST_SUGGESTIONS = 1000
BISECTIONS = 60


def predictions(ensemble: Ensemble, readings: Sequence[Reading], level: float) -> Json:
    forecasts = ensemble.forecasts(readings)
    values = np.array([forecast.values for forecast in forecasts])
    low, high = (_quantile(forecasts, ensemble.weights, (1 + s * level) / 2) for s in (-1, 1))
    mean, found = ensemble.weights @ values, []
    for (of, scenario), group in groupby(range(len(readings)), lambda row: readings[row][:2]):
        rows = list(group)
        floor = 0 if values[:, rows].min() >= 0 else -math.inf  # an amount stays one
        found.append(
            {
                "of": of,
                "condition": scenario.condition,
                "set": dict(scenario.changes),
                "times": [readings[row].time for row in rows],
                "mean": mean[rows].tolist(),
                "low": np.clip(low[rows], floor, mean[rows]).tolist(),
                "high": np.maximum(high[rows], mean[rows]).tolist(),
                "models": {
                    m["id"]: values[i, rows].tolist() for i, m in enumerate(ensemble.models)
                },
            }
        )
    return {
        "level": level,
        "models": ensemble.models,
        "predictions": found,
        "notes": ensemble.notes,
    }


def _quantile(forecasts: Sequence[Forecast], weights: np.ndarray, share: float) -> np.ndarray:
    """Of the mixture of the models' t distributions."""
    from scipy import special

    values = np.array([forecast.values for forecast in forecasts])
    deviations = np.array([forecast.deviations for forecast in forecasts]) + 1e-300
    freedom = np.array([[min(forecast.freedom, 1e9)] for forecast in forecasts])
    own = values + (deviations - 1e-300) * special.stdtrit(freedom, share)
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        with np.errstate(over="ignore"):
            below = weights @ special.stdtr(freedom, (middle - values) / deviations) < share
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray((low + high) / 2)


def suggestions(ensemble: Ensemble, readings: Sequence[Reading], noise: float | None) -> Json:
    """If model i is true, a measurement raises the criterion of model j by the square of their
    difference, over the variance of the noise plus what refitting j can absorb.
    """
    facts = {"models": ensemble.models, "notes": ensemble.notes}
    if noise is None and (new := {r.of for r in readings} - set(ensemble.offer.measured)):
        raise InputError(
            f"{min(new)} was never measured, so its noise is unknown. Give the standard deviation "
            "that a measurement would have, with --noise."
        )
    if len(ensemble.models) == 1:
        return facts | {"experiments": [], "inseparable": []}
    forecasts, ids = ensemble.forecasts(readings), [model["id"] for model in ensemble.models]
    noises = [np.where(np.isnan(f.noise), noise or math.nan, f.noise) for f in forecasts]
    scores, total, separating = np.zeros(len(readings)), 0.0, {}
    for i, j in combinations(range(len(ids)), 2):
        gaps = (forecasts[i].values - forecasts[j].values) ** 2
        blur = (noises[i] ** 2 + noises[j] ** 2) / 2 + 1e-300
        rises = [gaps / (blur + forecasts[wrong].deviations ** 2) for wrong in (i, j)]
        total += (weight := ensemble.weights[i] * ensemble.weights[j])
        scores += weight * (rises[0] + rises[1]) / 2
        separating[ids[i], ids[j]] = np.maximum(*rises) >= SEPARATES
    experiments = [
        {
            "of": readings[row].of,
            "time": readings[row].time,
            "condition": readings[row].scenario.condition,
            "set": dict(readings[row].scenario.changes),
            "score": float(scores[row] / total),
            "separates": [list(pair) for pair, where in separating.items() if where[row]],
        }
        for row in np.argsort(-scores, kind="stable")[:MOST_SUGGESTIONS]
    ]
    inseparable = [list(pair) for pair, where in separating.items() if not where.any()]
    return facts | {"experiments": experiments, "inseparable": inseparable}
