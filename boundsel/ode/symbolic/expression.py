"""Formulas as a graph in which equal subexpressions are one node.

Nothing is rearranged: a formula keeps its floating-point meaning, infinities and NaN included,
which a computer algebra system would simplify away. Truth values are the numbers 0 and 1.
"""

import operator
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

FUNCTIONS = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh abs floor"
_NUMERIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    ">": operator.gt,
    ">=": operator.ge,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "if_present": lambda present, flux: np.where(present, flux, 0.0),
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in FUNCTIONS.split()},
}
LOGICAL = frozenset({">", ">=", "and", "or", "not"})


class Expr:
    """A number, a symbol, or an operation on other nodes. Equal nodes are identical."""

    __slots__ = ("args", "op", "symbols", "value")

    def __init__(self, op: str, args: tuple["Expr", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        own = [self] if op == "symbol" else []
        self.symbols: frozenset[Expr] = frozenset(own).union(*(arg.symbols for arg in args))

    def __add__(self, other: "Expr") -> "Expr":
        return apply("+", self, other)

    def __sub__(self, other: "Expr") -> "Expr":
        return apply("-", self, other)

    def __mul__(self, other: "Expr") -> "Expr":
        return apply("*", self, other)

    def __truediv__(self, other: "Expr") -> "Expr":
        return apply("/", self, other)

    def __neg__(self) -> "Expr":
        return apply("-", ZERO, self)

    def __repr__(self) -> str:
        return show(self)


_NODES: dict[tuple[Any, ...], Expr] = {}


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = (op, args, repr(value))
    return _NODES.get(key) or _NODES.setdefault(key, Expr(op, args, value))


def number(value: float) -> Expr:
    return _node("number", value=float(value) + 0.0)


def symbol(kind: str, name: str) -> Expr:
    return _node("symbol", value=(kind, name))


ZERO, ONE, TIME = number(0), number(1), symbol("time", "time")


def apply(op: str, *args: Expr) -> Expr:
    """The operations are those of `_NUMERIC`, and `if` with a condition and two branches.

    `if_present` is the flux of a candidate reaction: 0 when that is absent, even if its law is then
    undefined. Unlike `if`, it keeps the law's derivatives, which say what the reaction would do.
    """
    a, b = args[0], args[-1]
    if op == "if" and (a.op == "number" or args[1] is b):
        return b if a is ZERO else args[1]
    if op in _NUMERIC and all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(_NUMERIC[op](*(np.float64(arg.value) for arg in args)))
    if (op in ("+", "-") and b is ZERO) or (op in ("*", "/", "^") and b is ONE):
        return a
    if (op == "+" and a is ZERO) or (op == "*" and a is ONE):
        return b
    if op in ("*", "and") and ZERO in args:
        return ZERO
    if op == "^" and b.op == "number" and b.value in (0, 0.5, 2, 3, 4):
        return {0: ONE, 0.5: apply("sqrt", a), 2: a * a, 3: a * a * a, 4: a * a * (a * a)}[b.value]
    return _node(op, args)


def total(terms: Sequence[Expr]) -> Expr:
    """A balanced sum, which keeps the graph shallow."""
    if len(terms) <= 1:
        return terms[0] if terms else ZERO
    return total(terms[: len(terms) // 2]) + total(terms[len(terms) // 2 :])


def walk(roots: Iterable[Expr], known: Container[Expr] = ()) -> list[Expr]:
    """Every node once, each after its arguments. It does not enter those that are `known`."""
    seen: dict[Expr, None] = {}
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, ready = stack.pop()
        if ready:
            seen[node] = None
        elif node not in seen and node not in known:
            stack += [(node, True), *((arg, False) for arg in reversed(node.args))]
    return list(seen)


def rewrite(roots: Sequence[Expr], change: Callable[[Expr], Expr]) -> list[Expr]:
    """Rebuild from the leaves up. `change` sees each node with its arguments already changed."""
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = tuple(new[arg] for arg in node.args)
        new[node] = change(node if args == node.args else apply(node.op, *args))
    return [new[root] for root in roots]


def substitute(roots: Sequence[Expr], values: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace symbols, all at once."""
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        changed = not node.symbols.isdisjoint(values) and node.args
        new[node] = apply(node.op, *map(new.__getitem__, node.args)) if changed else node
        new[node] = values.get(node, new[node])
    return [new[root] for root in roots]


def evaluate(roots: Sequence[Expr], values: Mapping[Expr, Any]) -> list[Any]:
    """With NumPy, so a symbol's value may be an array."""
    known = dict(values)
    with np.errstate(all="ignore"):
        for node in walk(roots):
            if node.args:
                known[node] = _NUMERIC.get(node.op, np.where)(*map(known.__getitem__, node.args))
            elif node.op == "number":
                known[node] = np.float64(node.value)
    return [known[root] for root in roots]


def may_be_undefined(node: Expr) -> bool:
    """Whether this operation can make NaN or an infinity of finite operands."""
    if node.op == "/":
        return bool(node.args[1].symbols)
    return node.op in ("log", "^", "sqrt", "asin", "acos", "acosh", "atanh")


def kinds(expression: Expr) -> set[str]:
    return {leaf.value[0] for leaf in expression.symbols}


_BINDING = {"or": 1, "and": 2, ">": 3, ">=": 3, "+": 4, "-": 4, "*": 5, "/": 5, "^": 6}


def show(node: Expr, binding: int = 0, depth: int = 12) -> str:
    """For messages, in the user's names."""
    if not node.args:
        return f"{node.value:g}" if node.op == "number" else str(node.value[1])
    if not depth:
        return "..."
    if node.op == "if_present":
        return show(node.args[1], binding, depth)
    if node.op not in _BINDING:
        return f"{node.op}({', '.join(show(arg, 0, depth - 1) for arg in node.args)})"
    own, (a, b) = _BINDING[node.op], node.args
    left = "-" if node.op == "-" and a is ZERO else f"{show(a, own, depth - 1)} {node.op} "
    text = left + show(b, own + 1 if node.op in "-/^" else own, depth - 1)
    return f"({text})" if own < binding else text
