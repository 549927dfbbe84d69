"""The one reader of users' tables.

It finds the separator and the header row, trims, matches known headers whatever their case, and
works out the decimal mark. What it cannot tell apart, it refuses with the place and the cause.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from boundsel.errors import Faults, InputError, listing, suggest
from boundsel.problem.text.decoding import COMMA_NUMBER, GROUPED, read_text, tidy, to_number

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>"})
HEADER_WITHIN = 30  # lines
_PADDING = " \t\xa0\u200b\u202f\u3000\ufeff"


class Row(dict[str, str]):
    """A row's cells by column; a column that the table lacks is empty."""

    place = ""
    decimal = "."

    def __missing__(self, column: str) -> str:
        return ""

    def blank(self, column: str) -> bool:
        return self[column].lower() in MISSING

    def number(self, column: str, cell: str | None = None) -> float | None:
        """The cell as a number, or None if it is something else."""
        try:
            return to_number(self[column] if cell is None else cell, self.decimal)
        except ValueError as error:
            raise InputError(f"{self.place}, column {column}: {error}") from None

    def required_number(self, column: str) -> float:
        if (value := self.number(column)) is None:
            found = f"'{self[column]}' is not a number" if self[column] else "the cell is empty"
            raise InputError(f"{self.place}, column {column}: {found}. Write one, such as 0.5.")
        return value


@dataclass(frozen=True)
class Table:
    path: Path | str
    columns: list[str]
    cells: list[list[str]]
    lines: list[int]
    decimal: str
    unit: str

    def row(self, index: int) -> Row:
        row = Row(zip(self.columns, self.cells[index], strict=True))
        row.place, row.decimal = f"{self.path}, {self.unit} {self.lines[index]}", self.decimal
        return row

    def rows(self) -> list[Row]:
        return [self.row(index) for index in range(len(self.cells))]


def fold(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


def respell(name: str, known: Iterable[str]) -> str:
    """The known name that differs from `name` only in case and spacing, if there is just one."""
    matches = {other for other in known if fold(other) == fold(name)}
    return matches.pop() if name not in matches and len(matches) == 1 else name


def read_table(
    path: Path,
    faults: Faults,
    required: Sequence[str],
    known: Iterable[str] = (),
    is_header: Callable[[str], bool] | None = None,
) -> Table:
    """Read a table whose header holds the `required` columns, or the most that `is_header`."""
    return parse_table(path, read_text(path, faults), faults, required, known, is_header)


def parse_table(
    path: Path | str,
    text: str,
    faults: Faults,
    required: Sequence[str],
    known: Iterable[str],
    is_header: Callable[[str], bool] | None,
    unit: str = "line",
) -> Table:
    """A sheet of a workbook has rows for its `unit`."""
    separator, header_line = _layout(path, text, required, is_header)
    records = [(line, cells) for line, cells in _records(path, text, separator) if any(cells)]
    records = [record for record in records if record[0] >= header_line]
    names = [*required, *known]
    header = [respell(name, names) for name in records[0][1]]
    body = [
        (line, cells)
        for line, cells in records[1:]
        if cells != records[0][1] and not (cells[0].startswith("# ") and not any(cells[1:]))
    ]
    for line, cells in body:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, {unit} {line}: {len(cells)} cells, but the header has {len(header)}. "
                f"Put quotes around cells that hold {separator!r}, or save with tabs."
            )
        cells.extend([""] * (len(header) - len(cells)))
    for index, name in enumerate(header):
        if name and name in header[:index]:
            raise InputError(
                f"{path}, {unit} {header_line}: column '{name}' stands twice. Rename one."
            )
        if not name and any(cells[index] for _, cells in body):
            if any(header[:index]):
                raise InputError(
                    f"{path}, {unit} {header_line}: column {index + 1} has values but no name. "
                    f"Name it, or put quotes around cells that hold {separator!r}."
                )
            faults.warn(f"{path}: column {index + 1} has no name and is left out.")
    kept = [index for index, name in enumerate(header) if name]
    rows = [c[: len(header)] if all(header) else [c[i] for i in kept] for _, c in body]
    decimal = _decimal_mark(rows, separator) if "," in text else "."
    return Table(path, [header[i] for i in kept], rows, [line for line, _ in body], decimal, unit)


def _records(path: Path | str, text: str, separator: str) -> list[tuple[int, list[str]]]:
    if separator == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    records, line = [], 1
    try:
        for cells in reader:
            records.append((line, [cell.strip(_PADDING) for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Check for an unclosed quote.") from None
    return records


def _layout(
    path: Path | str, text: str, required: Sequence[str], is_header: Callable[[str], bool] | None
) -> tuple[str, int]:
    """The separator and the header's line: the widest row that has the required columns."""
    head = "\n".join(text.split("\n", HEADER_WITHIN)[:HEADER_WITHIN])
    wanted = {fold(name) for name in required}
    options = []
    for rank, separator in enumerate("\t;,| "):
        for line, cells in _records(path, head, separator):
            found = len(wanted & {fold(cell) for cell in cells})
            if is_header:
                found = sum(map(is_header, cells))
            comment = bool(cells) and cells[0].startswith("# ")
            width = sum(map(bool, cells))
            order = (found, not comment, separator != " ", width, -rank, -line)
            options.append((order, separator, line, cells))
    if not any(any(cells) for *_, cells in options):
        raise InputError(
            f"{path}: the file is empty. It needs a header with {listing(required) or 'names'}."
        )
    if not any(order[0] for order, *_ in options):
        first = min(line for _, _, line, cells in options if any(cells))
        options = [option for option in options if option[2] == first]
    _, separator, line, cells = max(options)
    if missing := [name for name in required if fold(name) not in map(fold, cells)]:
        near = suggest(missing[0], filter(None, cells)).replace("Choose from", "The header has")
        raise InputError(f"{path}, line {line}: no column '{missing[0]}'. {near}")
    return separator, line


def _decimal_mark(rows: list[list[str]], separator: str) -> str:
    """A comma, if some number can only be read that way or the separator says so."""
    cells = (tidy(part) for row in rows for cell in row if "," in cell for part in cell.split(";"))
    doubtful = False
    for cell in cells:
        if COMMA_NUMBER.fullmatch(cell):
            if not GROUPED[","].fullmatch(cell):
                return ","
            doubtful = True
    if doubtful and separator == ";" and not any(re.search(r"\d\.\d", c) for r in rows for c in r):
        return ","
    return "?" if doubtful else "."


def write_table(
    columns: Sequence[str], rows: Iterable[Sequence[str]], separator: str = "\t"
) -> str:
    out = io.StringIO()
    writer = csv.writer(out, delimiter=separator, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(rows)
    return out.getvalue()


def write_rows(rows: Sequence[dict[str, str]]) -> str:
    """Rows as a clean TSV table, with every column that any of them has."""
    columns = list(dict.fromkeys(column for row in rows for column in row))
    return write_table(columns, ([row.get(column, "") for column in columns] for row in rows))


def read_rows(text: str) -> list[Row]:
    """The rows of a table that `write_rows` made."""
    return [Row(row) for row in csv.DictReader(io.StringIO(text), delimiter="\t")]


def write_number(value: float) -> str:
    return "" if math.isnan(value) else repr(float(value))
