"""The commands that fit models."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import boundsel
from boundsel.cli import FAILED, FINISHED, INTERRUPTED, RESUMABLE
from boundsel.cli import options as o
from boundsel.cli.application import app, examples, table_of, terminal, write
from boundsel.errors import InputError, choose
from boundsel.problem.text.durations import seconds


@app.command(epilog=examples("run problem.yaml --delta 2", "run petab.yaml --method backward"))
def run(
    problem: o.ProblemFile,
    space: o.SpaceFile = None,
    out: Annotated[Path, Option(metavar="DIR", help="The new run directory.")] = o.DEFAULT_RUN,
    ignore_priors: o.IgnorePriors = False,
    criterion: o.Criterion = None,
    delta: o.Delta = None,
    weight: o.Weight = None,
    method: o.Method = None,
    local: Annotated[
        str | None, o.search("Prove by these local searches, as in the paper.", "A,B")
    ] = None,
    no_bound: Annotated[
        bool, o.search("Let a local method skip nothing.", None, "--no-bound")
    ] = False,
    start_model: Annotated[
        str | None, o.search("Start from this ID or list of switches.", "ID")
    ] = None,
    restarts: Annotated[int | None, o.search("FAMoS restarts from a distant model.", "N")] = None,
    starts: o.Starts = None,
    seed: o.Seed = None,
    optimizer: o.Optimizer = None,
    strict: o.Strict = False,
    force: Annotated[
        bool, o.search("Allow brute force past a million models.", None, "--force")
    ] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    slurm: o.Slurm = None,
    max_time: o.MaxTime = None,
    max_fits: o.MaxFits = None,
    fit_timeout: o.FitTimeout = None,
) -> None:
    """Search a model space, and store the run."""
    limits = _limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)
    _search(
        out,
        lambda **hooks: boundsel.select(
            boundsel.load(problem, space=space, ignore_priors=ignore_priors),
            out,
            criterion=criterion,
            delta=delta,
            weight=weight,
            method=method,
            local=local,
            bound=not no_bound,
            start_model=start_model,
            restarts=restarts,
            starts=starts,
            seed=seed,
            optimizer=optimizer,
            force=force,
            **limits | hooks,
        ),
        _ended(strict),
    )


@app.command(epilog=examples("resume", "resume my-run --delta 4 --criterion BIC"))
def resume(
    directory: o.Directory = o.DEFAULT_RUN,
    criterion: o.Criterion = None,
    delta: o.Delta = None,
    weight: o.Weight = None,
    method: o.Method = None,
    starts: o.Starts = None,
    strict: o.Strict = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    slurm: o.Slurm = None,
    max_time: o.MaxTime = None,
    max_fits: o.MaxFits = None,
    fit_timeout: o.FitTimeout = None,
) -> None:
    """Continue a run, or ask it a new question. Every earlier fit is reused."""
    arguments = _limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)
    arguments |= {"criterion": criterion, "delta": delta, "weight": weight, "method": method}
    _search(
        directory,
        lambda **hooks: boundsel.resume(directory, starts=starts, **arguments | hooks),
        _ended(strict),
    )


@app.command(epilog=examples("support", "support my-run --up-to 4"))
def support(
    directory: o.Directory = o.DEFAULT_RUN,
    up_to: Annotated[float, o.search("Work out values up to this size (default 10).", "D")] = 10.0,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    slurm: o.Slurm = None,
    max_time: o.MaxTime = None,
    max_fits: o.MaxFits = None,
    fit_timeout: o.FitTimeout = None,
) -> None:
    """Prove how strongly the data favour each hypothesis."""
    limits = _limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)
    _search(
        directory,
        lambda **hooks: boundsel.support(directory, up_to=up_to, **limits | hooks),
        _complete,
    )


@app.command(epilog=examples("profile", "profile my-run --model 0110 --level 0.99"))
def profile(
    directory: o.Directory = o.DEFAULT_RUN,
    model: Annotated[str | None, o.search("A model (default: the best).", "ID")] = None,
    level: Annotated[float, o.search("The confidence level (default 0.95).", "P")] = 0.95,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    slurm: o.Slurm = None,
    max_time: o.MaxTime = None,
    max_fits: o.MaxFits = None,
    fit_timeout: o.FitTimeout = None,
) -> None:
    """Find profile-likelihood intervals for a model's estimates."""
    arguments: dict[str, Any] = _limits(
        workers, scheduler, slurm, max_time, max_fits, fit_timeout
    ) | {
        "model": model,
        "level": level,
    }
    _search(directory, lambda **hooks: boundsel.profile(directory, **arguments | hooks), _complete)


@app.command(epilog=examples("bootstrap", "bootstrap my-run --replicates 1000 --max-time 1h"))
def bootstrap(
    directory: o.Directory = o.DEFAULT_RUN,
    replicates: Annotated[int, o.search("Data sets to draw (default 200).", "N")] = 200,
    seed: o.Seed = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    slurm: o.Slurm = None,
    max_time: o.MaxTime = None,
    max_fits: o.MaxFits = None,
    fit_timeout: o.FitTimeout = None,
) -> None:
    """Repeat the selection on data drawn from the best model, and count the winners."""
    arguments = _limits(workers, scheduler, slurm, max_time, max_fits, fit_timeout)
    arguments |= {"replicates": replicates, "seed": seed}
    _search(
        directory, lambda **hooks: boundsel.bootstrap(directory, **arguments | hooks), _complete
    )


@app.command(
    epilog=examples("fit petab.yaml", "fit problem.yaml --model 0110 --max-time 1m -o fit.json")
)
def fit(
    problem: o.ProblemFile,
    space: o.SpaceFile = None,
    format: Annotated[
        str | None, Option(metavar="NAME", help="table or json (default: by -o).")
    ] = None,
    output: o.Output = None,
    ignore_priors: o.IgnorePriors = False,
    model: Annotated[
        str | None, o.search("An ID, or switches (default: the superset).", "ID")
    ] = None,
    starts: Annotated[int | None, o.search("Stop after N starts.", "N")] = None,
    seed: o.Seed = None,
    optimizer: o.Optimizer = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    slurm: o.Slurm = None,
    max_time: o.MaxTime = None,
) -> None:
    """Calibrate one model. Without a limit, until the evidence is strong."""
    from boundsel.cli.display import Display, say

    format = format or ("json" if output and output.suffix.lower() == ".json" else "table")
    format = choose(format, ("table", "json"), "The format")
    with Display() as display:
        found = boundsel.fit(
            problem,
            model=model,
            starts=starts,
            max_time=None if max_time is None else seconds(max_time, "--max-time"),
            seed=seed,
            optimizer=optimizer,
            space=space,
            ignore_priors=ignore_priors,
            workers=workers,
            scheduler=scheduler,
            slurm=slurm,
            on_progress=display.update,
            on_message=say,
        )
    # Printed first, so that a file that cannot be written loses nothing.
    print(found.report(format if output is None else "table", **terminal()), end="")
    if output is not None:
        write(output, found.report(format))
    raise typer.Exit(
        INTERRUPTED if found.interrupted else RESUMABLE if found.nll is None else FINISHED
    )


@app.command(epilog=examples("verify", "verify my-run --starts 200"))
def verify(
    directory: o.Directory = o.DEFAULT_RUN,
    starts: o.Starts = None,
    sample: Annotated[int, o.search("Excluded models to fit (default 20).", "N")] = 20,
    stock: Annotated[
        bool,
        o.search("Run every start in stock pyPESTO, not only the best (slow).", None, "--stock"),
    ] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    slurm: o.Slurm = None,
) -> None:
    """Audit a run's proof: check coverage, refit the bounds, fit excluded models."""
    from boundsel.cli.display import say
    from boundsel.cli.findings import verification_lines

    found = boundsel.verify(
        directory,
        starts=starts,
        sample=sample,
        stock=stock,
        workers=workers,
        scheduler=scheduler,
        slurm=slurm,
        on_message=say,
    )
    print("\n".join(verification_lines(found, shlex.quote(str(directory)))))
    unfinished = found.status in ("stopped", "unresolved")
    raise typer.Exit(FAILED if not found.passed else RESUMABLE if unfinished else FINISHED)


def _limits(
    workers: int | None,
    scheduler: str | None,
    slurm: str | None,
    max_time: str | None,
    max_fits: int | None,
    timeout: str | None,
) -> dict[str, Any]:
    return {
        "workers": workers,
        "scheduler": scheduler,
        "slurm": slurm,
        "max_time": None if max_time is None else seconds(max_time, "--max-time"),
        "max_fits": max_fits,
        "fit_timeout": None if timeout is None else seconds(timeout, "--fit-timeout"),
    }


def _ended(strict: bool) -> Callable[["boundsel.Result"], bool]:
    return lambda r: r.status in ("optimal", "local") and not (strict and r.grade == "weak")


def _complete(result: "boundsel.Result") -> bool:
    return result.complete


def _search(
    directory: Path,
    search: Callable[..., "boundsel.Result"],
    finished: Callable[["boundsel.Result"], bool],
) -> None:
    from boundsel.cli.display import Display, say

    try:
        with Display() as display:
            result = search(on_progress=display.update, on_message=say)
        code = FINISHED if finished(result) else RESUMABLE
        if not result.complete:
            say("Not complete. What is done is stored; the same command continues.")
    except (KeyboardInterrupt, SystemExit) as stop:  # Ctrl-C, or SIGTERM
        say("Interrupted.")
        code = INTERRUPTED if isinstance(stop, KeyboardInterrupt) else RESUMABLE
        try:
            result = boundsel.Result(directory)
        except InputError:
            raise typer.Exit(code) from None
    print(table_of(result, None), end="")
    raise typer.Exit(code)
