"""What a report shows of one fitted ODE model: standard errors, and predictions beside the data."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from boundsel.fitting.records import Key, Point
from boundsel.fitting.uncertainty import error_table, standard_errors
from boundsel.ode.model.experiments import Experiment, Measurement
from boundsel.ode.objective.contract import EXACT, SimulationFailed
from boundsel.ode.problem import Source

GRID = 100
MOST_POINTS_PLOTTED = 5000  # per series
MOST_CURVES = 4  # per series; its overrides differ between them
WIDEST_ERROR = 10  # a log-scale parameter less certain than this many times its value is lost

Series = tuple[Experiment, list[Measurement]]


def describe(source: Source, backend: str, key: Key, point: Point) -> dict[str, Any]:
    (_, free, domain), theta = source.layout(key), source.theta(key, point)
    objective = source.objective(backend)
    objective.bind(free, domain)
    try:
        fisher = objective.evaluate(theta, EXACT._replace(rounding=1.0))[2]
        predictions = objective.predict(theta)
    except SimulationFailed:
        return {"errors": {}, "series": []}
    values = theta[free]
    inside = ~domain.at_bound(values)
    errors = np.full(len(free), np.inf)
    errors[inside] = standard_errors(fisher[inside][:, inside])
    errors[errors > np.where(domain.log, WIDEST_ERROR * values, domain.high - domain.low)] = np.inf
    table = error_table([source.names[index] for index in free], errors, (~inside).tolist())
    for name, low, high in zip(table, domain.low.tolist(), domain.high.tolist(), strict=True):
        table[name]["bounds"] = [end if math.isfinite(end) else None for end in (low, high)]
    groups, estimated = _groups(source), source.noise_parameters(free)
    series = [_series(source, group, predictions, theta) for group in groups]
    for (_, items), stored in zip(groups, series, strict=True):
        names = sorted({name for item in items for name in estimated[item.row]})
        stored |= {"noise_known": not names, "noise_parameters": names}
    with suppress(SimulationFailed):
        _add_curves(source, backend, theta, groups, series)
    return {
        "errors": table,
        "series": series,
        "visualization": source.files.tables["visualization"],
    }


def _variant(source: Source, item: Measurement) -> tuple[str, ...]:
    """The overrides that its prediction depends on."""
    used = source.plan.system.readouts[item.observable].value.symbols
    return tuple(
        text
        for slot, text in item.overrides.items()
        if any(s.value == ("slot", slot) for s in used)
    )


def _groups(source: Source) -> list[Series]:
    """One per observable and experiment, or per scaling if it has a few."""
    groups = []
    for experiment in source.plan.experiments:
        by_name: dict[str, dict[tuple[object, str], list[Measurement]]] = {}
        for item in experiment.measurements:
            dataset = source.files.tables["measurement"][item.row]["datasetId"]
            key = (
                _variant(source, item),
                dataset if source.files.tables.get("visualization") else "",
            )
            by_name.setdefault(item.observable, {}).setdefault(key, []).append(item)
        for variants in by_name.values():
            parts = list(variants.values())
            few = len({variant for variant, _ in variants}) <= MOST_CURVES
            groups += [(experiment, part) for part in (parts if few else [sum(parts, [])])]
    return groups


def _series(
    source: Source, group: Series, predictions: np.ndarray, theta: np.ndarray
) -> dict[str, Any]:
    """A time of None is the steady state."""
    experiment, items = group[0], group[1][:: len(group[1]) // MOST_POINTS_PLOTTED + 1]
    y, noise = predictions[[item.row for item in items]].T
    readout = source.plan.system.readouts[items[0].observable]
    settings = {
        target: value
        for target, text in experiment.periods[experiment.period_at(items[0].time)].changes.items()
        if isinstance(value := source.translation.inputs.plain(text), float)
    }
    return {
        "observable": source.name_of(items[0].observable),
        "condition": experiment.label,
        "dataset": source.files.tables["measurement"][items[0].row]["datasetId"],
        "variant": ";".join(_variant(source, items[0])),
        "settings": settings,
        "log": readout.transformation != "lin",
        "transformation": readout.transformation,
        "distribution": "laplace" if readout.laplace else "normal",
        "time": [item.time if item.time < math.inf else None for item in items],
        "observed": [item.value for item in items],
        "predicted": y.tolist(),
        "noise": noise.tolist(),
    }


def _add_curves(
    source: Source,
    backend: str,
    theta: np.ndarray,
    groups: list[Series],
    series: list[dict[str, Any]],
) -> None:
    experiments, spans, count = [], [], 0
    for (experiment, items), stored in zip(groups, series, strict=True):
        times = {item.time for item in items} - {math.inf}
        if len(times) > 1 and len({_variant(source, item) for item in items}) == 1:
            start = min(p.start for p in experiment.periods if p.start > -math.inf)
            early = np.geomspace(1e-3, 1 / GRID, 5, endpoint=False)
            shares = np.concatenate([early, np.linspace(0, 1, GRID)])
            grid = sorted(
                {
                    *np.minimum(start + shares * (max(times) - start), max(times)).tolist(),
                    *[*times][:GRID],
                }
            )
            dense = [items[0]._replace(time=time, row=count + i) for i, time in enumerate(grid)]
            experiments.append(Experiment(experiment.label, experiment.periods, dense))
            alike = len({tuple(item.overrides.values()) for item in items}) == 1
            spans.append((stored, grid, count, alike))
            count += len(grid)
    if experiments:
        predictions = source.for_experiments(experiments).objective(backend).predict(theta)
        for stored, grid, first, alike in spans:
            columns = np.column_stack(
                [grid, predictions[first : first + len(grid), : 2 if alike else 1]]
            )
            rows = columns[np.isfinite(columns).all(axis=1)].T.tolist()
            stored["curve"] = [[float(f"{value:.5g}") for value in row] for row in rows]
