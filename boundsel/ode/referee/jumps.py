"""Rewrites an SBML model so that libRoadRunner can get across its jumps.

A comparison or a rounding of the time alone becomes a *held* parameter, which the referee sets at
each jump. Any other comparison in a rate gets a thin *layer* in which both branches blend, so that
a state can slide along its limit. With a layer of 0 the model is unchanged.
"""

import math
from collections.abc import Iterator
from typing import Any

import libsbml

from boundsel.ode.referee.timeline import (
    CLOCK,
    FUNCTIONS,
    RELATIONS,
    ROUNDINGS,
    Inputs,
    Term,
    parts_of,
    relation,
)

OWN = "referee__"
LAYER, LAYER_FLOOR, MOMENT = f"{OWN}layer", f"{OWN}layer_floor", f"{OWN}moment"
_OPERATORS = {"+": "plus", "-": "minus", "*": "times", "/": "divide", "^": "power"}
_CONSTANTS = {libsbml.AST_CONSTANT_PI: math.pi, libsbml.AST_CONSTANT_E: math.e}  # libSBML rounds
# No `piecewise`: libRoadRunner stops at each flip of one, and would never get past a limit.
_WIDTH = f"({LAYER} * (abs(a__) + abs(b__)) + {LAYER_FLOOR} + 1e-200)"
_ABOVE = f"max(min((a__ - b__) / {_WIDTH}, 1), 0)"
_FINITE = "max(min({}, 1e300), -1e300)"  # of NaN too, which a branch that is not taken may be
_BLEND = f"c__ * {_FINITE.format('a__')} + (1 - c__) * {_FINITE.format('b__')}"
_JUMPING = (*RELATIONS, *ROUNDINGS, "rem", "quotient")


def add_parameter(model: Any, name: str, rule: Any = None) -> None:
    parameter = model.createParameter()
    parameter.setId(name)
    parameter.setConstant(False)
    parameter.setValue(0)
    if rule is not None:
        assignment = model.createAssignmentRule()
        assignment.setVariable(name)
        assignment.setMath(rule)


def formula(text: str, *arguments: Any) -> Any:
    """With the arguments in place of a__, b__ and c__."""
    tree = libsbml.parseL3Formula(text)
    for name, argument in zip(("a__", "b__", "c__"), arguments, strict=False):
        tree.replaceArgument(name, argument)
    return tree


class Causes:
    """Which quantities of a model each one reads."""

    def __init__(self, model: Any) -> None:
        self._reads: dict[str, set[str]] = {}
        self.moving = {rule.getVariable() for rule in model.getListOfRules() if rule.isRate()}
        for rule in model.getListOfRules():
            self._note(rule.getVariable(), rule)
        for species in model.getListOfSpecies():
            self._reads.setdefault(species.getId(), set()).add(species.getCompartment())
        for reaction in model.getListOfReactions():
            self._note(reaction.getId(), reaction.getKineticLaw())
            for share in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if not model.getSpecies(name := share.getSpecies()).getBoundaryCondition():
                    self._reads[name] |= {reaction.getId(), share.getId()}
                    self.moving.add(name)
        for event in model.getListOfEvents():
            for assignment in event.getListOfEventAssignments():
                self._note(assignment.getVariable(), assignment, event.getTrigger())

    def upstream(self, names: Any) -> set[str]:
        found, waiting = set[str](), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self._reads.get(name, ())
        return found

    def _note(self, name: str, *elements: Any) -> None:
        trees = (element.getMath() for element in elements if element and element.isSetMath())
        read = (
            n.getName() for tree in trees for n in _nodes(tree) if n.getType() == libsbml.AST_NAME
        )
        self._reads.setdefault(name, set()).update(read)


class Jumps:
    """Changes the model that it is given."""

    def __init__(self, model: Any, causes: Causes) -> None:
        self._model, self._causes = model, causes
        self.held: dict[Term, str] = {}
        self.of_states = False  # some jump is left to libRoadRunner
        self.state_triggers: list[bool] = []  # by event: whether it reads a state that moves
        self._terms: list[Term] = []
        laws = [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
        rates = [e for e in (*laws, *model.getListOfRules()) if e and e.isSetMath()]
        events = [
            e for e in model.getListOfEvents() if e.getTrigger() and e.getTrigger().isSetMath()
        ]
        self._rules = {r.getVariable(): self._expanded(r) for r in rates if _is_assignment(r)}
        self._local: dict[str, float] = {}
        self._unforeseen: set[str] = set()  # what an event changes whose time depends on a state
        for _ in events:
            for event in events:
                if self._term(self._expanded(event.getTrigger())) is None:
                    self._unforeseen |= {a.getVariable() for a in event.getListOfEventAssignments()}
        for event in events:
            trigger = self._expanded(event.getTrigger())
            event.getTrigger().setMath(self._holding(trigger))
            self.state_triggers.append(self._term(trigger) is None)
            if not self.state_triggers[-1]:
                for assignment in event.getListOfEventAssignments():
                    if assignment.isSetMath():
                        assignment.setMath(_at_the_moment(assignment.getMath()))
        for element in rates:
            listed = element.getListOfParameters() if hasattr(element, "getParameter") else ()
            self._local = {parameter.getId(): parameter.getValue() for parameter in listed}
            element.setMath(_layered(self._holding(self._expanded(element))))
        for name in (*self.held.values(), LAYER, LAYER_FLOOR, MOMENT):
            add_parameter(model, name)
        self.inputs = Inputs(self._terms)

    def _expanded(self, element: Any) -> Any:
        tree = element.getMath().deepCopy()
        libsbml.SBMLTransforms.replaceFD(tree, self._model.getListOfFunctionDefinitions())
        return tree

    def _holding(self, node: Any, outermost: bool = True) -> Any:
        term, kind = self._term(node), _kind(node)
        timed = term is not None and CLOCK in parts_of([term])
        if term is not None and not timed:
            return node.deepCopy()
        if term is not None:
            if outermost:
                self._terms.append(term)
            if kind in RELATIONS:
                tests = term[1:] if term[0] == "and" else [term]
                return formula(" && ".join(f"{self._held(test)} > 0.5" for test in tests))
            if kind == "rem":
                whole = self._held(term[2][2])
                parts = [self._holding(child, False) for child in _children(node)]
                return formula(f"a__ - b__ * {whole}", *parts)
            if kind in _JUMPING:
                return formula(self._held(term))
        self.of_states |= kind in _JUMPING
        return _rebuilt(node, [self._holding(child, term is None) for child in _children(node)])

    def _held(self, term: Term) -> str:
        return self.held.setdefault(term, f"{OWN}held_{len(self.held)}")

    def _term(self, node: Any) -> Term | None:
        """None unless it is known between the jumps that the time alone causes."""
        if node.getType() == libsbml.AST_NAME_TIME:
            return CLOCK
        if node.getType() in _CONSTANTS:
            return ("number", _CONSTANTS[node.getType()])
        if node.isNumber() or node.isConstant():
            return ("number", node.getValue())
        if node.getType() == libsbml.AST_NAME:
            return self._named(node.getName())
        kind, parts = _kind(node), []
        for child in _children(node):
            if (part := self._term(child)) is None:
                return None
            parts.append(part)
        if kind in RELATIONS:
            return relation(kind, parts) if len(parts) > 1 else None
        if kind in ("rem", "quotient"):
            whole = ("truncate", ("divide", *parts))
            return whole if kind == "quotient" else ("minus", parts[0], ("times", parts[1], whole))
        return (kind, *parts) if kind in FUNCTIONS else None

    def _named(self, name: str) -> Term | None:
        if name in self._local:
            return ("number", self._local[name])
        if name in self._rules:
            local, self._local = self._local, {}
            term, self._local = self._term(self._rules[name]), local
            return term if term is None or CLOCK in parts_of([term]) else ("name", name)
        if name in self._causes.moving | self._unforeseen or self._model.getReaction(name):
            return None
        species = self._model.getSpecies(name)
        volume = self._named(species.getCompartment()) if species else ("name", name)
        return ("name", name) if volume and volume[0] == "name" else None


def _is_assignment(element: Any) -> bool:
    return bool(element.getTypeCode() == libsbml.SBML_ASSIGNMENT_RULE)


def _kind(node: Any) -> str:
    return str(_OPERATORS[node.getCharacter()] if node.isOperator() else node.getName())


def _children(node: Any) -> list[Any]:
    return [node.getChild(index) for index in range(node.getNumChildren())]


def _nodes(node: Any) -> Iterator[Any]:
    yield node
    for child in _children(node):
        yield from _nodes(child)


def _rebuilt(node: Any, children: list[Any]) -> Any:
    copy = node.deepCopy()
    for index, child in enumerate(children):
        copy.replaceChild(index, child.deepCopy(), True)
    return copy


def _at_the_moment(node: Any) -> Any:
    """libRoadRunner fires an event an instant late, which a stored time must not show."""
    if node.getType() == libsbml.AST_NAME_TIME:
        return formula(MOMENT)
    return _rebuilt(node, [_at_the_moment(child) for child in _children(node)])


def _compares(node: Any) -> bool:
    """Whether a comparison is left in it that is not held."""
    return any(
        _kind(n) in RELATIONS and not str(n.getChild(0).getName()).startswith(OWN)
        for n in _nodes(node)
        if n.getNumChildren()
    )


def _layered(node: Any) -> Any:
    """A formula whose value is a number."""
    if not _compares(node):
        return node.deepCopy()
    if node.isRelational() or node.isLogical():
        return _truth(node)
    parts = _children(node)
    if not node.isPiecewise() or len(parts) % 2 == 0:
        conditions = range(1, len(parts), 2) if node.isPiecewise() else ()
        return _rebuilt(node, [p if i in conditions else _layered(p) for i, p in enumerate(parts)])
    result = _layered(parts[-1])
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        result = formula(_BLEND, _layered(value), result, _truth(condition))
    return result


def _truth(node: Any) -> Any:
    """A condition as a number from 0 to 1."""
    kind, parts = _kind(node), _children(node)
    if _compares(node) and len(parts) == 2 and kind in ("gt", "lt", "geq", "leq"):
        above = formula(_ABOVE, *(parts if kind in ("gt", "leq") else parts[::-1]))
        return above if kind in ("gt", "lt") else formula("1 - a__", above)
    if kind == "not":
        return formula("1 - a__", _truth(parts[0]))
    if kind in ("and", "or") and parts:
        result = _truth(parts[0])
        for part in parts[1:]:
            text = "a__ * b__" if kind == "and" else "1 - (1 - a__) * (1 - b__)"
            result = formula(text, result, _truth(part))
        return result
    return formula("piecewise(1, a__, 0)", node)
