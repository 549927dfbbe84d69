"""The experiments that PEtab's tables describe, alike for both versions of PEtab."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from boundsel.errors import InputError
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.petab_tables import LAYOUTS, placeholders, transformation
from boundsel.problem.text.tables import Row

PRE_EQUILIBRATION = -math.inf


class Period(NamedTuple):
    """A stretch of an experiment, and the formulas that its conditions assign at its start."""

    start: float
    changes: dict[str, str]


class Measurement(NamedTuple):
    observable: str
    time: float
    value: float
    overrides: dict[str, str]  # by placeholder
    row: int  # of the measurement table


class Observable(NamedTuple):
    formula: str
    noise: str
    transformation: str
    laplace: bool
    placeholders: tuple[str, ...]


@dataclass(frozen=True)
class Experiment:
    label: str
    periods: list[Period]
    measurements: list[Measurement] = field(default_factory=list)

    def period_at(self, time: float) -> int:
        return max(index for index, period in enumerate(self.periods) if period.start <= time)

    def thinned(self, fewest: int) -> "Experiment":
        """With evenly spread times of each observable, but no fewer than these."""
        times = defaultdict(set)
        for item in self.measurements:
            times[item.observable].add(item.time)
        kept = {n: set(sorted(t)[:: -max(len(t) // fewest, 1)]) for n, t in times.items()}
        measurements = [item for item in self.measurements if item.time in kept[item.observable]]
        return replace(self, measurements=measurements)


@dataclass(frozen=True)
class Design:
    version: int
    experiments: list[Experiment]
    observables: dict[str, Observable]


def read_design(files: PetabFiles) -> Design:
    """Only what is measured is kept. Names of the mapping table give way to the model's."""
    tables = _with_model_names(files.tables)
    rows = {row["observableId"]: row for row in tables["observable"]}
    slots = {name: placeholders(row, files.version) for name, row in rows.items()}
    changes = _changes(tables["condition"], files.version)
    experiments: dict[tuple[str, ...], Experiment] = {}
    for index, row in enumerate(tables["measurement"]):
        name, time = row["observableId"], float(row["time"])
        key = (row["preequilibrationConditionId"], row["simulationConditionId"])
        key = key if files.version == 1 else ("", row["experimentId"])
        if key not in experiments:
            experiments[key] = Experiment(
                " after ".join(filter(None, key[::-1])), _periods(key, tables, changes)
            )
        if time < (start := min(p.start for p in experiments[key].periods if p.start > -math.inf)):
            raise InputError(
                f"{name} is measured at time {time:g}, but the experiment {key[1]} starts at "
                f"{start:g}. Start it earlier in the experiment table."
            )
        values = [row[f"{kind}Parameters"].split(";") for kind in ("observable", "noise")]
        overrides = {
            slot: value.strip()
            for names, given in zip(slots[name], values, strict=True)
            for slot, value in zip(names, given, strict=False)
        }
        measured = Measurement(name, time, float(row["measurement"]), overrides, index)
        experiments[key].measurements.append(measured)
    observables = {
        name: Observable(
            row["observableFormula"],
            row["noiseFormula"],
            transformation(row),
            "laplace" in row["noiseDistribution"],
            (*slots[name][0], *slots[name][1]),
        )
        for name, row in rows.items()
    }
    return Design(files.version, list(experiments.values()), observables)


def _changes(conditions: list[Row], version: int) -> dict[str, dict[str, str]]:
    changes: dict[str, dict[str, str]] = {}
    own = LAYOUTS[1]["condition"].required + LAYOUTS[1]["condition"].optional
    for row in conditions:
        pairs = row.items() if version == 1 else [(row["targetId"], row["targetValue"])]
        changes.setdefault(row["conditionId"], {}).update(
            (target, value) for target, value in pairs if target not in own and value
        )
    return changes


def _periods(
    key: tuple[str, ...], tables: dict[str, list[Row]], changes: dict[str, dict[str, str]]
) -> list[Period]:
    starts: dict[float, dict[str, str]] = {}
    if "experiment" not in tables:
        starts = ({PRE_EQUILIBRATION: changes[key[0]]} if key[0] else {}) | {0.0: changes[key[1]]}
    for row in tables.get("experiment", ()):
        if row["experimentId"] == key[1]:
            starts.setdefault(float(row["time"]), {}).update(changes.get(row["conditionId"], {}))
    if max(starts, default=PRE_EQUILIBRATION) == PRE_EQUILIBRATION:
        starts[0.0] = {}
    return [Period(start, starts[start]) for start in sorted(starts)]


def _with_model_names(tables: dict[str, list[Row]]) -> dict[str, list[Row]]:
    names = {r["petabEntityId"]: r["modelEntityId"] for r in tables.get("mapping", ())}
    if not (names := {alias: name for alias, name in names.items() if name}):
        return tables
    columns = ("targetId", "targetValue", "observableFormula", "noiseFormula")

    def renamed(row: Row) -> Row:
        own = [column for column in columns if column in row]
        return Row(row | {c: re.sub(r"\w+", lambda m: names.get(m[0], m[0]), row[c]) for c in own})

    return tables | {kind: [*map(renamed, tables[kind])] for kind in ("condition", "observable")}
