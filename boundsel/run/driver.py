"""The loop that joins a search to workers, a clock and a journal.

A fit is journalled before the search hears of it, so what the search knows is never ahead of
what a resumed run would know.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from boundsel import fitters
from boundsel.fits import Fit, Request
from boundsel.problem.record import Problem
from boundsel.run import executors
from boundsel.run.directory import Recorder, StoredRun
from boundsel.run.journal import finite, fit_to_record
from boundsel.run.sharing import Sharing
from boundsel.search.engine import Search
from boundsel.search.standing import Tally
from boundsel.settings import Limits, Settings

TICK_SECONDS = 0.5
CHECKPOINT_SECONDS = 10.0
HOPELESS_AFTER = 100  # failed multi-starts without one success


@dataclass(frozen=True)
class Progress:
    """A running search, as `on_progress` sees it."""

    criterion: str
    best: tuple[str, ...] | None
    """The best model's switches."""
    value: float | None
    gap: float | None
    """No model can beat the best by more. None while unknown."""
    space: int
    fitted: int
    excluded: int
    open: int
    estimated: bool
    """Whether `excluded` and `open` come from a sample."""
    seconds: float


class Driver:
    def __init__(
        self,
        run: StoredRun,
        problem: Problem,
        settings: Settings,
        limits: Limits,
        on_progress: Callable[[Progress], None] | None,
        notify: fitters.Notify,
    ) -> None:
        self._run, self._problem, self._settings, self._limits = run, problem, settings, limits
        self._on_progress, self._notify = on_progress, notify
        self._ledger = run.ledger(settings)
        self._search = Search(self._ledger, run.census, settings, problem.exact, problem.cheap)
        self._tally = Tally(self._ledger, run.census, exact_up_to=4096)
        self._earlier = (run.last("progress") or {"seconds": 0.0})["seconds"]
        self._signal: int | None = None
        self._failures = 0
        self._noted: tuple[Any, ...] = ()

    def drive(self, executor: executors.Executor, setup: dict[str, Any], cpu: float) -> None:
        """Search until done or stopped. After a signal, store everything and pass it on.

        `cpu` is this process's CPU time when the call began. Compilation ran in a child process
        before now, so it counts neither as CPU time nor against the time limit.
        """
        self._began, self._cpu = time.monotonic(), cpu
        self._inline = isinstance(executor, executors.Inline)
        with closing(Recorder(self._run)) as self._recorder, threadpool_limits(1), self._signals():
            self._recorder.append({"type": "settings", "settings": asdict(self._settings)} | setup)
            self._run.write_bounds(self._ledger)
            status = "stopped"
            try:
                status = self._loop(Sharing(executor))
            except KeyboardInterrupt:
                self._signal = signal.SIGINT
            except ConnectionError as error:
                self._notify(f"Stopping: {error}.")
            executor.close()
            self._describe_best(executor)
            self._checkpoint(status == "optimal")
            self._recorder.end(status)
            self._show(status == "optimal")
        if self._signal is not None and status == "stopped":
            signal.raise_signal(self._signal)

    def _loop(self, executor: executors.Executor) -> str:
        search, limits = self._search, self._limits
        deadline = self._began + (limits.max_time or math.inf)
        allowance, known = limits.max_fits or math.inf, set(self._ledger.fitted)
        flying, spent, ticks = 0, False, [time.monotonic(), time.monotonic() + CHECKPOINT_SECONDS]
        while self._signal is None and time.monotonic() < deadline:
            while not spent and flying < executor.capacity and (request := search.ask()):
                allowance -= request.key.mask not in known
                known.add(request.key.mask)
                if not (spent := allowance < 0):
                    executor.submit(request)
                    flying += 1
            if search.done:
                return search.status()
            if spent and not flying:
                break
            for request, fit in executor.collect(0.1) if flying else ():
                flying -= 1
                self._accept(request, fit)
            if self._failures >= HOPELESS_AFTER and all(
                e.nll == math.inf for e in self._ledger.rows
            ):
                return "unresolved"
            self._tick(ticks)
        return "stopped"

    def _accept(self, request: Request, fit: Fit) -> None:
        if request.starts:
            self._recorder.append(fit_to_record(fit))
        self._cpu += fit.cpu_seconds * (bool(request.starts) + self._inline - 1)  # count each once
        self._failures += request.confirm and not fit.confirmed and fit.nll == math.inf
        if fit.tier > self._ledger.tier:
            self._notify(
                "A fast path disagreed with the stock objective. Starting over without it."
            )
        best = self._ledger.best
        self._search.tell(request, fit)
        if self._ledger.best is not best:
            self._note_progress(proven=False)

    def _tick(self, ticks: list[float]) -> None:
        """Each chore waits many times as long as it took, so it never slows a large run."""
        for index, (chore, pause) in enumerate(
            [(self._show, TICK_SECONDS), (self._checkpoint, CHECKPOINT_SECONDS)]
        ):
            if (now := time.monotonic()) >= ticks[index]:
                chore(False)
                ticks[index] = time.monotonic() + max(pause, 50 * (time.monotonic() - now))

    def _lower_bound(self, proven: bool) -> float:
        return self._ledger.best_value if proven else self._search.lower_bound()

    def _note_progress(self, proven: bool) -> None:
        now, self._noted = time.process_time(), (self._ledger.best_value, self._lower_bound(proven))
        self._recorder.append(
            {
                "type": "progress",
                "seconds": round(self._earlier + time.monotonic() - self._began, 3),
                "criterion": self._settings.criterion,
                "best": finite(self._noted[0]),
                "lower_bound": finite(self._noted[1]),
                "cpu_seconds": round(now - self._cpu, 4),
            }
        )
        self._cpu = now

    def _checkpoint(self, proven: bool) -> None:
        if self._ledger.delta != self._settings.delta:  # widened to reach a weight
            self._settings = replace(self._settings, delta=self._ledger.delta)
            self._recorder.append({"type": "settings", "settings": asdict(self._settings)})
        self._run.write_bounds(self._ledger)
        self._note_progress(proven)

    def _show(self, proven: bool) -> None:
        ledger, lowest = self._ledger, self._lower_bound(proven)
        if not proven and self._noted and (ledger.best_value, lowest) != self._noted:
            self._note_progress(proven)
        if self._on_progress is None:
            return
        levels = self._tally.count(proven)
        self._on_progress(
            Progress(
                self._settings.criterion,
                tuple(ledger.space.on(ledger.best.key.mask)) if ledger.best else None,
                finite(ledger.best_value),
                finite(ledger.best_value - lowest),
                self._run.census.total,
                len(ledger.fitted),
                sum(level.excluded for level in levels),
                sum(level.open for level in levels),
                not all(level.exact for level in levels),
                time.monotonic() - self._began,
            )
        )

    def _describe_best(self, executor: executors.Executor) -> None:
        """Stored, so that no report needs to simulate."""
        for entry in self._ledger.plausible()[:1]:
            inline = isinstance(executor, executors.Inline) and executor.fitter
            details = (inline or fitters.build(self._problem)).describe(entry.key.mask, entry.point)
            self._recorder.append({"type": "details", "mask": f"{entry.key.mask:x}"} | details)

    @contextmanager
    def _signals(self) -> Iterator[None]:
        """The first signal stops the run at the next safe point; a second Ctrl-C at once."""

        def handle(number: int, _frame: object) -> None:
            if self._signal == number == signal.SIGINT:
                raise KeyboardInterrupt
            self._signal = number

        main = threading.current_thread() is threading.main_thread()
        previous = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
