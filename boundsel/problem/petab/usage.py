"""In which models a name is read: in all, or only with some reactions and alternatives."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from boundsel.problem.petab.draft import names_in_math
from boundsel.problem.petab.petab_tables import names_in
from boundsel.problem.petab.trees import guarded_names
from boundsel.problem.text.tables import Row

Term = frozenset[str]  # hypotheses that all hold
Condition = frozenset[Term]  # one of which must hold
ALWAYS: Condition = frozenset([Term()])
_ROOT = ""


def minimal(sets: Iterable[Term]) -> Condition:
    kept: list[Term] = []
    for item in sorted(set(sets), key=len):
        if not any(other <= item for other in kept):
            kept.append(item)
    return frozenset(kept)


def usage(
    model: Any,
    tables: dict[str, list[Row]],
    candidates: Collection[str] = (),
    indicators: Mapping[str, str] | None = None,
) -> dict[str, Condition]:
    """Through rules, initial assignments and conditions too.

    `candidates` are reactions that may be absent, and `indicators` name the alternatives.
    """
    reads: dict[str, set[tuple[str, Term]]] = defaultdict(set)
    alternatives = indicators or {}

    def note(reader: str, names: Iterable[str], guards: Term = frozenset()) -> None:
        reads[reader].update((name, guards) for name in names if name)

    def note_math(reader: str, element: Any, guards: Term = frozenset()) -> None:
        if visible := set(names_in_math(element)):
            for name, own in guarded_names(element.getMath(), alternatives):
                note(reader, {name} & visible, guards | {alternatives[i] for i in own})

    note(_ROOT, (e.getId() for e in (*model.getListOfSpecies(), *model.getListOfCompartments())))
    note(_ROOT, (item.getConversionFactor() for item in (model, *model.getListOfSpecies())))
    for rule in model.getListOfRules():
        note_math(_ROOT if rule.isAlgebraic() else rule.getVariable(), rule)
    for assignment in model.getListOfInitialAssignments():
        note_math(assignment.getSymbol(), assignment)
    for event in model.getListOfEvents():
        for assignment in event.getListOfEventAssignments():
            for part in (assignment, event.getTrigger(), event.getPriority()):
                note_math(assignment.getVariable(), part)
    for row in tables["condition"]:
        changes = [(row["targetId"], row["targetValue"])] if "targetId" in row else row.items()
        for target, text in changes:
            note(target, names_in(text))
    for row in (row for row in tables.get("mapping", ()) if row["modelEntityId"]):
        note(row["petabEntityId"], [row["modelEntityId"]])
        note(row["modelEntityId"], [row["petabEntityId"]])
    texts = {row[c] for row in tables["observable"] for c in ("observableFormula", "noiseFormula")}
    texts |= {
        r[c] for r in tables["measurement"] for c in ("observableParameters", "noiseParameters")
    }
    note(_ROOT, (name for text in texts for name in names_in(text)))
    for reaction in model.getListOfReactions():
        own = Term([reaction.getId()] if reaction.getId() in candidates else [])
        note_math(_ROOT, reaction.getKineticLaw(), own)
        for share in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            note(_ROOT, [share.getId()], own)
            note_math(_ROOT, share.getStoichiometryMath(), own)
    found, waiting = {_ROOT: ALWAYS}, [_ROOT]
    while waiting:
        for name, guards in reads.get(reader := waiting.pop(), ()):
            known = found.get(name, Condition())
            if (wider := minimal([*known, *(term | guards for term in found[reader])])) != known:
                found[name] = wider
                waiting.append(name)
    return found
