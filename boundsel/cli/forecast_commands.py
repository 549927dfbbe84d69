"""The commands that ask the plausible models about new experiments."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import boundsel
from boundsel.cli import options as o
from boundsel.cli.application import app, examples, terminal, write
from boundsel.errors import InputError, choose

POINTS = 101  # of a range of times

Of = Annotated[
    list[str] | None, Option(metavar="NAME", help="A species, observable or rule. Repeatable.")
]
Times = Annotated[str | None, Option(metavar="0,1,5|0:100", help="A list, or a range.")]
Format = Annotated[str | None, Option(metavar="NAME", help="table, json or tsv (default: by -o).")]
Output = Annotated[
    Path | None, Option("-o", "--output", metavar="FILE", help="A .png or .svg is the figure.")
]


@app.command(epilog=examples("predict -o bands.png", "predict --of P --set dose=20 --times 0:48"))
def predict(
    directory: o.Directory = o.DEFAULT_RUN,
    of: Of = None,
    condition: Annotated[
        list[str] | None, Option(metavar="ID", help="A measured condition. Repeatable.")
    ] = None,
    set: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Change the condition. Repeatable.")
    ] = None,
    times: Times = None,
    level: Annotated[float, Option(metavar="P", help="Of the band.")] = 0.95,
    format: Format = None,
    output: Output = None,
) -> None:
    """Predict any quantity across the plausible models, with a band."""
    from boundsel.cli.display import say

    settings = _settings(set, "--set")
    for name in (name for name, values in settings.items() if len(values) > 1):
        raise InputError(f"--set gives {name} several values. Give one, with a decimal point.")
    found = boundsel.predict(
        directory,
        of=of or (),
        condition=condition or (),
        set={name: values[0] for name, values in settings.items()},
        times=_times(times),
        level=level,
        on_message=say,
    )
    _show(found, format, output)


@app.command(epilog=examples("suggest", "suggest --of second --noise 0.5 --vary dose=1,10,100"))
def suggest(
    directory: o.Directory = o.DEFAULT_RUN,
    of: Of = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME=1,10", help="Settings on offer. Repeatable.")
    ] = None,
    times: Times = None,
    noise: Annotated[float | None, Option(metavar="SD", help="For what was not measured.")] = None,
    format: Format = None,
    output: Output = None,
) -> None:
    """Find the measurement that would best tell the plausible models apart."""
    from boundsel.cli.display import say

    settings, grid = _settings(vary, "--vary"), _times(times)
    found = boundsel.suggest(
        directory, of=of or (), vary=settings, times=grid, noise=noise, on_message=say
    )
    _show(found, format, output)


def _numbers(text: str, flag: str, separator: str = ",") -> list[float]:
    try:
        values = [float(part) for part in text.split(separator)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise InputError(f"{flag} is '{text}'; write numbers, such as 0,1.5,10.")
    return values


def _times(text: str | None) -> list[float] | None:
    if text is None or ":" not in text:
        return None if text is None else _numbers(text, "--times")
    start, *ends = _numbers(text, "--times", ":")
    if len(ends) != 1 or ends[0] <= start:
        raise InputError(f"--times is '{text}'; write a range with its start first, such as 0:100.")
    return [start + (ends[0] - start) * step / (POINTS - 1) for step in range(POINTS)]


def _settings(texts: list[str] | None, flag: str) -> dict[str, list[float]]:
    settings = {}
    for text in texts or ():
        name, sign, values = (part.strip() for part in text.partition("="))
        if not (name and sign) or name in settings:
            raise InputError(f"{flag} is '{text}'; write each name once, such as dose=10.")
        settings[name] = _numbers(values, f"{flag} {name}")
    return settings


def _show(
    found: "boundsel.Prediction | boundsel.Suggestion", format: str | None, output: Path | None
) -> None:
    from boundsel.cli.display import say

    ending = output.suffix[1:].lower() if output else ""
    format = format or (ending if ending in ("json", "tsv") else "table")
    format = choose(format, ("table", "json", "tsv"), "The format")
    for note in found.to_dict()["notes"] if output or format != "table" else ():
        say(note)
    if output is None:
        print(found.report(format, **terminal()), end="")
    elif ending in ("png", "svg"):
        say(f"Wrote {found.save_plot(output)}.")
    else:
        write(output, found.report(format))
