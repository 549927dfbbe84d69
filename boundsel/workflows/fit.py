"""`fit`: one model's multi-start, on the same workers and by the same evidence as a selection."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from boundsel.execution.batches import Part
from boundsel.execution.dispatcher import Dispatcher
from boundsel.fitting.interface import Notify
from boundsel.fitting.records import Fit, Key, Origin, Start
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits, Settings
from boundsel.report.calibration import Calibration
from boundsel.report.data.adequacy import adequacy, residuals
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.context import request_for
from boundsel.search.multistart.reliability import Grade, own_fit
from boundsel.search.multistart.starts import Planner
from boundsel.space.criteria import Criterion
from boundsel.workflows.preparation import Preparation
from boundsel.workflows.review import KernelFault, Review, review

MOST_STARTS = 20_000  # without a limit, if the evidence never becomes strong
FEWEST_STARTS = 20
HOPELESS_STARTS = 60  # that all fail
LONGEST_ROUND = 2.0  # seconds; the next round's perturbations start from what this one found
PATIENCE = 8  # hops
RIPE = 0.5  # of the work


@dataclass(frozen=True)
class FitProgress:
    """A running `fit`, as `on_progress` sees it."""

    nll: float | None
    starts: int
    hits: int
    share: float
    """Of the work, as far as it is known."""
    seconds: float


def calibrate(
    problem: Problem,
    mask: int,
    settings: Settings,
    starts: int | None,
    limits: Limits,
    on_progress: Callable[[FitProgress], None] | None,
    notify: Notify,
) -> Calibration:
    """Ctrl-C ends the starts, and the result so far is returned."""
    cpu, key, faulty = time.process_time(), Key(mask, False), False
    while True:
        with closing(Preparation(problem, settings.optimizer, notify, True, faulty)) as preparation:
            dispatcher = Dispatcher(preparation.problem, limits, cpu, notify)
            run = _Run(preparation, key, settings, starts, limits, dispatcher, on_progress)
            try:
                with dispatcher.running(), threadpool_limits(1):
                    return run.result()
            except KernelFault as fault:
                notify(f"{fault} AMICI takes over.")
                faulty = True


class _Run:
    def __init__(
        self,
        preparation: Preparation,
        key: Key,
        settings: Settings,
        starts: int | None,
        limits: Limits,
        dispatcher: Dispatcher,
        on_progress: Callable[[FitProgress], None] | None,
    ) -> None:
        self._preparation, problem = preparation, preparation.problem
        self._key = key
        self._seed = settings.seed
        self._on_progress = on_progress
        self._starts, self._seconds = starts, limits.max_time
        self._table = FitTable(Criterion("AIC", problem.space), 0)
        self._planner = Planner(self._table, problem.exact)
        self.dispatcher = dispatcher
        self.dispatcher.on_tick = self._tick
        self._fits: list[Fit] = []

    @property
    def _problem(self) -> Problem:
        return self._preparation.problem

    @property
    def _entry(self) -> Entry:
        blank = Entry(self._key, 0, 0, True, False, note="no start has finished")
        return self._table.entries.get(self._key, blank)

    def result(self) -> Calibration:
        size = 4
        while self.dispatcher.in_time() and not self._finished():
            began, entry = self.dispatcher.seconds, self._entry
            starts = self._round(entry.independent + size)
            request = request_for(self._table, self._seed, self._key, starts, "fit", confirm=True)
            for part in self.dispatcher.run_all([request], limited=True):
                assert isinstance(part, Part)
                self._add(part.fit)
            if self.dispatcher.seconds - began < LONGEST_ROUND / 2 and size < self._wanted() / 4:
                size *= 2
        self._tick()
        if self.dispatcher.signal is None:
            self._preparation.finish(lambda: self.dispatcher.signal is not None)
        found, entry = Review(), self._entry
        if entry.nll < math.inf:
            self._table.add(Fit(self._key, entry.outcome, confirmed=True))
            for _ in range(3):
                if not (found := review(self.dispatcher, self._problem, [entry])).better:
                    break
                self._add(replace(found.better, endings=(), confirmed=True))
        return self._summary(found)

    def _round(self, independent: int) -> tuple[Start, ...]:
        """No other model's optimum helps here, so perturbations of the best point hop on."""
        planned, is_ripe = self._planner.plan_starts(self._key, independent), self._is_ripe()
        starts = tuple(
            start._replace(patience=PATIENCE) if start.origin == Origin.PERTURBED else start
            for start in planned
            if is_ripe or start.origin != Origin.OWN
        )
        return starts[: self._starts - self._table.starts if self._starts else None]

    def _add(self, fit: Fit) -> None:
        self._table.add(fit)
        self._fits.append(replace(fit, point={}, endings=()))

    def _share(self) -> float:
        """Of the work, as far as it is known."""
        entry, seconds = self._entry, self.dispatcher.seconds
        share = max(
            entry.starts / (self._starts or math.inf), seconds / (self._seconds or math.inf)
        )
        return share or max(entry.independent / self._wanted(), entry.starts / MOST_STARTS)

    def _is_ripe(self) -> bool:
        """Whether the best point may be the last, and so is worth polishing."""
        return self._entry.hits > 1 or self._share() > RIPE

    def _wanted(self) -> float:
        """Independent starts."""
        entry = self._entry
        if entry.nll == math.inf or self._problem.exact:
            return FEWEST_STARTS
        wanted = own_fit(self._table, entry, False).wanted_starts(entry)
        return max(wanted + entry.independent - entry.successes, FEWEST_STARTS)

    def _finished(self) -> bool:
        entry, starts = self._entry, self._table.starts
        if not self._fits or self._problem.exact:
            return bool(self._fits)
        if entry.nll == math.inf and (
            entry.confirmed or starts >= HOPELESS_STARTS or self._fits[-1].lost
        ):
            return True
        if self._starts or self._seconds:
            return (
                starts >= (self._starts or math.inf) or not entry.point and starts >= FEWEST_STARTS
            )
        return starts >= MOST_STARTS or (entry.independent >= self._wanted() and entry.converged)

    def _tick(self) -> None:
        seconds, entry = self.dispatcher.seconds, self._entry
        if self._on_progress:
            share = min(self._share(), 1)
            nll = entry.nll if entry.nll < math.inf else None
            self._on_progress(FitProgress(nll, entry.starts, entry.hits, share, seconds))

    def _summary(self, found: Review) -> Calibration:
        problem, space, entry = self._problem, self._problem.space, self._entry
        doubt = own_fit(self._table, entry, problem.exact).doubts.get(entry)
        sound = Grade.EXACT if problem.exact else Grade.STRONG
        errors, unknown = found.details["errors"], {"standard_error": None, "flag": None}
        ends = sorted(filter(math.isfinite, [*entry.ends, *entry.other_ends]))
        return Calibration(
            problem=problem.name,
            model=space.model_id(self._key.mask),
            nll=entry.nll if entry.nll < math.inf else None,
            parameters=entry.point,
            estimates=tuple(
                {"name": n, "value": x} | errors.get(n, unknown) for n, x in entry.point.items()
            ),
            starts=entry.starts,
            independent=entry.independent,
            hits=entry.hits,
            grade=(Grade.WEAK if doubt or entry.nll == math.inf else sound).value,
            doubt=entry.note if entry.nll == math.inf else doubt and doubt.value,
            waterfall=tuple(round(value, 4) for value in ends),
            evaluations=self._table.evaluations,
            cpu_seconds=round(
                sum(f.cpu_seconds for f in self._fits) + self.dispatcher.unbooked_cpu_seconds(), 3
            ),
            simulation_seconds=round(sum(fit.simulation_seconds for fit in self._fits), 3),
            fast_paths=tuple(problem.setup.fast_paths),
            referee_nll=found.to_json()["referee_nll"],
            stock_nll=found.to_json()["stock_nll"],
            adequacy=adequacy(found.details["series"], space.n_estimated(self._key.mask)),
            residuals=tuple(residuals(found.details["series"])),
            interrupted=self.dispatcher.signal is not None,
            warnings=(*problem.warnings, *problem.setup.warnings, *found.warnings),
        )
