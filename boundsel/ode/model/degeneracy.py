"""Models that have no likelihood, whatever their free parameters are.

A model is *undefined* if its fixed values make a formula divide by zero, and nothing absorbs the
infinity. It is *silent* if an observable on a log scale must stay zero: a species that starts at
zero, and whose rate vanishes while all such species are zero, stays so. Either holds for every
model nested in it too, unless the fault lies in a candidate reaction, which those may lack.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from boundsel.ode.model.plan import Plan, Values
from boundsel.ode.symbolic.expression import (
    LOGICAL,
    TIME,
    Expr,
    apply,
    may_be_undefined,
    number,
    show,
    walk,
)

_PASSING = {"+", "-", "*", "sqrt", "log", "abs", "floor", "sin", "cos", "tan", "sinh", "cosh"}


class _Broken(NamedTuple):
    """Infinite or NaN, because of this expression."""

    culprit: Expr
    value: float | None = None


_Known: TypeAlias = float | _Broken | None  # None is any finite number


class Degeneracy:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._system = plan, plan.system
        readouts = [part for readout in self._system.readouts.values() for part in readout[:2]]
        nodes = walk([*self._system.dynamics, *readouts])
        self._risky = any(map(may_be_undefined, nodes))
        self._jumping = {state for event in self._system.events for state in event.updates}

    def undefined(self, theta: np.ndarray, nested_too: bool) -> str | None:
        """The expression at fault. Free parameters are NaN in `theta`."""
        if not self._risky:
            return None
        system, found = self._system, list[_Known]()
        for stage, (inputs, start, _) in zip(self._plan.stages, self._stages(theta), strict=True):
            steady = {s: None if s in self._jumping else x for s, x in start.items()}
            known = inputs | steady | {TIME: stage.start}
            found += [*start.values(), *_run(system.rates, known, present=not nested_too)]
        found += [value for _, values in self._readings(theta) for value in values]
        return next((show(v.culprit)[:200] for v in found if isinstance(v, _Broken)), None)

    def silent(self, theta: np.ndarray) -> str | None:
        """The observable at fault."""
        logged = {
            n for n, readout in self._system.readouts.items() if readout.transformation != "lin"
        }
        return next((n for n, (y, _) in self._readings(theta) if n in logged and y == 0), None)

    def _stages(self, theta: np.ndarray) -> list[tuple[dict[Expr, _Known], ...]]:
        """Each stage's inputs, its first states, and the states that stay zero."""
        system, result = self._system, list[tuple[dict[Expr, _Known], ...]]()
        for stage in self._plan.stages:
            inputs = _bound(self._plan.inputs, stage.inputs, theta)
            first = stage.parent < 0
            before = {} if first else result[stage.parent][2]
            values = _run(system.initial if first else system.resets, inputs | before)
            start = dict(zip(system.states, values, strict=True))
            zero: dict[Expr, _Known] = {
                state: 0.0 for state, x in start.items() if x == 0 and state not in self._jumping
            }
            while zero:
                rates = dict(zip(system.states, _run(system.rates, inputs | zero), strict=True))
                if all(rates[state] == 0 for state in zero):
                    break
                zero = {state: 0.0 for state in zero if rates[state] == 0}
            result.append((inputs, start, zero))
        return result

    def _readings(self, theta: np.ndarray) -> Iterator[tuple[str, list[_Known]]]:
        stages = self._stages(theta)
        for cell in (self._plan.cells[series[0]] for series in self._plan.series):
            known = _bound(self._plan.arguments[cell.observable], cell.arguments, theta)
            readout = self._system.readouts[cell.observable]
            yield cell.observable, _run(readout[:2], known | stages[cell.stage][2])


def _bound(symbols: Sequence[Expr], values: Values, theta: np.ndarray) -> dict[Expr, _Known]:
    pairs = zip(symbols, values.at(theta), strict=True)
    return {symbol: None if math.isnan(value) else float(value) for symbol, value in pairs}


def _run(roots: Sequence[Expr], given: dict[Expr, _Known], present: bool = False) -> list[_Known]:
    """A reaction whose factors are free counts as `present`, or else as either."""
    known = given.copy()
    for node in walk(roots):
        if node.op == "if_present":
            there, flux = (known.get(arg) for arg in node.args)
            known[node] = 0.0 if there == 0 else flux if there or present or flux == 0 else None
        elif node.args:
            known[node] = _step(node, [known.get(arg) for arg in node.args])
        elif node.op == "number":
            known[node] = node.value if math.isfinite(node.value) else None
    return [known.get(root) for root in roots]


def _step(node: Expr, args: list[_Known]) -> _Known:
    op, a, b = node.op, args[0], args[-1]
    broken = next((arg for arg in args if isinstance(arg, _Broken)), None)
    if op == "if":
        return (args[1] if a else b) if isinstance(a, float) else b if args[1] == b else None
    if op in LOGICAL and TIME in node.symbols:
        return None
    plain = [arg.value if isinstance(arg, _Broken) else arg for arg in args]
    if None not in plain:
        value = apply(op, *(number(x) for x in plain if x is not None)).value
        by_zero = broken or 0 in plain
        culprit = broken.culprit if broken else node
        return value if math.isfinite(value) else _Broken(culprit, value) if by_zero else None
    if broken and (op in _PASSING or (op == "/" and broken is a)):
        return _Broken(broken.culprit)
    if op == "/" and b == 0:
        return _Broken(node)
    return 0.0 if (op == "*" and 0 in args) or (op == "/" and a == 0) else None
