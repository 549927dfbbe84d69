"""A PEtab problem, v1 or v2, read from the user's files into one clean table of each kind."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from boundsel.errors import Faults, InputError, listing
from boundsel.problem.petab.parameters import Parameter, prior_columns, read_parameter
from boundsel.problem.petab.petab_tables import LAYOUTS, check_references, clean_row
from boundsel.problem.petab.sbml import Sbml, read_sbml
from boundsel.problem.text.decoding import NUMBER
from boundsel.problem.text.document import Node, read_document
from boundsel.problem.text.tables import Row, read_rows, read_table, write_rows

_FILE_KEYS = [f"{kind}_files" for kind in (*LAYOUTS[2], "visualization", "model")]
_PLOT_COLUMNS = ("plotName", "datasetId", "xValues", "yValues", "xLabel", "yLabel", "legendEntry")
_NUMBER_COLUMNS = ("time", "measurement", "lowerBound", "upperBound", "nominalValue")
_TOP_KEYS = {
    1: ["format_version", "parameter_file", "problems", "extensions"],
    2: ["format_version", "id", "extensions", *_FILE_KEYS],
}


@dataclass(frozen=True)
class PetabFiles:
    version: int
    sbml: str
    tables: dict[str, list[Row]]

    def texts(self) -> dict[str, str]:
        """The files of a valid PEtab problem, by name."""
        tables = {kind: rows for kind, rows in self.tables.items() if rows}
        names = {f"{kind}_files": [f"{kind}s.tsv"] for kind in tables}
        config: dict[str, object]
        if self.version == 1:
            config = {"format_version": 1, "parameter_file": names.pop("parameter_files")[0]}
            config["problems"] = [names | {"sbml_files": ["model.xml"]}]
        else:
            model = {"model": {"language": "sbml", "location": "model.xml"}}
            names.pop("visualization_files", None)  # no part of version 2
            config = {"format_version": "2.0.0", "model_files": model, **names}
        texts = {f"{kind}s.tsv": write_rows(rows) for kind, rows in tables.items()}
        return texts | {"model.xml": self.sbml, "petab.yaml": yaml.safe_dump(config)}

    @classmethod
    def from_texts(cls, texts: dict[str, str], folder: str) -> "PetabFiles":
        version = int(str(yaml.safe_load(texts[f"{folder}/petab.yaml"])["format_version"])[0])
        kinds = [*LAYOUTS[version], "visualization"]
        tables = {k: read_rows(texts.get(f"{folder}/{k}s.tsv", "")) for k in kinds}
        return cls(version, texts[f"{folder}/model.xml"], tables)

    def with_tables(self, **tables: list[Row]) -> "PetabFiles":
        return PetabFiles(self.version, self.sbml, self.tables | tables)


@dataclass(frozen=True)
class Petab:
    """A problem as read: its clean files, and what the loaders need to know about it."""

    path: Path
    files: PetabFiles
    parameters: dict[str, Parameter]
    places: dict[str, str]
    sbml: Sbml
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of conditions, in the data


def is_petab(document: Node) -> bool:
    keys = set(map(str.lower, document.value)) if isinstance(document.value, dict) else set()
    return bool(keys & {"problems", "parameter_file", "parameter_files", "model_files"})


def read_petab(path: Path, faults: Faults, with_priors: bool = True) -> Petab:
    """Faults in single rows are collected; one that leaves a whole file unread is raised."""
    version, sbml_path, paths = _read_config(path, faults)
    fatal, sbml = Faults(), Sbml("", frozenset(), {}, frozenset())
    with fatal.collect():
        sbml = read_sbml(sbml_path, faults)
    ids = sbml.ids
    tables: dict[str, list[Row]] = {}
    for kind, layout in LAYOUTS[version].items():
        tables[kind] = []
        for table_path in paths[kind]:
            with fatal.collect():
                known = [*layout.optional, *(ids if kind == "condition" and version == 1 else ())]
                table = read_table(table_path, faults, layout.required, known)
                layout.check_columns(table, fatal)
                tables[kind] += _refusing_units(table.rows())
    blank = [row for row in tables["measurement"] if row.blank("measurement")]
    if blank:
        faults.warn(
            f"{blank[0].place}: an empty measurement is left out and does not count as data"
            + (f", and so are {len(blank) - 1} more." if len(blank) > 1 else ".")
        )
        tables["measurement"] = [r for r in tables["measurement"] if not r.blank("measurement")]
    parameters, places = {}, {}
    for row in tables["parameter"]:
        places[row["parameterId"]] = row.place
        with faults.collect():
            parameters[row["parameterId"]] = read_parameter(row, version, with_priors)
        if (name := row["parameterId"]) not in parameters or parameters[name].prior is None:
            for column in prior_columns(version):
                row.pop(column, None)
    for kind, rows in tables.items():
        for row in rows:
            with faults.collect():
                clean_row(kind, row, version)
    fatal.raise_any()
    for kind in ("measurement", "observable", "parameter"):
        if not tables[kind]:
            fix = f"Add rows to {listing(paths[kind])}" if paths[kind] else f"List a {kind} file"
            raise InputError(f"{path}: the problem has no {kind}s. {fix}.")
    check_references(tables, version, ids, faults)
    _check_meaningful(tables["parameter"], sbml, faults)
    tables["visualization"] = []
    for table_path in paths["visualization"]:
        try:
            tables["visualization"] += read_table(
                table_path, faults, ["plotId"], _PLOT_COLUMNS
            ).rows()
        except InputError as error:
            faults.warn(f"{error} The report's plots do without this table.")
    return Petab(path, PetabFiles(version, sbml.text, tables), parameters, places, sbml)


def _refusing_units(rows: list[Row]) -> list[Row]:
    """A first row with words where the next has numbers holds units, unless it is one slip."""

    def numeric(cell: str) -> bool:
        return bool(NUMBER.fullmatch(cell.replace(",", ".")))

    first, second = (*rows, Row(), Row())[:2]
    words = [
        c for c in second if numeric(second[c]) and not first.blank(c) and not numeric(first[c])
    ]
    words = [column for column in words if first[column].lower().lstrip("+-") != "inf"]
    identifier = next((cell for column, cell in first.items() if column.endswith("Id")), "")
    always = [column for column in words if column in _NUMBER_COLUMNS]
    if len(always) > 1 or (words and (not identifier.isidentifier() or first[words[0]][0] == "[")):
        raise InputError(
            f"{first.place}: this looks like a row of units ('{first[words[0]]}' in column "
            f"{words[0]}). PEtab has no such row: delete it, so that data follow the header."
        )
    return rows


def _read_config(path: Path, faults: Faults) -> tuple[int, Path, dict[str, list[Path]]]:
    document = read_document(path, faults)
    if not is_petab(document):
        raise InputError(f"{path}: not a PEtab problem. Give the YAML file that lists its tables.")
    top = {key.lower(): node for key, node in document.mapping("a PEtab problem").items()}
    stated = top["format_version"].text("format_version") if "format_version" in top else ""
    if not re.fullmatch(r"[12](\.\d+)*", stated):
        raise InputError(f"{path}: format_version is '{stated}'; PEtab 1 and 2.0.0 are supported.")
    version = int(stated[0])
    fields = document.fields("a PEtab problem", _TOP_KEYS[version], faults)
    if "extensions" in fields and fields["extensions"].value:
        names = listing(fields["extensions"].mapping("extensions"))
        fields["extensions"].fail(f"PEtab extensions ({names}) are not supported. Remove them.")
    if version == 1:
        problems = fields.get("problems", Node(None, str(path))).items()
        if len(problems) != 1:
            raise InputError(f"{path}: {len(problems)} entries under 'problems'; give exactly one.")
        keys = ["sbml_files", *(f"{k}_files" for k in (*LAYOUTS[1], "visualization"))]
        fields |= problems[0].fields("the problem", keys, faults)
        fields["parameter_files"] = fields.get("parameter_file", Node(None, ""))
        models = fields.get("sbml_files", Node(None, "")).items()
    else:
        listed = fields.get("model_files", Node({}, "")).mapping("model_files").values()
        models = [_model_location(node, faults) for node in listed]
    if len(models) != 1:
        raise InputError(f"{path}: {len(models)} model files; AMICI simulates exactly one.")
    paths = {
        kind: [n.path("a file", path) for n in fields.get(f"{kind}_files", Node(None, "")).items()]
        for kind in (*LAYOUTS[version], "visualization")
    }
    return version, models[0].path("the model file", path), paths


def _model_location(node: Node, faults: Faults) -> Node:
    fields = node.fields("a model file", ["language", "location"], faults)
    language = fields["language"].text("language") if "language" in fields else "sbml"
    if language.lower() != "sbml":
        node.fail(f"the model language '{language}' is not supported. Convert the model to SBML.")
    return fields.get("location", Node(None, node.place))


def _check_meaningful(parameters: list[Row], sbml: Sbml, faults: Faults) -> None:
    """A table's value can take the place of an initial assignment, but not of a rule."""
    for row in parameters:
        if (name := row["parameterId"]) in sbml.ruled:
            faults.add(f"{row.place}: {ruled_fault(name)}")


def ruled_fault(name: str) -> str:
    return (
        f"'{name}' is the target of an assignment rule, which sets it at all times, so it can be "
        "neither estimated nor fixed. Use a parameter of the rule's formula, or remove the rule."
    )


def local_fault(name: str, reaction: str) -> str:
    return (
        f"'{name}' is a local parameter of the reaction {reaction}, which no PEtab table can "
        "reach. Make it a global parameter of the model, and give it a row in the parameter table."
    )


def check_parameters(petab: Petab, switched: dict[str, bool], faults: Faults) -> None:
    """`switched` says of each parameter of a switch whether any model estimates it."""
    for name, parameter in petab.parameters.items():
        what = f"{petab.places[name]}: the {'switch' if name in switched else 'parameter'} {name}"
        if switched.get(name, parameter.estimate):
            if fault := parameter.bounds_fault():
                faults.add(f"{what} {fault}.")
        elif name not in switched and not math.isfinite(parameter.nominal):
            faults.add(f"{what} is not estimated and has no nominalValue. Give it one.")
