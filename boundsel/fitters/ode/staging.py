"""A PEtab problem in the form that AMICI compiles.

Every ID gets a prefix, so none can clash with a name of AMICI, SymPy or C++. Every parameter that
any model varies is marked as estimated, on the linear scale, so that it has sensitivities and can
be set to zero. Bounds, scales and priors are the fitter's business and are left out.
"""

import hashlib
import json
import re
from collections.abc import Sequence

from boundsel.problem.parameters import Parameter
from boundsel.problem.petab_files import PetabFiles
from boundsel.problem.petab_tables import LAYOUTS, rename_in
from boundsel.problem.tables import Row

PREFIX = "bsl_"
_SBML_REFERENCE = re.compile(
    r"(\s(?:id|(?:species|compartment)(?:Type)?|outside|variable|symbol|conversionFactor|comp:idRef)"
    r"""\s*=\s*["'])(?=\w)"""
)
_ID_COLUMNS = re.compile(r"(?!model|dataset|replicate)\w+Id|modelEntityId")
_FORMULA_COLUMNS = re.compile(r"\w+(Formula|Placeholders)|(observable|noise)Parameters|targetValue")


def stage(files: PetabFiles, parameters: Sequence[Parameter], varied: Sequence[str]) -> PetabFiles:
    known = frozenset(p.name for p in parameters) | set(re.findall(r'\sid="(\w+)"', files.sbml))
    tables = {
        kind: [_stage_row(kind, row, files.version, known) for row in rows]
        for kind, rows in files.tables.items()
    }
    no, yes = ("0", "1") if files.version == 1 else ("false", "true")
    tables["parameter"] = [
        Row(
            {"parameterId": PREFIX + parameter.name}
            | ({"parameterScale": "lin"} if files.version == 1 else {}),
            lowerBound="-1e300",
            upperBound="1e300",
            nominalValue=repr(parameter.typical),
            estimate=yes if parameter.name in varied else no,
        )
        for parameter in parameters
    ]
    return PetabFiles(files.version, _stage_sbml(files.sbml), tables)


def _stage_row(kind: str, row: Row, version: int, known: frozenset[str]) -> Row:
    layout, staged = LAYOUTS[version][kind], Row()
    for column, cell in row.items():
        if column not in layout.required + layout.optional:
            if kind == "condition" and version == 1:
                staged[PREFIX + column] = rename_in(cell, PREFIX, known)
        elif _ID_COLUMNS.fullmatch(column):
            staged[column] = cell and PREFIX + cell
        elif _FORMULA_COLUMNS.fullmatch(column):
            staged[column] = rename_in(cell, PREFIX, known)
        elif not column.endswith(("Name", "Id")):
            staged[column] = cell
    return staged


def _stage_sbml(sbml: str) -> str:
    def rename(tag: re.Match[str]) -> str:
        return tag[0] if "unitDefinition" in tag[1] else _SBML_REFERENCE.sub(rf"\1{PREFIX}", tag[0])

    sbml = re.sub(r"""<([\w:]+)\s(?:"[^"]*"|'[^']*'|[^>"'])*>""", rename, sbml)
    return re.sub(r"(<(?:\w+:)?ci\b[^>]*>\s*)(?=\w)", rf"\1{PREFIX}", sbml)


def unstaged(text: str) -> str:
    """A library's message with the user's own names."""
    return text.replace(PREFIX, "")


def has_steady_state(files: PetabFiles) -> bool:
    rows = [*files.tables["measurement"], *files.tables.get("experiment", [])]
    return any("inf" in row["time"] or row["preequilibrationConditionId"] for row in rows)


def structure_digest(files: PetabFiles, salt: str) -> str:
    """A hash of all that the compiled model depends on: not of times, data or nominal values."""
    unused = ("time", "measurement")
    designs = {
        json.dumps({k: v for k, v in row.items() if k not in unused}, sort_keys=True)
        for row in files.tables["measurement"]
    }
    estimated = [(row["parameterId"], row["estimate"]) for row in files.tables["parameter"]]
    tables = files.tables | {"measurement": sorted(designs), "parameter": estimated}
    return digest(salt, files.version, files.sbml, tables, has_steady_state(files))


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]
