"""What each PEtab table holds: its columns, its cells' spelling, and references between tables."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher

from boundsel.errors import Faults, InputError, choose, suggest
from boundsel.problem.text.decoding import NUMBER
from boundsel.problem.text.formula import parse
from boundsel.problem.text.tables import Row, Table, write_number

_ID = re.compile(r"[A-Za-z_]\w*", re.A)
_FUNCTION_FREE_NAME = re.compile(r"(?<![\w.])([A-Za-z_]\w*)\b(?!\s*\()", re.A)
_CONSTANTS = {"time", "inf", "true", "false", "pi", "nan"}

OBSERVABLE_PREFIX = "observable_"  # before a measured name, whose ID must not be the model's


@dataclass(frozen=True)
class Layout:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()

    def check_columns(self, table: Table, faults: Faults) -> None:
        """PEtab allows extra columns, so a misspelt one would silently have no effect."""
        absent = [name for name in self.optional if name not in table.columns]
        for column in table.columns:
            if column not in (*self.required, *self.optional):
                near = [name for name in absent if _one_slip_apart(name.lower(), column.lower())]
                if near:
                    faults.add(
                        f"{table.path}: unknown column '{column}'. Did you mean '{near[0]}'?"
                    )


def _one_slip_apart(a: str, b: str) -> bool:
    return len(a) > 8 and SequenceMatcher(None, a, b).ratio() > 0.9


_OVERRIDES = ("observableParameters", "noiseParameters")
_BOUNDS = ("lowerBound", "upperBound", "nominalValue")
_PRIORS = [f"{k}Prior{w}" for k in ("objective", "initialization") for w in ("Type", "Parameters")]
_FORMULAS = ("observableId", "observableFormula", "noiseFormula")
_PLACEHOLDERS = ("observablePlaceholders", "noisePlaceholders")
LAYOUTS = {
    1: {
        "parameter": Layout(
            ("parameterId", "parameterScale", "estimate"), ("parameterName", *_BOUNDS, *_PRIORS)
        ),
        "observable": Layout(
            _FORMULAS, ("observableName", "observableTransformation", "noiseDistribution")
        ),
        "condition": Layout(("conditionId",), ("conditionName",)),
        "measurement": Layout(
            ("observableId", "simulationConditionId", "time", "measurement"),
            ("preequilibrationConditionId", *_OVERRIDES, "datasetId", "replicateId"),
        ),
    },
    2: {
        "parameter": Layout(
            ("parameterId", "estimate"),
            ("parameterName", *_BOUNDS, "priorDistribution", "priorParameters"),
        ),
        "observable": Layout(_FORMULAS, ("observableName", "noiseDistribution", *_PLACEHOLDERS)),
        "condition": Layout(("conditionId", "targetId", "targetValue")),
        "experiment": Layout(("experimentId", "time", "conditionId")),
        "measurement": Layout(
            ("observableId", "time", "measurement"), ("experimentId", "modelId", *_OVERRIDES)
        ),
        "mapping": Layout(("petabEntityId",), ("modelEntityId", "name")),
    },
}
_WORDS = {
    (1, "parameterScale"): ("lin", "log", "log10"),
    (1, "observableTransformation"): ("lin", "log", "log10"),
    (1, "noiseDistribution"): ("normal", "laplace"),
    (2, "noiseDistribution"): ("normal", "laplace", "log-normal", "log-laplace", "log10-normal"),
}


def clean_row(kind: str, row: Row, version: int) -> None:
    """Respell a row's numbers and keywords the way the PEtab libraries expect them."""
    layout = LAYOUTS[version][kind]
    for column, cell in row.items():
        is_value = kind == "condition" and version == 1 and not column.startswith("condition")
        if column.endswith("Name") or not (is_value or column in layout.required + layout.optional):
            continue
        if column in ("time", "measurement"):
            row[column] = write_number(row.required_number(column))
        elif row.blank(column) and not (column in layout.required and cell):
            row[column] = ""
        elif (version, column) in _WORDS:
            row[column] = choose(cell, _WORDS[version, column], f"{row.place}: the {column}")
        elif column == "estimate":
            on = cell.lower() in ("true", "yes") or row.number(column) == 1
            row[column] = str(int(on)) if version == 1 else str(on).lower()
        elif not column.endswith("Id"):
            parts = [(part.strip(), row.number(column, part)) for part in cell.split(";")]
            row[column] = ";".join(text if n is None else write_number(n) for text, n in parts)
    identifier = layout.required[0]
    if not _ID.fullmatch(row[identifier]):
        raise InputError(
            f"{row.place}: {identifier} is '{row[identifier]}'; an ID has letters, digits and "
            "underscores, and starts with no digit."
        )


def names_in(formula: str) -> list[str]:
    """The entities that a formula refers to."""
    return _FUNCTION_FREE_NAME.findall(formula)


def renamed(formula: str, names: Mapping[str, str]) -> str:
    return _FUNCTION_FREE_NAME.sub(lambda found: names.get(found[1], found[1]), formula)


def placeholders(observable: Row, version: int) -> tuple[list[str], list[str]]:
    """The names that a measurement's observableParameters and noiseParameters stand for."""
    if version > 1:
        return names_in(observable[_PLACEHOLDERS[0]]), names_in(observable[_PLACEHOLDERS[1]])
    name, formulas = observable["observableId"], " ".join(observable[c] for c in _FORMULAS[1:])

    def numbered(kind: str) -> list[str]:
        found = re.findall(rf"\b{kind}Parameter([1-9]\d{{0,2}})_{re.escape(name)}\b", formulas)
        return [f"{kind}Parameter{i + 1}_{name}" for i in range(max(map(int, found), default=0))]

    return numbered("observable"), numbered("noise")


def transformation(observable: Row) -> str:
    """The scale on which an observable's noise is additive."""
    stated = observable["observableTransformation"] or observable["noiseDistribution"].split("-")[0]
    return stated if stated in ("log", "log10") else "lin"


def check_references(
    tables: dict[str, list[Row]], version: int, model_ids: frozenset[str], faults: Faults
) -> None:
    ids = {kind: {row[f"{kind}Id"]: row for row in rows} for kind, rows in tables.items()}
    for kind in ("parameter", "observable", *(["condition"] if version == 1 else [])):
        for row in tables[kind]:
            if ids[kind][row[f"{kind}Id"]] is not row:
                faults.add(f"{row.place}: {kind} '{row[f'{kind}Id']}' stands twice. Remove one.")
    references = [("measurement", "observableId", "observable")]
    if version == 1:
        references += [("measurement", "simulationConditionId", "condition")]
        references += [("measurement", "preequilibrationConditionId", "condition")]
    else:
        references += [("measurement", "experimentId", "experiment")]
        references += [("experiment", "conditionId", "condition")]
    for source, column, kind in references:
        for name, row in {row[column]: row for row in reversed(tables[source])}.items():
            if name not in ids[kind] and (name or column in LAYOUTS[1]["measurement"].required):
                faults.add(f"{row.place}: unknown {kind} '{name}'. {suggest(name, ids[kind])}")
    _check_syntax(tables, version, faults)
    _check_formulas(tables, version, model_ids, faults)
    _check_overrides(tables, version, faults)
    for row in tables["measurement"]:
        value = float(row["measurement"]) if NUMBER.fullmatch(row["measurement"]) else None
        time = row["time"]
        observable = ids["observable"].get(row["observableId"])
        if value is not None and not math.isfinite(value):
            faults.add(f"{row.place}: the measurement is {value}. Give a finite number.")
        elif (
            value is not None and value <= 0 and observable and transformation(observable) != "lin"
        ):
            faults.add(
                f"{row.place}: the measurement {value:g} is not positive, but "
                f"{row['observableId']} is on a log scale. Correct it or leave it empty."
            )
        if version == 1 and time.startswith("-") and time != "-0.0":
            faults.add(f"{row.place}: the time {time} is negative. Simulations start at 0.")


def _check_syntax(tables: dict[str, list[Row]], version: int, faults: Faults) -> None:
    seen = {""}
    columns = {"observable": _FORMULAS[1:], "measurement": _OVERRIDES, "condition": ["targetValue"]}
    for kind, names in columns.items():
        for row in tables[kind]:
            values = kind == "condition" and version == 1
            for column in [c for c in row if not c.startswith("condition")] if values else names:
                for text in set(row[column].split(";")) - seen:
                    seen.add(text)
                    try:
                        parse(text)
                    except InputError as error:
                        shown = text if len(text) < 50 else f"{text[:45]}..."
                        faults.add(f"{row.place}: {column} '{shown}' {error}")


def _check_overrides(tables: dict[str, list[Row]], version: int, faults: Faults) -> None:
    wanted = {row["observableId"]: placeholders(row, version) for row in tables["observable"]}
    for row in tables["measurement"]:
        for column, names in zip(_OVERRIDES, wanted.get(row["observableId"], ()), strict=False):
            given = len(row[column].split(";")) if row[column] else 0
            if given < len(names) or (names and given > len(names)):
                faults.add(
                    f"{row.place}: {column} has {given} value(s), but {row['observableId']} has "
                    f"{len(names)} such placeholder(s). Give one for each, separated by ';'."
                )


def _check_formulas(
    tables: dict[str, list[Row]], version: int, model_ids: frozenset[str], faults: Faults
) -> None:
    known = set(model_ids) | {row["parameterId"] for row in tables["parameter"]}
    known |= {row["observableId"] for row in tables["observable"]}
    known |= {row["petabEntityId"] for row in tables.get("mapping", [])}
    for row in tables["condition"]:
        known |= set(row) if version == 1 else {row["targetId"]}
    for kind, columns in (("observable", _FORMULAS[1:]), ("measurement", _OVERRIDES)):
        reported = set()
        for row in tables[kind]:
            own = names_in(f"{row[_PLACEHOLDERS[0]]} {row[_PLACEHOLDERS[1]]}")
            for column in columns:
                if kind == "observable" and not row[column]:
                    faults.add(f"{row.place}: {column} is empty. Give a formula or a number.")
                for name in names_in(row[column]):
                    placeholder = re.fullmatch(r"(observable|noise)Parameter\d+_\w+", name)
                    constant = name.lower() in _CONSTANTS
                    if not (
                        name in known or name in own or name in reported or placeholder or constant
                    ):
                        reported.add(name)
                        faults.add(
                            f"{row.place}: {column} uses '{name}', which neither the model nor "
                            f"the parameter table has. {suggest(name, known)}"
                        )
