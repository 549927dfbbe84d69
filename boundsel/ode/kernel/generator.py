"""A system's equations as C++, and the description of them that `cpp/model/model.hpp` reads.

Whatever depends on inputs alone is a *constant*, worked out once per stage.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

from boundsel.ode.kernel.sparse_lu import SparseLU
from boundsel.ode.kernel.statements import NUMBERS, PARAMETERS, Function, body
from boundsel.ode.kernel.tape import Tape, counted, with_sides
from boundsel.ode.model.plan import Plan
from boundsel.ode.model.system import SAME_TIME, depends_on_time
from boundsel.ode.symbolic.derivatives import derivatives
from boundsel.ode.symbolic.expression import (
    ONE,
    TIME,
    Expr,
    apply,
    kinds,
    number,
    rewrite,
    symbol,
    walk,
)

WIDEST_VECTOR = 8


class Generator:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._live = plan, plan.live
        self._constants: dict[Expr, Expr] = {}
        system, surfaces = with_sides(plan.system)
        events, states = system.events, system.states
        groups = [system.initial, system.resets, system.rates, [s.root for s in surfaces]]
        groups.append([*(e.trigger for e in events), *(e.priority for e in events)])
        groups += [list(part.values()) for e in events for part in (e.values, e.updates)]
        groups = [self._hoisted(group) for group in groups]
        self._tape = Tape(
            dict(zip(states, groups[2], strict=True)),
            groups[4][: len(events)],
            [s._replace(root=root) for s, root in zip(surfaces, groups[3], strict=True)],
            plan.system.moving,
        )
        self._first_constant = math.ceil(len(states) / WIDEST_VECTOR) * WIDEST_VECTOR
        held = [name for event in events for name in event.values]
        others = [*self._constants.values(), *(s.side for s in surfaces), TIME, *held]
        places = self._places = {state: index for index, state in enumerate(states)}
        places |= {name: index for index, name in enumerate(others, self._first_constant)}
        live = {name for value, name in self._constants.items() if value.symbols & self._live}
        by = {*states, *live, *held}
        variables = [by, by, by, {*by, TIME}, set(), *[{*by, TIME}] * 2 * len(events)]
        self.functions = [_function(list(self._constants), self._live, _arguments(plan.inputs))]
        self.functions += [_function(g, v, places) for g, v in zip(groups, variables, strict=True)]
        self.functions += [
            _function(
                rewrite(r[:2], _snapped),
                {*states, *self._live},
                places | _arguments(plan.arguments[name]),
            )
            for name, r in system.readouts.items()
        ]
        rates, n = self.functions[3], len(states)
        self._entries = {entry: k for k, entry in enumerate(rates.slopes)}
        self._lu = SparseLU(n, {entry: k for entry, k in self._entries.items() if entry[1] < n})
        self.reads_time = depends_on_time(rates.values)
        self.linear = not self.reads_time and not any(
            "state" in kinds(slope) for (_, column), slope in rates.slopes.items() if column < n
        )
        self.linear &= not any(
            node.op in (">", ">=", "floor") and "state" in kinds(node)
            for node in walk(rates.values)
        )

    def description(self) -> list[float]:
        system, places = self._plan.system, self._places
        n_functions = len(self.functions) - len(system.readouts)
        events = [
            [e.initially_true, e.persistent, e.values_from_trigger_time]
            + [system.restarts_triggers and depends_on_time([e.trigger]), 6 + 2 * i, 7 + 2 * i]
            + counted(map(places.get, e.values))
            + counted(map(places.get, e.updates))
            for i, e in enumerate(system.events)
        ]
        functions = (
            [len(f.values), *counted(r for r, _ in f.slopes), *counted(c for _, c in f.slopes)]
            for f in self.functions
        )
        return [
            *(
                len(system.states),
                self._first_constant,
                self._first_constant + len(self._constants),
            ),
            *(places[TIME], max(places.values()) + 1, self._lu.size, n_functions),
            *(self.linear, self.reads_time),
            *counted(functions),
            *self._tape.description(places),
            *counted(events),
        ]

    @cached_property
    def source(self) -> str:
        n, lu = len(self._plan.system.states), self._lu
        terms: list[list[str]] = [[] for _ in range(n)]
        for (row, column), k in self._entries.items():
            terms[row].append(f"d[{k}] * {'s' if column < n else 'tangents'}[{column}]")
        push = [f"x[{i}] = {' + '.join(terms[i]) or 'Vec{}'};" for i in range(n) if self.linear]
        vectors = "const Vec* __restrict"
        definitions = {
            f"void f{i}({PARAMETERS})": body(function, n)
            for i, function in enumerate(self.functions)
        } | {
            f"double factor({NUMBERS} d, double shift, double* __restrict lu)": lu.factor(),
            f"void solve({NUMBERS} lu, double* __restrict x)": lu.solve(),
            f"void sweep({NUMBERS} lu, int blocks, Vec* __restrict x)": lu.sweep(),
            f"void push({NUMBERS} d, {vectors} tangents, {vectors} s, Vec* __restrict x)": push,
        }
        lines = ['#include "model/tables.hpp"', "namespace {"]
        for signature, code in definitions.items():
            lines += [f"{signature} {{", *(f"    {line}" for line in code), "}"]
        names = ", ".join(f"f{i}" for i in range(len(self.functions)))
        lines += [f"const Evaluate functions[] = {{{names}}};", "}"]
        lines.append(
            'extern "C" const Generated generated = {functions, factor, solve, sweep, push};'
        )
        return "\n".join(lines) + "\n"

    def _hoisted(self, roots: Sequence[Expr]) -> list[Expr]:
        def constant(node: Expr) -> Expr:
            if kinds(node) != {"input"}:
                return node
            return self._constants.setdefault(node, symbol("constant", str(len(self._constants))))

        def change(node: Expr) -> Expr:
            if kinds(node) <= {"input"} or not node.args:
                return node
            if node.op == "/" and kinds(node.args[1]) <= {"input"}:
                return constant(node.args[0]) * constant(ONE / node.args[1])
            return apply(node.op, *map(constant, node.args))

        return [constant(root) for root in rewrite(roots, change)]


def _arguments(symbols: Sequence[Expr]) -> dict[Expr, int]:
    return {name: -1 - index for index, name in enumerate(symbols)}


def _function(values: list[Expr], variables: set[Expr], places: Mapping[Expr, int]) -> Function:
    slopes = {
        (row, places[variable]): slope
        for row, found in enumerate(derivatives(values, variables, guarded=True))
        for variable, slope in found.items()
    }
    return Function(values, slopes, places)


def _rounding_of_time(formula: Expr) -> Expr:
    """How much it changes between two times that are meant to be the same."""
    slope = derivatives([formula], {TIME})[0].get(TIME, number(0))
    return apply("abs", slope * number(SAME_TIME) * TIME)


def _snapped(node: Expr) -> Expr:
    """A measurement at the time of a jump in its observable is on that jump."""
    if node.op not in (">", ">=", "floor") or TIME not in node.symbols:
        return node
    if node.op == "floor":
        return apply("floor", node.args[0] + _rounding_of_time(node.args[0]))
    root = node.args[0] - node.args[1]
    margin = _rounding_of_time(root)
    return apply(node.op, root, margin if node.op == ">" else -margin)
