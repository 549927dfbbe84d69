"""A model selection from where its run stands: the search, its progress, and the review."""

import math
import threading
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from boundsel.errors import InputError
from boundsel.fitters import registry
from boundsel.problem.settings import LOCAL_METHODS
from boundsel.report.formats.export import petab_problem
from boundsel.report.formats.model_text import equations
from boundsel.search.bounds.lower_bound import Tally, first_open, lower_bound
from boundsel.search.engine import Search
from boundsel.space.counting import Level
from boundsel.storage.journal import Record, finite
from boundsel.workflows.review import KernelFault, review
from boundsel.workflows.session import Session

CHECKPOINT_SECONDS = 10.0
DESCRIBING_SECONDS = 2.0  # after a signal
HOPELESS_AFTER = 200  # models tried without one success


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
    starts: int = 0
    """Of all fits. They go on rising when nothing is open, until the evidence is strong."""


class Driver:
    def __init__(self, session: Session, on_progress: Callable[[Progress], None] | None) -> None:
        self._session, self._on_progress, self._census = session, on_progress, session.run.census
        self._noted: tuple[float, float] | None = None
        self._new_search()

    def drive(self) -> str:
        """Search until done or stopped, and store the status. A `KernelFault` voids the fits."""
        session, status = self._session, "stopped"
        session.note_settings()
        session.set_aside_undefined()
        session.run.write_bounds(session.table)
        self._ticks = [time.monotonic() + wait for wait in (0, 0, CHECKPOINT_SECONDS)]
        session.dispatcher.on_tick = self._tick
        try:
            status = session.guarded(self._search_and_review, "stopped")
        except KernelFault as fault:
            session.recorder.append({"type": "kernel fault", "reason": str(fault)})
            session.discard(f"{fault} AMICI takes over, and the fits so far are discarded.")
            raise
        except InputError:
            self._end(status)
            raise
        finally:
            session.dispatcher.on_tick = lambda: None
        if session.dispatcher.signal is not None:
            status = "stopped"
            self._describe_here()
        self._end(status)
        return status

    def _new_search(self) -> None:
        session, problem = self._session, self._session.problem
        blocks = [problem.space.parse(",".join(b)) for b in problem.setup.blocks]
        self._search = Search(
            session.table,
            self._census,
            session.settings,
            problem.exact,
            problem.abilities.closed_form,
            blocks=[block & problem.space.stated for block in blocks],
        )
        self._tally = Tally(session.table, self._census, exact_up_to=4096)
        self._proven = False

    def _search_and_review(self) -> str:
        session, table = self._session, self._session.table
        while True:
            done = session.dispatcher.serve(
                self._search, table.fitted, self._should_stop, self._search.ask_spare
            )
            status = self._search.status() if done else self._cut_short()
            if session.dispatcher.signal is None:
                self._show()
                session.finish_setup()
            if not (entries := table.plausible()) or session.dispatcher.signal is not None:
                return status
            state = zlib.crc32(
                repr([(entry.key, round(entry.nll, 3)) for entry in entries]).encode()
            )
            if state == (session.run.last("details") or {}).get("state"):
                return status
            found = review(session.dispatcher, session.problem, entries)
            if session.dispatcher.signal is not None:
                return status
            if found.better is None:
                record: Record = {
                    "type": "details",
                    "mask": f"{entries[0].key.mask:x}",
                    "state": state,
                }
                if session.problem.abilities.simulates:
                    record["equations"] = equations(petab_problem(session.problem, entries[0]))
                session.recorder.append(record | found.details | {"review": found.to_json()})
                return status
            session.notify("Fides improved on the best fit; the search goes on from there.")
            session.add(replace(found.better, purpose="last word"))
            session.settings = replace(session.settings, delta=table.delta)
            self._new_search()

    def _should_stop(self) -> bool:
        """Close to the time limit, the search ends at a moment when its lower bound is whole."""
        return (self._session.dispatcher.closing and self._search.steady) or self._hopeless()

    def _hopeless(self) -> bool:
        table = self._session.table
        return len(table.rows) >= HOPELESS_AFTER and table.index.nll.min() == math.inf

    def _cut_short(self) -> str:
        """A limit that only cuts off further starts leaves the coverage whole."""
        session, table = self._session, self._session.table
        if self._hopeless():
            return "unresolved"
        settings, closed = session.settings, self._search.closed
        table.set_reserve(self._search.covered_reserve)
        plain = settings.weight is None and settings.method not in LOCAL_METHODS
        ended = plain and self._search.strengthening and table.best
        return "optimal" if ended and first_open(table, self._census, closed) is None else "stopped"

    def _describe_here(self) -> None:
        """After a signal no worker is waited for, but a report should still have its plots."""
        session, found = self._session, list[Record]()
        if (best := session.table.best) is None:
            return

        def describe() -> None:
            found.append(registry.build(session.problem).describe(best.key.mask, best.point))

        thread = threading.Thread(target=describe, daemon=True)
        thread.start()
        thread.join(DESCRIBING_SECONDS)
        if found:
            session.recorder.append({"type": "details", "mask": f"{best.key.mask:x}"} | found[0])

    def _end(self, status: str) -> None:
        self._proven = status == "optimal"
        if not self._proven:
            self._session.table.set_reserve(0.0)
        self._checkpoint()
        self._show()
        self._session.end(status)

    def _tick(self) -> None:
        """Each duty waits many times as long as it took, so it never slows a large run."""
        if self._noted and self._session.table.best_value < self._noted[0] - 1e-3:
            self._note_progress()
        shares = [(self._count, 0.0), (self._tell, 0.0), (self._checkpoint, CHECKPOINT_SECONDS)]
        for index, (duty, pause) in enumerate(shares):
            if (now := time.monotonic()) >= self._ticks[index]:
                duty()
                self._ticks[index] = time.monotonic() + max(pause, 50 * (time.monotonic() - now))

    @property
    def _closed(self) -> set[Level]:
        return set(self._census.counts) if self._proven else self._search.closed

    def _bounds(self) -> tuple[float, float]:
        table = self._session.table
        return table.best_value, lower_bound(table, self._census, self._closed, budget=0)

    def _note_progress(self) -> None:
        table, self._noted = self._session.table, self._bounds()
        self._session.note_progress(
            {"best": finite(self._noted[0]), "lower_bound": finite(self._noted[1])}
            | {"closed": sorted(self._closed), "delta": table.delta, "setbacks": table.withdrawals}
        )

    def _checkpoint(self) -> None:
        session = self._session
        if session.table.delta != session.settings.delta:  # widened to reach a weight
            session.settings = replace(session.settings, delta=session.table.delta)
            session.note_settings()
        session.run.write_bounds(session.table)
        session.note_certificate()
        self._note_progress()

    def _show(self) -> None:
        self._count()
        self._tell()

    def _count(self) -> None:
        """In a huge space this can take seconds, so a new best model does not wait for it."""
        self._levels = self._tally.count(self._closed) if self._on_progress else []

    def _tell(self) -> None:
        table, (best, lowest) = self._session.table, self._bounds()
        if (best, lowest) != self._noted:
            self._note_progress()
        if self._on_progress is None:
            return
        self._on_progress(
            Progress(
                table.criterion.name,
                tuple(table.space.on(table.best.key.mask)) if table.best else None,
                finite(best),
                finite(best - lowest),
                self._census.total,
                len(table.fitted),
                sum(level.excluded for level in self._levels),
                sum(level.open for level in self._levels),
                not all(level.exact for level in self._levels),
                self._session.dispatcher.seconds,
                table.starts,
            )
        )
