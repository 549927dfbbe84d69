"""A run's results in other tools' formats."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from boundsel.errors import InputError
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.plain import (
    with_nominal_values,
    without_absent,
    without_products,
    without_unread,
    without_unused,
)
from boundsel.problem.record import Problem
from boundsel.problem.text.tables import Row, write_number
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable
from boundsel.space.rules import AnyRow
from boundsel.storage.directory import INPUTS

MOST_DENSE_SWITCHES = 32
_CHUNK_BITS = 16


def petab_problem(problem: Problem, entry: Entry) -> PetabFiles:
    """Of one model, with its estimates as the nominal values."""
    folder = _folder(problem, entry)
    files, fixed = PetabFiles.from_texts(problem.files, folder), problem.space.fixed(entry.key.mask)
    no, yes = ("0", "1") if files.version == 1 else ("false", "true")
    rows = [Row(row) for row in files.tables["parameter"]]
    for row in rows:
        name = row["parameterId"]
        if name in entry.point:
            row.update(estimate=yes, nominalValue=write_number(entry.point[name]))
        elif name in fixed:
            row.update(estimate=no, nominalValue=write_number(fixed[name]))
            if fixed[name] <= 0 and files.version == 1:
                row["parameterScale"] = "lin"
    files = files.with_tables(parameter=rows)
    if meanings := problem.details.hypotheses:
        values = {row["parameterId"]: float(row["nominalValue"] or "nan") for row in rows}
        absent = problem.space.on(~entry.key.mask)
        absent = [name for name in absent if meanings.get(name, {}).get("kind") == "reaction"]
        indicators = {name: fixed.get(name, 1.0) for name in problem.space.indicators}
        files = without_absent(without_products(files, values), absent, indicators)
        if problem.space.blended:
            files = without_unread(files, problem.lacking(entry.key.mask))
        files = without_unused(files, problem.space.fixed_values)
    return with_nominal_values(files)


def _folder(problem: Problem, entry: Entry) -> str:
    if not problem.abilities.simulates:
        raise InputError(
            f"This is a {problem.kind} problem, so it has no PEtab form. "
            "`boundsel report --format tsv` gives its models and estimates."
        )
    return str(problem.details.petab[problem.space.dataset(entry.key.mask)]["folder"])


def select_models(
    problem: Problem, table: FitTable, entries: list[Entry], run: Path, target: Path
) -> str:
    """PEtab Select's YAML for a list of models. It points at the run's copy of the inputs."""
    models = []
    for entry in entries:
        petab = run.resolve() / INPUTS / _folder(problem, entry) / "petab.yaml"
        subspace, options, chosen = _in_subspace(problem, entry.key.mask)
        model = {
            "model_subspace_id": subspace,
            "model_subspace_indices": [options[name].index(chosen[name]) for name in options],
            "model_subspace_petab_yaml": os.path.relpath(petab, target.resolve().parent),
            "criteria": {"NLLH": entry.nll, table.criterion.name: table.value(entry)},
            "parameters": {name: chosen[name] for name in options},
            "estimated_parameters": entry.point,
        }
        groups = (problem.details.select or {}).get("metaparameters", {})
        used = {name: list(members) for name, members in groups.items() if name in options}
        models.append(model | ({"metaparameters": used} if used else {}))
    return yaml.safe_dump(models, sort_keys=False)


def _in_subspace(problem: Problem, mask: int) -> tuple[str, dict[str, list[Any]], dict[str, Any]]:
    """The subspace's name, its options by column, and the model's choice of them."""
    space, fixed = problem.space, problem.space.fixed(mask)
    if problem.details.select:
        rows = (row for rule in space.rules if isinstance(rule, AnyRow) for row in rule.rows)
        name = next(row.name for row in rows if row.holds(mask))
        firsts = {
            switch.name: switch.parameters[0] for switch in space.switches if switch.parameters
        }
        chosen = {column: fixed.get(first, "estimate") for column, first in firsts.items()}
        return name, problem.details.select["subspaces"][name], chosen
    options = {
        name: [*dict.fromkeys(row[position] for row in switch.fixed), "estimate"]
        for switch in space.switches
        for position, name in enumerate(switch.parameters)
    }
    return "M", options, {name: fixed.get(name, "estimate") for name in options}


def dense_mask(table: FitTable) -> Iterator[bytes]:
    """Bit m (lowest first) is set if a bound excludes the unfitted model whose mask is m."""
    space = table.space
    if len(space.switches) > MOST_DENSE_SWITCHES or space.n_bits > len(space.switches):
        raise InputError(
            f"The dense mask needs at most {MOST_DENSE_SWITCHES} switches with one fixed value "
            "each. The run's exclusions.bitmask holds the same facts for any space."
        )
    return _chunks(table)


def _chunks(table: FitTable) -> Iterator[bytes]:
    """The low switches span a chunk, held as one integer; the high ones number the chunks."""
    space, low = table.space, min(table.space.n_bits, _CHUNK_BITS)
    models = np.arange(1 << low)

    def bitset(flags: np.ndarray) -> int:
        return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")

    sizes = sum((models >> i & 1) * space.weights[i] for i in range(low))
    at_least = [bitset(np.asarray(sizes) >= size) for size in range(space.max_size + 2)]
    undefined = table.criterion.first_excluded(-1e290, 0, math.inf)
    bounds = [(entry.cover, first) for entry, first in table.bounds().items()]
    bounds = sorted([*bounds, (space.estimable, undefined)], key=lambda pair: -pair[0].bit_count())
    nested = [bitset(models & ~(cover % (1 << low)) == 0) for cover, _ in bounds]
    lacking = np.array([~cover >> low for cover, _ in bounds])
    fitted: dict[int, int] = defaultdict(int)
    for mask in table.fitted:
        fitted[mask >> low] |= 1 << mask % (1 << low)
    for high in range(1 << space.n_bits - low):
        chunk, size = 0, space.size(high << low)
        for index in np.flatnonzero(lacking & high == 0):
            chunk |= nested[index] & at_least[max(bounds[index][1] - size, 0)]
            if chunk == at_least[0]:
                break
        yield (chunk & ~fitted.get(high, 0)).to_bytes(((1 << low) + 7) // 8, "little")
