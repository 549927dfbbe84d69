"""A regression problem from a table: its columns as switches, on the rows that all models share."""

import csv
import io
import math
from pathlib import Path

import numpy as np

from boundsel.errors import Faults, InputError, choose, listing, suggest
from boundsel.problem.record import Details, Problem
from boundsel.problem.regression.design_matrix import Design, diagnose
from boundsel.problem.settings import check_switch_count
from boundsel.problem.text.decoding import to_number
from boundsel.problem.text.document import Node
from boundsel.problem.text.tables import MISSING, Table, read_table, respell, write_table
from boundsel.space.model_space import Dataset, Space, Switch

DATA_FILE = "data.csv"
_NO_NUMBER = MISSING | {"-", "--", "\u2013", "\u2014", ".", "?", "none", "missing"}
_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average")
Column = np.ndarray  # floats with NaN for missing, or text with "" for missing


def read_regression(path: Path, node: Node, listed: Node | None, faults: Faults) -> Problem:
    fields = node.fields("regression", ("data", "response", "family"), faults)
    for key in ("data", "response"):
        if key not in fields:
            node.fail(f"'{key}' is missing: regression: {{data: data.csv, response: y}}.")
    stated = fields.get("family", Node("linear", ""))
    family = choose(stated.text("family"), ("linear", "logistic"), f"{stated.place}: the family")
    response = fields["response"].text("response")
    wanted = [(item.text("a switch"), item) for item in listed.items()] if listed else []
    data_path = fields["data"].path("data", path)
    table = read_table(data_path, faults, [response], [name for name, _ in wanted])
    names = _switch_columns(table, response, wanted, faults)
    check_switch_count(len(names), str(listed.place if listed else data_path))
    columns = {}
    for name in [response, *names]:
        with faults.collect():
            columns[name] = _read_column(table, name)
    faults.raise_any()
    columns = _complete_rows(table, columns, faults)
    columns[response] = _response(table, response, columns[response], family, faults)
    levels = {name: _levels(table, name, columns[name]) for name in names}
    cells = zip(*(column.astype(str).tolist() for column in columns.values()), strict=True)
    files = {DATA_FILE: write_table(list(columns), cells, ",")}
    design = Design.of(columns, response, levels)
    variance = diagnose(design, family, str(data_path), faults)
    switches = tuple(
        Switch(name, terms, ((0.0,) * len(terms),)) for name, terms in design.terms.items()
    )
    n = len(design.response)
    dataset = Dataset(2, n, max_estimated=n) if family == "linear" else Dataset(1, n)
    details = Details(response=response, levels=levels, variance=variance)
    return Problem(data_path.stem, family, Space(switches, (dataset,)), files, details)


def stored_design(problem: Problem) -> Design:
    """The design matrix, from the clean copy of the data."""
    header, *rows = csv.reader(io.StringIO(problem.files[DATA_FILE]))
    levels = problem.details.levels
    columns = {
        name: np.array(cells, dtype=str if levels.get(name) else float)
        for name, cells in zip(header, zip(*rows, strict=True), strict=True)
    }
    return Design.of(columns, problem.details.response, levels)


def _switch_columns(
    table: Table, response: str, wanted: list[tuple[str, Node]], faults: Faults
) -> list[str]:
    others = [name for name in table.columns if name != response]
    names: list[str] = []
    for name, node in wanted:
        if respell(name, [response]) == response and name not in others:
            faults.add(f"{node.place}: '{name}' is the response and cannot be a switch. Remove it.")
        elif name not in others:
            faults.add(
                f"{node.place}: {table.path} has no column '{name}'. {suggest(name, others)}"
            )
        elif name in names:
            faults.add(f"{node.place}: the switch '{name}' stands twice. Remove one.")
        else:
            names.append(name)
    faults.raise_any()
    return names or others


def _read_column(table: Table, name: str) -> Column:
    position = table.columns.index(name)
    cells = [row[position] for row in table.cells]
    try:  # the usual case, at NumPy's speed
        plain = np.array(cells, dtype=float)
        if table.decimal != "," and np.isfinite(plain).all() and "_" not in "".join(cells):
            return plain
    except ValueError:
        pass
    numbers: dict[str, float | None] = {}
    for cell in dict.fromkeys(cells):
        try:
            numbers[cell] = (
                math.nan if cell.lower() in _NO_NUMBER else to_number(cell, table.decimal)
            )
        except ValueError as error:
            raise InputError(
                f"{table.row(cells.index(cell)).place}, column {name}: {error}"
            ) from None
    words = [cell for cell, number in numbers.items() if number is None or math.isinf(number)]
    if not words:
        return np.array([numbers[cell] for cell in cells], dtype=float)
    figures = [cell for cell in cells if cell not in words and cell.lower() not in _NO_NUMBER]
    decorated = all(to_number(w.strip("%$€£<>=~'() "), table.decimal) is not None for w in words)
    if len(figures) > sum(map(cells.count, words)) or decorated:
        raise InputError(
            f"{table.row(cells.index(words[0])).place}, column {name}: '{words[0]}' is not a "
            "finite number, in a column of numbers. Write a plain number, or leave it empty."
        )
    if cells[-1].lower().rstrip(":") in _SUMMARIES and cells.count(cells[-1]) == 1:
        raise InputError(
            f"{table.row(len(cells) - 1).place}, column {name}: '{cells[-1]}' looks like a summary "
            "row, not an observation. Remove the row, or rename the level."
        )
    return np.array(["" if cell.lower() in MISSING else cell for cell in cells])


def _complete_rows(table: Table, columns: dict[str, Column], faults: Faults) -> dict[str, Column]:
    """Criteria compare only on the same data, so a row with any gap is dropped for all models."""
    gaps = {n: np.isnan(c) if c.dtype.kind == "f" else c == "" for n, c in columns.items()}
    dropped = np.any(list(gaps.values()), axis=0)
    named = listing(f"{name} ({gap.sum()})" for name, gap in gaps.items() if gap.any())
    if len(dropped) - dropped.sum() < 3:
        raise InputError(
            f"{table.path}: only {len(dropped) - dropped.sum()} complete rows; at least 3 are "
            "needed."
            + (f" Cells are missing in {named}: leave those out of 'switches'." if named else "")
        )
    if dropped.any():
        lines = listing(np.array(table.lines)[dropped])
        faults.warn(
            f"{table.path}: {dropped.sum()} of {len(dropped)} rows (line {lines}) have missing "
            f"cells in {named} and are left out of every model."
        )
    return {name: column[~dropped] for name, column in columns.items()}


def _response(table: Table, name: str, column: Column, family: str, faults: Faults) -> Column:
    if column.dtype.kind != "f" and family == "logistic":
        column = np.char.lower(column)
    values = np.unique(column)
    if family == "linear" and column.dtype.kind != "f":
        raise InputError(
            f"{table.path}: the response {name} holds text ({listing(values)}). Give numbers, "
            "or use 'family: logistic' for two classes."
        )
    if len(values) == 1 or (family == "logistic" and len(values) != 2):
        wanted = "values that vary" if family == "linear" else "exactly two classes"
        raise InputError(f"{table.path}: the response {name} has {listing(values)}; give {wanted}.")
    if family == "linear":
        return column
    if values.tolist() != [0, 1]:
        faults.warn(f"{table.path}: the models give the probability that {name} is '{values[1]}'.")
    return (column == values[1]).astype(float)


def _levels(table: Table, name: str, column: Column) -> list[str] | None:
    if column.dtype.kind == "f":
        return None
    levels = sorted(set(column.tolist()))
    if len(levels) >= len(column) - 1 or len(levels) > 200:
        raise InputError(
            f"{table.path}: the text column {name} has {len(levels)} different values "
            f"({listing(levels, 3)}) in {len(column)} rows, like a label. List the columns to "
            "choose from under 'switches:', without it."
        )
    spellings: dict[str, str] = {}
    for level in levels:
        if spellings.setdefault(level.casefold(), level) != level and len(level) > 2:
            raise InputError(
                f"{table.path}: column {name} has both '{spellings[level.casefold()]}' and "
                f"'{level}'. Spell a level one way, or give different levels different names."
            )
    return levels
