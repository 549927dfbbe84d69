"""A commented spec to start from, written from the columns of a table of data."""

import json
import os
import re
from collections import Counter
from pathlib import Path

from boundsel.errors import Faults, InputError, listing
from boundsel.problem.equations.fragments import is_usable_name
from boundsel.problem.equations.measurements import REPLICATE, Columns, DataFile, bare, open_file
from boundsel.problem.text.tables import Row


def data_starter(path: Path, target: Path) -> str:
    """Each measured column is a species that is made and lost, until the user says more."""
    faults = Faults()
    file = open_file(path, None, None, faults, ())
    measured, doses = _guess_columns(file)
    for name in (name for name in (*measured, *doses) if not is_usable_name(name)):
        raise InputError(
            f"{file.table.path}: '{name}' cannot be a name in a model. Rename it, with letters, "
            "digits and _ only, and no digit first."
        )
    data = Columns(file, measured, doses).data(faults)
    location = Path(os.path.relpath(path.resolve(), target.resolve().parent)).as_posix()
    first, drive = measured[0], "".join(f" * {dose}" for dose in doses[:1])
    labels = sorted({label for datum in data for label in datum.setting.labels}) or ["mutant"]
    lines = [
        "# A boundsel spec. `boundsel check` describes it; `boundsel run` finds the best model.",
        "format_version: 1",
        f"data: {json.dumps(location, ensure_ascii=False)}",
        "",
        "# Replace these by your own equations. A name without a value is estimated.",
        *([f"# The data set {listing(doses)}, row by row."] if doses else []),
        "model: |",
    ]
    for name in measured:
        loss = "loss" if name == first else f"k_{name} * {name}"
        lines += [f"  make_{name}: -> {name}; v_{name}{drive}", f"  {name} -> ; {loss}"]
        lines.append(f"  {name} = start_{name}")
    between = ", ".join(measured if len(measured) > 1 else [first, "other"])
    lines += [
        *(f"  {dose} = 1  # not used yet" for dose in doses[1:]),
        "",
        "# Which law? A model has exactly one alternative of each choice.",
        "choices:",
        "  law:",
        f'    linear: "loss := k_{first} * {first}"',
        f'    saturable: "loss := v_max * {first} / (k_half + {first})"',
        "",
        "criterion: AICc  # or AIC, BIC",
        "delta: 2  # list every model this close to the best",
        "noise: additive  # or proportional, combined, lognormal. A list asks which.",
        "",
        "# More kinds of question. Is a parameter needed, or can it be fixed?",
        f"# switches: {{v_{first}: 0}}",
        "# Does a reaction take place?",
        f'# reactions: {{pairing: "2 {first} -> ; k_pair * {first}^2"}}',
        "# Which species turn into which?",
        f"# conversions: {{between: [{between}]}}",
        "# Who regulates what?",
        f"# regulations: {{of: [make_{first}], by: [{', '.join(measured)}]}}",
        "# Does a parameter differ between the conditions that a column of text names?",
        "# differences:",
        f"#   groups: {{changed: [{json.dumps(labels[-1])}]}}",
        f"#   parameters: [v_{first}]",
        "# What is measured, if it is no species.",
        f'# observables: {{signal: "gain * {first} + background"}}',
        "# Bounds in place of those that `check` prints.",
        "# parameters: {k_half: {bounds: [0.1, 50]}}",
    ]
    return "\n".join(lines) + "\n"


def _guess_columns(file: DataFile) -> tuple[list[str], list[str]]:
    """The names that are measured, and those that set a condition."""
    columns = Columns(file, (), ())
    rows, numeric = columns.rows, columns.unknown
    doses = [column for column in numeric if _is_setting(column, file.time, rows)]
    values = [
        c for c in numeric if c not in doses and not re.search(r"(^|[ _.-])sd$", bare(c), re.I)
    ]
    if len(values) == 1 and bare(values[0]).lower() in ("value", "values", "measurement"):
        for column in columns.labels:
            if re.search("observable|species|variable|name|analyte|compound", column, re.I):
                return list(dict.fromkeys(bare(row[column]) for row in rows)), [*map(bare, doses)]
    if not values:
        raise InputError(
            f"{file.table.path}: no column of measured numbers stands beside the time."
        )
    stems = [match[1] if (match := REPLICATE.fullmatch(bare(c))) else bare(c) for c in values]
    counts = Counter(stems)
    names = (stem if counts[stem] > 1 else bare(c) for c, stem in zip(values, stems, strict=True))
    return list(dict.fromkeys(names)), [*map(bare, doses)]


def _is_setting(column: str, time: str, rows: list[Row]) -> bool:
    """Each of its values stays the same over several times."""
    times: dict[str, set[str]] = {}
    for row in rows:
        times.setdefault(row[column], set()).add(row[time])
    return "" not in times and all(len(own) > 1 for own in times.values())
