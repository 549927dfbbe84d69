"""The sheets of an XLSX workbook as tab-separated text, in which a line is a row."""

import datetime
import hashlib
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from boundsel.errors import Faults, InputError
from boundsel.problem.text.tables import write_table

MAX_UNPACKED_BYTES = 30_000_000
MAX_CELLS = 2_000_000  # in the rectangle that holds a sheet's values


def is_workbook(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path)


def read_sheets(path: Path, faults: Faults) -> dict[str, str]:
    """Those that are visible and hold anything. A formula counts as the value saved with it."""
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(item.file_size for item in archive.infolist())
        if max(size, path.stat().st_size) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path}: the workbook unpacks to {size // 10**6} MB; the limit is "
                f"{MAX_UNPACKED_BYTES // 10**6} MB. Save the sheet with the data as CSV."
            )
        raw = path.read_bytes()
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), data_only=only) for only in (True, False)
            )
    except InputError:
        raise
    except Exception as error:  # the library raises all kinds on a damaged file
        raise InputError(
            f"{path}: cannot be read as an XLSX workbook ({str(error)[:100]}). "
            "Save it again as XLSX or CSV."
        ) from None
    faults.sources[str(path.resolve())] = hashlib.sha256(raw).hexdigest()
    visible = (sheet for sheet in values.worksheets if sheet.sheet_state == "visible")
    texts = {sheet.title: _text_of(path, sheet, formulas[sheet.title]) for sheet in visible}
    return {name: text for name, text in texts.items() if text}


def _text_of(path: Path, sheet: Any, formulas: Any) -> str:
    cells = {place: _shown(c.value) for place, c in sheet._cells.items() if c.value is not None}
    for place, cell in formulas._cells.items():
        if cell.data_type == "f" and place not in cells and sheet._cells[place].data_type == "n":
            cells[place] = f"a formula without a saved value, {str(cell.value)[:30]}"
    if not cells:
        return ""
    rows, columns = (max(place[axis] for place in cells) for axis in (0, 1))
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{path}, sheet {sheet.title}: its values span {rows:,} rows and {columns:,} columns; "
            f"the limit is {MAX_CELLS:,} cells. Remove stray cells, or save it as CSV."
        )
    for merged in sheet.merged_cells.ranges:  # a value that spans rows holds in each
        for row in range(merged.min_row + 1, min(merged.max_row, rows) + 1):
            cells[row, merged.min_col] = cells.get((merged.min_row, merged.min_col), "")
    first, *rest = (
        [cells.get((row, column), "") for column in range(1, columns + 1)]
        for row in range(1, rows + 1)
    )
    return write_table(first, rest)


def _shown(value: object) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):  # never in a form that could hold a thousands separator
        return f"{value:.15g}" if value.is_integer() else f"{value!r}".replace("e", "E")
    return " ".join(str(value).split())
