"""The arguments and options that several commands share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from boundsel.problem.text.durations import seconds

Command = Callable[..., None]
DEFAULT_RUN = Path("boundsel-run")


def search(help: str, metavar: str | None = None, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel="Search", show_default=False)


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
_LIMITS = {
    "workers": (int, "Worker processes (default: all cores).", "N"),
    "scheduler": (str, "Fit on this running Dask cluster.", "ADDRESS"),
    "slurm": (str, "Fit in SLURM jobs: cores=16,walltime=2h,jobs=4.", "TEXT"),
    "max_time": (str, "Stop after this long, e.g. 90s or 2h.", "TIME"),
    "max_fits": (int, "Stop after N more models.", "N"),
    "fit_timeout": (str, "Give up a fit that is silent for this long.", "TIME"),
}


def with_limits(without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Gives a command these options, which its `**limits` gets as the API takes them."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def converted(**given: Any) -> None:
            for name in (n for n in ("max_time", "fit_timeout") if given.get(n) is not None):
                given[name] = seconds(given[name], f"--{name.replace('_', '-')}")
            command(**given)

        *own, _ = signature(command).parameters.values()
        for name, (kind, help, metavar) in _LIMITS.items():
            option = Option(help=help, metavar=metavar, rich_help_panel="Resources")
            if name not in without:
                hint = Annotated[kind | None, option]  # type: ignore[valid-type]
                own.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=hint))
        vars(converted)["__signature__"] = Signature(own)
        return converted

    return decorate
