"""Where the rates and triggers can jump, and the formulas that the kernel must be able to bound.

Each comparison or floor of something that moves is a *surface*. Formulas read only its *side*,
which is held while the solver runs: the sign of a root function, or its floor. The *tape* lists the
operations that lie between the time and the rates, so that `cpp/jumps/tape.hpp` can enclose them.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from boundsel.ode.model.system import System
from boundsel.ode.symbolic.expression import FUNCTIONS, ONE, TIME, ZERO, Expr, apply, symbol, walk

# In the order of `Op` in cpp/model/model.hpp.
CODES = ["number", "symbol", "side", ">", ">=", "and", "or", "not", "+", "-", "*", "/", "^"]
CODES += ["min", "max", "if", "if_present", *FUNCTIONS.split()]


def counted(items: Any) -> list[Any]:
    """A list as the kernel's `Reader` expects it: its length, then its items' numbers."""
    listed = [item if isinstance(item, list) else [item] for item in items]
    return [len(listed), *(number for item in listed for number in item)]


class Surface(NamedTuple):
    root: Expr
    is_floor: bool
    side: Expr


def with_sides(system: System) -> tuple[System, list[Surface]]:
    """A surface comes after those whose sides its root reads."""
    surfaces: dict[tuple[Expr, ...], Surface] = {}
    moving = system.moving

    def side(key: tuple[Expr, ...], root: Expr) -> Expr:
        new = Surface(root, len(key) == 1, symbol("side", str(len(surfaces))))
        return surfaces.setdefault(key, new).side

    def change(node: Expr) -> Expr:
        if node.op not in (">", ">=", "floor") or node.symbols.isdisjoint(moving):
            return node
        if node.op == "floor":
            return side(node.args, node.args[0])
        a, b = node.args
        if (b, a) in surfaces:
            return apply(node.op, ZERO, surfaces[b, a].side)
        return apply(node.op, side((a, b), a - b), ZERO)

    def plain(node: Expr) -> Expr:
        return _as_comparison(node, moving)

    system = system.with_switching(plain, plain).with_switching(change, change)
    return system, list(surfaces.values())


def _as_comparison(node: Expr, moving: frozenset[Expr]) -> Expr:
    """A kink in an input is a surface too, and a floor matters only where it passes a threshold."""
    if not node.args or node.symbols.isdisjoint(moving):
        return node
    a, b = node.args[0], node.args[-1]
    if node.op in ("abs", "min", "max") and node.symbols & moving == {TIME}:
        if node.op == "abs":
            return apply("if", apply(">=", a, ZERO), a, -a)
        return apply("if", apply(">=", a, b), *((a, b) if node.op == "max" else (b, a)))
    if node.op in (">", ">=") and b.op == "floor" and a.symbols.isdisjoint(moving):
        return apply("not", _as_comparison(apply(">=" if node.op == ">" else ">", b, a), moving))
    if node.op in (">", ">=") and a.op == "floor" and b.symbols.isdisjoint(moving):
        least = apply("floor", b) + ONE if node.op == ">" else -apply("floor", -b)
        return apply(">=", a.args[0], least)
    return node


class Tape:
    def __init__(
        self,
        rates: Mapping[Expr, Expr],
        triggers: Sequence[Expr],
        surfaces: Sequence[Surface],
        moving: frozenset[Expr],
    ) -> None:
        """`rates` are by state."""
        self._surfaces, self._moving = surfaces, moving
        self._timers = [
            state
            for state, rate in rates.items()
            if state in moving and rate.symbols.isdisjoint(moving)
        ]
        self._clocks = frozenset([TIME, *self._timers])
        self._in_rates = set(walk(rates.values()))
        self._roots = {surface.side: surface.root for surface in surfaces}
        wanted = self._clocks | self._roots.keys()
        outputs = [f for f in (*rates.values(), *triggers) if not f.symbols.isdisjoint(wanted)]
        self._outputs = set(outputs)
        nodes = walk([*(part for s in surfaces for part in (s.root, s.side)), *outputs])
        self._index = {node: index for index, node in enumerate(nodes)}

    def description(self, places: Mapping[Expr, int]) -> list[float]:
        """The operations, the surfaces, and the states whose rates are constant between jumps."""
        surfaces = (
            [
                surface.root.symbols & self._moving <= {TIME},
                surface.is_floor,
                self._index[surface.side],
                *counted(map(self._index.get, walk([surface.root]))),
            ]
            for surface in self._surfaces
        )
        return [
            *counted(self._operation(node, places) for node in self._index),
            *counted(surfaces),
            *counted(map(places.get, self._timers)),
        ]

    def _operation(self, node: Expr, places: Mapping[Expr, int]) -> list[float]:
        code, operands = node.op, [self._index[arg] for arg in node.args]
        if node in self._roots:
            code, operands = "side", [places[node], self._index[self._roots[node]]]
        elif not node.args:
            operands = [places.get(node, 0)]
        operands += operands[-1:] * (3 - len(operands))
        value = node.value if code == "number" else 0
        moves = not node.symbols.isdisjoint(self._moving)
        return [
            CODES.index(code),
            *operands,
            value,
            moves,
            self._curved(node),
            node in self._outputs,
        ]

    def _curved(self, node: Expr) -> bool:
        timed = [not arg.symbols.isdisjoint(self._clocks) for arg in node.args]
        if node not in self._in_rates or node.op in ("+", "-", "if", "if_present"):
            return False
        if node.op == "*":
            return all(timed)
        return timed[1] if node.op == "/" else any(timed)
