"""Recognising a model whose likelihood is certainly zero.

A species that starts at zero, and whose rate vanishes while all such species are zero, stays zero
for every value of the free parameters. If that zeroes an observable measured on a log scale, no
fit can succeed, for this model or for any nested in it.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from boundsel.fitters.ode.plan import Plan


def silent_observable(plan: Plan, folder: Path, theta: np.ndarray, free: np.ndarray) -> str | None:
    """A log-scale observable that is zero whatever the `free` parameters are."""
    if not (folder / "equations.json").exists():
        return None
    stored = json.loads((folder / "equations.json").read_text())
    equations = {name: [sp.sympify(text) for text in texts] for name, texts in stored.items()}
    states = [sp.Symbol(f"x{i}", real=True) for i in range(len(equations["x0"]))]
    theta = theta.copy()
    theta[free] = np.nan
    for experiment in plan.experiments:
        zero = None
        for inputs in experiment.phases(theta):
            off = {sp.Symbol(f"q{i}", real=True): sp.S.Zero for i in np.flatnonzero(inputs == 0)}
            pairs = zip(states, equations["x0"], strict=True)
            empty = {state for state, initial in pairs if _vanishes(initial, off)}
            if zero is not None:
                reset = {states[index] for index in experiment.reset}
                empty = (zero - reset) | (empty & reset)
            zero = _staying_zero(empty, dict(zip(states, equations["xdot"], strict=True)), off)
        for index in np.unique(experiment.observable):
            name, transformation, _ = plan.observables[index]
            values = off | dict.fromkeys(zero or (), sp.S.Zero)
            if transformation != "lin" and _vanishes(equations["y"][index], values):
                return name
    return None


def _staying_zero(zero: set[Any], rates: dict[Any, Any], off: dict[Any, Any]) -> set[Any]:
    while True:
        values = off | dict.fromkeys(zero, sp.S.Zero)
        staying = {state for state in zero if _vanishes(rates[state], values)}
        if staying == zero:
            return zero
        zero = staying


def _vanishes(expression: Any, values: dict[Any, Any]) -> bool:
    return bool(sp.sympify(expression.xreplace(values)).is_zero)
