"""What each name of an SBML model stands for, at the start and at any later time.

A table's value comes before an initial assignment, and that before the stated value. Whatever an
event, a rate rule or a reaction can change is a state; everything else is written out in terms of
states and inputs. A state holds what the name means in formulas, except that a species in a
compartment whose size follows a rule holds its amount.
"""

import math
from collections.abc import Callable
from typing import Any

from boundsel.errors import InputError, suggest
from boundsel.ode.model.inputs import Inputs
from boundsel.ode.symbolic import algebraic
from boundsel.ode.symbolic.derivatives import derivatives
from boundsel.ode.symbolic.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    may_be_undefined,
    number,
    rewrite,
    substitute,
    symbol,
    total,
    walk,
)
from boundsel.ode.symbolic.mathematics import TIME_NAME, Lookup, constant, from_mathml
from boundsel.problem.record import OptionalParts


class Quantities:
    def __init__(
        self, model: Any, inputs: Inputs, aliases: dict[str, str], optional: OptionalParts
    ) -> None:
        """`aliases` gives the table's name for a parameter of the model, where they differ."""
        self.model, self._inputs, self._aliases, self._optional = model, inputs, aliases, optional
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self._assigned = {r.getVariable(): r.getMath() for r in rules if r.isAssignment()}
        self._driven = {r.getVariable(): r.getMath() for r in rules if r.isRate()}
        self._constraints = [rule.getMath() for rule in rules if rule.isAlgebraic()]
        given = (a for a in model.getListOfInitialAssignments() if a.isSetMath())
        self._initialised = {a.getSymbol(): a.getMath() for a in given}
        self._functions = {f.getId(): f for f in model.getListOfFunctionDefinitions()}
        self._reactions = {r.getId(): r for r in model.getListOfReactions()}
        self._species = {s.getId(): s for s in model.getListOfSpecies()}
        self._shares: dict[str, list[tuple[Any, Any, Expr]]] = {}
        others = [*model.getListOfCompartments(), *model.getListOfParameters()]
        for reaction in model.getListOfReactions():
            for sign, side in ((-ONE, "Reactants"), (ONE, "Products")):
                for share in getattr(reaction, f"getListOf{side}")():
                    self._shares.setdefault(share.getSpecies(), []).append((reaction, share, sign))
                    others += [share] if share.isSetId() else []
        self._elements = self._species | {element.getId(): element for element in others}
        reacting = {n for n in self._shares if not self._element(n).getBoundaryCondition()}
        self._solved = algebraic.undetermined(model, {*self._assigned, *self._driven, *reacting})
        set_by_events = {
            assignment.getVariable()
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        changing = {*self._species, *self._driven, *set_by_events, *inputs.remembered}
        self.ruled = {*self._assigned, *self._solved}
        self.states = {
            name: symbol("state", name)
            for name in [*self._elements, *sorted(inputs.remembered - self._elements.keys())]
            if name in changing and name not in self.ruled
        }
        self._known: dict[tuple[str, str], Expr | None] = {}

    def value(self, name: str) -> Expr:
        return self._once("value", name, self._value)

    def initial(self, name: str) -> Expr:
        return self._once("initial", name, self._initial)

    def rate(self, name: str) -> Expr:
        """Of what the state holds."""
        return self._once("rate", name, self._rate)

    def math(self, node: Any, lookup: Lookup | None = None) -> Expr:
        def rate_of(name: str) -> Expr:
            rate = self._rate_of(name)
            return self._at_start(rate) if lookup == self.initial else rate

        return self._guarded(from_mathml(node, lookup or self.value, rate_of, self._functions))

    def _guarded(self, formula: Expr) -> Expr:
        """An alternative that is not taken adds 0, even where its formula is undefined."""

        def change(node: Expr) -> Expr:
            first = node
            while first.op in ("*", "if_present"):
                first = first.args[0] if first.op == "*" else first.args[1]
            if node.op != "*" or first not in indicators:
                return node
            if not any(map(may_be_undefined, walk([node]))):
                return node
            return apply("if_present", apply(">", first, ZERO), node)

        indicators = formula.symbols & {symbol("input", n) for n in self._optional.indicators}
        return rewrite([formula], change)[0] if indicators else formula

    def volume(self, name: str) -> str | None:
        """The compartment by which a species' amount is divided in formulas, if any."""
        species = self._species.get(name)
        if species is None or species.getHasOnlySubstanceUnits():
            return None
        compartment = self._element(species.getCompartment())
        flat = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
        return None if flat else str(species.getCompartment())

    def holds_amount(self, name: str) -> bool:
        ruled = self.volume(name) in self.ruled or self.volume(name) in self._driven
        return ruled and name not in self._driven

    def stored(self, name: str, value: Expr, lookup: Lookup) -> Expr:
        """What the state holds when the name has this value."""
        return value * lookup(str(self.volume(name))) if self.holds_amount(name) else value

    def _once(self, what: str, name: str, work: Callable[[str], Expr]) -> Expr:
        if (what, name) not in self._known:
            self._known[what, name] = None
            try:
                self._known[what, name] = work(name)
            except InputError:
                del self._known[what, name]
                raise
        if (found := self._known[what, name]) is None:
            raise InputError(f"{name} is defined in terms of itself. Break the circle.")
        return found

    def _element(self, name: str) -> Any:
        if name not in self._elements:
            raise InputError(
                f"'{name}' is used, but neither the model nor the parameter table gives it a "
                f"value. {suggest(name, self._elements)}"
            )
        return self._elements[name]

    def _value(self, name: str) -> Expr:
        if name == TIME_NAME:
            return TIME
        if name in self._solved:
            return self._solution(name, "value")
        if name in self.states:
            state = self.states[name]
            return state / self.value(str(self.volume(name))) if self.holds_amount(name) else state
        return self._defined(name, self.value) or self._inputs.constant_in_period(
            name, lambda: self._default(name), self.initial
        )

    def _initial(self, name: str) -> Expr:
        if name == TIME_NAME:
            return self._inputs.start_time()
        if name in self._solved:
            return self._solution(name, "initial")
        return self._defined(name, self.initial) or self._inputs.initial(
            name, lambda: self._default(name), self.initial
        )

    def _defined(self, name: str, lookup: Lookup) -> Expr | None:
        """By a rule or a rate law, which hold at all times."""
        if name in self._assigned:
            return self.math(self._assigned[name], lookup)
        if name in self._reactions:
            return self._flux(self._reactions[name], lookup)
        if name not in self._elements and name not in self._inputs.targets:
            own = self._inputs.parameter(name) or constant(name)
            return own or (lookup(TIME_NAME) if name == "time" else None)
        return None

    def _default(self, name: str) -> Expr:
        if found := self._inputs.parameter(self._aliases.get(name, name)):
            return found
        if name in self._initialised:
            return self.math(self._initialised[name], self.initial)
        if name in self._inputs.targets and name not in self._elements:
            return number(math.nan)
        element, volume = self._element(name), self.volume(name)
        if name in self._species:
            if element.isSetInitialAmount():
                amount = number(element.getInitialAmount())
                return amount / self.initial(volume) if volume else amount
            stated = element.isSetInitialConcentration()
            level = number(element.getInitialConcentration() if stated else 0)
            as_amount = element.getHasOnlySubstanceUnits()
            return level * self.initial(element.getCompartment()) if as_amount else level
        if hasattr(element, "getSize"):
            return number(element.getSize() if element.isSetSize() else 1)
        return number(element.getValue() if hasattr(element, "getValue") else _share(element))

    def _flux(self, reaction: Any, lookup: Lookup) -> Expr:
        law = reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            return ZERO
        listed = [*law.getListOfParameters(), *law.getListOfLocalParameters()]
        local = {parameter.getId(): number(parameter.getValue()) for parameter in listed}

        def rate_of(name: str) -> Expr:
            rate = ZERO if name in local else self._rate_of(name)
            return self._at_start(rate) if lookup == self.initial else rate

        flux = from_mathml(
            law.getMath(), lambda name: local.get(name) or lookup(name), rate_of, self._functions
        )
        factors = self._optional.factors.get(reaction.getId(), ())
        if not factors or not any(map(may_be_undefined, walk([flux]))):
            return self._guarded(flux)
        size = total([apply("abs", lookup(name)) for name in factors])
        return apply("if_present", apply(">", size, ZERO), flux)

    def _rate(self, name: str) -> Expr:
        if name in self._driven:
            return self.math(self._driven[name])
        species = self._species.get(name)
        if species is None or species.getBoundaryCondition() or species.getConstant():
            return ZERO
        net: dict[str, Expr] = {}  # a catalyst's shares cancel here, where no flux is rounded
        for reaction, share, sign in self._shares.get(name, ()):
            before = net.get(reaction.getId(), ZERO)
            net[reaction.getId()] = before + sign * self._stoichiometry(share)
        rate = total([share * self.value(flux) for flux, share in net.items()])
        if factor := species.getConversionFactor() or self.model.getConversionFactor():
            rate = rate * self.value(factor)
        volume = self.volume(name)
        if volume is None or rate is ZERO or self.holds_amount(name):
            return rate
        return rate / self.value(volume)

    def _stoichiometry(self, share: Any) -> Expr:
        if share.isSetStoichiometryMath():
            return self.math(share.getStoichiometryMath().getMath())
        return self.value(share.getId()) if share.isSetId() else number(_share(share))

    def _rate_of(self, name: str) -> Expr:
        names = {state: other for other, state in self.states.items()}
        (slopes,) = derivatives([self.value(name)], {*names, TIME})
        return total([s if by is TIME else s * self.rate(names[by]) for by, s in slopes.items()])

    def _at_start(self, expression: Expr) -> Expr:
        values = {
            state: self.stored(name, self.initial(name), self.initial)
            for name, state in self.states.items()
            if state in expression.symbols
        }
        return substitute([expression], values | {TIME: self._inputs.start_time()})[0]

    def _solution(self, name: str, what: str) -> Expr:
        """All algebraic rules are solved together, with symbols standing in meanwhile."""
        unknowns = {other: symbol(algebraic.UNKNOWN, other) for other in self._solved}
        known, lookup = self._known, getattr(self, what)
        self._known = {key: value for key, value in known.items() if value is not None}
        self._known |= {(what, other): unknown for other, unknown in unknowns.items()}
        residuals = [self.math(constraint, lookup) for constraint in self._constraints]
        stated = (self._elements[other] for other in self._solved)
        guesses = [number(_guess(element)) for element in stated]
        self._known = known
        solutions = algebraic.solved(residuals, dict(zip(unknowns.values(), guesses, strict=True)))
        return solutions[unknowns[name]]


def _share(reference: Any) -> float:
    value = reference.getStoichiometry()
    return 1.0 if math.isnan(value) else value / reference.getDenominator()


def _guess(element: Any) -> float:
    getters = ("getValue", "getSize", "getInitialConcentration", "getInitialAmount")
    values = (getattr(element, getter)() for getter in getters if hasattr(element, getter))
    return next((value for value in values if value and math.isfinite(value)), 1.0)
