"""A table of measurements as people write it: wide or long, with doses, labels and replicates."""

import math
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from boundsel.errors import Faults, InputError, listing, suggest
from boundsel.problem.text.document import Node
from boundsel.problem.text.tables import Row, Table, fold, parse_table, read_table, respell
from boundsel.problem.text.workbook import is_workbook, read_sheets

_UNITS = "s|secs?|seconds?|min|mins|minutes?|h|hrs?|hours?|days?|weeks?|months?|years?"
_TIME = re.compile(rf"(time|times|timepoint)({_UNITS}|d)?|t(min|h|s)?|{_UNITS}")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\]|\s/\s.*)$")
REPLICATE = re.compile(r"(.+?)[ _.-]*(?:rep|replicate)?[ _.-]+\d+", re.I)
_DEVIATION = re.compile(r"(.+?)[ _.-]+sd", re.I)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.I)
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*|\d+:\d\d.*|\d+ days?, .*")


class Setting(NamedTuple):
    """What makes a condition."""

    labels: tuple[str, ...]
    values: tuple[tuple[str, float], ...]


class Datum(NamedTuple):
    name: str
    time: float
    value: float
    deviation: float | None
    setting: Setting
    place: str


class DataFile(NamedTuple):
    table: Table
    time: str  # its column


def bare(column: str) -> str:
    """Without its unit."""
    return _UNIT.sub("", column) or column


def open_data(node: Node, spec: Path, faults: Faults, known: Collection[str]) -> DataFile:
    """The spec's `data`. The `known` names help to find the header."""
    fields = {"file": node}
    if isinstance(node.value, dict):
        fields = node.fields("data", ("file", "sheet", "time"), faults)
    if "file" not in fields:
        node.fail("data needs a file, such as 'data: measurements.csv'.")
    sheet, time = (fields[k].text(k) if k in fields else None for k in ("sheet", "time"))
    return open_file(fields["file"].path("the data file", spec), sheet, time, faults, known)


def open_file(
    path: Path, sheet: str | None, time: str | None, faults: Faults, known: Collection[str]
) -> DataFile:
    folded = {fold(name) for name in known}

    def is_time(cell: str) -> bool:
        if time is not None:
            return fold(time) in (fold(cell), fold(bare(cell)))
        return bool(_TIME.fullmatch(fold(bare(cell)))) and bare(cell) not in known

    def is_header(cell: str) -> bool:
        return is_time(cell) or fold(bare(cell)) in folded

    if is_workbook(path):
        sheets = read_sheets(path, faults)
        timed = [name for name, text in sheets.items() if any(map(is_time, _first_cells(text)))]
        chosen = [respell(sheet, sheets)] if sheet else timed or list(sheets)
        if len(chosen) != 1 or chosen[0] not in sheets:
            fault = f"there is no sheet '{sheet}'." if sheet else "which sheet holds the data?"
            raise InputError(
                f"{path}: {fault} Name one of {listing(sheets) or 'none'}: "
                f"data: {{file: {path.name}, sheet: NAME}}."
            )
        table = parse_table(
            f"{path}, sheet {chosen[0]}", sheets[chosen[0]], faults, (), (), is_header, "row"
        )
    else:
        table = read_table(path, faults, (), (), is_header)
    times = [column for column in table.columns if is_time(column)]
    if len(times) > 1:  # s may be seconds, or the species S
        times = [column for column in times if fold(bare(column)) not in folded] or times
    if len(times) != 1:
        found = f"{listing(times)} could each be" if times else f"no column is {time or 'clearly'}"
        raise InputError(
            f"{table.path}: {found} the time. Name one of {listing(table.columns, 12)}: "
            f"data: {{file: {path.name}, time: COLUMN}}."
        )
    return DataFile(table, times[0])


def _first_cells(text: str) -> list[str]:
    return [cell for line in text.split("\n", 30)[:30] for cell in line.split("\t")]


class Columns:
    """What each column of a data file is."""

    def __init__(self, data: DataFile, measurable: Collection[str], settable: Collection[str]):
        self._table, self._time = data
        self.rows = _without_units(self._table.rows())
        self.measured: dict[str, str] = {}  # by column, like the next two
        self.settings: dict[str, str] = {}
        self._deviations: dict[str, str] = {}
        self.labels: list[str] = []
        self.unknown: list[str] = []
        self.of_names: str | None = None  # a long table's
        self._measurable, self._known = measurable, [*measurable, *settable]
        for column in self._table.columns:
            if column != self._time and any(not row.blank(column) for row in self.rows):
                self._classify(column, settable)

    def _classify(self, column: str, settable: Collection[str]) -> None:
        name = respell(bare(column), self._known)
        stems = [pattern.fullmatch(bare(column)) for pattern in (REPLICATE, _DEVIATION)]
        replicate, deviation = (stem and respell(stem[1], self._measurable) for stem in stems)
        filled = [row for row in self.rows if not row.blank(column)]
        if name in self._measurable:
            self.measured[column] = name
        elif name in settable:
            self.settings[column] = name
        elif replicate and replicate in self._measurable:
            self.measured[column] = replicate
        elif deviation and deviation in self._measurable:
            self._deviations[deviation] = column
        elif 2 * sum(row.number(column) is not None for row in filled) >= len(filled):
            self.unknown.append(column)
        elif not self.of_names and any(
            self._name_in(r, column) in self._measurable for r in filled
        ):
            self.of_names = column
        else:
            self.labels.append(column)

    def _name_in(self, row: Row, column: str) -> str:
        return respell(bare(row[column]), self._measurable)

    def data(self, faults: Faults) -> list[Datum]:
        """In an order that does not depend on the table's shape."""
        values, deviations = self._long_columns()
        for column in (c for c in self.unknown if c not in (values, deviations)):
            faults.add(
                f"{self._table.path}: the column '{column}' matches no species, rule, observable "
                f"or parameter of the model. {suggest(bare(column), self._known)} Or remove it."
            )
        for column in self.labels:
            self._check_labels(column, faults)
        faults.raise_any()
        self.labels = [c for c in self.labels if len({row[c] for row in self.rows}) > 1]
        found: list[Datum] = []
        for row in self.rows:
            with faults.collect():
                cells = [(c, name, self._deviations.get(name)) for c, name in self.measured.items()]
                if self.of_names and values and not row.blank(values):
                    cells.append((values, self._long_name(row, self.of_names), deviations))
                found += [self._datum(row, *cell) for cell in cells if not row.blank(cell[0])]
        faults.raise_any()
        if not found:
            raise InputError(
                f"{self._table.path}: no column holds measurements. Name one after a species, a "
                f"rule or an observable: {listing(self._measurable, 12)}."
            )
        return sorted(found, key=lambda d: (d.name, d.setting, d.time, d.value))

    def _check_labels(self, column: str, faults: Faults) -> None:
        spellings: dict[str, str] = {}
        for row in self.rows:
            label = unicodedata.normalize("NFKC", row[column])
            first = spellings.setdefault(label.casefold().rstrip("."), label)
            if first != label:
                faults.warn(
                    f"{self._table.path}, column {column}: '{first}' and '{label}' are taken as "
                    "different conditions. If they are one, spell them alike."
                )
        last = self.rows[-1]
        is_alone = sum(row[column] == last[column] for row in self.rows) == 1
        if is_alone and _SUMMARY.fullmatch(last[column]):
            faults.add(f"{last.place}: '{last[column]}' is no measurement. Remove that row.")

    def _long_columns(self) -> tuple[str | None, str | None]:
        """Those of the values and of their standard deviations."""
        if not self.of_names or self.measured:
            self.labels += [self.of_names] if self.of_names else []
            self.of_names = None
            return None, None
        deviations = next((c for c in self.unknown if re.fullmatch(r"(.*[ _])?sd", c, re.I)), None)
        others = [column for column in self.unknown if column != deviations]
        named = [c for c in others if fold(bare(c)) in ("value", "values", "measurement")]
        return next(iter(named or others[-1:]), None), deviations

    def _long_name(self, row: Row, column: str) -> str:
        if (name := self._name_in(row, column)) not in self._measurable:
            raise InputError(
                f"{row.place}, column {column}: '{row[column]}' is no species, rule or observable "
                f"of the model. {suggest(name, self._measurable)}"
            )
        return name

    def _datum(self, row: Row, column: str, name: str, deviations: str | None) -> Datum:
        place = f"{row.place}, column {column}"
        if (value := row.number(column)) is None or not math.isfinite(value):
            raise InputError(
                f"{place}: '{row[column]}' is not a number. Write the measured value, or leave the "
                "cell empty. Values below a limit of detection are not supported."
            )
        deviation = row.required_number(deviations) if deviations else None
        if deviation is not None and not 0 < deviation < math.inf:
            raise InputError(f"{row.place}, column {deviations}: {deviation:g} must be above 0.")
        for label in (label for label in self.labels if not row[label]):
            raise InputError(
                f"{row.place}, column {label}: the cell is empty. Name the condition, or remove "
                "the column if it holds notes."
            )
        values = sorted((name, row.required_number(c)) for c, name in self.settings.items())
        labels = (unicodedata.normalize("NFKC", row[label]) for label in self.labels)
        setting = Setting(tuple(labels), tuple(values))
        return Datum(name, self._time_in(row), value, deviation, setting, place)

    def _time_in(self, row: Row) -> float:
        place, cell = f"{row.place}, column {self._time}", row[self._time]
        if _DATE.fullmatch(cell):
            raise InputError(
                f"{place}: '{cell}' is a date or a time of day. Write the time since the start "
                "of the experiment as a plain number, such as 1.5."
            )
        if (time := row.required_number(self._time)) < 0:
            raise InputError(f"{place}: {cell} is before the start, at 0. Shift the times.")
        return time


def _without_units(rows: list[Row]) -> list[Row]:
    """A first row that holds no number gives units."""
    numbers = rows and any(re.match(r"[-+.,]?\d+([.,eE]|$)", cell) for cell in rows[0].values())
    return rows if numbers else rows[1:]
