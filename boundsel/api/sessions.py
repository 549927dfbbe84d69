"""What the public functions share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from boundsel.errors import InputError, listing
from boundsel.fitting.interface import Notify
from boundsel.problem.record import Problem
from boundsel.problem.settings import Limits, Settings
from boundsel.report.result import StrPath
from boundsel.storage.directory import StoredRun, locked, require_run
from boundsel.workflows.review import KernelFault
from boundsel.workflows.session import Session, open_session

T = TypeVar("T")


def silent(_message: str) -> None:
    pass


@contextmanager
def reopened(
    directory: StrPath, given: Problem | None, notify: Notify
) -> Iterator[tuple[StoredRun, Problem]]:
    """A locked run with its whole problem. Only a custom one has to be `given` again."""
    require_run(path := Path(directory))
    with locked(path):
        run = StoredRun(path)
        yield run, _stored_problem(run, given, notify)


def in_session(
    run: StoredRun,
    problem: Problem,
    settings: Settings,
    limits: Limits,
    work: Callable[[Session], T],
    notify: Notify,
    early: bool = False,
) -> T:
    """Once more on AMICI, if the kernel is caught at a fault."""
    try:
        with open_session(run, problem, settings, limits, notify, early) as session:
            return work(session)
    except KernelFault:
        return in_session(StoredRun(run.path), problem, settings, limits, work, notify, early)


def _stored_problem(run: StoredRun, given: Problem | None, notify: Notify) -> Problem:
    if changed := run.changed_sources():
        notify(
            f"Warning: {listing(changed)} changed after this run began. It goes on with its own "
            "copy of the earlier files. To use the new ones, start a new run."
        )
    problem = run.whole_problem()
    if given is not None and (given.space, given.files) != (problem.space, problem.files):
        raise InputError(
            f"{run.path} holds a run of another problem. Pass the same one, or start anew."
        )
    return replace(problem, function=given.function if given else None)
