"""The superset of a spec's hypotheses, as PEtab problems with plain switches.

The switch of a reaction or of an alternative owns the estimated parameters that nothing else reads.
If some of a reaction's are factors of its rate, off is those at 0. Otherwise the rate gets an
*indicator*: a factor that is 0 or 1 in a model, and anything between in a bounding fit. A parameter
that only some other models have gets a switch that their hypotheses imply. So k counts each
parameter once, and only when it is used.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

from boundsel.errors import Faults, suggest
from boundsel.problem.equations.variants import Variants
from boundsel.problem.petab import trees
from boundsel.problem.petab.draft import Draft, names_in_math
from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.usage import ALWAYS, Condition, Term, minimal, usage
from boundsel.problem.settings import check_switch_count
from boundsel.problem.spec.conditions import Logic
from boundsel.problem.spec.extension import extend
from boundsel.problem.spec.reactions import equation, sides
from boundsel.problem.text.document import Node
from boundsel.space.model_space import Space, Switch
from boundsel.space.rules import Count, Needs, Rule


class Superset:
    """Changes the drafts that it is given."""

    def __init__(
        self,
        variants: Variants,
        placed: list[tuple[Switch, str]],
        fields: dict[str, Node],
        faults: Faults,
    ) -> None:
        self._drafts, self._choices = variants.drafts, variants.choices
        self.switches = [switch for switch, _ in placed]
        self.meanings: dict[str, dict[str, Any]] = {}  # by hypothesis, for reports and export
        names = {c.name: [f"{c.name}={name}" for name in c.alternatives] for c in self._choices}
        self._logic = Logic(names.values())
        self._indicators = {
            indicator: name
            for choice in self._choices
            for indicator, name in zip(choice.indicators, names[choice.name], strict=False)
        }
        apart = [names[choice.name] for choice in self._choices if not choice.indicators]
        self._taken = [Term(picked) for picked in product(*apart)]
        switched = {name: place for switch, place in placed for name in switch.parameters}
        found, *_ = (extend(d, fields, switched, [*self._indicators], faults) for d in self._drafts)
        self._usages = [
            usage(d.model, d.tables, found.reactions, self._indicators) for d in self._drafts
        ]
        self._parameters = {n: p for draft in self._drafts for n, p in draft.parameters.items()}
        self._report_unused(faults)
        later = [Switch(r.name, (r.strength,), ((0.0,),)) for r in found.regulations]
        later += [Switch(fold.name, (fold.name,), ((1.0,),)) for fold in found.folds]
        for switch, place in placed:
            if switch.name in (*found.reactions, *(other.name for other in later)):
                faults.add(
                    f"{place}: '{switch.name}' is also a reaction or a difference. List it once."
                )
        self._needs = {s.name: self._condition(s.parameters) for s in (*self.switches, *later)}
        partial = self._partly_used({p for s in (*self.switches, *later) for p in s.parameters})
        self._share([*partial, *(p for s in (*self.switches, *later) for p in s.parameters)])
        for name, place in found.reactions.items():
            self._add_reaction(name, place, _take(partial, name))
        self.switches += later
        self.meanings |= {regulation.name: regulation.meaning for regulation in found.regulations}
        for fold in found.folds:
            self.meanings[fold.name] = {
                "kind": "difference",
                "parameter": fold.parameter,
                "group": fold.group,
            }
        self._add_choices(partial)
        self.rules = list(self._add_implied(partial))
        check_switch_count(len(self.switches) or 1, next(iter(fields.values())).place)
        reactions = self._drafts[0].model.getListOfReactions() if found.reactions else ()
        self.network = [_edge(reaction) for reaction in reactions]

    def _report_unused(self, faults: Faults) -> None:
        """A name that the spec gives bounds or a value must be read by some model."""
        given = {n: d for d in self._drafts for n in d.stated if n not in d.original.parameters}
        for name, draft in given.items():
            if not any(name in own for own in self._usages):
                known = {*self._parameters, *draft.original.sbml.ids} - {name}
                faults.add(
                    f"{draft.places[name]}: nothing uses '{name}'. Remove it. "
                    + suggest(name, known)
                )

    def _condition(self, names: Iterable[str]) -> Condition:
        """Under which any of these is read."""
        listed = list(names)
        own = [minimal(t for name in listed for t in found.get(name, ())) for found in self._usages]
        return self._logic.across(own, self._taken)

    def _partly_used(self, switched: Collection[str]) -> dict[str, Condition]:
        """The estimated parameters that only some models of a draft have.

        A draft loses those of the spec's that none of its models has.
        """
        partial = {}
        for name, parameter in self._parameters.items():
            if name in switched or name in self._indicators:
                continue
            own = [self._logic.simplified(found.get(name, Condition())) for found in self._usages]
            if parameter.estimate and any(
                condition not in (ALWAYS, Condition()) for condition in own
            ):
                partial[name] = self._condition([name])
                continue
            for draft, condition in zip(self._drafts, own, strict=True):
                if not condition and (name not in draft.original.parameters or self._choices):
                    draft.remove(name)
        return partial

    def _share(self, names: Iterable[str]) -> None:
        """A switch's parameters are in every draft, whether it reads them or not."""
        for name, draft in product(names, self._drafts):
            if name in self._parameters and name not in draft.parameters:
                draft.put(
                    self._parameters[name],
                    next(d.places[name] for d in self._drafts if name in d.places),
                )
                draft.declare(name)

    def _idle(self, names: Iterable[str]) -> tuple[float, ...]:
        """Values for parameters that nothing reads, within their bounds in every draft."""
        values = []
        for name in names:
            own = [draft.parameters[name] for draft in self._drafts]
            low, high = max(p.bounds[0] for p in own), min(p.bounds[1] for p in own)
            values.append(min(max(own[0].typical, low), high))
        return tuple(values)

    def _add_reaction(self, name: str, place: str, own: list[str]) -> None:
        import libsbml

        draft = self._drafts[0]
        law = (reaction := draft.model.getReaction(name)).getKineticLaw()
        if law is None or not law.isSetMath():
            Node(None, place).fail(
                f"the reaction {name} has no rate law. Give it one in the model."
            )
        rate, added = libsbml.formulaToL3String(law.getMath()), []
        off, *others = (_vanishing(other, name, own) for other in self._drafts)
        if off is None or any(other != off for other in others):
            added = off = [draft.fresh(f"{name}_present")]
            for other in self._drafts:
                other.declare(off[0])
                other.put(Parameter(off[0], "lin", 1.0, 1.0, 1.0, True), place)
                law = other.model.getReaction(name).getKineticLaw()
                law.setMath(trees.product(trees.name_node(off[0]), law.getMath()))
        names = (*own, *added)
        fixed = tuple(0.0 if p in off else x for p, x in zip(names, self._idle(names), strict=True))
        self.switches.append(Switch(name, names, (fixed,), indicators=len(added)))
        self.meanings[name] = {
            "kind": "reaction",
            "equation": equation(reaction),
            "rate": rate,
            "factors": off,
        }

    def _add_choices(self, partial: dict[str, Condition]) -> None:
        for choice in self._choices:
            for index, (alternative, text) in enumerate(choice.alternatives.items()):
                name = f"{choice.name}={alternative}"
                self.meanings[name] = {
                    "kind": "alternative",
                    "choice": choice.name,
                    "alternative": alternative,
                    "equations": text,
                }
                if choice.indicators:
                    own = _take(partial, name)
                    names, fixed = (*own, choice.indicators[index]), (*self._idle(own), 0.0)
                    self.switches.append(
                        Switch(name, names, (fixed,), indicators=1, choice=choice.name)
                    )
            if not choice.indicators:
                self.switches.append(Switch.picking(choice.name, list(choice.alternatives)))

    def _add_implied(self, partial: dict[str, Condition]) -> Iterator[Rule]:
        """Also gives the rules that tie each switch to the hypotheses that it depends on."""
        first, conditions = len(self.switches), list(dict.fromkeys(partial.values()))
        for condition in conditions:
            names = tuple(name for name in partial if partial[name] == condition)
            self.switches.append(
                Switch(f"({', '.join(names)})", names, (self._idle(names),), implied_by=-1)
            )
        space = Space(tuple(self.switches), ())

        def masks(sets: Condition) -> list[int]:
            return sorted(sum(space.hypotheses[name] for name in item) for item in sets)

        for name, condition in self._needs.items():
            if condition:
                yield from (
                    Needs(space.hypotheses[name], m) for m in masks(self._logic.clauses(condition))
                )
        for index, condition in enumerate(conditions, first):
            terms = tuple(masks(condition))
            involved = sum(space.hypotheses[name] for name in Term().union(*condition))
            self.switches[index] = replace(self.switches[index], implied_by=involved, terms=terms)
            yield from (Needs(1 << index, mask) for mask in masks(self._logic.clauses(condition)))
            yield from (Needs(term, 1 << index) for term in terms)
        yield from (Count(mask, 1, 1) for mask in space.blended)


def _take(partial: dict[str, Condition], hypothesis: str) -> list[str]:
    """Removes and returns the parameters that this hypothesis alone reads."""
    own = [name for name, condition in partial.items() if condition == {Term([hypothesis])}]
    for name in own:
        del partial[name]
    return own


def _vanishing(draft: Draft, reaction: str, own: list[str]) -> list[str] | None:
    """Those of its own parameters that can serve as a reaction's switch."""
    law = draft.model.getReaction(reaction).getKineticLaw()
    used = names_in_math(law)
    plain = [p for p in own if used.count(p) == 1 and not draft.parameters[p].prior]
    indirect = {n for other in draft.with_math() if other != law for n in names_in_math(other)}
    return _factors(law.getMath(), set(plain) - indirect)


def _edge(reaction: Any) -> dict[str, Any]:
    reactants, products = ([name for _, name in side] for side in sides(reaction))
    edge = {"name": reaction.getId(), "reactants": reactants, "products": products}
    law = reaction.getKineticLaw()
    return edge | {"reversible": bool(law and law.isSetMath() and _subtracts(law.getMath()))}


def _subtracts(node: Any) -> bool:
    """Whether a rate is a difference, or a multiple of one."""
    kind, parts = node.getCharacter() if node.isOperator() else "", trees.children(node)
    if kind == "-":
        return len(parts) == 2 and not parts[0].isNumber()
    return any(map(_subtracts, parts[:1] if kind == "/" else parts if kind == "*" else []))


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
