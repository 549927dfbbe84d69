"""The superset of a spec's hypotheses, as a PEtab problem with plain switches.

A reaction's switch owns the estimated parameters that nothing else reads. If some of them are
factors of its rate, off is those at 0. Otherwise the rate gets an *indicator*: a factor that is 0
or 1 in a model, and anything between in a bounding fit. A parameter that several candidates share,
and nothing else reads, gets a switch that they imply, so that k counts it once, and only when used.
"""

from collections.abc import Collection
from typing import Any

from boundsel.errors import Faults, suggest
from boundsel.problem.petab.draft import Draft, names_in_math, read_parameters
from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.petab_files import Petab
from boundsel.problem.petab.usage import usage
from boundsel.problem.spec.differences import read_differences
from boundsel.problem.spec.reactions import equation, read_reactions, sides
from boundsel.problem.spec.switches import check_switch_count
from boundsel.problem.text.document import Node
from boundsel.space.model_space import Switch
from boundsel.space.rules import Implies, Needs, Rule


class Superset:
    def __init__(self, petab: Petab, placed: list[tuple[Switch, str]]) -> None:
        self._petab, self._placed = petab, placed
        self.switches = [switch for switch, _ in placed]
        self.rules: list[Rule] = []
        self.meanings: dict[str, dict[str, Any]] = {}  # by switch, for reports and export
        self.network: list[dict[str, Any]] = []

    def build(self, fields: dict[str, Node], faults: Faults) -> Petab:
        draft = self._draft = Draft(self._petab)
        if "parameters" in fields:
            read_parameters(fields["parameters"], draft, faults)
        reactions = (
            read_reactions(fields["reactions"], draft, faults) if "reactions" in fields else {}
        )
        faults.raise_any()
        folds = (
            read_differences(fields["differences"], draft, faults)
            if "differences" in fields
            else []
        )
        for switch, place in self._placed:
            if switch.name in (*reactions, *(fold.name for fold in folds)):
                faults.add(
                    f"{place}: '{switch.name}' is also a reaction or a difference. List it once."
                )
        always, reads = usage(draft.model, draft.tables, reactions)
        for name in (
            draft.parameters.keys() - self._petab.parameters.keys() - always.union(*reads.values())
        ):
            known = {*self._petab.parameters, *self._petab.sbml.ids} - {name}
            faults.add(
                f"{draft.places[name]}: nothing uses '{name}'. Remove it. {suggest(name, known)}"
            )
        first = len(self.switches)
        users = {
            name: sum(
                1 << first + i for i, reaction in enumerate(reactions) if name in reads[reaction]
            )
            for name in draft.parameters
        }
        switched = {
            *(fold.name for fold in folds),
            *(p for s in self.switches for p in s.parameters),
        }
        owned = {
            n: u
            for n, u in users.items()
            if u and n not in switched and draft.parameters[n].estimate
        }
        for index, (name, place) in enumerate(reactions.items(), first):
            self._add_reaction(name, place, [p for p, mask in owned.items() if mask == 1 << index])
        for fold in folds:
            self.switches.append(Switch(fold.name, (fold.name,), ((1.0,),)))
            self.meanings[fold.name] = {
                "kind": "difference",
                "parameter": fold.parameter,
                "group": fold.group,
            }
        for index, switch in enumerate(self.switches):
            masks = [users.get(name, 0) for name in switch.parameters]
            if switch.name not in reactions and masks and all(masks):
                self.rules.append(Needs(1 << index, _union(masks)))
        for mask in dict.fromkeys(mask for mask in owned.values() if mask.bit_count() > 1):
            self._add_shared([name for name in owned if owned[name] == mask], mask)
        check_switch_count(len(self.switches), next(iter(fields.values())).place)
        self.network = [_edge(r) for r in draft.model.getListOfReactions()] if reactions else []
        return draft.finished()

    def _idle(self, name: str) -> float:
        """A value for a parameter that nothing reads."""
        parameter = self._draft.parameters[name]
        return min(max(parameter.typical, parameter.bounds[0]), parameter.bounds[1])

    def _add_reaction(self, name: str, place: str, own: list[str]) -> None:
        import libsbml

        draft = self._draft
        law = (reaction := draft.model.getReaction(name)).getKineticLaw()
        if law is None or not law.isSetMath():
            Node(None, place).fail(
                f"the reaction {name} has no rate law. Give it one in the model."
            )
        used = names_in_math(law)
        plain = [p for p in own if used.count(p) == 1 and not draft.parameters[p].prior]
        indirect = {n for other in draft.with_math() if other != law for n in names_in_math(other)}
        off = _factors(law.getMath(), set(plain) - indirect)
        rate, indicator = libsbml.formulaToL3String(law.getMath()), []
        if off is None:
            indicator = off = [draft.fresh(f"{name}_present")]
            draft.declare(indicator[0])
            draft.put(Parameter(indicator[0], "lin", 1.0, 1.0, 1.0, True), place)
            with_indicator = libsbml.parseL3Formula(f"{indicator[0]} * 1")
            with_indicator.replaceChild(1, law.getMath().deepCopy(), True)
            law.setMath(with_indicator)
        fixed = tuple(0.0 if p in off else self._idle(p) for p in (*own, *indicator))
        self.switches.append(Switch(name, (*own, *indicator), (fixed,), indicators=len(indicator)))
        self.meanings[name] = {"kind": "reaction", "equation": equation(reaction), "rate": rate}
        self.meanings[name]["factors"] = off

    def _add_shared(self, names: list[str], users: int) -> None:
        bit, fixed = 1 << len(self.switches), tuple(map(self._idle, names))
        self.switches.append(
            Switch(f"({', '.join(names)})", tuple(names), (fixed,), implied_by=users)
        )
        self.rules.append(Needs(bit, users))
        self.rules += [Implies(1 << i, bit) for i in range(users.bit_length()) if users >> i & 1]


def _union(masks: list[int]) -> int:
    return masks[0] | _union(masks[1:]) if masks else 0


def _edge(reaction: Any) -> dict[str, Any]:
    reactants, products = ([name for _, name in side] for side in sides(reaction))
    return {"name": reaction.getId(), "reactants": reactants, "products": products}


def _factors(node: Any, allowed: Collection[str]) -> list[str] | None:
    """Names that make a rate vanish when all of them are 0."""
    import libsbml

    kind, children = node.getType(), [node.getChild(i) for i in range(node.getNumChildren())]
    if kind == libsbml.AST_NAME:
        return [node.getName()] if node.getName() in allowed else None
    found = [_factors(child, allowed) for child in children]
    if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS):
        return None if None in found else [name for names in found for name in names or ()]
    if kind == libsbml.AST_DIVIDE:
        return found[0]
    return next(filter(None, found), None) if kind == libsbml.AST_TIMES else None
