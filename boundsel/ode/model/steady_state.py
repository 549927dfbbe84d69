"""What the structure says of a steady state: which states matter, and which sums are conserved."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import NamedTuple

from boundsel.ode.model.plan import Plan, Stage
from boundsel.ode.symbolic.expression import ONE, Expr, number, substitute, walk

Polynomial = dict[tuple[int, ...], Fraction]  # a monomial lists its factors by number
MOST_TERMS = 400  # a longer product is not multiplied out


class Law(NamedTuple):
    """A sum of states that never changes. It makes the equation of one of them redundant."""

    row: int
    weights: list[float]


def awaited_states(plan: Plan) -> list[list[int]]:
    """By stage: the states whose steady state some measurement depends on."""
    system = plan.system
    causes = {x: set(rate.symbols) for x, rate in zip(system.states, system.rates, strict=True)}
    for event in system.events:
        for state, update in event.updates.items():
            formulas = [event.trigger, event.priority, update, *event.values.values()]
            causes[state].update(*(formula.symbols for formula in formulas))

    def upstream(symbols: Iterable[Expr]) -> set[Expr]:
        found, waiting = set[Expr](), list(symbols)
        while waiting:
            if (state := waiting.pop()) in causes and state not in found:
                found.add(state)
                waiting += causes[state]
        return found

    read, at_the_end = ([set[Expr]() for _ in plan.stages] for _ in range(2))
    for cell in plan.cells:
        readout = system.readouts[cell.observable]
        (at_the_end if cell.time == math.inf else read)[cell.stage].update(
            readout.value.symbols, readout.noise.symbols
        )
    for index, stage in reversed(list(enumerate(plan.stages))):
        if stage.parent >= 0:
            resets = dict(zip(system.states, _fixed(plan, stage, system.resets), strict=True))
            for state in upstream(read[index] | at_the_end[index]):
                at_the_end[stage.parent] |= resets[state].symbols
    awaited = [upstream(symbols) for symbols in at_the_end]
    return [[i for i, state in enumerate(system.states) if state in own] for own in awaited]


def conservation_laws(plan: Plan, stage: Stage, awaited: Collection[int]) -> list[Law]:
    """Those that hold for all parameters, in exact arithmetic. Other states count as constant."""
    rates = _expanded(_fixed(plan, stage, plan.system.rates))
    pivots: list[tuple[tuple[int, ...], Polynomial, Polynomial]] = []
    laws = []
    for row, rate in enumerate(rates):
        rest = rate if row in awaited else {}
        weights: Polynomial = {(row,): Fraction(1)}
        for monomial, other, other_weights in pivots:
            if monomial in rest:
                factor = -rest[monomial] / other[monomial]
                rest, weights = _sum(rest, other, factor), _sum(weights, other_weights, factor)
        if rest:
            pivots.append((next(iter(rest)), rest, weights))
        else:
            laws.append(Law(row, [float(weights.get((i,), 0)) for i in range(len(rates))]))
    return laws


def _fixed(plan: Plan, stage: Stage, formulas: list[Expr]) -> list[Expr]:
    given = zip(plan.inputs, *stage.inputs, strict=True)
    return substitute(formulas, {name: number(x) for name, x, source in given if source < 0})


def _expanded(roots: list[Expr]) -> list[Polynomial]:
    """Whatever is neither a sum nor a product is a factor of its own."""
    factors: dict[Expr, int] = {}
    known: dict[Expr, Polynomial] = {}

    def factor(node: Expr) -> Polynomial:
        return {(factors.setdefault(node, len(factors)),): Fraction(1)}

    for node in walk(roots):
        parts = [known[arg] for arg in node.args]
        if node.op == "number" and math.isfinite(node.value):
            known[node] = {(): Fraction(node.value)} if node.value else {}
        elif node.op in ("+", "-"):
            known[node] = _sum(parts[0], parts[1], Fraction(1 if node.op == "+" else -1))
        elif node.op == "*" and len(parts[0]) * len(parts[1]) <= MOST_TERMS:
            known[node] = _product(*parts)
        elif node.op == "/":
            constant = parts[1].keys() == {()}
            inverse: Polynomial = {(): 1 / parts[1][()]} if constant else factor(ONE / node.args[1])
            known[node] = _product(parts[0], inverse)
        else:
            known[node] = factor(node)
    return [known[root] for root in roots]


def _sum(a: Polynomial, b: Polynomial, factor: Fraction) -> Polynomial:
    terms = a | {monomial: a.get(monomial, 0) + factor * x for monomial, x in b.items()}
    return {monomial: x for monomial, x in terms.items() if x}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    terms = defaultdict[tuple[int, ...], Fraction](Fraction)
    for first, x in a.items():
        for second, y in b.items():
            terms[tuple(sorted(first + second))] += x * y
    return {monomial: x for monomial, x in terms.items() if x}
