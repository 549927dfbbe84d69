"""Public functions that read, check and write problems."""

import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from boundsel.api.sessions import silent
from boundsel.errors import Faults, InputError, choose
from boundsel.fitters import registry
from boundsel.fitters.custom import Candidate, Estimate
from boundsel.fitting.interface import Notify
from boundsel.problem import load as loading
from boundsel.problem.record import Details, Problem
from boundsel.problem.settings import require
from boundsel.problem.spec.data_starter import data_starter
from boundsel.problem.spec.starter import starter_spec
from boundsel.problem.spec.switches import read_rules, read_switches
from boundsel.problem.text.document import Node
from boundsel.report.data.hypotheses import estimated_parameters, hypotheses
from boundsel.report.result import StrPath, writing
from boundsel.space.counting import Census
from boundsel.space.model_space import Dataset, Space

EXAMPLES = ("pinene", "small", "hald", "transfer", "cell-lines", "blasi")


def load(path: StrPath, *, space: StrPath | None = None, ignore_priors: bool = False) -> Problem:
    """Read a boundsel spec, a PEtab problem with its `space`, or a PEtab Select problem."""
    return loading.load(Path(path), Path(space) if space else None, not ignore_priors)


def custom_problem(
    fit: Callable[[Candidate], float | Estimate],
    switches: Sequence[str] | Mapping[str, Any],
    *,
    n_data: int,
    n_base: int = 0,
    rules: Sequence[Mapping[str, Any]] = (),
    exact: bool = True,
    name: str = "custom",
) -> Problem:
    """A problem whose models `fit` calibrates.

    `switches` and `rules` are written as in a spec; a plain list means fixed at 0. `n_base` counts
    the parameters that every model estimates. Unless `exact`, `fit` is one start of a multi-start.
    """
    require(callable(fit), "fit", fit, "a function, or an object with __call__")
    require(n_data >= 1, "n_data", n_data, "1 or more")
    require(n_base >= 0, "n_base", n_base, "0 or more")
    faults = Faults()
    given = dict(switches) if isinstance(switches, Mapping) else dict.fromkeys(switches, 0)
    require(len(given) == len(switches), "switches", switches, "each name once")
    parsed = tuple(switch for switch, _ in read_switches(Node.of(given, "switches"), faults))
    limits = read_rules(Node.of([dict(rule) for rule in rules], "rules"), Space(parsed, ()), faults)
    faults.raise_any()
    space = Space(parsed, (Dataset(n_base, n_data),), limits)
    require(Census(space).total > 0, "rules", rules, "rules that allow at least one model")
    return Problem(name, "custom", space, details=Details(exact=exact), function=fit)


def check(
    path: StrPath,
    *,
    space: StrPath | None = None,
    ignore_priors: bool = False,
    on_message: Notify = silent,
) -> dict[str, Any]:
    """Validate a problem, which may be bare PEtab, and describe it. Compiles an ODE model."""
    problem = loading.load(Path(path), Path(space) if space else None, not ignore_priors, bare=True)
    census, switches = Census(problem.space), problem.space.switches
    loading.check_settings(problem, replace(problem.settings, force=True), census)
    setup = registry.prepare(problem, on_message)
    return {
        "format_version": 1,
        "valid": True,
        "problem": problem.name,
        "kind": problem.kind,
        "criterion": problem.settings.criterion,
        "method": problem.settings.method,
        "switches": [s.name for s in switches if s.parameters and not s.implied_by]
        + [f"{s.name}={name}" for s in switches for name in s.alternatives],
        "estimated": estimated_parameters(problem),
        "hypotheses": hypotheses(problem),
        "space": census.total,
        "n_data": problem.space.datasets[0].n_data,
        "n_base": problem.space.datasets[0].n_base,
        "nominal_nll": setup.nominal_nll,
        "referee": setup.referee,
        "outside_bounds": [
            switch.name for switch in switches if not switch.nested and not switch.indicators
        ],
        "fast_paths": list(setup.fast_paths),
        "rejected_paths": list(setup.rejected_paths),
        "undefined": [
            {key: item[key] for key in ("switches", "expression")} for item in setup.undefined
        ],
        "warnings": [*problem.warnings, *setup.warnings],
    }


def write_spec(
    petab: StrPath, path: StrPath | None = None, *, match: Sequence[str] = (), fixed: float = 0.0
) -> Path:
    """Write a commented spec, by default beside the file that it is for.

    That is `model_space.yaml` for a PEtab problem, and `problem.yaml` for a table of data.
    """
    source = Path(petab)
    is_data = source.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
    target = (
        Path(path)
        if path
        else source.parent / ("problem.yaml" if is_data else loading.DEFAULT_SPACE)
    )
    require(math.isfinite(fixed), "fixed", fixed, "a finite number")
    require(not (is_data and match), "match", match, "it only for a PEtab problem")
    globs = [match] if isinstance(match, str) else match
    text = data_starter(source, target) if is_data else starter_spec(source, target, globs, fixed)
    if target.exists():
        raise InputError(f"{target} exists already. Remove it, or choose another name with -o.")
    with writing(target):
        target.write_text(text, encoding="utf-8")
    return target


def copy_example(name: str, directory: StrPath | None = None) -> Path:
    """Copy a bundled problem. Returns its `problem.yaml`."""
    name = choose(name, EXAMPLES, "The example")
    target, package = Path(directory or name), Path(__file__).parents[1]
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{target} exists already. Name a new or empty directory.")
    bundled = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "problems"
    )
    with writing(target):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(bundled / name, target, dirs_exist_ok=True, ignore=ignore)
        if "\ndelta:" not in (text := (spec := target / "problem.yaml").read_text("utf-8")):
            spec.write_text(f"{text}delta: 2  # list every model this close to the best\n", "utf-8")
    return spec
