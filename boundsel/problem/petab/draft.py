"""A PEtab problem that is being extended in memory. The user's files are never touched."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from boundsel.errors import Faults, InputError, choose, suggest
from boundsel.problem.petab.parameters import SCALES, Parameter, natural_scale
from boundsel.problem.petab.petab_files import Petab, PetabFiles, local_fault, ruled_fault
from boundsel.problem.petab.sbml import document_of, outline, text_of
from boundsel.problem.text.document import Node
from boundsel.problem.text.tables import Row, write_number


class Draft:
    def __init__(self, petab: Petab) -> None:
        self.original, self.version = petab, petab.files.version
        self._document = document_of(petab.files.sbml)
        self.model = self._document.getModel()
        self.tables = {
            kind: [Row(row) for row in rows] for kind, rows in petab.files.tables.items()
        }
        self.parameters, self.places = dict(petab.parameters), dict(petab.places)
        self.stated: set[str] = set()  # the names under the spec's `parameters`
        self.default_bounds: set[str] = set()  # those whose bounds the user left out
        self.aliases: dict[str, str] = {}  # the blended value that stands for a name
        self.estimates_unknown_names = False  # as in a spec with its own equations

    def finished(self) -> Petab:
        sbml = outline(text_of(self._document))
        files = PetabFiles(self.version, sbml.text, self.tables)
        return Petab(
            self.original.path, files, self.parameters, self.places, sbml, self.original.labels
        )

    def taken(self, name: str) -> bool:
        listed = (
            row[f"{kind}Id"] for kind in ("observable", "condition") for row in self.tables[kind]
        )
        return (
            name in self.parameters
            or self.model.getElementBySId(name) is not None
            or name in listed
        )

    def fresh(self, name: str) -> str:
        """A name for something that the user never has to write."""
        while self.taken(name):
            name += "_"
        return name

    def declare(self, name: str, value: float = 1.0) -> None:
        """As a constant of the model, unless the model has it."""
        if self.model.getElementBySId(name) is None:
            parameter = self.model.createParameter()
            parameter.setId(name)
            parameter.setConstant(True)
            parameter.setValue(value)

    def put(self, parameter: Parameter, place: str) -> None:
        """Add a row to the parameter table, or change one."""
        self.parameters[parameter.name], self.places[parameter.name] = parameter, place
        rows = self.tables["parameter"]
        if not (row := next((r for r in rows if r["parameterId"] == parameter.name), None)):
            rows.append(row := Row(parameterId=parameter.name))
        numbers = map(write_number, (parameter.low, parameter.high, parameter.nominal))
        row.update(zip(("lowerBound", "upperBound", "nominalValue"), numbers, strict=True))
        if self.version == 1:
            row.update(parameterScale=parameter.scale, estimate=str(int(parameter.estimate)))
        else:
            row.update(estimate=str(parameter.estimate).lower())

    def remove(self, name: str) -> None:
        """From the parameter table."""
        self.parameters.pop(name, None)
        self.default_bounds.discard(name)
        self.tables["parameter"] = [r for r in self.tables["parameter"] if r["parameterId"] != name]

    def with_math(self) -> Iterator[Any]:
        return elements_with_math(self.model)


def elements_with_math(model: Any) -> Iterator[Any]:
    """Every element of the model that holds a formula, but for function definitions."""
    elements = [*model.getListOfRules(), *model.getListOfInitialAssignments()]
    elements += [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
    for event in model.getListOfEvents():
        elements += [event.getTrigger(), event.getPriority(), *event.getListOfEventAssignments()]
    return (element for element in elements if element is not None and element.isSetMath())


def names_in_math(element: Any) -> list[str]:
    """With repeats, and without a rate law's own parameters."""
    import libsbml

    def names(node: Any) -> list[str]:
        own = [node.getName()] if node.getType() == libsbml.AST_NAME else []
        return own + [n for i in range(node.getNumChildren()) for n in names(node.getChild(i))]

    if element is None or not element.isSetMath():
        return []
    local = hasattr(element, "getLocalParameter")
    found = names(element.getMath())
    return [
        n
        for n in found
        if not (local and (element.getLocalParameter(n) or element.getParameter(n)))
    ]


def read_parameters(node: Node, draft: Draft, faults: Faults) -> None:
    """The spec's `parameters`: new rows of the parameter table, and changes to its own."""
    for name, entry in node.mapping("parameters").items():
        with faults.collect():
            _check_name(name, entry, draft)
            draft.put(_read_parameter(name, entry, draft, faults), entry.place)
            draft.stated.add(name)


def _check_name(name: str, entry: Node, draft: Draft) -> None:
    sbml = draft.original.sbml
    if not (name.isidentifier() and name.isascii()):
        entry.fail(f"'{name}' is no ID. Use letters, digits and underscores, with no digit first.")
    if name in sbml.ruled:
        entry.fail(ruled_fault(name))
    if name in sbml.local and name not in sbml.ids:
        entry.fail(local_fault(name, sbml.local[name]))
    if (
        name not in draft.parameters
        and draft.taken(name)
        and draft.model.getParameter(name) is None
    ):
        entry.fail(
            f"the problem already uses the name '{name}' for something else. Choose another."
        )
    if any(name in (*row, row["targetId"]) for row in draft.tables["condition"]):
        entry.fail(
            f"the condition table sets '{name}', so it cannot have one value. Change it there."
        )


def _read_parameter(name: str, entry: Node, draft: Draft, faults: Faults) -> Parameter:
    old = draft.parameters.get(name)
    parameter = old or Parameter(name, "lin", math.nan, math.nan, math.nan, False)
    if isinstance(entry.value, str):
        return replace(parameter, nominal=entry.number(name), estimate=False, scale="lin")
    fields = entry.fields(
        f"the parameter {name}", ("bounds", "nominal", "value", "scale", "estimate"), faults
    )
    if "value" in fields and "bounds" in fields:
        entry.fail(f"{name} has a value and bounds. To start the fits there, call it 'nominal'.")
    if "value" in fields:
        value = fields["value"].number(f"the value of {name}")
        return replace(parameter, nominal=value, estimate=False, scale="lin")
    if "bounds" in fields:
        draft.default_bounds.discard(name)
        if not old and draft.estimates_unknown_names and (own := draft.model.getParameter(name)):
            parameter = replace(parameter, nominal=own.getValue())
        low, high = read_range(fields["bounds"], f"the bounds of {name}")
        keeps = old and old.estimate and (low > 0 or old.scale == "lin")
        scale = parameter.scale if keeps else natural_scale(low, high)
        parameter = replace(parameter, low=low, high=high, scale=scale, estimate=True)
    if "nominal" in fields:
        parameter = replace(
            parameter, nominal=fields["nominal"].number(f"the nominal value of {name}")
        )
    if "scale" in fields:
        scale = choose(
            fields["scale"].text("the scale"), SCALES, f"{fields['scale'].place}: the scale"
        )
        parameter = replace(parameter, scale=scale)
    if "estimate" in fields:
        parameter = replace(parameter, estimate=fields["estimate"].flag("estimate"))
    if not old and not fields.keys() & {"bounds", "nominal"}:
        raise InputError(
            f"{entry.place}: '{name}' is not in the parameter table, so it needs 'bounds: [low, "
            f"high]', or a value. {suggest(name, draft.parameters)}"
        )
    return parameter


def read_range(node: Node, what: str) -> tuple[float, float]:
    if len(node.items()) != 2:
        node.fail(f"{what} must be two numbers: [low, high].")
    low, high = (item.number(what) for item in node.items())
    if low >= high:
        node.fail(f"{what}, [{low:g}, {high:g}], must have the lower end first. Correct the order.")
    return low, high
