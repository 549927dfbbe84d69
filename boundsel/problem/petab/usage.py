"""Which names a problem reads: always, or only through one of its candidate reactions."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

from boundsel.problem.petab.draft import names_in_math
from boundsel.problem.petab.petab_tables import names_in
from boundsel.problem.text.tables import Row


def usage(
    model: Any, tables: dict[str, list[Row]], candidates: Collection[str]
) -> tuple[set[str], dict[str, set[str]]]:
    """Through rules, initial assignments and conditions too."""
    reads: dict[str, set[str]] = defaultdict(set)
    roots = {species.getId() for species in model.getListOfSpecies()}
    roots |= {compartment.getId() for compartment in model.getListOfCompartments()}
    roots |= {item.getConversionFactor() for item in (model, *model.getListOfSpecies())}
    for rule in model.getListOfRules():
        (roots if rule.isAlgebraic() else reads[rule.getVariable()]).update(names_in_math(rule))
    for assignment in model.getListOfInitialAssignments():
        reads[assignment.getSymbol()].update(names_in_math(assignment))
    for event in model.getListOfEvents():
        for assignment in event.getListOfEventAssignments():
            parts = (assignment, event.getTrigger(), event.getPriority())
            reads[assignment.getVariable()].update(n for part in parts for n in names_in_math(part))
    for row in tables["condition"]:
        for target, text in (
            [(row["targetId"], row["targetValue"])] if "targetId" in row else row.items()
        ):
            reads[target].update(names_in(text))
    for row in tables.get("mapping", ()):
        reads[row["petabEntityId"]].add(row["modelEntityId"])
        reads[row["modelEntityId"]].add(row["petabEntityId"])
    texts = {row[c] for row in tables["observable"] for c in ("observableFormula", "noiseFormula")}
    texts |= {
        row[c] for row in tables["measurement"] for c in ("observableParameters", "noiseParameters")
    }
    roots.update(name for text in texts for name in names_in(text))
    own = {}
    for reaction in model.getListOfReactions():
        shares = (*reaction.getListOfReactants(), *reaction.getListOfProducts())
        names = {*names_in_math(reaction.getKineticLaw()), *(share.getId() for share in shares)}
        names.update(n for share in shares for n in names_in_math(share.getStoichiometryMath()))
        if reaction.getId() in candidates:
            own[reaction.getId()] = names
        else:
            roots |= names

    def closure(names: Iterable[str]) -> set[str]:
        found, waiting = set[str](), list(names)
        while waiting:
            if (name := waiting.pop()) and name not in found:
                found.add(name)
                waiting += reads.get(name, ())
        return found

    always = closure(roots)
    return always, {name: closure(own[name]) - always for name in candidates}
