"""Expressions as the statements of a C++ function."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from boundsel.ode.model.system import SAME_TIME, symbols_of
from boundsel.ode.symbolic.derivatives import derivatives
from boundsel.ode.symbolic.expression import TIME, Expr, apply, number, symbol, total, walk

LONGEST_PIECE = 1000  # statements; the time to compile one function grows faster than its length
NUMBERS = "const double* __restrict"
PARAMETERS = f"{NUMBERS} v, {NUMBERS} a, {NUMBERS} errors, double* __restrict out"
_TEMPLATES = {
    "if": "{} != 0 ? {} : {}",
    "if_present": "{} != 0 ? {} : 0",
    "and": "{} != 0 && {} != 0",
    "or": "{} != 0 || {} != 0",
    "not": "{} == 0",
    "^": "power({}, {}, {})",
    "slope": "power_slope({}, {}, {})",
    "finite": "finite_or_zero({})",
    "sqrt": "root({}, {})",
    "abs": "__builtin_fabs({})",
    "min": "__builtin_fmin({}, {})",
    "max": "__builtin_fmax({}, {})",
} | {op: f"{{}} {op} {{}}" for op in ("+", "-", "*", "/", ">", ">=")}


class Function(NamedTuple):
    values: list[Expr]
    slopes: dict[tuple[int, int], Expr]  # by row and column
    places: Mapping[Expr, int]  # each symbol's variable, or -1 - its argument


class Statement(NamedTuple):
    target: str
    template: str
    operands: list[str]


def _slack(base: Expr, places: Mapping[Expr, int], n_states: int) -> Expr:
    """How far integration error can take the base of a power below zero."""
    share = symbol("error", str(n_states))
    (slopes,) = derivatives([base], symbols_of([base], "state"), guarded=True)
    terms = [
        apply("abs", slope) * (symbol("error", str(places[state])) + share * apply("abs", state))
        for state, slope in slopes.items()
    ]
    if TIME in base.symbols:
        (slopes,) = derivatives([base], {TIME}, guarded=True)
        terms += [apply("abs", slope * number(SAME_TIME) * TIME) for slope in slopes.values()]
    return total(terms)


def body(function: Function, n_states: int) -> list[str]:
    names: dict[Expr, str] = {}
    statements: list[Statement] = []

    def write(root: Expr) -> str:
        for node in walk([root], names):
            if node not in names:
                names[node] = statement(node) if node.args else _leaf(node, function.places)
        return names[root]

    def statement(node: Expr) -> str:
        operands = [names[arg] for arg in node.args]
        if node.op in ("^", "sqrt"):
            operands.append(write(_slack(node.args[0], function.places, n_states)))
        name = f"t{len(statements)}"
        statements.append(
            Statement(name, _TEMPLATES.get(node.op, f"__builtin_{node.op}({{}})"), operands)
        )
        return name

    for index, result in enumerate([*function.values, *function.slopes.values()]):
        operands = [write(result)]
        statements.append(Statement(f"out[{index}]", "{}", operands))
    return _in_pieces(statements)


def _in_pieces(statements: Sequence[Statement]) -> list[str]:
    """A long function is a row of short ones. What one leaves to a later one goes into `kept`."""
    homes = {item.target: index // LONGEST_PIECE for index, item in enumerate(statements)}
    kept: dict[str, str] = {}

    def read(name: str, piece: int) -> str:
        is_here = homes.get(name, piece) == piece
        return name if is_here else kept.setdefault(name, f"kept[{len(kept)}]")

    values = [
        template.format(*(read(name, homes[target]) for name in operands))
        for target, template, operands in statements
    ]
    lines = []
    for (target, _, _), value in zip(statements, values, strict=True):
        left = target if target.startswith("out") else f"const double {target}"
        lines.append(
            f"{left} = {kept[target]} = {value};" if target in kept else f"{left} = {value};"
        )
    if len(lines) <= LONGEST_PIECE:
        return lines
    head = f"[]({PARAMETERS}, double* __restrict kept) __attribute__((noinline)) {{"
    pieces = (lines[i : i + LONGEST_PIECE] for i in range(0, len(lines), LONGEST_PIECE))
    called = (line for piece in pieces for line in (head, *piece, "}(v, a, errors, out, kept);"))
    return [f"double kept[{len(kept) + 1}];", *called]


def _leaf(node: Expr, places: Mapping[Expr, int]) -> str:
    if node.op == "number":
        special = {"inf": "INF", "-inf": "-INF", "nan": '__builtin_nan("")'}
        return f"({special.get(repr(node.value), repr(node.value))})"
    if node.value[0] == "error":
        return f"errors[{node.value[1]}]"
    return f"v[{places[node]}]" if places[node] >= 0 else f"a[{-1 - places[node]}]"
