"""The arguments and options that several commands share."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from boundsel.errors import InputError

DEFAULT_RUN = Path("boundsel-run")
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def search(help: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel="Search", show_default=False)


def resource(help: str, metavar: str) -> Any:
    return Option(help=help, metavar=metavar, rich_help_panel="Resources", show_default=False)


Directory = Annotated[Path, Argument(metavar="[DIR]", help="The run directory.")]
ProblemFile = Annotated[
    Path,
    Argument(metavar="PROBLEM.yaml", help="A spec, a PEtab problem or a PEtab Select problem."),
]
SpaceFile = Annotated[
    Path | None,
    Option(metavar="FILE", help="The spec for a plain PEtab problem.", show_default=False),
]
IgnorePriors = Annotated[bool, Option("--ignore-priors", help="Use the pure likelihood.")]
Criterion = Annotated[str | None, search("AIC, AICc, BIC or Cp.", "NAME")]
Delta = Annotated[float | None, search("Find every model within D of the best.", "D")]
Weight = Annotated[
    float | None, search("Widen delta until the models hold this share of all weight.", "W")
]
Method = Annotated[
    str | None, search("exhaustive, backward, forward, famos or brute-force.", "NAME")
]
Starts = Annotated[int | None, search("Independent starts per model, at least (default 20).", "N")]
Strict = Annotated[bool, search("Exit with 3 if the evidence is weak.", None, "--strict")]
Seed = Annotated[int | None, search("For everything random (default 0).", "N")]
Optimizer = Annotated[str | None, search("auto, or fides for every start.", "NAME")]
Output = Annotated[Path | None, Option("-o", "--output", metavar="FILE", help="Write here.")]
Workers = Annotated[int | None, resource("Worker processes (default: all cores).", "N")]
Scheduler = Annotated[str | None, resource("Fit on this running Dask cluster.", "ADDRESS")]
MaxTime = Annotated[str | None, resource("Stop after this long, e.g. 90s or 2h.", "TIME")]
MaxFits = Annotated[int | None, resource("Stop after N more models.", "N")]
FitTimeout = Annotated[str | None, resource("Give up a fit that is silent for this long.", "TIME")]


def seconds(text: str, flag: str) -> float:
    """90, 90s, 1h30m or 1:30:00."""
    plain = text.lower().replace(" ", "")
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", plain):
        return float(int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3]))
    part = r"(\d+\.?\d*|\.\d+)(min|[smhd])"
    plain += "s" if re.fullmatch(r"[\d.]+", plain) else ""
    if not re.fullmatch(f"({part})+", plain):
        raise InputError(f"{flag} is '{text}'; write a time such as 90s, 30m, 2h or 1h30m.")
    return sum(float(number) * _UNITS[unit] for number, unit in re.findall(part, plain))
