"""From a superset back to plain PEtab, which any tool reads."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from boundsel.problem.petab import trees
from boundsel.problem.petab.draft import elements_with_math, names_in_math
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.petab_tables import names_in, renamed
from boundsel.problem.petab.sbml import document_of, text_of
from boundsel.problem.petab.usage import usage
from boundsel.problem.text.formula import Call, parse
from boundsel.problem.text.tables import Row, write_number

# AMICI 1.0 renames these in the model, but not in the tables, and then cannot find them.
RESERVED_BY_AMICI = ("h", "k", "p", "t", "w", "x", "y", "NULL")
_NO_ENTITIES = ("Name", "ConditionId", "conditionId", "observableId", "datasetId")


def without_products(files: PetabFiles, values: Mapping[str, float]) -> PetabFiles:
    """A PEtab v1 condition cannot hold a parameter times its folds, so that becomes a parameter.

    It is estimated if a factor is, within the product of their ranges.
    """
    rows = {row["parameterId"]: row for row in files.tables["parameter"]}

    def plain(text: str) -> str:
        formula = parse(text) if text.startswith("(") else None
        if not isinstance(formula, Call) or not set(factors := names_in(text)) <= rows.keys():
            return text
        name = "_times_".join(factors)
        free = [f for f in factors if rows[f]["estimate"] == "1"]
        ends = [
            math.prod(float(rows[f][column]) if f in free else values[f] for f in factors)
            for column in ("lowerBound", "upperBound")
        ]
        low, high, value = map(
            write_number, (*sorted(ends), math.prod(map(values.__getitem__, factors)))
        )
        scale = "log10" if min(ends) > 0 else "lin"
        rows[name] = Row(parameterId=name, parameterScale=scale, lowerBound=low, upperBound=high)
        rows[name].update(nominalValue=value, estimate=str(int(bool(free))))
        return name

    if files.version > 1:
        return files
    conditions = [
        Row({c: cell if c.startswith("condition") else plain(cell) for c, cell in row.items()})
        for row in files.tables["condition"]
    ]
    return files.with_tables(condition=conditions, parameter=list(rows.values()))


def without_absent(
    files: PetabFiles, absent: Collection[str], indicators: Mapping[str, float]
) -> PetabFiles:
    """Without these reactions, and with each indicator's 0 or 1 worked into the formulas."""
    document = document_of(files.sbml)
    model = document.getModel()

    def resolved(node: Any) -> Any:
        parts = trees.children(node)
        if indicator := trees.indicator_of(node, indicators):
            rest = parts[1] if len(parts) == 2 else trees.product(*parts[1:])
            return rest.deepCopy() if indicators[indicator] else trees.number_node(0)
        if node.isOperator() and node.getCharacter() == "+":
            return trees.total([p for p in parts if not p.isNumber() or p.getValue()]).deepCopy()
        return node

    absent = set(absent)
    for element in elements_with_math(model):
        if set(names_in_math(element)) & indicators.keys():
            element.setMath(formula := trees.rebuilt(element.getMath(), resolved))
            if (
                hasattr(element, "getLocalParameter")
                and formula.isNumber()
                and not formula.getValue()
            ):
                absent.add(element.getParentSBMLObject().getId())
    for name in absent:
        model.removeReaction(name)
    for name in indicators:
        model.removeParameter(name)
    for name in usage(model, files.tables).keys() & absent:  # a formula reads its flux
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setConstant(True)
        parameter.setValue(0)
    rows = [row for row in files.tables["parameter"] if row["parameterId"] not in indicators]
    return PetabFiles(files.version, text_of(document), files.tables | {"parameter": rows})


def without_unread(files: PetabFiles, names: Collection[str]) -> PetabFiles:
    """The model loses those of these parameters that it does not read."""
    document = document_of(files.sbml)
    model = document.getModel()
    read = usage(model, files.tables).keys()
    mentioned = {name for element in elements_with_math(model) for name in names_in_math(element)}
    for name in set(names) - read - mentioned:
        model.removeParameter(name)
    return PetabFiles(files.version, text_of(document), files.tables)


def with_nominal_values(files: PetabFiles) -> PetabFiles:
    """The model takes the parameter table's values, so that it simulates alike on its own."""
    document = document_of(files.sbml)
    model = document.getModel()
    aliases = {r["petabEntityId"]: r["modelEntityId"] for r in files.tables.get("mapping", ())}
    for row in files.tables["parameter"]:
        name = aliases.get(row["parameterId"]) or row["parameterId"]
        if row["nominalValue"] and (parameter := model.getParameter(name)) is not None:
            parameter.setValue(float(row["nominalValue"]))
            model.removeInitialAssignment(name)
    return PetabFiles(files.version, text_of(document), files.tables)


def without_unused(files: PetabFiles, names: Collection[str]) -> PetabFiles:
    """Those of these parameters lose their row that neither the model nor a table mentions."""
    document = document_of(files.sbml)
    cells = {
        c
        for kind, rows in files.tables.items()
        if kind != "parameter"
        for r in rows
        for c in r.values()
    }
    unused = set(names) - {name for cell in cells for name in names_in(cell)}
    unused = {name for name in unused if document.getModel().getElementBySId(name) is None}
    return files.with_tables(
        parameter=[r for r in files.tables["parameter"] if r["parameterId"] not in unused]
    )


def without_reserved_names(files: PetabFiles) -> PetabFiles:
    """Each gets an underscore. The parameter table keeps the user's name as `parameterName`."""
    document = document_of(files.sbml)
    model, names = document.getModel(), {}
    taken = {row["parameterId"] for row in files.tables["parameter"]}
    for old in RESERVED_BY_AMICI:
        if (element := model.getElementBySId(old)) is None and old not in taken:
            continue
        new = f"{old}_"
        while new in taken or model.getElementBySId(new) is not None:
            new += "_"
        names[old] = new
        if element is not None:
            element.setName(element.getName() or old)
            element.setId(new)
        for other in model.getListOfAllElements():
            other.renameSIdRefs(old, new)

    def changed(row: Row) -> Row:
        cells = {
            names.get(column, column): cell
            if column.endswith(_NO_ENTITIES)
            else renamed(cell, names)
            for column, cell in row.items()
        }
        own = row["parameterId"]
        return Row(cells | ({"parameterName": own} if own in names else {}))

    tables = {kind: list(map(changed, rows)) for kind, rows in files.tables.items()}
    return PetabFiles(files.version, text_of(document), tables)
