"""A fitted model in other experiments, and new data drawn from it.

The questions become a PEtab problem of their own, so they take the path that the fits took. The
uncertainty of the estimates is carried to the answers along straight lines (the delta method).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boundsel.fitting.forecast import Forecast, Offer, Reading, Scenario
from boundsel.fitting.records import Key, Point
from boundsel.ode.model.system import BASES
from boundsel.ode.objective.contract import EXACT
from boundsel.ode.problem import Source
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.sbml import document_of
from boundsel.problem.text.tables import Row, write_number

STEP = 1e-4  # of a parameter's natural unit, for differences
WIDEST = 3.0  # natural units, to which the bounds are taken to confine an estimate


def offer(source: Source) -> Offer:
    document = document_of(source.files.sbml)
    model, aliases = document.getModel(), source.problem.details.aliases
    ruled = [rule.getVariable() for rule in model.getListOfRules() if not rule.isAlgebraic()]
    ruled = [next((n for n, alias in aliases.items() if alias == name), name) for name in ruled]
    species = [item.getId() for item in model.getListOfSpecies()]
    constants = (*model.getListOfParameters(), *model.getListOfCompartments())
    settable = [*species, *(item.getId() for item in constants), *source.nominal]
    hidden = {*source.space.indicators, *aliases.values(), "default_compartment"}
    measured = [source.name_of(name) for name in source.plan.system.readouts]
    starts = (p.start for e in source.plan.experiments for p in e.periods if p.start > -math.inf)
    return Offer(
        measured,
        list(dict.fromkeys([*measured, *species, *ruled])),
        [n for n in dict.fromkeys(settable) if n not in hidden and not model.getAssignmentRule(n)],
        {e.label: [period.changes for period in e.periods] for e in source.plan.experiments},
        (max(starts), source.plan.last_time),
    )


def forecast(
    source: Source, backend: str, key: Key, point: Point, readings: Sequence[Reading]
) -> Forecast:
    (_, free, domain), theta = source.layout(key), source.theta(key, point)
    fitted = source.objective(backend)
    fitted.bind(free, domain)
    fisher = fitted.evaluate(theta, EXACT._replace(rounding=1.0))[2]
    units = domain.units(theta[free], fisher)
    asked = _asking(source, readings).objective(backend)
    values, noise = asked.predict(theta).T
    slopes = np.zeros((len(readings), len(free)))
    for column, index in enumerate(free):
        step = STEP if theta[index] + STEP * units[column] <= domain.high[column] else -STEP
        moved = theta.copy()
        moved[index] += step * units[column]
        slopes[:, column] = (asked.predict(moved)[:, 0] - values) / step
    information = fisher * np.outer(units, units) + np.eye(len(free)) / WIDEST**2
    variances = np.sum(slopes * np.linalg.solve(information, slopes.T).T, axis=1)
    count, freedom = len(source.files.tables["measurement"]), math.inf
    if noise_parameters := set().union(*source.noise_parameters(free).values()):
        # The most likely noise is too small, and uncertain itself.
        freedom = max(count - len(free) + len(noise_parameters), 1)
        variances *= count / freedom
    readouts = {source.name_of(name): r for name, r in source.plan.system.readouts.items()}
    for row, reading in enumerate(readings):
        if reading.of not in readouts:
            noise[row] = math.nan
        elif base := BASES[readouts[reading.of].transformation]:
            noise[row] *= base * abs(values[row])
    return Forecast(values, noise, np.sqrt(np.maximum(variances, 0)), freedom)


def drawn_data(source: Source, backend: str, theta: np.ndarray, seed: Sequence[int]) -> np.ndarray:
    """A value for each row of the measurement table."""
    rng, (values, noise) = np.random.default_rng(seed), source.objective(backend).predict(theta).T
    rows = source.files.tables["measurement"]
    readouts = [source.plan.system.readouts[row["observableId"]] for row in rows]
    bases = np.array([BASES[readout.transformation] for readout in readouts])
    laplace = [readout.laplace for readout in readouts]
    errors = noise * np.where(laplace, rng.laplace(size=len(rows)), rng.normal(size=len(rows)))
    return np.where(bases > 0, values * np.exp(bases * errors), values + errors)


def _asking(source: Source, readings: Sequence[Reading]) -> Source:
    """The problem in which the readings are the measurements."""
    files = source.files
    tables = {kind: list(rows) for kind, rows in files.tables.items()}
    tables["measurement"] = []
    measured = {source.name_of(name): name for name in source.plan.system.readouts}
    for name in dict.fromkeys(r.of for r in readings if r.of not in measured):
        formula = source.problem.details.aliases.get(name, name)
        row = Row(observableId=f"asked__{name}", observableFormula=formula, noiseFormula="1")
        tables["observable"].append(row)
    experiments = {experiment.label: experiment for experiment in source.plan.experiments}
    keys: dict[Scenario, dict[str, str]] = {}
    examples: dict[tuple[str, Scenario], Row] = {}
    for of, scenario, time in readings:
        rows = (
            files.tables["measurement"][m.row] for m in experiments[scenario.condition].measurements
        )
        if (of, scenario) not in examples:
            own = list(rows)
            if scenario not in keys:
                keys[scenario] = _add_scenario(tables, files.version, own[0], scenario, len(keys))
            alike = (
                r
                for r in (*own, *files.tables["measurement"])
                if r["observableId"] == measured.get(of)
            )
            examples[of, scenario] = next(alike, Row(observableId=f"asked__{of}"))
        values = {"time": write_number(time), "measurement": "1"}
        tables["measurement"].append(Row(examples[of, scenario] | keys[scenario] | values))
    folder = source.problem.details.petab[source.dataset]["folder"]
    texts = PetabFiles(files.version, files.sbml, tables).texts()
    changed = {f"{folder}/{name}": text for name, text in texts.items()}
    return Source(replace(source.problem, files=changed), source.dataset)


def _add_scenario(
    tables: dict[str, list[Row]], version: int, like: Row, scenario: Scenario, number: int
) -> dict[str, str]:
    """Returns the cells by which a measurement names it. Changes apply after pre-equilibration."""
    name, changes = f"asked__{number}", {target: write_number(x) for target, x in scenario.changes}
    if version == 1:
        row = next(
            r for r in tables["condition"] if r["conditionId"] == like["simulationConditionId"]
        )
        tables["condition"].append(Row(row | changes | {"conditionId": name}))
        before = like["preequilibrationConditionId"]
        return {"simulationConditionId": name, "preequilibrationConditionId": before}
    steps = [row for row in tables["experiment"] if row["experimentId"] == like["experimentId"]]
    start = min((t for row in steps if (t := float(row["time"])) > -math.inf), default=0.0)
    steps.append(Row(time=repr(start), conditionId=name))
    tables["experiment"] += [Row(row | {"experimentId": name}) for row in steps]
    tables["condition"] += [
        Row(conditionId=name, targetId=t, targetValue=x) for t, x in changes.items()
    ]
    return {"experimentId": name}
