"""The spec's `reactions`: candidates that the model lacks, in Antimony's syntax, and its own."""

import re
from typing import Any

from boundsel.errors import Faults, InputError, suggest
from boundsel.problem.equations.variants import unbounded
from boundsel.problem.petab.draft import Draft, names_in_math
from boundsel.problem.text.document import Node
from boundsel.problem.text.formula import parse

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*", re.A)
_BUILT_IN = ("time", "pi", "exponentiale", "true", "false")
_SIDE = r"\s*(?:(?:\d+\.?\d*\s*)?\$?[A-Za-z_]\w*\s*(?:\+\s*(?=[\w$])|(?=[-=;])))*"
_REACTION = re.compile(rf"{_SIDE}[-=]>{_SIDE};[^;:\n\"#]+", re.A)
EXAMPLE = "'A + 2 B -> C; k * A * B^2'"


def read_reactions(node: Node, draft: Draft, faults: Faults) -> dict[str, str]:
    """Adds the new ones to the model. Returns each candidate's place in the spec."""
    if isinstance(node.value, list):
        node.fail(f"give each reaction a name, one a line: name: {EXAMPLE}.")
    places = {}
    for name, entry in node.mapping("reactions").items():
        with faults.collect():
            if entry.value is not None:
                _add(name, entry, draft)
            elif draft.model.getReaction(name) is None:
                own = [reaction.getId() for reaction in draft.model.getListOfReactions()]
                entry.fail(
                    f"the model has no reaction '{name}'. {suggest(name, own)} "
                    f"A new one needs an equation: {EXAMPLE}."
                )
            places[name] = entry.place
    return places


def sides(reaction: Any) -> tuple[list[tuple[float, str]], ...]:
    listed = (reaction.getListOfReactants(), reaction.getListOfProducts())
    return tuple([(s.getStoichiometry(), s.getSpecies()) for s in side] for side in listed)


def equation(reaction: Any) -> str:
    def side(shares: list[tuple[float, str]]) -> str:
        return " + ".join(f"{n:g} {name}" if n == n != 1 else name for n, name in shares)

    return " -> ".join(map(side, sides(reaction))).strip()


def _add(name: str, entry: Node, draft: Draft) -> None:
    text, model = entry.text(f"the reaction {name}").rstrip("; "), draft.model
    if not (name.isidentifier() and name.isascii()):
        entry.fail(f"'{name}' is no ID. Use letters, digits and underscores, with no digit first.")
    if draft.taken(name):
        own = (
            "To doubt the model's reaction, leave its equation out. "
            if model.getReaction(name)
            else ""
        )
        entry.fail(f"the problem already uses the name '{name}'. {own}Else choose another name.")
    if not _REACTION.fullmatch(text):
        entry.fail(f"'{text[:80]}' is not one reaction with its rate. Write it like {EXAMPLE}.")
    scheme, _, rate = text.partition(";")
    _check_names(entry, draft, re.sub(r"(?<![\w.])([\d.]+)", r"\1 ", scheme), rate)
    reaction = model.createReaction()
    reaction.setId(name)
    reaction.setReversible("->" in scheme and "-" in rate)
    reaction.setFast(False)
    document, names = _parsed(entry, draft, text)
    parsed = document.getModel().getReaction(0)
    for create, shares in zip(
        (reaction.createReactant, reaction.createProduct), sides(parsed), strict=True
    ):
        for number, species in shares:
            if not document.getModel().getSpecies(species).getBoundaryCondition():
                share = create()
                share.setSpecies(names[species])
                share.setStoichiometry(number)
                share.setConstant(True)
    math = parsed.getKineticLaw().getMath().deepCopy()
    for alias, original in names.items():
        math.renameSIdRefs(alias, original)
    reaction.createKineticLaw().setMath(math)
    for used in dict.fromkeys(names_in_math(reaction.getKineticLaw())):
        if model.getSpecies(used) is None:
            draft.declare(used)
        elif not (reaction.getReactant(used) or reaction.getProduct(used)):
            reaction.createModifier().setSpecies(used)


def _check_names(entry: Node, draft: Draft, scheme: str, rate: str) -> None:
    species = [item.getId() for item in draft.model.getListOfSpecies()]
    for name in _NAME.findall(scheme):
        if name not in species:
            entry.fail(f"the model has no species '{name}'. {suggest(name, species)}")
        fixed = draft.model.getSpecies(name).getBoundaryCondition() or f"${name}" in scheme
        if not fixed and (draft.model.getRule(name) or draft.model.getSpecies(name).getConstant()):
            entry.fail(
                f"no reaction can change {name}: a rule sets it, or it is constant. Write ${name}."
            )
    try:
        parse(rate)
    except InputError as error:
        entry.fail(f"the rate '{rate.strip()[:60]}' {error}")
    known = {*draft.original.sbml.ids, *draft.parameters}
    for match in _NAME.finditer(rate):
        if match[0] not in (*known, *_BUILT_IN) and not rate[match.end() :].lstrip().startswith(
            "("
        ):
            if draft.estimates_unknown_names:
                draft.put(unbounded(match[0]), entry.place)
                continue
            entry.fail(
                f"the rate uses '{match[0]}', which neither the model nor the parameter table has. "
                f"Declare it under 'parameters:', as {match[0]}: {{bounds: [1e-3, 100]}}. "
                + suggest(match[0], known).partition("Choose from")[0]
            )


def _parsed(entry: Node, draft: Draft, text: str) -> tuple[Any, dict[str, str]]:
    """Names go in under aliases, since Antimony reserves many words that SBML does not."""
    import antimony
    import libsbml

    functions = {f.getId(): f.getNumArguments() for f in draft.model.getListOfFunctionDefinitions()}
    known = [*sorted(draft.original.sbml.ids), *draft.parameters, *functions]
    aliases = {name: f"name_{index}_" for index, name in enumerate(known)}
    lines = [
        f"function {aliases[name]}({', '.join(f'x{i}' for i in range(count))})\n0\nend"
        for name, count in functions.items()
    ]
    spaced = re.sub(r"(?<![\w.])([\d.]+)(?=[A-Za-z_][^;]*;)", r"\1 ", text)
    lines.append("candidate: " + _NAME.sub(lambda m: aliases.get(m[0], m[0]), spaced))
    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString("\n".join(lines)) < 0:
        reason = " ".join(antimony.getLastError().split()).rpartition("line ")[2].partition(": ")[2]
        reason = re.sub(r"name_(\d+)_", lambda match: known[int(match[1])], reason)
        entry.fail(f"Antimony cannot read '{text[:80]}': {reason[:200]} Write it like {EXAMPLE}.")
    document = libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))
    return document, {alias: name for name, alias in aliases.items()}
