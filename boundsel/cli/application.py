"""The Typer application, and what its commands share."""

import os
import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import boundsel


def examples(*commands: str) -> str:
    return "Examples:\n\n" + "\n\n".join(f"boundsel {command}" for command in commands)


app = typer.Typer(
    help="Find the best ODE model among many, and show that nothing better was skipped.",
    epilog=examples("example small", "run small/problem.yaml", "report -o report.html"),
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"boundsel {boundsel.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def write(path: Path, text: str) -> None:
    from boundsel.cli.display import say
    from boundsel.report.result import writing

    with writing(path):
        path.write_text(text, encoding="utf-8")
    say(f"Wrote {path}.")


def terminal() -> dict[str, Any]:
    color = (
        sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    )
    return {"width": max(shutil.get_terminal_size().columns, 40), "color": color}


def table_of(result: "boundsel.Result", top: int | None) -> str:
    return result.report(top=top, **terminal())
