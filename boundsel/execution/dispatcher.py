"""The loop that joins whatever asks for jobs to workers, a clock and signals.

A fit is handed to `on_fit`, which stores it, before the asker hears of it. So what the asker knows
is never ahead of what a resumed run would know.
"""

import math
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Protocol

from boundsel.execution import workers
from boundsel.execution.batches import Batches, Part
from boundsel.execution.jobs import Done, Job
from boundsel.fitting.interface import Notify
from boundsel.fitting.records import Fit, Request, Scores, Survey
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits

TICK_SECONDS = 0.1
CLOSING = 0.02  # the last share of a time limit
GRACE = 0.08  # beyond it, in which workers hand in the starts that it has cut short


class Asker(Protocol):
    @property
    def done(self) -> bool: ...

    def ask(self) -> Request | Survey | None: ...

    def tell(self, request: Request, fit: Fit, last: bool) -> None: ...

    def tell_scores(self, survey: Survey, scores: Scores | None) -> None: ...


class Dispatcher:
    def __init__(self, problem: Problem, limits: Limits, cpu: float, notify: Notify) -> None:
        """`cpu` is this process's CPU time when the call began. Compilation has run in child
        processes before now, so it counts neither as CPU time nor against the time limit.
        """
        self._workers = workers.start(problem, limits, notify)
        self._batches = Batches(self._workers)
        self._inline = isinstance(self._workers, workers.Inline)
        self._began, self._cpu = time.monotonic(), cpu
        self._deadline = self._began + (limits.max_time or math.inf)
        self._allowance = limits.max_fits or math.inf
        self.signal: int | None = None
        self.on_fit: Callable[[Fit], None] = lambda _: None
        self.on_tick: Callable[[], None] = lambda: None
        self._next_tick = 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def closing(self) -> bool:
        return self.seconds > (1 - CLOSING) * (self._deadline - self._began)

    def unbooked_cpu_seconds(self) -> float:
        """Since the last call: this process's, and that of jobs which left no fit."""
        before, self._cpu = self._cpu, time.process_time()
        return self._cpu - before

    @contextmanager
    def running(self) -> Iterator[None]:
        """The first signal stops the work at the next safe point; a second Ctrl-C at once."""

        def handle(number: int, _frame: object) -> None:
            if self.signal == number == signal.SIGINT:
                raise KeyboardInterrupt
            self.signal = number

        main = threading.current_thread() is threading.main_thread()
        previous = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM) if main}
        try:
            with closing(self._workers):
                yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    def pass_on_signal(self) -> None:
        if self.signal is not None:
            signal.raise_signal(self.signal)

    def serve(
        self,
        asker: Asker,
        known: Iterable[int],
        stop: Callable[[], bool] = lambda: False,
        ask_spare: Callable[[], Request | Survey | None] = lambda: None,
    ) -> bool:
        """Says whether the asker is done. Models that are not `known` count against the limit."""
        batches, seen, spent = self._batches, set(known), False
        batches.seconds_left = self._seconds_left

        def next_job() -> Request | Survey | None:
            job = asker.ask()
            wanted = not job and batches.busy and batches.has_spare and self._allowance == math.inf
            return ask_spare() if wanted else job

        while (self.in_time() and not stop()) or self._in_grace():
            while self.in_time() and not spent and batches.idle > 0 and (job := next_job()):
                if job.key.mask not in seen:
                    self._allowance -= 1
                seen.add(job.key.mask)
                if not (spent := self._allowance < 0):
                    batches.submit(job)
            if asker.done or (spent and not batches.busy):
                break
            for finished in self._collect():
                if isinstance(finished, Part):
                    asker.tell(*finished)
                elif isinstance(finished.job, Survey):
                    asker.tell_scores(finished.job, finished.result)
        batches.abandon()
        return asker.done

    def run_all(
        self, jobs: Iterable[Job], limited: bool = False, at_once: float = math.inf
    ) -> Iterator[Part | Done]:
        """Until a signal, and if `limited` until the time is up."""
        waiting, batches = deque(jobs), self._batches
        batches.seconds_left = self._seconds_left if limited else lambda: math.inf
        try:
            while (waiting or batches.busy) and (
                self.in_time() or self._in_grace() if limited else self.signal is None
            ):
                while waiting and batches.idle > 0 and batches.busy < at_once:
                    batches.submit(waiting.popleft())
                yield from self._collect()
        finally:
            batches.abandon()

    def in_time(self) -> bool:
        return self.signal is None and time.monotonic() < self._deadline

    def _seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def _in_grace(self) -> bool:
        overdue = -self._seconds_left() / (self._deadline - self._began)
        return self.signal is None and 0 <= overdue < GRACE and self._batches.fitting

    def _collect(self) -> Iterator[Part | Done]:
        for finished in self._batches.collect(TICK_SECONDS) if self._batches.busy else ():
            if isinstance(finished, Part):
                self.on_fit(finished.fit)
                if self._inline:
                    self._cpu += finished.fit.cpu_seconds
            elif not self._inline:
                self._cpu -= finished.cpu_seconds
            yield finished
        if self.seconds >= self._next_tick:
            self._next_tick = self.seconds + TICK_SECONDS
            self.on_tick()
