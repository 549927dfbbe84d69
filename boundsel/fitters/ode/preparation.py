"""Set-up that is done once per problem: lint, compile, plan, and check the fast paths.

Paths are chosen from the problem's structure and kept only if they agree with the stock objective.
The outcome is stored beside the compiled model, under a hash of all the inputs.
"""

import json
import math
import os
from typing import Any

import numpy as np

from boundsel.errors import InputError
from boundsel.fitters import Notify
from boundsel.fitters.ode.cache import compile_model, require_compiler
from boundsel.fitters.ode.domain import Domain
from boundsel.fitters.ode.objective import (
    CLOSED_FORM,
    DIFFERENCES,
    DIRECT,
    LEAN,
    SOLVE,
    STOCK,
    Evaluate,
    Objective,
    Source,
)
from boundsel.fitters.ode.plan import Plan, SimulationFailed
from boundsel.fitters.ode.simulation import Fallback
from boundsel.fitters.ode.staging import digest, has_steady_state, unstaged
from boundsel.problem.record import Problem

POINTS = 3
SHARP = 1e-9  # no rounding of Laplace kinks to speak of


def agree(ours: float, stock: float) -> bool:
    return abs(ours - stock) <= 2e-3 + 1e-5 * abs(stock)


def prepare_all(problem: Problem, notify: Notify) -> dict[str, Any]:
    results = [
        prepared(Source(problem, dataset), problem.name, notify)
        for dataset in range(len(problem.space.datasets))
    ]
    paths = [result["paths"][0] for result in results]
    collapsed = any(
        len(experiment.time) < len(experiment.cell)
        for result in results
        for experiment in Plan.from_json(result["plan"]).experiments
    )
    fast = [path for path in dict.fromkeys(paths) if path != STOCK]
    return {
        "fast_paths": fast + ["collapsed replicates"] * (collapsed and bool(fast)),
        "rejected_paths": sorted({path for result in results for path in result["rejected"]}),
        "nominal_nll": results[0]["nominal_nll"],
    }


def prepared(source: Source, name: str, notify: Notify = lambda _: None) -> dict[str, Any]:
    """The plan, and the paths that passed, fastest first."""
    inputs = [source.staged.tables, [parameter.to_json() for parameter in source.parameters]]
    path = source.model.folder / f"plan-{digest(*inputs)}.json"
    try:
        if source.model.exists:
            return dict(json.loads(path.read_text()))
    except (OSError, ValueError):
        pass
    if not source.model.exists:
        require_compiler()
    from boundsel.fitters.ode import stock

    stock.lint(source.staged, name)
    if not source.model.exists:
        notify("Compiling the model with AMICI (once; about half a minute).")
        compile_model(source.staged, source.model)
    try:
        plan = source.stock.plan()
    except (NotImplementedError, ValueError, AssertionError, KeyError, TypeError) as error:
        reason = " ".join(unstaged(str(error)).split())[:400]
        raise InputError(
            f"{name}: AMICI and pyPESTO cannot simulate this problem: {reason}"
        ) from None
    with np.errstate(all="ignore"):
        result = {"plan": plan} | _check(Objective(source, Plan.from_json(plan)))
    try:
        scratch = path.with_suffix(f".{os.getpid()}")
        scratch.write_text(json.dumps(result))
        scratch.replace(path)
    except OSError:
        pass  # it is only a cache
    return result


def _check(objective: Objective) -> dict[str, Any]:
    source = objective.source
    free = np.array([i for i, p in enumerate(source.varied) if not p.bounds_fault()], dtype=int)
    nominal = np.array([parameter.typical for parameter in source.varied])
    references = _references(objective, nominal, free)
    candidates = [CLOSED_FORM] if (source.model.folder / "linear.py").exists() else []
    candidates += [SOLVE] if has_steady_state(source.staged) else []
    paths = [path for path in candidates if _passes(objective, path, free, references)]
    rejected = [path for path in candidates if path not in paths]
    solver = objective.simulator(SOLVE) if SOLVE in paths else None
    if isinstance(solver, Fallback) and not solver.successes:  # a singular Jacobian, always
        paths.remove(SOLVE)
    lean = [LEAN] if objective.can_be_lean and references else []
    for path in [*lean, DIRECT, DIFFERENCES]:
        if _passes(objective, path, free[:0] if path == DIFFERENCES else free, references):
            paths.append(path)
            break
        rejected += [path] * (path != DIFFERENCES)
    try:
        evaluate = objective.bind([*paths, STOCK][0], free[:0], with_priors=False)
        nominal_nll = evaluate(nominal, SHARP)[0]
    except SimulationFailed:
        nominal_nll = None
    return {"paths": [*paths, STOCK], "rejected": rejected, "nominal_nll": nominal_nll}


Reference = tuple[np.ndarray, np.ndarray, float, np.ndarray]  # theta, units, value, gradient


def _references(objective: Objective, nominal: np.ndarray, free: np.ndarray) -> list[Reference]:
    """Stock values near the nominal point, or at random points if it cannot be simulated.

    Where finite differences clearly contradict AMICI's gradient, they take its place.
    """
    domain = Domain([objective.source.varied[index] for index in free])
    stock = objective.bind(STOCK, free, with_priors=False)
    values = objective.bind(STOCK, free[:0], with_priors=False)
    rng = np.random.default_rng(0)
    references: list[Reference] = []
    for attempt in range(8 * POINTS):
        theta = nominal.copy()
        near = attempt < 2 * POINTS
        theta[free] = domain.near(nominal[free], rng, 0.3) if near else domain.draw(rng)
        try:
            value, gradient, hessian = stock(theta, SHARP)
            units = domain.units(theta[free], hessian)
            gradient = gradient * units
            for position, index in enumerate(free if not references else ()):
                slopes = [_slope(values, theta, index, units[position], h) for h in (1e-3, 1e-4)]
                if _close(slopes[0], slopes[1], gradient) and not _close(
                    gradient[position], slopes[0], gradient, 0.1
                ):
                    gradient[position] = slopes[0]
        except SimulationFailed:
            continue
        references.append((theta, units, value, gradient))
        if len(references) == POINTS:
            break
    return references


def _slope(values: Evaluate, theta: np.ndarray, index: int, unit: float, step: float) -> float:
    up, down = theta.copy(), theta.copy()
    up[index] += step * unit
    down[index] -= min(step * unit, theta[index] / 2) if theta[index] > 0 else step * unit
    return float((values(up, SHARP)[0] - values(down, SHARP)[0]) / (up - down)[index] * unit)


def _close(a: Any, b: Any, gradient: np.ndarray, share: float = 0.02) -> bool:
    allowed = share * np.maximum(np.abs(a), np.abs(b)) + 1e-3 * math.hypot(*gradient) + 1e-2
    return bool(np.all(np.abs(a - b) <= allowed))


def _passes(objective: Objective, path: str, free: np.ndarray, references: list[Reference]) -> bool:
    try:
        evaluate = objective.bind(path, free, with_priors=False)
        for number, (theta, units, value, gradient) in enumerate(references):
            ours, slopes, _ = evaluate(theta, SHARP)
            steep = len(free) and not number and not _close(slopes * units, gradient, gradient)
            if steep or not agree(ours, value):
                return False
    except (SimulationFailed, ArithmeticError, ValueError, TypeError, NameError):  # generated code
        return False
    return bool(references) or path == DIRECT
