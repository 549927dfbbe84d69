"""Which inputs can move a state in which stage.

A drug's binding constant does nothing where its dose is zero, so it needs no sensitivities there.
The answer holds for all parameter values. Sets of stages are bitmasks.
"""

from collections import defaultdict
from collections.abc import Sequence

from boundsel.ode.model.plan import Plan
from boundsel.ode.symbolic.expression import ZERO, Expr, walk

_ZERO_WITH_FIRST = {"/", "sqrt", "abs", "sin", "tan", "sinh", "tanh"}
_EVERY = -1


def acting_inputs(plan: Plan) -> list[list[bool]]:
    """By stage and input."""
    system, stages = plan.system, plan.stages
    inputs = {
        name: _where([s.inputs.source[i] >= 0 or s.inputs.fixed[i] != 0 for s in stages])
        for i, name in enumerate(plan.inputs)
    }
    first = _where([stage.parent < 0 for stage in stages])
    jumping = {state for event in system.events for state in event.updates}
    states = {state: _EVERY if state in jumping else 0 for state in system.states}
    start_nodes, rate_nodes = walk([*system.initial, *system.resets]), walk(system.rates)
    while True:
        inherited = {
            state: _where([s.parent < 0 or bool(own >> s.parent & 1) for s in stages])
            for state, own in states.items()
        }
        starts = _nonzero(start_nodes, inputs | inherited)
        rates = _nonzero(rate_nodes, inputs | states)
        own = zip(system.states, system.initial, system.resets, system.rates, strict=True)
        wider = {
            state: states[state] | starts[initial] & first | starts[reset] & ~first | rates[rate]
            for state, initial, reset, rate in own
        }
        if wider == states:
            break
        states = wider
    at_start = _mattering([*system.initial, *system.resets], start_nodes, starts)
    later = _mattering(system.rates, rate_nodes, rates)
    in_events = {name for event in system.events for f in event.formulas for name in f.symbols}
    acting = [_EVERY if name in in_events else at_start[name] | later[name] for name in plan.inputs]
    return [[bool(own >> index & 1) for own in acting] for index in range(len(stages))]


def _where(flags: Sequence[bool]) -> int:
    return sum(flag << index for index, flag in enumerate(flags))


def _nonzero(nodes: Sequence[Expr], symbols: dict[Expr, int]) -> dict[Expr, int]:
    """The stages in which each node may be other than zero."""
    known = symbols | {ZERO: 0}
    for node in nodes:
        op, args = node.op, node.args
        if op in ("*", "if_present"):
            known[node] = known[args[0]] & known[args[1]]
        elif op in ("+", "-", "min", "max", "if"):
            known[node] = known[args[-2]] | known[args[-1]]
        elif op in _ZERO_WITH_FIRST:
            known[node] = known[args[0]]
        else:
            known.setdefault(node, _EVERY)
    return known


def _mattering(
    roots: Sequence[Expr], nodes: Sequence[Expr], nonzero: dict[Expr, int]
) -> dict[Expr, int]:
    """The stages in which each node may change a root."""
    matters = defaultdict(int, dict.fromkeys(roots, _EVERY))
    for node in reversed(nodes):
        for arg in node.args:
            matters[arg] |= matters[node] & nonzero[node]
    return matters
