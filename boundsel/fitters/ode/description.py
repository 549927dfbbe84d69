"""What a report shows of one fitted ODE model: standard errors, and predictions beside the data."""

from typing import Any

import numpy as np

from boundsel.fitters.ode.domain import Domain
from boundsel.fitters.ode.objective import DIRECT, STOCK, Objective
from boundsel.fitters.ode.plan import SimulationFailed
from boundsel.fitters.uncertainty import error_table, standard_errors

GRID = 120
MOST_POINTS_PLOTTED = 500  # per series
WIDEST_ERROR = 10  # a log-scale parameter less certain than this many times its value is lost


def describe(
    objective: Objective, paths: list[str], theta: np.ndarray, free: np.ndarray, domain: Domain
) -> dict[str, Any]:
    path = DIRECT if paths[0] == STOCK else paths[0]
    try:
        fisher = objective.bind(path, free)(theta, 1.0)[2]
        series = _series(objective, path, theta)
    except SimulationFailed:
        return {"errors": {}, "series": []}
    values = theta[free]
    inside = ~domain.at_bound(values)
    errors = np.full(len(free), np.inf)
    errors[inside] = standard_errors(fisher[inside][:, inside])
    errors[errors > np.where(domain.log, WIDEST_ERROR * values, domain.high - domain.low)] = np.inf
    names = [objective.source.names[index] for index in free]
    return {"errors": error_table(names, errors, (~inside).tolist()), "series": series}


def _series(objective: Objective, path: str, theta: np.ndarray) -> list[dict[str, Any]]:
    """One per observable and condition. A time of None is the steady state."""
    nothing, dense = np.zeros(0, int), objective.on_grid(GRID)
    at_cells = objective.simulator(path).bind(nothing)(theta)[0][:, 0]
    on_grid = np.nan_to_num(dense.simulator(path).bind(nothing)(theta)[0][:, 0])
    series = []
    for experiment, fine in zip(objective.plan.experiments, dense.plan.experiments, strict=True):
        predicted, at_cells = np.split(at_cells, [len(experiment.time)])
        curves, on_grid = np.split(on_grid, [len(fine.time)])
        names = np.array([name for name, _, _ in objective.plan.observables])
        for name in dict.fromkeys(names[experiment.observable].tolist()):
            rows = np.flatnonzero(names[experiment.observable[experiment.cell]] == name)
            rows = rows[:: len(rows) // MOST_POINTS_PLOTTED + 1]
            cells = experiment.cell[rows]
            variants = np.unique(experiment.observable[cells])
            times = experiment.times[experiment.time[cells]]
            item = {
                "observable": name,
                "condition": experiment.label,
                "log": objective.plan.observables[variants[0]][1] != "lin",
                "time": [time if np.isfinite(time) else None for time in times.tolist()],
                "observed": experiment.measured[rows].tolist(),
                "predicted": predicted[cells].tolist(),
            }
            if len(variants) == 1 and len(fine.times) > 1:  # else overrides differ by time point
                item["curve"] = [
                    fine.times.tolist(),
                    curves[fine.observable == variants[0]].tolist(),
                ]
            series.append(item)
    return series
