"""boundsel's own YAML spec."""

from dataclasses import replace
from itertools import product
from pathlib import Path

from boundsel.errors import Faults, InputError, choose
from boundsel.problem.equations.variants import read_variants
from boundsel.problem.petab.joining import check_known, ode_problem
from boundsel.problem.petab.parameters import SCALES
from boundsel.problem.petab.petab_files import Petab, read_petab
from boundsel.problem.record import Details, Problem
from boundsel.problem.regression.columns import read_regression
from boundsel.problem.settings import Famos, Settings
from boundsel.problem.spec.superset import Superset
from boundsel.problem.spec.switches import read_rules, read_switches, switch_mask
from boundsel.problem.text.document import Node
from boundsel.space.model_space import Space
from boundsel.space.rules import Rule

FORMAT_VERSION = 1
_SETTINGS = {
    "criterion": Node.text,
    "method": Node.text,
    "delta": Node.number,
    "starts": Node.whole,
    "seed": Node.whole,
}
_OF_EQUATIONS = ("model", "data", "observables", "noise")
_EXTENDING = ("choices", "reactions", "conversions", "regulations", "differences", "parameters")
_KEYS = ("format_version", "petab", "regression", "switches", "rules", "scales", "famos")
_ALL_KEYS = (*_KEYS, *_OF_EQUATIONS, *_EXTENDING, *_SETTINGS)


def read_spec(
    path: Path, document: Node, faults: Faults, with_priors: bool, petab_path: Path | None = None
) -> Problem:
    """`petab_path`, if given, takes the place of the spec's `petab` key."""
    fields = document.fields("the spec", _ALL_KEYS, faults)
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
        for key in fields.keys() & {*_OF_EQUATIONS, *_EXTENDING}:
            fields[key].fail(f"'{key}' belongs to a PEtab problem, not to a regression. Remove it.")
        problem = read_regression(path, fields["regression"], fields.get("switches"), faults)
    else:
        problem = _read_ode(path, fields, faults, with_priors, petab_path)
    rules = read_rules(fields.get("rules", Node(None, "")), problem.space, faults)
    rules += problem.space.rules
    if "famos" in fields:
        settings = replace(settings, famos=_read_famos(fields["famos"], problem.space, faults))
    return replace(problem, space=replace(problem.space, rules=rules), settings=settings)


def _read_ode(
    path: Path, fields: dict[str, Node], faults: Faults, with_priors: bool, petab_path: Path | None
) -> Problem:
    _check_sources(path, fields, petab_path)
    placed = []
    with faults.collect():
        placed = read_switches(fields["switches"], faults) if "switches" in fields else []
    petab = None
    if "model" not in fields:
        petab = read_petab(petab_path or fields["petab"].path("petab", path), faults, with_priors)
    switches, details, rules = [switch for switch, _ in placed], Details(), list[Rule]()
    petabs = [petab] if petab else []
    if fields.keys() & {*_EXTENDING, "model"}:
        faults.raise_any()
        variants = read_variants(path, fields, petab, faults)
        superset = Superset(variants, placed, fields, faults)
        switches, rules = superset.switches, superset.rules
        petabs = [draft.finished() for draft in variants.drafts]
        chosen = sorted({name for draft in variants.drafts for name in draft.default_bounds})
        details = Details(
            hypotheses=superset.meanings,
            network=superset.network,
            default_bounds=chosen,
            aliases=variants.drafts[0].aliases,
            tabulated="model" in fields,
        )
    for (switch, place), petab in product(placed, petabs):
        for parameter in switch.parameters:
            check_known(petab, parameter, place, faults)
    if "scales" in fields:
        petabs = [_with_scales(petab, fields["scales"], faults) for petab in petabs]
    problem = ode_problem(problem_name(path), petabs, switches, faults)
    space = replace(problem.space, rules=tuple(rules))
    return replace(problem, space=space, details=replace(details, petab=problem.details.petab))


def _check_sources(path: Path, fields: dict[str, Node], petab_path: Path | None) -> None:
    has_petab = petab_path is not None or "petab" in fields
    for key in (key for key in _OF_EQUATIONS if key in fields and has_petab):
        fields[key].fail(
            f"'{key}' stands in place of a PEtab problem's own. Remove one of the two."
        )
    if not has_petab and not {"model", "data"} <= fields.keys():
        lacking = " and ".join(f"'{key}:'" for key in ("model", "data") if key not in fields)
        raise InputError(
            f"{path}: the spec names no problem. Add {lacking}, or 'petab: PETAB.yaml' or "
            "'regression:', or pass the PEtab problem to `run` and this file to --space."
        )
    if has_petab and not fields.keys() & {"switches", *_EXTENDING} - {"parameters"}:
        raise InputError(
            f"{path}: there are no switches. List them under 'switches:', or state 'choices:', "
            "'reactions:' or 'differences:'."
        )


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
        tuple(switch_mask(item, space) for item in fields.get(key, Node(None, "")).items())
        for key in ("critical", "swap")
    )
    restarts = fields.get("restarts", Node("0", "")).whole("restarts")
    consecutive = fields.get("consecutive_swaps", Node("no", "")).flag("consecutive_swaps")
    return Famos(critical, swap, restarts, consecutive)
