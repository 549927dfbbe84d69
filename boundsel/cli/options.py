"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

DEFAULT_RUN = Path("boundsel-run")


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
Slurm = Annotated[str | None, resource("Fit in SLURM jobs: cores=16,walltime=2h,jobs=4.", "TEXT")]
MaxTime = Annotated[str | None, resource("Stop after this long, e.g. 90s or 2h.", "TIME")]
MaxFits = Annotated[int | None, resource("Stop after N more models.", "N")]
FitTimeout = Annotated[str | None, resource("Give up a fit that is silent for this long.", "TIME")]
