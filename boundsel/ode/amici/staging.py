"""A system in the form that AMICI reads rightly: an SBML model of rate rules and events.

Every name is a plain numbered one, and nothing is left for AMICI to work out at the start. Inputs
that change between periods get a copy for each, and resets become events. Comparisons are turned
so that a jump at the very start is seen, and a *sentinel* state keeps moving until the last known
jump, so that no steady state is declared before it.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

from boundsel.ode.model.experiments import Experiment
from boundsel.ode.model.inputs import blended
from boundsel.ode.model.plan import Plan, Values
from boundsel.ode.model.system import Event, System, symbols_of
from boundsel.ode.symbolic.derivatives import derivatives
from boundsel.ode.symbolic.expression import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    number,
    rewrite,
    substitute,
    symbol,
    total,
    walk,
)

MOMENT = 1e-10  # by which a strict comparison of the time comes later
TINY = 1e-100
SETTLING = symbol("setting", "pre-equilibration")


class Copy(NamedTuple):
    """Where a staged input comes from. Period 0 is pre-equilibration, even where there is none."""

    original: Expr
    period: int | None = None  # None: it is the same in all
    observable: str | None = None  # for a slot


class Staging:
    def __init__(self, plan: Plan) -> None:
        self._plan, system = plan, _with_counters(plan.system, plan.start_time)
        experiments = plan.experiments
        self._count = max(len(_padded(experiment)) for experiment in experiments)
        self._settles = any(e.periods[0].start == -math.inf for e in experiments)
        self.copies: dict[Expr, Copy] = {}
        readouts = [part for readout in system.readouts.values() for part in readout[:2]]
        inputs = symbols_of([*system.dynamics, *readouts], "input")
        self._by_period = {name: self._copies_of(name) for name in inputs}
        system = self._with_periods(system)
        system = system.with_switching(
            lambda n: _turned(n, system, False), lambda n: _turned(n, system, True)
        )
        if plan.settles:
            system = _with_sentinel(system, plan.patience)
        self.system = system

    def settings(self, experiment: Experiment, settling: bool) -> dict[Expr, float]:
        """The values of the symbols that say which periods an experiment has."""
        periods = _padded(experiment)
        values = {SETTLING: float(settling)}
        for k in range(1, self._count):
            reset = k < len(periods) and periods[k] > 0 and not settling
            start = experiment.periods[periods[min(k, len(periods) - 1)]].start
            values |= {_start(k): start if not settling or k == 1 else -1.0, _used(k): float(reset)}
        return values

    def value(self, copy: Copy, experiment: Experiment, measurement: Any = None) -> Values:
        periods = _padded(experiment)
        period = periods[min(copy.period or 0, len(periods) - 1)]
        return self._plan.values([copy.original], experiment, period, measurement)

    def _copies_of(self, name: Expr) -> list[Expr]:
        varies = any(
            len({self._plan.values([name], e, k) for k in range(len(e.periods))}) > 1
            for e in self._plan.experiments
        )
        own = {symbol("input", f"{name}#{k}"): Copy(name, k) for k in range(self._count)}
        self.copies |= own if varies else {name: Copy(name)}
        return list(own) if varies else [name] * self._count

    def _settled(self, before: Expr, after: Expr) -> Expr:
        mixed = SETTLING * before + (ONE - SETTLING) * after
        return mixed if self._settles and before is not after else after

    def _current(self, roots: list[Expr]) -> list[Expr]:
        """With each input as it is at the time. AMICI takes no choice within a comparison."""
        inputs = [{n: c[k] for n, c in self._by_period.items()} for k in range(self._count)]
        inputs[1] = {name: self._settled(*copies[:2]) for name, copies in self._by_period.items()}

        def change(node: Expr) -> Expr:
            if node.op not in (">", ">="):
                return node
            result, *later = (substitute([node], own)[0] for own in inputs[1:])
            for k, test in enumerate(later, 2):
                begun = apply(">=", TIME, _start(k))
                either = apply(
                    "or", apply("and", begun, test), apply("and", apply("not", begun), result)
                )
                result = result if test is result else either
            return result

        now = inputs[1].copy()
        for k, own in enumerate(inputs[2:], 2):
            now = {
                name: apply("if", apply(">=", TIME, _start(k)), own[name], now[name])
                for name in now
            }
        return substitute(rewrite(rewrite(roots, blended), change), now)

    def _with_periods(self, system: System) -> System:
        first = {name: self._settled(*copies[:2]) for name, copies in self._by_period.items()}
        events = []
        for k in range(1, self._count):
            resets = substitute(
                rewrite(system.resets, blended), {n: c[k] for n, c in self._by_period.items()}
            )
            updates = {x: new for x, new in zip(system.states, resets, strict=True) if new is not x}
            due = apply("and", apply(">=", _used(k), number(0.5)), apply(">=", TIME, _start(k)))
            events += (
                [Event(due, number(1e9), {}, updates, initially_true=False)] if updates else []
            )
        for event in system.events:
            parts = [
                event.trigger,
                event.priority,
                *substitute([*event.updates.values()], event.values),
            ]
            trigger, priority, *values = self._current(parts)
            updates = dict(zip(event.updates, values, strict=True))
            events.append(
                event._replace(trigger=trigger, priority=priority, values={}, updates=updates)
            )
        readouts = {}
        for name, readout in system.readouts.items():
            slots = {s: symbol("input", f"{s}#{name}") for s in symbols_of(readout[:2], "slot")}
            self.copies |= {own: Copy(slot, observable=name) for slot, own in slots.items()}
            value, noise = _with_safe_powers(
                self._current(rewrite(substitute(readout[:2], slots), _with_safe_divisors))
            )
            readouts[name] = readout._replace(value=value, noise=noise)
        rates = _with_safe_powers(self._current(rewrite(system.rates, _with_safe_divisors)))
        initial = substitute(rewrite(system.initial, blended), first)
        return replace(system, initial=initial, rates=rates, events=events, readouts=readouts)


def _padded(experiment: Experiment) -> list[int]:
    """The index of each staged period among the experiment's own."""
    own = list(range(len(experiment.periods)))
    return own if experiment.periods[0].start == -math.inf else [0, *own]


def _start(period: int) -> Expr:
    return symbol("setting", f"start {period}")


def _used(period: int) -> Expr:
    return symbol("setting", f"reset {period}")


def _with_safe_divisors(node: Expr) -> Expr:
    """The law of an absent reaction may be 0/0, which AMICI must see as 0."""

    def safe(part: Expr) -> Expr:
        return part.args[0] / (part.args[1] + number(TINY)) if part.op == "/" else part

    return rewrite(node.args[1:], safe)[0] if node.op == "if_present" else node


def _with_safe_powers(roots: list[Expr]) -> list[Expr]:
    """The derivative of a Hill term by its exponent holds the logarithm of its base."""

    def safe(node: Expr) -> Expr:
        base, exponent = node.args if node.op == "^" else (ZERO, ZERO)
        if not base.symbols or (exponent.op == "number" and exponent.value.is_integer()):
            return node
        return apply("^", apply("abs", base) + number(TINY), exponent)

    return rewrite(roots, safe)


def _with_counters(system: System, start: Expr) -> System:
    """Each floor of something that moves becomes a state, and its steps become events."""
    counters: dict[Expr, Expr] = {}
    moving = system.moving

    def counter(node: Expr) -> Expr:
        if node.op != "floor" or not node.symbols & moving:
            return node
        return counters.setdefault(node.args[0], symbol("state", f"(floor {len(counters)})"))

    system = system.with_switching(counter, counter)
    initial, events = dict(zip(system.states, system.initial, strict=True)), list(system.events)
    for inside, count in counters.items():
        initial[count] = apply("floor", substitute([inside], initial | {TIME: start})[0])
        whole = apply("floor", inside)
        for trigger, value in (
            (apply(">=", inside, count + ONE), apply("max", whole, count + ONE)),
            (apply(">", count, inside), apply("min", whole, count - ONE)),
        ):
            events.append(Event(trigger, ZERO, {}, {count: value}, initially_true=False))
    added = list(counters.values())
    return replace(
        system,
        states=list(initial),
        initial=list(initial.values()),
        rates=system.rates + [ZERO] * len(added),
        resets=system.resets + added,
        events=events,
    )


def _clock_slope(difference: Expr, moving: frozenset[Expr]) -> Expr | None:
    """Its slope in time, if it is a straight line between events. Its zero is then known."""
    bent = any(
        n.op in ("if", "floor", ">", ">=") and n.symbols & moving for n in walk([difference])
    )
    if difference.symbols & moving != {TIME} or bent:
        return None
    slope = derivatives([difference], {TIME})[0].get(TIME, ZERO)
    return None if slope.symbols & moving else slope


def _turned(node: Expr, system: System, in_trigger: bool) -> Expr:
    """AMICI takes a root of 0 as true, and misses a root that falls from 0 at the start."""
    if node.op not in (">", ">=") or not node.symbols & system.moving:
        return node
    root, strict = node.args[0] - node.args[1], node.op == ">"
    slope = _clock_slope(root, system.moving)
    if slope is None or slope.op != "number":
        return apply(">=", root, number(TINY) if strict else ZERO)
    rising = slope.value > 0
    moment = -substitute([root], {TIME: ZERO})[0] / slope
    if in_trigger and strict == rising:
        moment += number(MOMENT)
    passed = apply(">=", TIME, moment)
    return passed if rising else apply("not", passed)


def _with_sentinel(system: System, patience: float) -> System:
    watched = [*system.rates, *(event.trigger for event in system.events)]
    known = [node for node in walk(watched) if node.op == ">=" and node.args[0] is TIME]
    smooth = any(TIME in node.args and node not in known for node in walk(watched))
    known += [apply(">=", TIME, number(patience))] if smooth or TIME in system.rates else []
    if not known:
        return system
    return replace(
        system,
        states=[*system.states, symbol("state", "(sentinel)")],
        initial=[*system.initial, ZERO],
        rates=[*system.rates, total([apply("if", passed, ZERO, ONE) for passed in known])],
    )
