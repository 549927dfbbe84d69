"""A model and its observables as plain equations: all that a simulator needs to know.

Symbols are of the kinds `state`, `input` (constant within a period), `slot` (a placeholder of an
observable), `held` (a value that an event has worked out and not yet assigned) and `time`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from boundsel.ode.symbolic.expression import TIME, ZERO, Expr, kinds, rewrite, walk

BASES = {"lin": 0.0, "log": 1.0, "log10": math.log(10)}  # of each scale's logarithm, as ln(base)
SAME_TIME = 1e-12  # times that differ by this share are one moment, however they were computed


class Event(NamedTuple):
    trigger: Expr
    priority: Expr
    values: dict[Expr, Expr]  # by held symbol
    updates: dict[Expr, Expr]  # by state, in terms of those
    initially_true: bool = True
    persistent: bool = True
    values_from_trigger_time: bool = False

    @property
    def formulas(self) -> list[Expr]:
        return [self.trigger, self.priority, *self.values.values(), *self.updates.values()]


class Readout(NamedTuple):
    value: Expr
    noise: Expr
    transformation: str
    laplace: bool


@dataclass(frozen=True)
class System:
    states: list[Expr]
    initial: list[Expr]
    rates: list[Expr]
    resets: list[Expr]  # each state's value after the start of a later period
    events: list[Event]
    readouts: dict[str, Readout]
    restarts_triggers: bool  # after pre-equilibration, those that read the time start afresh

    @property
    def dynamics(self) -> list[Expr]:
        """Every expression that can move a state."""
        in_events = (formula for event in self.events for formula in event.formulas)
        return [*self.initial, *self.rates, *self.resets, *in_events]

    @property
    def moving(self) -> frozenset[Expr]:
        """What changes between events."""
        pairs = zip(self.states, self.rates, strict=True)
        return frozenset([TIME, *(state for state, rate in pairs if rate is not ZERO)])

    def with_switching(
        self, in_rates: Callable[[Expr], Expr], in_triggers: Callable[[Expr], Expr]
    ) -> "System":
        """Rewritten, node by node, in the two places where a solver must notice a jump."""
        triggers = rewrite([event.trigger for event in self.events], in_triggers)
        events = [e._replace(trigger=t) for e, t in zip(self.events, triggers, strict=True)]
        return replace(self, rates=rewrite(self.rates, in_rates), events=events)


def symbols_of(expressions: Sequence[Expr], *wanted: str) -> list[Expr]:
    """In the order in which they are met, which does not depend on the process."""
    return [node for node in walk(expressions) if node.op == "symbol" and node.value[0] in wanted]


def depends_on_time(expressions: Sequence[Expr]) -> bool:
    return any("time" in kinds(expression) for expression in expressions)
