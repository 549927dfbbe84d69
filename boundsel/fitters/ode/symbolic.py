"""What the model's equations say before any number is put in.

They are stored beside the compiled model for the zero-likelihood test. Python source is generated
from them too: for the lean simulator, and for the closed form if the kinetics are linear.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sympy as sp
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import pycode

MOST_STATES = 80  # beyond this, dense eigendecompositions lose to AMICI


def export(model: Any, folder: Path) -> None:
    """`model` is AMICI's symbolic model, without conservation laws."""
    if not model.is_ode() or len(model.sym("spl")):
        return
    model.parse_events()
    states, inputs = list(model.sym("x")), [*model.sym("p"), *model.sym("k")]
    definitions = dict(zip(model.sym("w"), model.eq("w"), strict=True))
    definitions |= dict(zip(model.sym("y"), model.eq("y"), strict=True))
    x, q = (
        [sp.Symbol(f"{letter}{i}", real=True) for i in range(len(symbols))]
        for letter, symbols in (("x", states), ("q", inputs))
    )
    names = dict(zip([*states, *inputs], [*x, *q], strict=True))

    def written_out(name: str) -> list[sp.Expr]:
        expressions = [sp.sympify(expression) for expression in model.eq(name)]
        for _ in range(len(definitions) + 1):
            if not any(e.free_symbols & definitions.keys() for e in expressions):
                break
            expressions = [e.xreplace(definitions) for e in expressions]
        return [e.xreplace(names) for e in expressions]

    if any(event.updates_state for event in model.events()):
        return
    equations = {name: written_out(name) for name in ("xdot", "x0", "y", "sigmay")}
    stored = {name: [sp.srepr(e) for e in values] for name, values in equations.items()}
    (folder / "equations.json").write_text(json.dumps(stored))
    linear = not model.events() and 0 < len(x) <= MOST_STATES
    if linear and (source := _linear_source(equations, x, q)):
        (folder / "linear.py").write_text(source)
    dynamics = [*equations["xdot"], *equations["x0"], *written_out("root")]
    outputs = [*equations["y"], *equations["sigmay"]]
    (folder / "readout.py").write_text(_readout_source(dynamics, outputs, x, q))


def _readout_source(dynamics: list[Any], outputs: list[Any], x: list[Any], q: list[Any]) -> str:
    """The outputs' derivatives by the inputs that only they depend on, for all times at once."""
    known = {*x, *q, sp.Symbol("t", real=True)}
    unclear = [output for output in outputs if not output.free_symbols <= known]
    taken = set().union(*(expression.free_symbols for expression in [*dynamics, *unclear]))
    readout = [index for index, symbol in enumerate(q) if symbol not in taken]
    slopes = _derivatives(outputs, [q[index] for index in readout])
    return "\n".join(
        [
            "import functools\nimport numpy",
            f"READOUT = {readout}",
            f"OUTPUTS = {len(outputs)}",
            f"BY_INPUT = {[(row, readout[column]) for row, column in slopes]}",
            _function(
                "slopes(t, x, q)", {"x": x, "q": q}, list(slopes.values()), NumPyPrinter().doprint
            ),
        ]
    )


def _linear_source(equations: dict[str, list[Any]], x: list[Any], q: list[Any]) -> str | None:
    """With a last state that is always 1, the system reads dz/dt = M(q) z."""
    n, matrix = len(x) + 1, {}
    for row, rate in enumerate(equations["xdot"]):
        if not rate.free_symbols <= {*x, *q}:
            return None
        for (_, column), entry in _derivatives([rate], x).items():
            if not entry.free_symbols <= set(q) or rate.has(sp.Piecewise, sp.Abs, sp.Min, sp.Max):
                return None
            matrix[row, column] = entry
        if (constant := rate.xreplace(dict.fromkeys(x, sp.S.Zero))) != 0:
            matrix[row, n - 1] = constant
    initial = [*equations["x0"], sp.S.One]
    outputs = [*equations["y"], *equations["sigmay"]]
    time = sp.Symbol("t", real=True)
    if not all(e.free_symbols <= set(q) for e in initial):
        return None
    if not all(e.free_symbols <= {*x, *q, time} for e in outputs):
        return None
    d_matrix, d_initial = _derivatives(list(matrix.values()), q), _derivatives(initial, q)
    by_state, by_input = _derivatives(outputs, x), _derivatives(outputs, q)
    entries = list(matrix)
    layout = {
        "N": n,
        "MATRIX": entries,
        "D_MATRIX": [(*entries[entry], j) for entry, j in d_matrix],
        "D_INITIAL": list(d_initial),
        "OUTPUTS": len(outputs),
        "BY_STATE": list(by_state),
        "BY_INPUT": list(by_input),
    }
    dynamics = [*matrix.values(), *d_matrix.values(), *initial, *d_initial.values()]
    return "\n".join(
        [
            "import math",
            *(f"{name} = {value!r}" for name, value in layout.items()),
            _function("dynamics(q)", {"q": q}, dynamics),
            _function(
                "outputs(t, x, q)",
                {"x": [*x, "_"], "q": q},
                [*outputs, *by_state.values(), *by_input.values()],
            ),
        ]
    )


def _derivatives(expressions: list[Any], symbols: list[Any]) -> dict[tuple[int, int], Any]:
    position = {symbol: index for index, symbol in enumerate(symbols)}
    pairs = (
        ((row, column), expression.diff(symbols[column]))
        for row, expression in enumerate(expressions)
        for column in sorted(position[s] for s in expression.free_symbols if s in position)
    )
    return {key: derivative for key, derivative in pairs if derivative != 0}


def _function(
    signature: str,
    arguments: dict[str, list[Any]],
    results: list[Any],
    code: Callable[[Any], str] = pycode,
) -> str:
    shared, reduced = sp.cse(results, symbols=sp.numbered_symbols("c"))
    lines = [f"[{', '.join(map(str, names))}] = {name}" for name, names in arguments.items()]
    lines += [f"{symbol} = {code(value)}" for symbol, value in shared]
    lines.append(f"return [{', '.join(map(code, reduced))}]")
    return f"def {signature}:\n" + "".join(f"    {line}\n" for line in lines)
