"""PEtab Select problems.

The petab-select library interprets clean copies of the files. Its subspaces are then merged into
one space, in which a switch has every value that any row gives it and a rule keeps to the rows.
"""

import math
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from boundsel.errors import Faults, InputError
from boundsel.problem.petab.joining import check_known, ode_problem
from boundsel.problem.petab.petab_files import Petab, read_petab
from boundsel.problem.petab_select.arguments import read_settings
from boundsel.problem.record import Problem
from boundsel.problem.settings import check_switch_count
from boundsel.problem.spec.reader import problem_name
from boundsel.problem.spec.switches import check_value_count
from boundsel.problem.text.document import Node, relative
from boundsel.problem.text.tables import Row, read_table, respell, write_number, write_rows
from boundsel.space.model_space import Space, Switch
from boundsel.space.rules import AnyRow
from boundsel.space.rules import Row as RuleRow

ID, PETAB, ESTIMATE = "model_subspace_id", "model_subspace_petab_yaml", "estimate"
_KEYS = ("format_version", "criterion", "method", "model_space_files", "metaparameters")
_WITHOUT_EFFECT = ("constraint_files", "initial_model_files")
Option = float | str


@dataclass(frozen=True)
class _Subspace:
    name: str
    dataset: int
    options: dict[str, list[Option]]


def is_select(document: Node) -> bool:
    return isinstance(document.value, dict) and "model_space_files" in map(
        str.lower, document.value
    )


def read_select(path: Path, document: Node, faults: Faults, with_priors: bool) -> Problem:
    keys = (*_KEYS, *_WITHOUT_EFFECT, "candidate_space_arguments")
    fields = document.fields("a PEtab Select problem", keys, faults)
    for key in _WITHOUT_EFFECT:
        if key in fields:
            faults.warn(f"{fields[key].place}: '{key}' has no effect, here or in PEtab Select.")
    groups = {
        name: [item.text("a parameter") for item in node.items()]
        for name, node in fields.get("metaparameters", Node({}, ""))
        .mapping("metaparameters")
        .items()
    }
    petabs: dict[Path, Petab] = {}
    tables = [
        _read_space_file(node.path("a file", path), groups, petabs, faults, with_priors)
        for node in fields.get("model_space_files", Node(None, "")).items()
    ]
    faults.raise_any()
    if len({_measured(petab) for petab in petabs.values()}) > 1:
        faults.warn(
            f"{path}: its PEtab problems hold different measurements. A criterion compares models "
            "of the same data only, so the ranking across them means nothing."
        )
    subspaces = _interpret(path, tables, groups, list(petabs.values()))
    problem = _merge(path, subspaces, groups, list(petabs.values()), faults)
    columns = {subspace.name: subspace.options for subspace in subspaces}
    details = replace(problem.details, select={"subspaces": columns, "metaparameters": groups})
    return replace(problem, details=details, settings=read_settings(path, fields, problem, faults))


def _measured(petab: Petab) -> tuple[tuple[float, float], ...]:
    """Names may differ between models of the same data."""
    rows = petab.files.tables["measurement"]
    return tuple(sorted((float(row["time"]), float(row["measurement"])) for row in rows))


def _read_space_file(
    path: Path,
    groups: dict[str, list[str]],
    petabs: dict[Path, Petab],
    faults: Faults,
    with_priors: bool,
) -> list[dict[str, str]]:
    """The rows of one model space file, each naming its PEtab problem by number."""
    table = read_table(path, faults, [ID], [PETAB, "petab_yaml", *groups])
    clean = []
    for row in table.rows():
        if not row[ID] or not (name := row[PETAB] or row["petab_yaml"]):
            raise InputError(f"{row.place}: give both {ID} and {PETAB}.")
        petab_path = relative(name, path)
        if petab_path.resolve() not in petabs:
            petabs[petab_path.resolve()] = read_petab(petab_path, faults, with_priors)
        petab = petabs[petab_path.resolve()]
        cells = {ID: row[ID], PETAB: f"{list(petabs).index(petab_path.resolve())}/petab.yaml"}
        for column in row:
            if column not in (ID, PETAB, "petab_yaml") and not row.blank(column):
                with faults.collect():
                    spelt = respell(column, [*petab.places, *groups])
                    cells[spelt] = _options(row, column)
                    for parameter in groups.get(spelt, [spelt]):
                        check_known(petab, parameter, row.place, faults)
        clean.append(cells)
    return clean


def _options(row: Row, column: str) -> str:
    options = []
    for part in filter(None, map(str.strip, row[column].split(";"))):
        value = row.number(column, part)
        if part.lower() != ESTIMATE and (value is None or not math.isfinite(value)):
            raise InputError(
                f"{row.place}, column {column}: '{part}' is neither a number nor 'estimate'. "
                "Write options like 0;0.2;estimate."
            )
        options.append(ESTIMATE if value is None else write_number(value))
    return ";".join(options)


def _interpret(
    path: Path,
    tables: list[list[dict[str, str]]],
    groups: dict[str, list[str]],
    petabs: list[Petab],
) -> list[_Subspace]:
    import petab_select

    rows = [row for table in tables for row in table]
    names = [row[ID] for row in rows]
    if twice := [name for index, name in enumerate(names) if name in names[:index]]:
        raise InputError(f"{path}: the subspace '{twice[0]}' is defined twice. Rename one.")
    if any(petab.files.version != 1 for petab in petabs):
        raise InputError(f"{path}: PEtab Select reads PEtab v1 only. Use a boundsel spec for v2.")
    files = {
        f"{i}/{n}": t for i, petab in enumerate(petabs) for n, t in petab.files.texts().items()
    }
    spaces = {f"{i}.tsv": write_rows([row | {ID: f"S{i}"}]) for i, row in enumerate(rows)}
    config = {"criterion": "AIC", "method": "brute_force", "model_space_files": list(spaces)}
    files |= spaces | {"select.yaml": yaml.safe_dump(config | {"metaparameters": groups})}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, text in files.items():
            Path(folder, name).parent.mkdir(exist_ok=True)
            Path(folder, name).write_text(text, encoding="utf-8")
        try:
            read = petab_select.Problem.from_yaml(Path(folder, "select.yaml"))
        except (ValueError, KeyError) as error:
            reason = str(error).replace(folder, "").split("[type=")[0].split("Value error, ")[-1]
            raise InputError(f"{path}: petab-select refuses this problem: {reason}") from None
    return [
        _Subspace(name, int(sub.petab_yaml.parent.name), _plain(sub.parameters))
        for name, sub in zip(names, read.model_space.model_subspaces.values(), strict=True)
    ]


def _plain(parameters: dict[str, list[Any]]) -> dict[str, list[Option]]:
    """pandas does not read every float back exactly, so equal values are made equal again."""
    return {
        name: [v if v == ESTIMATE else float(f"{float(v):.15g}") for v in values]
        for name, values in parameters.items()
    }


def _merge(
    path: Path,
    subspaces: list[_Subspace],
    groups: dict[str, list[str]],
    petabs: list[Petab],
    faults: Faults,
) -> Problem:
    columns = list(dict.fromkeys(name for subspace in subspaces for name in subspace.options))
    check_switch_count(len(columns) or len(petabs) - 1, str(path))
    members = {column: tuple(groups.get(column, [column])) for column in columns}
    if len(everyone := [p for group in members.values() for p in group]) > len(set(everyone)):
        raise InputError(f"{path}: a parameter is set by two columns. Keep it in one.")
    settings = [
        {c: _settings(path, sub, c, members[c], petabs[sub.dataset]) for c in columns}
        for sub in subspaces
    ]
    switches = []
    for column in columns:
        offered = list(dict.fromkeys(option for row in settings for option in row[column]))
        fixed = tuple(option for option in offered if option is not None)
        owner = next(p for p in petabs if members[column][0] in p.parameters)
        unused = tuple(owner.parameters[name].typical for name in members[column])
        check_value_count(len(fixed) or 1, column, str(path))
        switches.append(Switch(column, members[column], fixed or (unused,), None in offered))
    if len(petabs) > 1:
        check_value_count(len(petabs), "the PEtab column", str(path))
        names = ["/".join(s.name for s in subspaces if s.dataset == i) for i in range(len(petabs))]
        picker = Switch.picking("model", names)
        switches.append(
            replace(picker, name="PEtab problem", alternatives=()) if columns else picker
        )
    estimated: list[set[str]] = [set() for _ in petabs]
    for subspace, row in zip(subspaces, settings, strict=True):
        estimated[subspace.dataset] |= {p for c in columns if None in row[c] for p in members[c]}
    problem = ode_problem(problem_name(path), petabs, switches, faults, estimated)
    rows = (_row(problem.space, *pair) for pair in zip(subspaces, settings, strict=True))
    return replace(problem, space=replace(problem.space, rules=(AnyRow(tuple(rows)),)))


def _settings(
    path: Path, subspace: _Subspace, column: str, members: tuple[str, ...], petab: Petab
) -> list[tuple[float, ...] | None]:
    """A row's options for a column, None being 'estimate'. Unset columns follow the PEtab table."""
    if column in subspace.options:
        options = subspace.options[column]
        return [None if isinstance(o, str) else (o,) * len(members) for o in options]
    present = [petab.parameters[name] for name in members if name in petab.parameters]
    if not present:
        return []
    if len(present) < len(members) or len({parameter.estimate for parameter in present}) > 1:
        raise InputError(f"{path}: subspace {subspace.name} leaves {column} open. Give it a value.")
    return [None if present[0].estimate else tuple(parameter.nominal for parameter in present)]


def _row(
    space: Space, subspace: _Subspace, settings: dict[str, list[tuple[float, ...] | None]]
) -> RuleRow:
    permitted, required = space.dataset_bits(subspace.dataset), 0
    for index, options in enumerate(settings.values()):
        switch = space.switches[index]
        for option in options or [switch.fixed[0]]:
            fixed_bit = option and space.fixed_bits[index][switch.fixed.index(option)]
            permitted |= 1 << index if option is None else fixed_bit or 0
        if options and not any(options):
            required |= 1 << index
    return RuleRow(subspace.name, permitted, required)
