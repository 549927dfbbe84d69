"""Set-up that is done once per problem: validate, compile, and have the simulators checked.

The referee says what the problem means. The kernel is used if the referee and AMICI's gradient
bear it out; otherwise AMICI takes over, if the referee bears that out. The outcome is cached under
a hash of all the inputs.
"""

import json
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from boundsel.errors import InputError, Unavailable, listing
from boundsel.fits import Key
from boundsel.fitters import Notify
from boundsel.fitters.ode.optimising.domain import Domain
from boundsel.fitters.ode.simulating.cache import code_version, compiler, digest, locate, provide
from boundsel.fitters.ode.simulating.compiler import compile_model, model_folder
from boundsel.fitters.ode.simulating.interface import (
    EXACT,
    KERNEL,
    STOCK,
    TIGHT,
    Objective,
    SimulationFailed,
)
from boundsel.fitters.ode.source import Source
from boundsel.problem.record import Problem
from boundsel.space import bits

MOST_SINGLE_SWITCHES = 8  # that the referee sees off one by one; more are taken in groups
MOST_PAIRS = 300  # of switches that are tried for a division by zero


def prepare_all(problem: Problem, notify: Notify) -> dict[str, Any]:
    results = [
        _prepared(problem, dataset, notify) for dataset in range(len(problem.space.datasets))
    ]
    return {
        "paths": {str(dataset): result["path"] for dataset, result in enumerate(results)},
        "without_stock": [dataset for dataset, result in enumerate(results) if not result["stock"]],
        "fast_paths": list(dict.fromkeys(path for r in results for path in r["fast_paths"])),
        "rejected_paths": [KERNEL] * any(result["path"] != KERNEL for result in results),
        "nominal_nll": results[0]["nominal_nll"],
        "undefined": [item for result in results for item in result["undefined"]],
        "blocks": results[0]["blocks"],
        "warnings": list(dict.fromkeys(text for result in results for text in result["warnings"])),
    }


def disagreement(name: str, where: str, detail: str) -> str:
    return (
        f"{name}: the referee, libRoadRunner, disagrees with boundsel's simulation {where}: "
        f"{detail}. One of them misreads the problem, so no result could be trusted. Write what "
        "acts at that time in another way, and please report the model."
    )


def _prepared(problem: Problem, dataset: int, notify: Notify) -> dict[str, Any]:
    options = problem.options["petab"][dataset]
    texts = {n: text for n, text in problem.files.items() if n.startswith(f"{options['folder']}/")}
    target = locate(
        f"check_{digest(code_version(), texts, options, repr(problem.space.switches))}.json"
    )
    if not target.exists():
        compiler()

    def make(path: Path) -> None:
        with np.errstate(all="ignore"):
            path.write_text(json.dumps(_check(Source(problem, dataset), dataset, notify)))

    return dict(json.loads(provide(target, make).read_text()))


def _check(source: Source, dataset: int, notify: Notify) -> dict[str, Any]:
    from boundsel.fitters.ode.checking.lint import lint

    lint(source)
    superset = source.space.superset(dataset)
    points, unavailable, warnings = list(_points(source, superset)), _build(source, notify), []
    faults: dict[str, str] = {}
    for path in (path for path in (KERNEL, STOCK) if path not in unavailable):
        fault, doubt = _refereed(source, source.objective(path), points)
        if not fault and path == KERNEL and STOCK not in unavailable:
            unavailable |= _against_amici(source, points)
        if fault:
            faults[path] = fault
        elif path not in unavailable:
            warnings += [doubt] * bool(doubt)
            break
    else:
        reasons = "; ".join(f"{path}: {reason}" for path, reason in unavailable.items())
        raise InputError(
            next(iter(faults.values()), f"{source.name}: it cannot be simulated ({reasons}).")
        )
    if path == STOCK:
        reason = unavailable.get(KERNEL, "the referee disagrees with it")
        warnings.append(f"The generated kernel is not used, so fits are slow: {reason}.")
    elif STOCK in unavailable:
        warnings.append(f"AMICI could not check the kernel: {unavailable[STOCK]}.")
    collapsed = len(source.plan.cells) < len(source.files.tables["measurement"])
    return {
        "path": path,
        "stock": STOCK not in unavailable,
        "fast_paths": [KERNEL, *["collapsed replicates"] * collapsed] if path == KERNEL else [],
        "nominal_nll": _value(source.objective(path), points[0][1]),
        "undefined": list(_undefined(source, superset)),
        "blocks": _blocks(source),
        "warnings": warnings,
    }


def _blocks(source: Source) -> list[list[str]]:
    """Groups of switches that act on different data."""
    switches = [source.space.switches[index] for index in bits(source.space.stated)]
    names = ({source.names[index] for index in block.parameters} for block in source.blocks)
    groups = [[s.name for s in switches if own.issuperset(s.parameters)] for own in names]
    groups = [group for group in groups if group]
    return groups if len(groups) > 1 else []


def _build(source: Source, notify: Notify) -> dict[str, str]:
    """Why each simulator cannot be had, if it cannot."""
    unavailable = {}
    with ThreadPoolExecutor(1) as beside:
        kernel = beside.submit(source.objective, KERNEL)
        try:
            if not model_folder(source.staged.order).exists():
                notify("Compiling the model with AMICI (once; about a quarter of a minute).")
            compile_model(source.staged.order)
        except Unavailable as error:
            unavailable[STOCK] = str(error)
        try:
            kernel.result()
        except Unavailable as error:
            unavailable[KERNEL] = str(error)
    return unavailable


def _without(source: Source, superset: int, off: tuple[tuple[int, int], ...]) -> int:
    for index, option in off:
        superset = source.space.switch_off(superset, index, option)
    return superset


def _points(source: Source, superset: int) -> Iterator[tuple[str, np.ndarray]]:
    """The nominal values first."""
    space, rng = source.space, np.random.default_rng(0)
    nominal = np.array([parameter.typical for parameter in source.varied])
    yield "at the nominal values", nominal
    switches = list(bits(space.stated))
    groups = [
        switches[i::MOST_SINGLE_SWITCHES] for i in range(min(len(switches), MOST_SINGLE_SWITCHES))
    ]
    for number, group in enumerate([[], [], [], *groups, *[switches] * (len(switches) > 1)]):
        mask = _without(source, superset, tuple((i, 0) for i in group))
        theta, free, domain = source.layout(Key(mask, False))
        theta[free] = domain.draw(rng) if number in (1, 2) else domain.near(nominal[free], rng, 0.3)
        names = listing(space.switches[index].name for index in group)
        yield (
            f"with {names} off" if group else "at a random point",
            np.where(np.isnan(theta), nominal, theta),
        )


def _refereed(
    source: Source, objective: Objective, points: list[tuple[str, np.ndarray]]
) -> tuple[str, str]:
    """A disagreement, or else a doubt. Either may be empty."""
    from boundsel.fitters.ode.checking.judgement import Finding, judge

    findings = []
    for where, theta in points:
        findings.append(found := judge(source, objective, theta))
        if found.finding == Finding.DISAGREES:
            return disagreement(source.name, where, found.detail), ""
    unchecked = [found for found in findings if found.finding == Finding.UNCHECKED]
    if len(unchecked) > sum(found.finding == Finding.AGREES for found in findings):
        return "", f"The referee could not check the problem: {unchecked[0].detail}."
    return "", ""


def _against_amici(source: Source, points: list[tuple[str, np.ndarray]]) -> dict[str, str]:
    """Which of the two fails, and why. Differences of the kernel's values settle a dispute."""
    free = np.array([i for i, p in enumerate(source.varied) if not p.bounds_fault()], dtype=int)
    domain, kernel, stock = Domain([source.varied[i] for i in free]), source.kernel, source.stock
    values = [_value(kernel, theta) for _, theta in points]
    theta = next(
        (x for (_, x), value in zip(points[1:], values[1:], strict=True) if value is not None), None
    )
    if theta is None:
        fails = values[0] is None and any(_value(stock, x) is not None for _, x in points[:4])
        return {KERNEL: "it cannot simulate points that AMICI can"} if fails else {}
    try:
        kernel.bind(free, domain)
        stock.bind(free, domain)
        (ours, slopes, hessian), (theirs, others, _) = kernel.evaluate(theta), stock.evaluate(theta)
        if abs(ours - theirs) > 0.01 + 1e-3 * abs(ours):
            return {STOCK: f"at a test point its NLL is {theirs:.6g}, not {ours:.6g}"}
        units = domain.units(theta[free], hessian)
        allowed = 0.02 * np.abs(slopes * units) + 1e-3 * math.hypot(*(slopes * units)) + 1e-2
        for k in np.flatnonzero(np.abs(slopes - others) * units > allowed):
            step = np.eye(len(theta))[free[k]] * units[k] * 1e-5
            up, down = (kernel.evaluate(theta + sign * step, TIGHT)[0] for sign in (1, -1))
            slope = (up - down) / step[free[k]] / 2
            if abs(slope - others[k]) * units[k] < allowed[k] < abs(slope - slopes[k]) * units[k]:
                return {KERNEL: f"its gradient by {source.names[free[k]]} is wrong"}
    except SimulationFailed:
        pass
    return {}


def _value(objective: Objective, theta: np.ndarray) -> float | None:
    objective.bind(np.zeros(0, int), Domain([]))
    try:
        return objective.evaluate(theta, EXACT._replace(with_priors=False))[0]
    except SimulationFailed:
        return None


def _undefined(source: Source, superset: int) -> Iterator[dict[str, Any]]:
    """Smallest sets of switches that cannot be off together. The search finds any others."""
    space = source.space

    def culprit(off: tuple[tuple[int, int], ...]) -> str | None:
        return source.undefined(_without(source, superset, off))

    singles = [(i, o) for i in bits(space.stated) for o in range(len(space.switches[i].fixed))]
    found: list[tuple[tuple[int, int], ...]] = (
        [()] if culprit(()) else [(s,) for s in singles if culprit((s,))]
    )
    rest = tuple(s for s in singles if (s,) not in found and not s[1] and found != [()])
    if rest and culprit(rest):
        pairs = list(combinations(rest, 2))
        if not (together := [p for p in pairs if len(pairs) <= MOST_PAIRS and culprit(p)]):
            for single in rest:
                rest = fewer if culprit(fewer := tuple(s for s in rest if s != single)) else rest
        found += together or [rest]
    for off in found:
        names = [space.switches[index].name for index, _ in off]
        yield {
            "switches": names,
            "expression": culprit(off),
            "mask": f"{_without(source, superset, off):x}",
        }
