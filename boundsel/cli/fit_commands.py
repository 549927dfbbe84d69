"""The commands that fit models."""

import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import boundsel
from boundsel.cli import FAILED, FINISHED, INTERRUPTED, RESUMABLE
from boundsel.cli import options as o
from boundsel.cli.application import app, examples, table_of, terminal, write
from boundsel.errors import InputError, choose


@app.command(epilog=examples("run problem.yaml --delta 2", "run petab.yaml --method backward"))
@o.with_limits()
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
    **limits: Any,
) -> None:
    """Search a model space, and store the run."""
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
@o.with_limits()
def resume(
    directory: o.Directory = o.DEFAULT_RUN,
    criterion: o.Criterion = None,
    delta: o.Delta = None,
    weight: o.Weight = None,
    method: o.Method = None,
    starts: o.Starts = None,
    strict: o.Strict = False,
    **limits: Any,
) -> None:
    """Continue a run, or ask it a new question. Every earlier fit is reused."""
    limits |= {"criterion": criterion, "delta": delta, "weight": weight, "method": method}
    _search(directory, partial(boundsel.resume, directory, starts=starts, **limits), _ended(strict))


@app.command(epilog=examples("support", "support my-run --up-to 4"))
@o.with_limits()
def support(
    directory: o.Directory = o.DEFAULT_RUN,
    up_to: Annotated[float, o.search("Work out values up to this size (default 10).", "D")] = 10.0,
    **limits: Any,
) -> None:
    """Prove how strongly the data favour each hypothesis."""
    _search(directory, partial(boundsel.support, directory, up_to=up_to, **limits))


@app.command(epilog=examples("profile", "profile my-run --model 0110 --level 0.99"))
@o.with_limits()
def profile(
    directory: o.Directory = o.DEFAULT_RUN,
    model: Annotated[str | None, o.search("A model (default: the best).", "ID")] = None,
    level: Annotated[float, o.search("The confidence level (default 0.95).", "P")] = 0.95,
    **limits: Any,
) -> None:
    """Find profile-likelihood intervals for a model's estimates."""
    _search(directory, partial(boundsel.profile, directory, model=model, level=level, **limits))


@app.command(epilog=examples("bootstrap", "bootstrap my-run --replicates 1000 --max-time 1h"))
@o.with_limits()
def bootstrap(
    directory: o.Directory = o.DEFAULT_RUN,
    replicates: Annotated[int, o.search("Data sets to draw (default 200).", "N")] = 200,
    seed: o.Seed = None,
    **limits: Any,
) -> None:
    """Repeat the selection on data drawn from the best model, and count the winners."""
    limits |= {"replicates": replicates, "seed": seed}
    _search(directory, partial(boundsel.bootstrap, directory, **limits))


@app.command(
    epilog=examples("fit petab.yaml", "fit problem.yaml --model 0110 --max-time 1m -o fit.json")
)
@o.with_limits(without=("max_fits", "fit_timeout"))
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
    **limits: Any,
) -> None:
    """Calibrate one model. Without a limit, until the evidence is strong."""
    from boundsel.cli.display import Display, say
    from boundsel.execution.pool import early_worker

    format = format or ("json" if output and output.suffix.lower() == ".json" else "table")
    format = choose(format, ("table", "json"), "The format")
    with early_worker(), Display() as display:
        found = boundsel.fit(
            problem,
            model=model,
            starts=starts,
            seed=seed,
            optimizer=optimizer,
            space=space,
            ignore_priors=ignore_priors,
            on_progress=display.update,
            on_message=say,
            **limits,
        )
    # Printed first, so that a file that cannot be written loses nothing.
    print(found.report(format if output is None else "table", **terminal()), end="")
    if output is not None:
        write(output, found.report(format))
    raise typer.Exit(
        INTERRUPTED if found.interrupted else RESUMABLE if found.nll is None else FINISHED
    )


@app.command(epilog=examples("verify", "verify my-run --starts 200"))
@o.with_limits(without=("max_time", "max_fits", "fit_timeout"))
def verify(
    directory: o.Directory = o.DEFAULT_RUN,
    starts: o.Starts = None,
    sample: Annotated[int, o.search("Excluded models to fit (default 20).", "N")] = 20,
    stock: Annotated[
        bool,
        o.search("Run every start in stock pyPESTO, not only the best (slow).", None, "--stock"),
    ] = False,
    **limits: Any,
) -> None:
    """Audit a run's proof: check coverage, refit the bounds, fit excluded models."""
    from boundsel.cli.display import Display, say
    from boundsel.cli.findings import verification_lines

    with Display("verifying"):
        found = boundsel.verify(
            directory, starts=starts, sample=sample, stock=stock, on_message=say, **limits
        )
    print("\n".join(verification_lines(found, shlex.quote(str(directory)))))
    unfinished = found.status in ("stopped", "unresolved")
    raise typer.Exit(FAILED if not found.passed else RESUMABLE if unfinished else FINISHED)


def _ended(strict: bool) -> Callable[["boundsel.Result"], bool]:
    return lambda r: r.status in ("optimal", "local") and not (strict and r.grade == "weak")


def _search(
    directory: Path,
    search: Callable[..., "boundsel.Result"],
    finished: Callable[["boundsel.Result"], bool] = lambda result: result.complete,
) -> None:
    from boundsel.cli.display import Display, say

    try:
        from boundsel.execution.pool import early_worker

        with early_worker(), Display() as display:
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
