"""Public functions that search a model space, or fit one model of it."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from boundsel.api.problems import load
from boundsel.api.sessions import in_session, reopened, silent
from boundsel.errors import InputError, listing
from boundsel.fitting.interface import Notify
from boundsel.problem import load as loading
from boundsel.problem.record import Problem
from boundsel.problem.settings import LOCAL_METHODS, Limits, Settings
from boundsel.report.calibration import Calibration
from boundsel.report.data.hypotheses import estimated_parameters
from boundsel.report.result import Result, StrPath
from boundsel.space.counting import Census
from boundsel.storage import directory as run_directory
from boundsel.storage.directory import StoredRun
from boundsel.workflows.fit import FitProgress, calibrate
from boundsel.workflows.recheck import require_same_function
from boundsel.workflows.select import Driver, Progress
from boundsel.workflows.session import Session


def select(
    problem: Problem | StrPath,
    out: StrPath = "boundsel-run",
    *,
    criterion: str | None = None,
    delta: float | None = None,
    weight: float | None = None,
    method: str | None = None,
    local: Sequence[str] | None = None,
    bound: bool = True,
    start_model: str | None = None,
    restarts: int | None = None,
    starts: int | None = None,
    seed: int | None = None,
    optimizer: str | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    max_time: float | None = None,
    max_fits: int | None = None,
    fit_timeout: float | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_message: Notify = silent,
) -> Result:
    """Search a problem and store the run in `out`. None means: as the problem's file says."""
    path = Path(out)
    limits = Limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)
    problem = problem if isinstance(problem, Problem) else load(problem)
    famos = problem.settings.famos
    settings = problem.settings.updated(
        criterion=criterion,
        delta=delta,
        weight=weight,
        method=method or ("exhaustive" if local else None),
        local=tuple(local.split(",") if isinstance(local, str) else local) if local else None,
        bound=bound,
        start_model=start_model,
        famos=famos if restarts is None else replace(famos, restarts=restarts),
        starts=starts,
        seed=seed,
        optimizer=optimizer,
        force=force,
    )
    loading.check_settings(problem, settings, Census(problem.space))
    run_directory.require_vacant(path)
    for warning in problem.warnings:
        on_message(f"Warning: {warning}")
    if problem.details.default_bounds:  # a misspelt name would be among them
        names = dict.fromkeys(item["name"] for item in estimated_parameters(problem))
        on_message(f"Estimating {listing(names, 60)}.")
    existed = path.exists()
    with run_directory.storing(path):
        path.mkdir(parents=True, exist_ok=True)
    with run_directory.locked(path):
        run_directory.require_vacant(path)
        run_directory.create(path, problem, settings)
        try:
            _search(StoredRun(path), problem, settings, limits, on_progress, on_message)
        except InputError:
            if not (path / run_directory.JOURNAL).stat().st_size:
                run_directory.discard(path)
                if not existed:
                    shutil.rmtree(path, ignore_errors=True)
            raise
    return Result(path)


def resume(
    directory: StrPath = "boundsel-run",
    *,
    problem: Problem | None = None,
    criterion: str | None = None,
    delta: float | None = None,
    weight: float | None = None,
    method: str | None = None,
    starts: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    max_time: float | None = None,
    max_fits: int | None = None,
    fit_timeout: float | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    on_message: Notify = silent,
) -> Result:
    """Continue a run, reusing all its fits. Only a custom problem needs to be passed again."""
    path = Path(directory)
    limits = Limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)
    with reopened(path, problem, on_message) as (run, whole):
        require_same_function(run, whole)
        settings = run.settings
        if method is None and weight is not None and settings.method in LOCAL_METHODS:
            method = "exhaustive"
        if method is not None:
            settings = replace(settings, local=(), bound=True, weight=None)
        if delta is not None:
            settings = replace(settings, weight=None)
        settings = settings.updated(
            criterion=criterion, delta=delta, weight=weight, method=method, starts=starts
        )
        loading.check_settings(whole, settings, run.census)
        _search(run, whole, settings, limits, on_progress, on_message)
    return Result(path)


def _search(
    run: StoredRun,
    problem: Problem,
    settings: Settings,
    limits: Limits,
    on_progress: Callable[[Progress], None] | None,
    notify: Notify,
) -> None:
    def drive(session: Session) -> None:
        Driver(session, on_progress).drive()

    in_session(run, problem, settings, limits, drive, notify, early=True)


def fit(
    problem: Problem | StrPath,
    *,
    model: str | None = None,
    starts: int | None = None,
    max_time: float | None = None,
    seed: int | None = None,
    optimizer: str | None = None,
    space: StrPath | None = None,
    ignore_priors: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    slurm: str | None = None,
    on_progress: Callable[[FitProgress], None] | None = None,
    on_message: Notify = silent,
) -> Calibration:
    """Calibrate one model: the superset unless `model` names another, or a bare PEtab problem.

    Ends at `starts` or `max_time`; given neither, when the evidence is strong.
    """
    limits = Limits(workers, scheduler, slurm, max_time)
    if not isinstance(problem, Problem):
        problem = loading.load(
            Path(problem), Path(space) if space else None, not ignore_priors, bare=True
        )
    settings = problem.settings.updated(starts=starts, seed=seed, optimizer=optimizer)
    mask = problem.space.superset(0) if model is None else problem.space.parse(model)
    return calibrate(problem, mask, settings, starts, limits, on_progress, on_message)
