"""Sparse derivatives of expression graphs, by the forward mode.

Two more operations appear in `guarded` results. `finite` is 0 where its argument is infinite or
NaN: a derivative that does not exist at one point, such as that of a root at 0, must not spoil
those by other parameters. `slope` is the derivative of a power by its base, right at a base of 0
too.
"""

from collections.abc import Collection, Sequence

from boundsel.ode.symbolic.expression import LOGICAL, ONE, ZERO, Expr, apply, number, walk

_SINGULAR = {"/", "^", "exp", "log", "sqrt", "asin", "acos", "atan", "tanh", "acosh", "atanh"}
_SINGULAR |= {"if_present"}


def derivatives(
    roots: Sequence[Expr], variables: Collection[Expr], guarded: bool = False
) -> list[dict[Expr, Expr]]:
    """For each root, its non-zero derivatives by variable."""
    slopes: dict[Expr, dict[Expr, Expr]] = {}
    for node in walk(roots):
        parts = [slopes[arg] for arg in node.args]
        own = {node: ONE} if node in variables else {}
        if node.op not in LOGICAL and node.op != "floor":
            for variable in dict.fromkeys(v for part in parts for v in part):
                slope = _chain(node, [part.get(variable, ZERO) for part in parts], guarded)
                if node.op in _SINGULAR and slope.symbols and guarded:
                    slope = apply("finite", slope)
                own |= {variable: slope} if slope is not ZERO else {}
        slopes[node] = own
    return [slopes[root] for root in roots]


def _chain(node: Expr, slopes: list[Expr], guarded: bool) -> Expr:
    op, a, b, da, db = node.op, node.args[0], node.args[-1], slopes[0], slopes[-1]
    if op in ("+", "-"):
        return apply(op, da, db)
    if op == "*":
        return da * b + a * db
    if op == "/":
        return (da - node * db) * (ONE / b)
    if op == "^" and not guarded:
        return b * apply("^", a, b - ONE) * da + node * apply("log", a) * db
    if op == "^":
        by_exponent = apply("finite", node * apply("log", a)) if db is not ZERO else ZERO
        return apply("slope", a, b, node) * da + by_exponent * db
    if op == "if":
        return apply("if", a, slopes[1], db)
    if op == "if_present":
        return db
    if op in ("min", "max"):
        return apply("if", apply(">=", *((b, a) if op == "min" else (a, b))), da, db)
    return _outer(op, a, node) * da


def _outer(op: str, x: Expr, value: Expr) -> Expr:
    square = x * x
    return {
        "exp": lambda: value,
        "log": lambda: ONE / x,
        "sqrt": lambda: number(0.5) / value,
        "sin": lambda: apply("cos", x),
        "cos": lambda: -apply("sin", x),
        "tan": lambda: ONE + value * value,
        "asin": lambda: ONE / apply("sqrt", ONE - square),
        "acos": lambda: -ONE / apply("sqrt", ONE - square),
        "atan": lambda: ONE / (ONE + square),
        "sinh": lambda: apply("cosh", x),
        "cosh": lambda: apply("sinh", x),
        "tanh": lambda: ONE - value * value,
        "asinh": lambda: ONE / apply("sqrt", square + ONE),
        "acosh": lambda: ONE / apply("sqrt", square - ONE),
        "atanh": lambda: ONE / (ONE - square),
        "abs": lambda: apply("if", apply(">=", x, ZERO), ONE, -ONE),
    }[op]()
