"""One call's work on a stored run: its set-up, its workers, and its journal."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, replace
from importlib.metadata import version

from threadpoolctl import threadpool_limits

import boundsel
from boundsel import fitters
from boundsel.execution.dispatcher import Dispatcher
from boundsel.fitting.records import Fit, Key, Outcome
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits, Settings
from boundsel.search.bounds.fit_table import Ledger
from boundsel.space.model_space import Space
from boundsel.storage import migrate
from boundsel.storage.directory import Recorder, StoredRun, replayed
from boundsel.storage.journal import Record, fit_to_record, record_to_fit


class Session:
    """Use `open_session`. `ledger` hears of fits from whoever asked for them."""

    def __init__(
        self,
        run: StoredRun,
        problem: Problem,
        settings: Settings,
        dispatcher: Dispatcher,
        notify: fitters.Notify,
    ) -> None:
        self.run, self.problem, self.settings, self.notify = run, problem, settings, notify
        self.dispatcher, self.recorder = dispatcher, Recorder(run)
        self._fits = [record_to_fit(record) for record in run.standing_fits()]
        self._standing: Record = dict(
            run.last("progress") or {"seconds": 0.0, "best": None, "lower_bound": None}
        )
        self._earlier = self._standing["seconds"]
        self._certificate = run.certificate(settings.criterion)
        self.reread()
        self.discarded = ""  # why, if this call has discarded the fits
        dispatcher.on_fit = self.store

    def new_ledger(self, space: Space, delta: float, ceiling: float = math.inf) -> Ledger:
        """Of all fits so far."""
        return replayed(
            replace(self.problem, space=space), self.settings.criterion, delta, ceiling, self._fits
        )

    def reread(self) -> None:
        """Bring `ledger` up to date with the fits that others have asked for."""
        self.ledger = self.new_ledger(self.problem.space, self.settings.delta)
        self.ledger.certificate = self._certificate

    def store(self, fit: Fit) -> None:
        self.recorder.append(fit_to_record(fit))
        self._fits.append(replace(fit, scores=None, advice=None))

    def add(self, fit: Fit) -> None:
        self.store(fit)
        self.ledger.add(fit)

    def discard(self, reason: str) -> None:
        """No fit so far counts any longer."""
        self.notify(f"{reason} They will be made again.")
        self.discarded = reason
        self.recorder.append({"type": "discard", "reason": reason})
        self._fits.clear()
        self._certificate = None
        self.reread()

    def note_settings(self) -> None:
        self.recorder.append(
            {"type": "settings", "settings": asdict(self.settings)} | self.problem.setup
        )

    def note_certificate(self) -> None:
        if self.ledger.certificate is not self._certificate:
            self._certificate = certificate = self.ledger.certificate
            self.recorder.append(
                {"type": "certificate"} | (certificate.to_json() if certificate else {})
            )

    def note_progress(self, facts: Record) -> None:
        seconds = round(self._earlier + self.dispatcher.seconds, 3)
        cpu = round(self.dispatcher.unbooked_cpu_seconds(), 4)
        record = {"type": "progress", "seconds": seconds, "criterion": self.settings.criterion}
        self._standing |= facts  # a follow-up leaves it as it was
        self.recorder.append(self._standing | record | {"cpu_seconds": cpu})

    def set_aside_undefined(self) -> None:
        """Each such model holds all others that are undefined for the same reason."""
        for item in self.problem.setup.get("undefined", ()):
            key: Key = self.ledger.key(int(item["mask"], 16), True)
            if key not in self.ledger.entries or not self.ledger.entries[key].confirmed:
                note = f"{item['expression']} is undefined"
                self.add(
                    Fit(key, Outcome.UNDEFINED, confirmed=True, note=note, purpose="undefined")
                )

    def guarded(self, work: Callable[[], str]) -> str:
        """The status that `work` returns, or `stopped` if it is cut short."""
        try:
            return work()
        except KeyboardInterrupt:
            self.dispatcher.signal = signal.SIGINT
        except ConnectionError as error:
            self.notify(f"Stopping: {error}.")
        return "stopped"


def prepared(problem: Problem, optimizer: str, notify: fitters.Notify) -> Problem:
    setup = fitters.prepare(problem, notify)
    for warning in setup.get("warnings", ()):
        notify(f"Warning: {warning}")
    tools = (
        ("petab", "amici", "pypesto", "fides", "libroadrunner") if problem.kind == "petab" else ()
    )
    versions = {"boundsel": boundsel.__version__} | {name: version(name) for name in tools}
    return replace(problem, setup=setup | {"optimizer": optimizer, "versions": versions})


@contextmanager
def open_session(
    run: StoredRun, problem: Problem, settings: Settings, limits: Limits, notify: fitters.Notify
) -> Iterator[Session]:
    """For a locked run. After a signal, everything is stored and the signal is passed on."""
    cpu, problem = time.process_time(), migrate.upgraded(run, problem)
    problem = migrate.as_last_time(run, prepared(problem, settings.optimizer, notify))
    dispatcher = Dispatcher(problem, limits, cpu)
    with dispatcher.running(), threadpool_limits(1):
        session = Session(run, problem, settings, dispatcher, notify)
        with closing(session.recorder):
            if reason := migrate.misreading(run, problem, session.ledger):
                session.discard(reason)
            if run.format_version == 1:
                run.upgrade(problem)
            yield session
    dispatcher.pass_on_signal()
