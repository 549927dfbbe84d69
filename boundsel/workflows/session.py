"""One call's work on a stored run: its set-up, its workers, and its journal."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from typing import TypeVar

from threadpoolctl import threadpool_limits

from boundsel.execution.dispatcher import Dispatcher
from boundsel.fitting.interface import Notify
from boundsel.fitting.records import Fit, Key, Outcome
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits, Settings
from boundsel.search.bounds.fit_table import FitTable
from boundsel.space.model_space import Space
from boundsel.storage import migrate
from boundsel.storage.directory import FORMAT_VERSION, Recorder, StoredRun, replayed
from boundsel.storage.journal import Record, fit_to_record, record_to_fit
from boundsel.workflows.preparation import Preparation
from boundsel.workflows.recheck import misreading

T = TypeVar("T")


class Session:
    """Use `open_session`. `table` hears of fits from whoever asked for them."""

    def __init__(
        self,
        run: StoredRun,
        preparation: Preparation,
        settings: Settings,
        dispatcher: Dispatcher,
        notify: Notify,
    ) -> None:
        self.run, self._preparation, self.settings, self.notify = run, preparation, settings, notify
        self.dispatcher, self.recorder = dispatcher, Recorder(run)
        self._fits = [record_to_fit(record) for record in run.valid_fits()]
        self._bounds: Record = dict(
            run.last("progress") or {"seconds": 0.0, "best": None, "lower_bound": None}
        )
        self._earlier = self._bounds["seconds"]
        self._certificate, self._reserve = run.certificate(settings.criterion), run.reserve
        self.reread()
        self.discarded = ""  # why, if this call has discarded the fits
        dispatcher.on_fit = self.store

    @property
    def problem(self) -> Problem:
        return self._preparation.problem

    def finish_setup(self) -> None:
        """Unless a signal comes first."""
        before = self.problem.setup
        self._preparation.finish(lambda: self.dispatcher.signal is not None)
        if self.problem.setup != before:
            self.note_settings()

    def new_table(self, space: Space, delta: float, ceiling: float = math.inf) -> FitTable:
        """Of all fits so far."""
        return replayed(
            replace(self.problem, space=space), self.settings.criterion, delta, ceiling, self._fits
        )

    def reread(self) -> None:
        """Bring `table` up to date with the fits that others have asked for."""
        self.table = self.new_table(self.problem.space, self.settings.delta)
        self.table.certificate = self._certificate
        self.table.set_reserve(self._reserve)

    def end(self, status: str) -> None:
        self._reserve = self.table.reserve
        self.recorder.end(status, self._reserve)

    def store(self, fit: Fit) -> None:
        self.recorder.append(fit_to_record(fit))
        self._fits.append(replace(fit, scores=None, plan=None))

    def add(self, fit: Fit) -> None:
        self.store(fit)
        self.table.add(fit)

    def discard(self, reason: str) -> None:
        """No fit so far counts any longer."""
        self.notify(f"{reason} They will be made again.")
        self.discarded = reason
        self.recorder.append({"type": "discard", "reason": reason})
        self._fits.clear()
        self._certificate, self._reserve = None, 0.0
        self.reread()

    def note_settings(self) -> None:
        self.recorder.append(
            {"type": "settings", "settings": asdict(self.settings)} | asdict(self.problem.setup)
        )

    def note_certificate(self) -> None:
        if self.table.certificate is not self._certificate:
            self._certificate = certificate = self.table.certificate
            self.recorder.append(
                {"type": "certificate"} | (certificate.to_json() if certificate else {})
            )

    def note_progress(self, facts: Record) -> None:
        seconds = round(self._earlier + self.dispatcher.seconds, 3)
        cpu = round(self.dispatcher.unbooked_cpu_seconds(), 4)
        record = {"type": "progress", "seconds": seconds, "criterion": self.settings.criterion}
        self._bounds |= facts  # a follow-up leaves it as it was
        self.recorder.append(self._bounds | record | {"cpu_seconds": cpu})

    def set_aside_undefined(self) -> None:
        """Each such model holds all others that are undefined for the same reason."""
        for item in self.problem.setup.undefined:
            key: Key = self.table.key(int(item["mask"], 16), True)
            if key not in self.table.entries or not self.table.entries[key].confirmed:
                note = f"{item['expression']} is undefined"
                self.add(
                    Fit(key, Outcome.UNDEFINED, confirmed=True, note=note, purpose="undefined")
                )

    def guarded(self, work: Callable[[], T], cut_short: T) -> T:
        try:
            return work()
        except KeyboardInterrupt:
            self.dispatcher.signal = signal.SIGINT
        except ConnectionError as error:
            self.notify(f"Stopping: {error}.")
        return cut_short


@contextmanager
def open_session(
    run: StoredRun,
    problem: Problem,
    settings: Settings,
    limits: Limits,
    notify: Notify,
    early: bool = False,
) -> Iterator[Session]:
    """For a locked run. After a signal, everything is stored and the signal is passed on.

    Whoever begins `early` must call `finish_setup` before a verdict.
    """
    cpu, problem = time.process_time(), migrate.upgraded(run, problem)
    faulty = run.last("kernel fault") is not None
    with closing(Preparation(problem, settings.optimizer, notify, early, faulty)) as preparation:
        problem = preparation.problem
        dispatcher = Dispatcher(problem, limits, cpu, notify)
        with dispatcher.running(), threadpool_limits(1):
            session = Session(run, preparation, settings, dispatcher, notify)
            with closing(session.recorder):
                if reason := misreading(run, problem, session.table):
                    session.discard(reason)
                if run.format_version < FORMAT_VERSION:
                    run.upgrade(problem)
                yield session
    dispatcher.pass_on_signal()
