"""Public functions that work on a run's result."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from boundsel.api.sessions import in_session, reopened, silent
from boundsel.errors import InputError
from boundsel.fitting.interface import Notify
from boundsel.problem.record import Problem
from boundsel.problem.settings import LOCAL_METHODS, Limits, require
from boundsel.report.result import Result, StrPath
from boundsel.storage.directory import StoredRun
from boundsel.workflows.bootstrap import run_replicates
from boundsel.workflows.follow_up import follow_up
from boundsel.workflows.profile import find_profiles
from boundsel.workflows.recheck import require_same_function
from boundsel.workflows.select import Progress
from boundsel.workflows.session import Session, open_session
from boundsel.workflows.support import StepProgress, find_support
from boundsel.workflows.verify import Audit, Verification


def verify(
    directory: StrPath = "boundsel-run",
    *,
    problem: Problem | None = None,
    starts: int | None = None,
    sample: int = 20,
    stock: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    on_message: Notify = silent,
) -> Verification:
    """Audit a run's proof. What refutes it is journalled, and `resume` then mends the run."""
    limits = Limits(workers, scheduler, slurm)
    require(sample >= 0, "sample", sample, "0 or more")
    with reopened(directory, problem, on_message) as (run, whole):
        settings = run.settings.updated(starts=starts, optimizer="fides" if stock else None)
        with open_session(run, whole, settings, limits, on_message) as session:
            return Audit(session).verify(settings.starts, sample)


def support(
    directory: StrPath = "boundsel-run",
    *,
    up_to: float = 10.0,
    problem: Problem | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    max_time: float | None = None,
    max_fits: int | None = None,
    fit_timeout: float | None = None,
    on_progress: Callable[[Progress | StepProgress], None] | None = None,
    on_message: Notify = silent,
) -> Result:
    """For each switch, the best criterion without it minus the best with it, up to a size.

    Completes the run's proof first. The result's `complete` says whether every switch is done.
    """
    require(0 < up_to < math.inf, "up_to", up_to, "a number above 0")
    limits = Limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)

    def work(session: Session) -> bool:
        if session.settings.method in LOCAL_METHODS:
            session.settings = replace(session.settings, method="exhaustive", bound=True)
        find = partial(find_support, session, up_to, on_progress)
        return follow_up(session, find, True, on_progress)

    with reopened(directory, problem, on_message) as (run, whole):
        return _following(run, whole, limits, work, on_message)


def profile(
    directory: StrPath = "boundsel-run",
    *,
    model: str | None = None,
    level: float = 0.95,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    max_time: float | None = None,
    max_fits: int | None = None,
    fit_timeout: float | None = None,
    on_progress: Callable[[Progress | StepProgress], None] | None = None,
    on_message: Notify = silent,
) -> Result:
    """Profile-likelihood intervals for the estimates of the best model, or of `model`.

    The result's `complete` says whether every profile is done.
    """
    require(0 < level < 1, "level", level, "a share between 0 and 1, such as 0.95")
    limits = Limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)

    def work(session: Session) -> bool:
        def profiles() -> bool:
            mask = session.table.plausible()[0].key.mask if chosen is None else chosen
            return find_profiles(session, mask, level, on_progress)

        return follow_up(session, profiles, False, on_progress)

    with reopened(directory, None, on_message) as (run, whole):
        if not whole.abilities.profiles:
            raise InputError(
                "A custom fit function cannot hold a parameter fixed, so it has no profiles."
            )
        chosen = None if model is None else run.problem.space.parse(model)
        return _following(run, whole, limits, work, on_message)


def bootstrap(
    directory: StrPath = "boundsel-run",
    *,
    replicates: int = 200,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    max_time: float | None = None,
    max_fits: int | None = None,
    fit_timeout: float | None = None,
    on_progress: Callable[[Progress | StepProgress], None] | None = None,
    on_message: Notify = silent,
) -> Result:
    """Repeat the selection on data drawn from the best model, and count the winners.

    The result's `complete` says whether every replicate is done.
    """
    require(replicates > 0, "replicates", replicates, "1 or more")
    require(seed is None or seed >= 0, "seed", seed, "a whole number from 0 up")
    limits = Limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)

    def work(session: Session) -> bool:
        own = session.settings.seed if seed is None else seed
        repeat = partial(run_replicates, session, replicates, own, max_fits, on_progress)
        return follow_up(session, repeat, False, on_progress)

    with reopened(directory, None, on_message) as (run, whole):
        if not whole.abilities.stored:
            raise InputError("A custom fit function takes no new data, so it has no bootstrap.")
        return _following(run, whole, limits, work, on_message)


def _following(
    run: StoredRun, whole: Problem, limits: Limits, work: Callable[[Session], bool], notify: Notify
) -> Result:
    require_same_function(run, whole)
    complete = in_session(run, whole, run.settings, limits, work, notify)
    result = Result(run.path)
    result.complete = complete
    return result
