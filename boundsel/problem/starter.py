"""A commented spec to start from, written from a PEtab problem."""

import fnmatch
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

from boundsel.errors import Faults, InputError, listing
from boundsel.problem.petab_files import Petab, read_petab
from boundsel.problem.petab_tables import names_in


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
        "",
        "# Each switch is either estimated or fixed at the value given here.",
        "# Several values: 'k: [0, 0.2]'. One hypothesis, two parameters: 'name: {a: 0, b: 1}'.",
        "switches:",
        *(f"  {_key(name)}: {fixed:.15g}  # {_describe(petab, name)}" for name in chosen),
        *(["", "  # Estimated in every model:"] if left_out else []),
        *(f"  # {name}" + ("" if name in dynamic else " (noise or scaling)") for name in left_out),
        "",
        "# rules:",
        f"#   - {{if: {chosen[0]}, then: [{chosen[-1]}]}}",
        f"#   - {{at_most_one: [{', '.join(chosen[:2])}]}}",
        f"#   - {{at_least_one: [{', '.join(chosen[:2])}]}}",
        f"#   - {{max_switches: {max(len(chosen) // 2, 1)}}}",
    ]
    return "\n".join(lines) + "\n"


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
