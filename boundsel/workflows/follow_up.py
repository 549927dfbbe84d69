"""Work that rests on a run's result, and that may find a better fit and so change it."""

from collections.abc import Callable

from boundsel.search.multistart.reliability import Grade, grade
from boundsel.workflows.select import Driver, Progress
from boundsel.workflows.session import Session

MOST_REPAIRS = 20


def follow_up(
    session: Session,
    work: Callable[[], bool],
    needs_proof: bool,
    on_progress: Callable[[Progress], None] | None,
) -> bool:
    """Says whether the work is complete. The run is brought up to date around each attempt.

    A run that was not finished stays as it is, unless the work needs its proof.
    """
    status, dispatcher = session.run.status, session.dispatcher
    finished = needs_proof or status in ("optimal", "local") or bool(session.discarded)
    if finished and (status != "optimal" and needs_proof or session.discarded):
        status = Driver(session, on_progress).drive()
    for _ in range(MOST_REPAIRS):
        if session.table.best is None or (needs_proof and status != "optimal"):
            return False
        before, was_weak = _state(session), _weak(session)
        complete = session.guarded(work, False)
        dispatcher.on_tick = lambda: None
        session.reread()
        upset = _state(session) != before
        weakened = not was_weak and _weak(session)  # a narrower optimum has raised the risk
        if (upset or weakened) and finished and dispatcher.in_time():
            status = Driver(session, on_progress).drive()
            if _state(session) == before:
                return complete
            continue
        session.run.write_bounds(session.table)
        session.note_progress({})
        session.end("stopped" if upset else status)
        if not (upset and dispatcher.in_time()):
            return complete and not upset
    return False


def _weak(session: Session) -> bool:
    return grade(session.table, session.problem.exact) == Grade.WEAK


def _state(session: Session) -> tuple[int, float]:
    return session.table.withdrawals, round(session.table.best_value, 3)
