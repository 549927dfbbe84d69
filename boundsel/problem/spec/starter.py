"""A commented spec to start from, written from a PEtab problem."""

import fnmatch
import json
import os
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

from boundsel.errors import Faults, InputError, listing
from boundsel.problem.petab.petab_files import Petab, read_petab
from boundsel.problem.petab.petab_tables import names_in
from boundsel.problem.petab.sbml import document_of
from boundsel.problem.spec.reactions import equation


def starter_spec(petab_path: Path, target: Path, match: Sequence[str], fixed: float) -> str:
    """Estimated parameters of the dynamics become switches; `match` picks by name instead."""
    faults = Faults()
    petab = read_petab(petab_path, faults)
    faults.raise_any()
    dynamic = _in_dynamics(petab)
    if match:
        chosen = [p for p in petab.parameters if any(fnmatch.fnmatchcase(p, g) for g in match)]
    else:
        chosen = [name for name, p in petab.parameters.items() if p.estimate and name in dynamic]
    if not chosen:
        wanted = f"matches {listing(match)}" if match else "of the dynamics is estimated"
        raise InputError(
            f"{petab_path}: no parameter {wanted}. Pick some with --match from: "
            f"{listing(petab.parameters, 12)}."
        )
    left_out = [name for name, p in petab.parameters.items() if p.estimate and name not in chosen]
    location = Path(os.path.relpath(petab_path.resolve(), target.resolve().parent)).as_posix()
    lines = [
        "# A boundsel model space. `boundsel check` validates it; `boundsel run` searches it.",
        "format_version: 1",
        f"petab: {json.dumps(location, ensure_ascii=False)}",
        "criterion: AICc  # or AIC, BIC",
        "delta: 2  # list every model this close to the best",
        "",
        "# Each switch is either estimated or fixed at the value given here.",
        "# Several values: 'k: [0, 0.2]'. One hypothesis, two parameters: 'name: {a: 0, b: 1}'.",
        "switches:",
        *(f"  {_key(name)}: {fixed:.15g}  # {_describe(petab, name)}" for name in chosen),
        *(["", "  # Estimated in every model:"] if left_out else []),
        *(f"  # {name}" + ("" if name in dynamic else " (noise or scaling)") for name in left_out),
        "",
        *_differences(petab, chosen),
        "",
        *_reactions(petab),
        "",
        "# rules:",
        f"#   - {{if: {chosen[0]}, then: [{chosen[-1]}]}}",
        f"#   - {{at_most_one: [{', '.join(chosen[:2])}]}}",
        f"#   - {{at_least_one: [{', '.join(chosen[:2])}]}}",
        f"#   - {{max_switches: {max(len(chosen) // 2, 1)}}}",
    ]
    return "\n".join(lines) + "\n"


def _differences(petab: Petab, parameters: list[str]) -> list[str]:
    conditions = list(dict.fromkeys(row["conditionId"] for row in petab.files.tables["condition"]))
    return [
        "# Does a parameter differ between groups of conditions? All other conditions are the",
        "# reference. To ask only this, remove 'switches' above.",
        *_commented(f"The conditions: {listing(conditions, 40) or 'none yet'}."),
        "# differences:",
        "#   groups:",
        f"#     changed: [{_key(conditions[-1]) if conditions else 'condition_id'}]"
        '  # IDs, or globs such as "mutant_*"',
        f"#   parameters: [{', '.join(map(_key, parameters))}]",
        "#   fold: [0.001, 1000]",
    ]


def _reactions(petab: Petab) -> list[str]:
    document = document_of(petab.files.sbml)
    model = document.getModel()
    free = (
        s for s in model.getListOfSpecies() if not (s.getConstant() or model.getRule(s.getId()))
    )
    species = next((item.getId() for item in free), "species_id")
    name, rate = (
        n + ("_" if n in petab.sbml.ids or n in petab.parameters else "")
        for n in ("removal", "k_removal")
    )
    return [
        "# Which reactions take place? Name one of the model's alone, or write out a new one.",
        "# reactions:",
        *(f"#   {_key(r.getId())}:  # {equation(r)}" for r in model.getListOfReactions()),
        f'#   {name}: "{species} -> ; {rate} * {species}"',
        "# parameters:",
        f"#   {rate}: {{bounds: [1e-3, 100]}}",
    ]


def _commented(text: str) -> list[str]:
    return textwrap.wrap(
        text, 98, initial_indent="# ", subsequent_indent="#   ", break_long_words=False
    )


def _key(name: str) -> str:
    return f'"{name}"' if name.lower() in ("null", "on", "off", "no", "yes") else name


def _describe(petab: Petab, name: str) -> str:
    parameter = petab.parameters[name]
    if parameter.bounds_fault():
        return "needs bounds in the parameter table"
    return f"estimated in [{parameter.low:g}, {parameter.high:g}], {parameter.scale} scale"


def _in_dynamics(petab: Petab) -> set[str]:
    """The names that the model's equations use, directly or through a condition."""
    used = set(re.findall(r"<(?:\w+:)?ci\b[^>]*>\s*(\w+)", petab.files.sbml))
    used |= set(re.findall(r'\b(?:species|variable|symbol)="(\w+)"', petab.files.sbml))
    for row in petab.files.tables["condition"]:
        changes = (
            row.items() if petab.files.version == 1 else [(row["targetId"], row["targetValue"])]
        )
        used |= {name for target, value in changes if target in used for name in names_in(value)}
    return used
