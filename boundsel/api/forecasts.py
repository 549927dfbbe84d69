"""Public functions that ask a run's plausible models about new experiments."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from boundsel.api.sessions import silent
from boundsel.fitting.interface import Notify
from boundsel.problem.settings import require
from boundsel.report.answers import Prediction, Suggestion
from boundsel.report.result import StrPath
from boundsel.storage.directory import StoredRun
from boundsel.workflows.forecasts.ensemble import Ensemble
from boundsel.workflows.forecasts.predict import predictions, suggestions


def predict(
    directory: StrPath = "boundsel-run",
    *,
    of: Sequence[str] = (),
    condition: Sequence[str] = (),
    set: Mapping[str, float] | None = None,
    times: Sequence[float] | None = None,
    level: float = 0.95,
    on_message: Notify = silent,
) -> Prediction:
    """Species, observables or rule targets across the plausible models, with a band.

    By default: what was measured, in each measured condition, up to the last measurement.
    """
    require(0 < level < 1, "level", level, "a share between 0 and 1, such as 0.95")
    ensemble = Ensemble(StoredRun(Path(directory)), on_message)
    grid = np.linspace(*ensemble.offer.span, 51) if times is None else times
    changes = {name: [float(value)] for name, value in (set or {}).items()}
    readings = ensemble.readings(_listed(of), _listed(condition), changes, _sorted(grid))
    return Prediction(predictions(ensemble, readings, level))


def suggest(
    directory: StrPath = "boundsel-run",
    *,
    of: Sequence[str] = (),
    vary: Mapping[str, Sequence[float]] | None = None,
    times: Sequence[float] | None = None,
    noise: float | None = None,
    on_message: Notify = silent,
) -> Suggestion:
    """Rank single measurements by how well each would tell the plausible models apart.

    By default: what was measured, in each measured condition, up to the last measurement.
    `noise` is the standard deviation for quantities that were never measured.
    """
    require(noise is None or 0 < noise < math.inf, "noise", noise, "a number above 0")
    ensemble = Ensemble(StoredRun(Path(directory)), on_message)
    start, end = ensemble.offer.span
    shares = np.concatenate([np.geomspace(0.002, 0.04, 6), np.linspace(0.05, 1, 20)])
    grid = [float(f"{t:.3g}") for t in start + (end - start) * shares] if times is None else times
    changes = {name: list(map(float, values)) for name, values in (vary or {}).items()}
    readings = ensemble.readings(_listed(of), (), changes, _sorted(grid))
    return Suggestion(suggestions(ensemble, readings, noise))


def _listed(names: Sequence[str]) -> Sequence[str]:
    return [names] if isinstance(names, str) else names


def _sorted(times: "Sequence[float] | np.ndarray") -> list[float]:
    return sorted({float(time) for time in times})
