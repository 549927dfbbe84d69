"""The commands that read and write problems and results."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import boundsel
from boundsel.cli import options as o
from boundsel.cli.application import app, examples, table_of, write
from boundsel.errors import InputError, choose

_SUFFIXES = {".json": "json", ".tsv": "tsv", ".md": "markdown", ".tex": "latex", ".html": "html"}
_EXPORTS = {"petab": "best-model", "petab-select": "models.yaml", "mask": "exclusions.dense"}
_EXPORTS |= {"sbml": "best-model.xml", "antimony": "best-model.ant"}


@app.command(epilog=examples("report --top 30", "report -o report.html", "report --plots figures"))
def report(
    directory: o.Directory = o.DEFAULT_RUN,
    format: Annotated[
        str | None,
        Option(metavar="NAME", help="table, json, tsv, residuals, markdown, latex or html."),
    ] = None,
    top: Annotated[int | None, Option(metavar="N", help="List only the best N models.")] = None,
    output: o.Output = None,
    plots: Annotated[Path | None, Option(metavar="DIR", help="Also save the plots here.")] = None,
    plot_format: Annotated[str, Option(metavar="NAME", help="png or svg.")] = "png",
) -> None:
    """Show a run's results. Works while it is going."""
    from boundsel.cli.display import say

    result = boundsel.Result(directory)
    format = (format or _SUFFIXES.get(output.suffix.lower() if output else "", "table")).lower()
    if output is None:
        print(
            table_of(result, top) if format == "table" else result.report(format, top=top), end=""
        )
    else:
        text = result.report(format, top=top)
        if output.resolve() in (directory.resolve() / name for name in ("run.json", "journal")):
            raise InputError(f"{output} is part of the run. Choose another name with -o.")
        write(output, text)
    if plots is not None:
        say(f"Wrote {len(result.save_plots(plots, plot_format))} plots to {plots}.")


@app.command(epilog=examples("explain boundsel-run 0110", "explain boundsel-run k_in,k_deg"))
def explain(
    directory: Annotated[Path, Argument(metavar="DIR", help="The run directory.")],
    model: Annotated[str, Argument(metavar="MODEL_ID", help="An ID, or the switches that are on.")],
) -> None:
    """Say why a model won, lost or was never fitted."""
    print(boundsel.Result(directory).explain(model), end="")


@app.command(epilog=examples("check problem.yaml", "check petab.yaml --format json"))
def check(
    problem: o.ProblemFile,
    space: o.SpaceFile = None,
    format: Annotated[str, Option(metavar="NAME", help="table or json.")] = "table",
    ignore_priors: o.IgnorePriors = False,
) -> None:
    """Validate a problem and describe it, without fitting."""
    from boundsel.cli.display import Display, say
    from boundsel.cli.findings import check_lines

    as_json = choose(format, ("table", "json"), "The format") == "json"
    try:
        with Display():
            facts = boundsel.check(
                problem, space=space, ignore_priors=ignore_priors, on_message=say
            )
    except InputError as error:
        if as_json:
            print(
                json.dumps({"format_version": 1, "valid": False, "faults": error.faults}, indent=1)
            )
        raise
    for warning in facts["warnings"]:
        say(f"Warning: {warning}")
    print(json.dumps(facts, indent=1) if as_json else "\n".join(check_lines(facts)))


@app.command(
    epilog=examples("init data.csv", "init petab.yaml", "init petab.yaml --match 'k_*' --fixed 1")
)
def init(
    petab: Annotated[Path, Argument(metavar="FILE", help="A table of data, or a PEtab problem.")],
    match: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Pick switches by name.")
    ] = None,
    fixed: Annotated[float, Option(metavar="VALUE", help="A switch's value when off.")] = 0.0,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="Default: problem.yaml or model_space.yaml."),
    ] = None,
) -> None:
    """Write a spec to start from, for a table of data or a PEtab problem."""
    path = boundsel.write_spec(petab, output, match=match or (), fixed=fixed)
    print(f"Wrote {path}. Edit it, then: boundsel run {shlex.quote(str(path))}")


@app.command(epilog=examples("export --model 0110 -o rival", "export --format petab-select"))
def export(
    directory: o.Directory = o.DEFAULT_RUN,
    format: Annotated[
        str, Option(metavar="NAME", help="petab, sbml, antimony, petab-select or mask.")
    ] = "petab",
    model: Annotated[
        str | None, Option(metavar="ID", help="A fitted model (default: the best).")
    ] = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="PATH", help="Write here.")
    ] = None,
) -> None:
    """Write a model as PEtab, SBML or Antimony, or the results for other tools."""
    target = output or _EXPORTS[choose(format, _EXPORTS, "The export format")]
    print(f"Wrote {boundsel.Result(directory).export(target, format, model=model)}.")


@app.command(epilog=examples("example small", "example hald cement"))
def example(
    name: Annotated[
        str, Argument(metavar="NAME", help="pinene, cell-lines, small, hald, transfer or blasi.")
    ],
    directory: Annotated[Path | None, Argument(metavar="[DIR]", help="Default: NAME.")] = None,
) -> None:
    """Copy a bundled problem."""
    path = boundsel.copy_example(name, directory)
    print(f"Wrote {path.parent}.")
    if (download := path.parent / "download.py").exists():
        print(f"Fetch its data: python {shlex.quote(str(download))}")
    print(f"Run it: boundsel run {shlex.quote(str(path))}")
