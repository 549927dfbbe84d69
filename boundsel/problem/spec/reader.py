"""boundsel's own YAML spec."""

from dataclasses import replace
from pathlib import Path

from boundsel.errors import Faults, InputError, choose
from boundsel.problem.petab.joining import check_known, ode_problem
from boundsel.problem.petab.parameters import SCALES
from boundsel.problem.petab.petab_files import Petab, read_petab
from boundsel.problem.record import Problem
from boundsel.problem.regression.columns import read_regression
from boundsel.problem.settings import Famos, Settings
from boundsel.problem.spec.superset import Superset
from boundsel.problem.spec.switches import read_rules, read_switches, switch_mask
from boundsel.problem.text.document import Node
from boundsel.space.model_space import Space

FORMAT_VERSION = 1
_SETTINGS = {
    "criterion": Node.text,
    "method": Node.text,
    "delta": Node.number,
    "starts": Node.whole,
    "seed": Node.whole,
}
_KEYS = (
    "format_version",
    "petab",
    "regression",
    "switches",
    "reactions",
    "differences",
    "parameters",
    "rules",
    "scales",
    "famos",
    *_SETTINGS,
)


def read_spec(
    path: Path, document: Node, faults: Faults, with_priors: bool, petab_path: Path | None = None
) -> Problem:
    """`petab_path`, if given, takes the place of the spec's `petab` key."""
    fields = document.fields("the spec", _KEYS, faults)
    if "format_version" in fields and fields["format_version"].number("format_version") != 1:
        fields["format_version"].fail(
            f"format_version is {fields['format_version'].value}, but this boundsel reads version "
            f"{FORMAT_VERSION}. Correct it, or upgrade boundsel."
        )
    settings = Settings()
    for key, read in _SETTINGS.items():
        if key in fields:
            with faults.collect():
                value = read(fields[key], key)
                try:
                    settings = settings.updated(**{key: value})
                except InputError as error:
                    fields[key].fail(str(error))
    if "regression" in fields and ("petab" in fields or petab_path):
        fields["regression"].fail("a spec has 'petab' or 'regression', not both. Remove one.")
    if "regression" in fields:
        for key in fields.keys() & {"reactions", "differences", "parameters"}:
            fields[key].fail(f"'{key}' belongs to a PEtab problem, not to a regression. Remove it.")
        problem = read_regression(path, fields["regression"], fields.get("switches"), faults)
    else:
        problem = _read_ode(path, fields, faults, with_priors, petab_path)
    switches = [switch for switch in problem.space.switches if not switch.implied_by]
    rules = read_rules(fields.get("rules", Node(None, "")), switches, faults) + problem.space.rules
    if "famos" in fields:
        settings = replace(settings, famos=_read_famos(fields["famos"], problem.space, faults))
    return replace(problem, space=replace(problem.space, rules=rules), settings=settings)


def _read_ode(
    path: Path, fields: dict[str, Node], faults: Faults, with_priors: bool, petab_path: Path | None
) -> Problem:
    if petab_path is None and "petab" not in fields:
        raise InputError(
            f"{path}: the spec names no problem. Add 'petab: PETAB.yaml' or 'regression:', "
            "or pass the PEtab problem to `run` and this file to --space."
        )
    placed = []
    with faults.collect():
        if not fields.keys() & {"switches", "reactions", "differences"}:
            raise InputError(
                f"{path}: there are no switches. List them under 'switches:', or state "
                "'reactions:' or 'differences:'."
            )
        placed = read_switches(fields["switches"], faults) if "switches" in fields else []
    petab = read_petab(petab_path or fields["petab"].path("petab", path), faults, with_priors)
    superset = Superset(petab, placed)
    if fields.keys() & {"reactions", "differences", "parameters"}:
        faults.raise_any()
        petab = superset.build(fields, faults)
    for switch, place in placed:
        for parameter in switch.parameters:
            check_known(petab, parameter, place, faults)
    if "scales" in fields:
        petab = _with_scales(petab, fields["scales"], faults)
    problem = ode_problem(problem_name(path), [petab], superset.switches, faults)
    space = replace(problem.space, rules=tuple(superset.rules))
    details = replace(problem.details, hypotheses=superset.meanings, network=superset.network)
    return replace(problem, space=space, details=details)


def problem_name(path: Path) -> str:
    generic = path.stem in ("problem", "model_space", "petab", "petab_select_problem")
    return path.resolve().parent.name if generic else path.stem


def _with_scales(petab: Petab, node: Node, faults: Faults) -> Petab:
    parameters = dict(petab.parameters)
    for name, entry in node.mapping("scales").items():
        check_known(petab, name, entry.place, faults)
        with faults.collect():
            scale = choose(entry.text("the scale"), SCALES, f"{entry.place}: the scale")
            if name in parameters:
                parameters[name] = replace(parameters[name], scale=scale)
    return replace(petab, parameters=parameters)


def _read_famos(node: Node, space: Space, faults: Faults) -> Famos:
    fields = node.fields("famos", ("critical", "swap", "restarts", "consecutive_swaps"), faults)
    critical, swap = (
        tuple(switch_mask(item, space.switches) for item in fields.get(key, Node(None, "")).items())
        for key in ("critical", "swap")
    )
    restarts = fields.get("restarts", Node("0", "")).whole("restarts")
    consecutive = fields.get("consecutive_swaps", Node("no", "")).flag("consecutive_swaps")
    return Famos(critical, swap, restarts, consecutive)
