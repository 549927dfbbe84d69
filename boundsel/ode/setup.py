"""Set-up that is done once per problem: validate, compile, and have the simulators checked.

The referee says what the problem means. Fits may begin on the kernel once the referee bears it out.
AMICI is built meanwhile, and checks the kernel's gradient before any verdict. The outcome is cached
under a hash of all the inputs, unless a build has failed.
"""

import json
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from boundsel.errors import BuildFailed, Unavailable, listing
from boundsel.fitting.interface import Notify, Setup
from boundsel.fitting.records import Key
from boundsel.ode.amici.compiler import compile_model
from boundsel.ode.kernel.build import core_library, model_library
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


def preparing(problem: Problem, notify: Notify) -> Generator[Setup, None, None]:
    """As `Fitter.preparing`. Closing it ends the builds."""
    builds = _Builds()
    try:
        checks = [_Check(problem, index, builds) for index in range(len(problem.space.datasets))]
        if unknown := [check for check in checks if not check.result]:
            compiler()
            notify("Compiling and checking the model (once).")
        for check in unknown:
            check.begin()
        for check in (check for check in unknown if check.is_pending):
            yield _joined([check.result for check in checks])
            if not check.amici.done():
                notify("Waiting for AMICI's build, which has to check the result.")
            while wait([check.amici], 0.1).not_done:
                yield _joined([check.result for check in checks])
            check.finish()
        yield _joined([check.result for check in checks])
    finally:
        builds.stop()


def _joined(results: Sequence[dict[str, Any]]) -> Setup:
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


class _Builds:
    """AMICI's take their turns, and the kernel's never wait for them."""

    def __init__(self) -> None:
        self._lines = {STOCK: ThreadPoolExecutor(1), KERNEL: ThreadPoolExecutor(2)}
        self._all: list[Future[Any]] = []

    def start(self, backend: str, build: Callable[[], object]) -> Future[Any]:
        self._all.append(self._lines[backend].submit(build))
        return self._all[-1]

    def stop(self) -> None:
        for line in self._lines.values():
            line.shutdown(wait=False, cancel_futures=True)
        while running := [build for build in self._all if not build.done()]:
            stop_builds()
            wait(running, 0.05)


class _Check:
    """Of one dataset. Its `result` is empty until it has begun, unless the cache has it."""

    def __init__(self, problem: Problem, dataset: int, builds: _Builds) -> None:
        self._problem, self._dataset, self._builds = problem, dataset, builds
        options = problem.details.petab[dataset]
        texts = {n: t for n, t in problem.files.items() if n.startswith(f"{options['folder']}/")}
        name = digest(code_version(), texts, options, repr(problem.space.switches))
        self._cached = locate(f"check_{name}.json")
        self.result: dict[str, Any] = {}
        if self._cached.exists():
            self.result = json.loads(self._cached.read_text())
        self.is_pending = self._build_failed = False

    @np.errstate(all="ignore")
    def begin(self) -> None:
        """Up to the referee's word on the kernel. If that is not good, up to the end."""
        kernel = [self._builds.start(KERNEL, core_library)]
        source = self._source = Source(self._problem, self._dataset)
        equations = source.equations
        kernel.append(self._builds.start(KERNEL, partial(model_library, equations.code.source)))
        try:
            self.amici = self._builds.start(STOCK, partial(compile_model, equations.staged.order))
        except Unavailable as error:
            self.amici = Future()
            self.amici.set_exception(error)
        from boundsel.ode.crosscheck.lint import lint
        from boundsel.ode.crosscheck.trial import Trial

        lint(source)
        self._trial = Trial(source, list(_points(source)))
        self.result = {"undefined": list(_undefined(source)), "blocks": _blocks(source)}
        for build in kernel:
            self._await(KERNEL, build)
        self.is_pending = self._trial.kernel_agrees()
        if self.is_pending:
            self._note(KERNEL)
        else:
            self.finish()

    @np.errstate(all="ignore")
    def finish(self) -> None:
        self._await(STOCK, self.amici)
        self._note(self._trial.chosen_backend())
        self.is_pending = False
        if not self._build_failed:
            provide(self._cached, lambda path: path.write_text(json.dumps(self.result)))

    def _await(self, backend: str, build: Future[Any]) -> None:
        try:
            build.result()
        except Unavailable as error:
            self._trial.set_aside[backend] = str(error)
            self._build_failed |= isinstance(error, BuildFailed)

    def _note(self, backend: str) -> None:
        source, trial, fast_paths = self._source, self._trial, [KERNEL]
        if len(source.plan.cells) < len(source.files.tables["measurement"]):
            fast_paths.append("collapsed replicates")
        self.result |= {
            "path": backend,
            "referee": trial.finding(backend),
            "stock": STOCK not in trial.set_aside,
            "fast_paths": fast_paths if backend == KERNEL else [],
            "nominal_nll": trial.nominal_value(backend),
            "warnings": list(trial.warnings(backend)),
        }


def _blocks(source: Source) -> list[list[str]]:
    """Groups of switches that act on different data."""
    switches = [source.space.switches[index] for index in bits(source.space.stated)]
    names = ({source.names[index] for index in block.parameters} for block in source.blocks)
    groups = [[s.name for s in switches if own.issuperset(s.parameters)] for own in names]
    groups = [group for group in groups if group]
    return groups if len(groups) > 1 else []


def _without(source: Source, superset: int, off: tuple[tuple[int, int], ...]) -> int:
    for index, option in off:
        superset = source.space.switch_off(superset, index, option)
    return superset


def _points(source: Source) -> Iterator[tuple[str, np.ndarray]]:
    """The nominal values first."""
    space, rng = source.space, np.random.default_rng(0)
    superset = space.superset(source.dataset)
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


def _undefined(source: Source) -> Iterator[dict[str, Any]]:
    """Smallest sets of switches that cannot be off together. The search finds any others."""
    space, superset = source.space, source.space.superset(source.dataset)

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
