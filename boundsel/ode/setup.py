"""Set-up that is done once per problem: validate, compile, and have the simulators checked.

The referee says what the problem means. The kernel is used if the referee and AMICI's gradient
bear it out. A simulator that disagrees is set aside only when tighter steps have shown that it is
the wrong one; a disagreement that stays open ends the run. The outcome is cached under a hash of
all the inputs, unless a build has failed.
"""

import json
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from boundsel.errors import BuildFailed, Unavailable, listing
from boundsel.fitting.interface import Notify, Setup
from boundsel.fitting.records import Key
from boundsel.ode.amici.compiler import compile_model, model_folder
from boundsel.ode.objective.cache import (
    code_version,
    compiler,
    digest,
    locate,
    provide,
    stop_builds,
)
from boundsel.ode.objective.contract import KERNEL, STOCK
from boundsel.ode.problem import Source
from boundsel.problem.record import Problem
from boundsel.space.model_space import bits

SOLVER = 2  # rises when a release changes a likelihood, so that stored fits are evaluated again
MOST_SINGLE_SWITCHES = 8  # that the referee sees off one by one; more are taken in groups
FEWEST_GROUPS = 2  # for a large problem, where each point takes seconds
MOST_PAIRS = 300  # of switches that are tried for a division by zero


def prepare_all(problem: Problem, notify: Notify) -> Setup:
    results = [_prepared(problem, index, notify) for index in range(len(problem.space.datasets))]

    def of_all(key: str) -> list[Any]:
        return [item for result in results for item in result[key]]

    paths = [result["path"] for result in results]
    return Setup(
        fast_paths=list(dict.fromkeys(of_all("fast_paths"))),
        rejected_paths=[KERNEL] if STOCK in paths else [],
        paths=paths,
        without_stock=[dataset for dataset, result in enumerate(results) if not result["stock"]],
        solver=SOLVER,
        referee="; ".join(dict.fromkeys(result["referee"] for result in results)),
        nominal_nll=results[0]["nominal_nll"],
        undefined=of_all("undefined"),
        blocks=results[0]["blocks"],
        warnings=list(dict.fromkeys(of_all("warnings"))),
    )


def _prepared(problem: Problem, dataset: int, notify: Notify) -> dict[str, Any]:
    options = problem.details.petab[dataset]
    texts = {n: text for n, text in problem.files.items() if n.startswith(f"{options['folder']}/")}
    target = locate(
        f"check_{digest(code_version(), texts, options, repr(problem.space.switches))}.json"
    )
    if not target.exists():
        compiler()

    def make(path: Path) -> None:
        with np.errstate(all="ignore"):
            path.write_text(json.dumps(_check(Source(problem, dataset), dataset, notify)))

    result = dict(json.loads(provide(target, make).read_text()))
    if result["build_failed"]:
        target.unlink(missing_ok=True)
    return result


def _check(source: Source, dataset: int, notify: Notify) -> dict[str, Any]:
    superset = source.space.superset(dataset)
    points, errors = list(_points(source, superset)), _build(source, notify)
    from boundsel.ode.crosscheck.trial import Trial

    trial = Trial(source, points, {backend: str(error) for backend, error in errors.items()})
    backend, unavailable = trial.chosen_backend(), trial.set_aside
    warnings = list(trial.warnings(backend))
    collapsed = len(source.plan.cells) < len(source.files.tables["measurement"])
    return {
        "path": backend,
        "referee": trial.finding(backend),
        "build_failed": any(isinstance(error, BuildFailed) for error in errors.values()),
        "stock": STOCK not in unavailable,
        "fast_paths": [KERNEL, *(["collapsed replicates"] if collapsed else [])]
        if backend == KERNEL
        else [],
        "nominal_nll": trial.value(backend, points[0][1]),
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


def _build(source: Source, notify: Notify) -> dict[str, Unavailable]:
    """Why each simulator cannot be had, if it cannot. The PEtab library validates meanwhile."""
    from boundsel.ode.crosscheck.lint import lint

    def stock() -> None:
        if isinstance(order, Unavailable):
            raise order
        compile_model(order)

    order: dict[str, Any] | Unavailable
    try:
        if not model_folder(order := source.staged.order).exists():
            notify("Compiling the model (once; about a quarter of a minute).")
    except Unavailable as error:
        order = error
    errors = {}
    with ThreadPoolExecutor(2) as beside:
        builds: dict[str, Future[Any]] = {STOCK: beside.submit(stock)}
        builds[KERNEL] = beside.submit(source.objective, KERNEL)
        try:
            lint(source)
            for backend, build in builds.items():
                try:
                    build.result()
                except Unavailable as error:
                    errors[backend] = error
        finally:
            while wait(builds.values(), 0.05).not_done:
                stop_builds()
    return errors


def _without(source: Source, superset: int, off: tuple[tuple[int, int], ...]) -> int:
    for index, option in off:
        superset = source.space.switch_off(superset, index, option)
    return superset


def _points(source: Source, superset: int) -> Iterator[tuple[str, np.ndarray]]:
    """The nominal values first."""
    space, rng = source.space, np.random.default_rng(0)
    nominal = np.array([parameter.typical for parameter in source.varied])
    first = source.layout(Key(space.unblended(superset, {}), False))[0]
    for index in (i for i, name in enumerate(source.names) if name in space.indicators):
        nominal[index] = 1 if np.isnan(first[index]) else first[index]
    yield "at the nominal values", nominal
    switches = list(bits(space.stated & ~sum(space.blended)))
    count = FEWEST_GROUPS if source.is_large else MOST_SINGLE_SWITCHES
    groups = [switches[i::count] for i in range(min(len(switches), count))]
    for number, group in enumerate(
        [[], [], [], *groups, *([switches] if len(switches) > 1 else [])]
    ):
        mask = _without(source, superset, tuple((i, 0) for i in group))
        for choice in map(list, map(bits, space.blended)):  # each alternative has its turn
            mask = space.choosing(mask, 1 << choice[number % len(choice)])
        theta, free, domain = source.layout(Key(mask, False))
        theta[free] = domain.draw(rng) if number in (1, 2) else domain.near(nominal[free], rng, 0.3)
        names = listing(space.switches[index].name for index in group)
        yield (f"with {names} off" if group else "at a random point", theta)


def _undefined(source: Source, superset: int) -> Iterator[dict[str, Any]]:
    """Smallest sets of switches that cannot be off together. The search finds any others."""
    space = source.space

    def culprit(off: tuple[tuple[int, int], ...]) -> str | None:
        return source.undefined(_without(source, superset, off))

    plain = space.stated & ~sum(space.blended)
    singles = [(i, o) for i in bits(plain) for o in range(len(space.switches[i].fixed))]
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
