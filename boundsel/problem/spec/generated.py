"""The spec's `conversions` and `regulations`: many hypotheses from a few names."""

from dataclasses import replace
from itertools import permutations, product
from typing import Any, NamedTuple

from boundsel.errors import Faults, choose, suggest
from boundsel.problem.equations.variants import unbounded
from boundsel.problem.petab import trees
from boundsel.problem.petab.draft import Draft, read_range
from boundsel.problem.petab.parameters import natural_scale
from boundsel.problem.settings import check_switch_count
from boundsel.problem.text.document import Node

KINDS = ("inhibits", "activates")


class Regulation(NamedTuple):
    name: str
    strength: str  # its parameter
    meaning: dict[str, Any]


def read_conversions(node: Node, draft: Draft, faults: Faults) -> dict[str, Node]:
    """As entries of `reactions`. Their rate constants are added to the draft."""
    fields = node.fields("conversions", ("between", "bounds"), faults)
    species = [item.getId() for item in draft.model.getListOfSpecies()]
    names = _names(fields.get("between", Node(None, node.place)), "species", species)
    if len(names) < 2:
        node.fail("conversions need two species or more: {between: [A, B, C]}.")
    check_switch_count(len(names) * (len(names) - 1), node.place)
    reactions = {}
    for source, target in permutations(names, 2):
        _add_parameter(rate := f"k_{source}_to_{target}", fields, node, draft)
        text = f"{source} -> {target}; {rate} * {source}"
        reactions[f"{source}_to_{target}"] = Node(text, node.place)
    return reactions


def read_regulations(
    node: Node, draft: Draft, indicators: list[str], faults: Faults
) -> list[Regulation]:
    """Multiplies each reaction's rate by its factors."""
    fields = node.fields("regulations", ("of", "by", "kinds", "bounds"), faults)
    if not fields.get("of", Node(None, "")).items() or not fields.get("by", Node(None, "")).items():
        node.fail("regulations need reactions and regulators: {of: [make_A], by: [B, C]}.")
    model = draft.model
    named = [r.getId() for r in model.getListOfReactions() if not r.getId().startswith("_J")]
    quantities = [e.getId() for e in (*model.getListOfSpecies(), *model.getListOfParameters())]
    reactions = _names(fields["of"], "reaction", named, " Name a reaction like 'make_A: -> A; k'.")
    listed = fields["kinds"].items() if "kinds" in fields else []
    kinds = [choose(item.text("a kind"), KINDS, f"{item.place}: the kind") for item in listed]
    triples = [
        *product(
            reactions, _names(fields["by"], "species", quantities), dict.fromkeys(kinds or KINDS)
        )
    ]
    check_switch_count(len(triples), node.place)
    found = []
    for reaction, regulator, kind in triples:
        name = f"{regulator}_{kind}_{reaction}"
        _add_parameter(strength := f"s_{name}", fields, node, draft)
        draft.declare(strength)
        _regulate(model.getReaction(reaction), regulator, strength, kind, indicators)
        if model.getSpecies(regulator) and not model.getReaction(reaction).getModifier(regulator):
            model.getReaction(reaction).createModifier().setSpecies(regulator)
        meaning = {
            "kind": "regulation",
            "regulator": regulator,
            "effect": kind,
            "reaction": reaction,
        }
        found.append(Regulation(name, strength, meaning))
    return found


def _regulate(
    reaction: Any, regulator: str, strength: str, kind: str, indicators: list[str]
) -> None:
    """The indicator of an alternative stays in front."""
    law = reaction.getKineticLaw()
    indicator = trees.indicator_of(law.getMath(), indicators)
    rate = trees.product(*trees.children(law.getMath())[1:]) if indicator else law.getMath()
    effect = trees.product(trees.name_node(strength), trees.name_node(regulator))
    factor = trees.total([trees.number_node(1), effect])
    rate = trees.operation("/" if kind == "inhibits" else "*", rate, factor)
    law.setMath(trees.product(trees.name_node(indicator), rate) if indicator else rate)


def _names(node: Node, what: str, known: list[str], hint: str = "") -> list[str]:
    names = []
    for item in node.items():
        if (name := item.text(f"a {what}")) not in known:
            item.fail(f"the model has no {what} '{name}'. {suggest(name, known)}{hint}")
        names.append(name)
    return list(dict.fromkeys(names))


def _add_parameter(name: str, fields: dict[str, Node], node: Node, draft: Draft) -> None:
    """Unless the spec's `parameters` have given it."""
    if name in draft.original.sbml.ids:
        node.fail(f"the model already uses the name '{name}'. Rename it there.")
    parameter = unbounded(name)
    if "bounds" in fields:
        low, high = read_range(fields["bounds"], "the bounds")
        parameter = replace(parameter, low=low, high=high, scale=natural_scale(low, high))
    if name not in draft.parameters:
        draft.put(parameter, node.place)
