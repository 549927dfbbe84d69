"""A staged system as an SBML document, built through libSBML."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import libsbml

from boundsel.errors import Unavailable
from boundsel.ode.amici.staging import SETTLING
from boundsel.ode.model.system import Readout, System, symbols_of
from boundsel.ode.symbolic.expression import LOGICAL, TIME, ZERO, Expr, kinds, rewrite, symbol, walk

_TEMPLATES = {"and": "({} && {})", "or": "({} || {})", "log": "ln({})"}
_TEMPLATES |= {op: f"({{}} {op} {{}})" for op in ("+", "-", "*", "/", "^", ">", ">=")}
_TEMPLATES |= {"if": "piecewise({1}, {0}, {2})", "min": "min({}, {})", "max": "max({}, {})"}
_TEMPLATES |= {"if_present": "{1}"}
_TEMPLATES |= {
    op: f"arc{op[1:]}({{}})" for op in ("asin", "acos", "atan", "asinh", "acosh", "atanh")
}
LONG = 200  # characters; a longer formula that is used twice gets a rule of its own
LONGEST = 200_000


class Written(NamedTuple):
    sbml: str
    names: dict[Expr, str]  # of the inputs and settings
    channels: list[tuple[str, str, str]]  # each observable's formula, noise and distribution


def write(system: System) -> Written:
    return _Writer(system).written


class _Writer:
    def __init__(self, system: System) -> None:
        document = libsbml.SBMLDocument(3, 2)
        self._model = document.createModel()
        self._model.setId("staged")
        readouts = [part for readout in system.readouts.values() for part in readout[:2]]
        given = symbols_of([SETTLING, *system.dynamics, *readouts], "input", "setting")
        names = {name: f"{name.value[0]}_{index}" for index, name in enumerate(given)}
        self._names = names | {x: f"state_{index}" for index, x in enumerate(system.states)}
        for name, identifier in self._names.items():
            self._parameter(identifier, constant=name in names)
        self._names[TIME] = "time"
        formulas = zip(self._texts(system.initial), self._texts(system.rates, True), strict=True)
        for state, (initial, rate) in zip(system.states, formulas, strict=True):
            _set(self._model.createInitialAssignment(), initial).setSymbol(self._names[state])
            _set(self._model.createRateRule(), rate).setVariable(self._names[state])
        ranked = any(event.priority is not ZERO for event in system.events)
        for index, event in enumerate(system.events):
            own = self._model.createEvent()
            own.setId(f"event_{index}")
            own.setUseValuesFromTriggerTime(event.values_from_trigger_time)
            condition, priority, *values = self._texts(
                [event.trigger, event.priority, *event.updates.values()], truths=1
            )
            trigger = _set(own.createTrigger(), condition)
            trigger.setInitialValue(event.initially_true)
            trigger.setPersistent(event.persistent)
            if ranked:
                _set(own.createPriority(), priority)
            for state, value in zip(event.updates, values, strict=True):
                _set(own.createEventAssignment(), value).setVariable(self._names[state])
        channels = [
            self._channel(index, readout) for index, readout in enumerate(system.readouts.values())
        ]
        self.written = Written(libsbml.writeSBMLToString(document), names, channels)

    def _channel(self, index: int, readout: Readout) -> tuple[str, str, str]:
        """AMICI's noise can read the states through its own observable alone."""
        own = symbol("observable", str(index))
        self._names[own] = f"observable_{index}"
        moves = "state" in kinds(readout.value)
        (noise,) = rewrite(
            [readout.noise], lambda node: own if moves and node is readout.value else node
        )
        if "state" in kinds(noise):
            raise Unavailable("a noise formula reads a state otherwise than through its observable")
        scale = "" if readout.transformation == "lin" else f"{readout.transformation}-"
        value = self._rule(self._texts([readout.value], True)[0])
        return value, self._texts([noise])[0], scale + ("laplace" if readout.laplace else "normal")

    def _parameter(self, identifier: str, constant: bool) -> None:
        parameter = self._model.createParameter()
        parameter.setId(identifier)
        parameter.setConstant(constant)
        parameter.setValue(1)

    def _rule(self, text: str) -> str:
        if text.isidentifier() or text.strip("()").replace(".", "").isdigit():
            return text
        self._parameter(identifier := f"rule_{self._model.getNumRules()}", constant=False)
        _set(self._model.createAssignmentRule(), text).setVariable(identifier)
        return identifier

    def _texts(self, roots: Sequence[Expr], rules: bool = False, truths: int = 0) -> list[str]:
        """The first `truths` of the roots are conditions."""
        nodes, texts = walk(roots), self._names.copy()
        uses = Counter(arg for node in nodes for arg in node.args)

        def negation(node: Expr) -> str:
            """AMICI reads no `not` within another condition."""
            if node.op in (">", ">="):
                a, b = (text(arg, False) for arg in node.args)
                return f"({a} {'<=' if node.op == '>' else '<'} {b})"
            if node.op in ("and", "or"):
                return (
                    f"({(' || ' if node.op == 'and' else ' && ').join(map(negation, node.args))})"
                )
            return text(node.args[0], True) if node.op == "not" else f"!{text(node, True)}"

        def text(node: Expr, truth: bool) -> str:
            if truth == (node.op in LOGICAL):
                return texts[node]
            if node.op == "number":
                return "true" if node.value else "false"
            return f"(abs({texts[node]}) > 0)" if truth else f"piecewise(1, {texts[node]}, 0)"

        for node in nodes:
            if node.op == "number":  # AMICI multiplies an unused branch by 0, so it must be finite
                value = 0.0 if math.isnan(node.value) else max(min(node.value, 1e300), -1e300)
                texts[node] = (
                    f"({int(value) if value.is_integer() and abs(value) < 1e9 else value!r})"
                )
            elif node.op == "not":
                texts[node] = negation(node.args[0])
            elif node.args:
                logical = node.op in ("and", "or")
                args = [
                    text(a, logical or (node.op == "if" and not i)) for i, a in enumerate(node.args)
                ]
                texts[node] = _TEMPLATES.get(node.op, f"{node.op}({{}})").format(*args)
                if len(texts[node]) > LONGEST:
                    raise Unavailable("a formula is too long to be written out")
                if rules and uses[node] > 1 and len(texts[node]) > LONG and node.op not in LOGICAL:
                    texts[node] = self._rule(texts[node])
        return [text(root, index < truths) for index, root in enumerate(roots)]


def _set(element: Any, formula: str) -> Any:
    element.setMath(libsbml.parseL3Formula(formula))
    return element
