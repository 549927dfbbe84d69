"""One fitted model on its own: as SBML, as Antimony, and as a few lines for a reader."""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any

from boundsel.problem.petab import trees
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.petab.sbml import document_of, text_of
from boundsel.problem.spec.reactions import equation

MOST_LINES = 60


def sbml(files: PetabFiles) -> str:
    """With the settings of the first measured condition, where those are plain values."""
    document = document_of(files.sbml)
    model, first = document.getModel(), files.tables["measurement"][0]
    values = {row["parameterId"]: row["nominalValue"] for row in files.tables["parameter"]}
    if files.version == 1:
        rows = (
            r
            for r in files.tables["condition"]
            if r["conditionId"] == first["simulationConditionId"]
        )
        changes = dict(next(rows))
    else:
        steps = [
            s for s in files.tables["experiment"] if s["experimentId"] == first["experimentId"]
        ]
        start = min((t for step in steps if (t := float(step["time"])) > -math.inf), default=0)
        applied = {step["conditionId"] for step in steps if float(step["time"]) == start}
        changes = {
            r["targetId"]: r["targetValue"]
            for r in files.tables["condition"]
            if r["conditionId"] in applied
        }
    for name, text in changes.items():
        with suppress(ValueError):
            _assign(model, name, float(values.get(text, text)))
    return text_of(document)


def _assign(model: Any, name: str, value: float) -> None:
    if math.isnan(value):
        return
    if species := model.getSpecies(name):
        amount = species.getHasOnlySubstanceUnits()
        (species.setInitialAmount if amount else species.setInitialConcentration)(value)
    elif compartment := model.getCompartment(name):
        compartment.setSize(value)
    elif parameter := model.getParameter(name):
        parameter.setValue(value)
    model.removeInitialAssignment(name)


def antimony_text(files: PetabFiles) -> str:
    import antimony

    antimony.clearPreviousLoads()
    antimony.loadSBMLString(sbml(files))
    return str(antimony.getAntimonyString(antimony.getMainModuleName()))


def _is_off(law: Any, zeros: Collection[str]) -> bool:
    def vanishes(node: Any) -> bool:
        parts, sign = trees.children(node), node.getCharacter() if node.isOperator() else ""
        factors = parts if sign == "*" else parts[:1] if sign == "/" else []
        name = trees.name_of(node)
        return (name in zeros and not law.getParameter(name)) or any(map(vanishes, factors))

    return bool(law and law.isSetMath() and vanishes(law.getMath()))


def equations(files: PetabFiles) -> list[str]:
    """Its reactions that run, its rules, events and initial formulas, in Antimony's manner."""
    import libsbml

    document = document_of(files.sbml)
    model = document.getModel()

    def text(element: Any) -> str:
        return str(libsbml.formulaToL3String(element.getMath())) if element else "0"

    fixed = (r for r in files.tables["parameter"] if r["estimate"].lower() in ("0", "false"))
    zeros = {row["parameterId"] for row in fixed if float(row["nominalValue"] or "nan") == 0}
    running = (r for r in model.getListOfReactions() if not _is_off(r.getKineticLaw(), zeros))
    lines = [f"{equation(r)}; {text(r.getKineticLaw())}" for r in running]
    for rule in model.getListOfRules():
        left = f"{rule.getVariable()}' =" if rule.isRate() else f"{rule.getVariable()} :="
        lines.append(f"{'0 =' if rule.isAlgebraic() else left} {text(rule)}")
    for event in model.getListOfEvents():
        changes = (f"{a.getVariable()} = {text(a)}" for a in event.getListOfEventAssignments())
        lines.append(f"at {text(event.getTrigger())}: {', '.join(changes)}")
    lines += [f"{a.getSymbol()} = {text(a)}" for a in model.getListOfInitialAssignments()]
    for species in model.getListOfSpecies():
        if species.getInitialConcentration() > 0 and not model.getInitialAssignment(
            species.getId()
        ):
            lines.append(f"{species.getId()} = {species.getInitialConcentration():g}")
    more = len(lines) - MOST_LINES
    return (
        [*lines[:MOST_LINES], f"and {more} more; `boundsel export` has all"] if more > 1 else lines
    )
