"""One PEtab problem, extended by all of a spec's hypotheses."""

import math
import re
from dataclasses import dataclass, field, replace

from boundsel.errors import Faults
from boundsel.problem.equations.magnitudes import default_bounds
from boundsel.problem.equations.variants import unbounded
from boundsel.problem.petab.draft import Draft, read_parameters
from boundsel.problem.spec.differences import Fold, read_differences
from boundsel.problem.spec.generated import Regulation, read_conversions, read_regulations
from boundsel.problem.spec.reactions import read_reactions
from boundsel.problem.text.document import Node


@dataclass
class Extension:
    reactions: dict[str, str] = field(default_factory=dict)  # each candidate's place in the spec
    regulations: list[Regulation] = field(default_factory=list)
    folds: list[Fold] = field(default_factory=list)


def extend(
    draft: Draft,
    fields: dict[str, Node],
    switched: dict[str, str],
    indicators: list[str],
    faults: Faults,
) -> Extension:
    """`switched` gives the place of each parameter that the spec's `switches` name."""
    found = Extension()
    for name, place in switched.items() if draft.estimates_unknown_names else ():
        has_value = draft.model.getParameter(name) and name not in draft.original.sbml.ruled
        if has_value and name not in draft.parameters:
            draft.put(unbounded(name), place)
    if "parameters" in fields:
        read_parameters(fields["parameters"], draft, faults)
    if "reactions" in fields:
        found.reactions = read_reactions(fields["reactions"], draft, faults)
    if "conversions" in fields:
        conversions = read_conversions(fields["conversions"], draft, faults)
        found.reactions |= read_reactions(
            Node(conversions, fields["conversions"].place), draft, faults
        )
    faults.raise_any()
    if "regulations" in fields:
        found.regulations = read_regulations(fields["regulations"], draft, indicators, faults)
    _read_blended_values(draft)
    given = draft.original.parameters
    names = [
        n
        for n, p in draft.parameters.items()
        if p.estimate and math.isnan(p.low) and n not in given
    ]
    for name, (low, high) in default_bounds(draft, names).items():
        draft.put(replace(draft.parameters[name], low=low, high=high), draft.places[name])
        draft.default_bounds.add(name)
    if "differences" in fields:
        found.folds = read_differences(fields["differences"], draft, faults)
    return found


def _read_blended_values(draft: Draft) -> None:
    """Each formula reads a name's blended value in its place, but for that value's own."""
    model = draft.model
    for name, alias in draft.aliases.items():
        own = model.getRule(alias) or model.getInitialAssignment(alias)
        for element in draft.with_math():
            if element != own:
                (formula := element.getMath().deepCopy()).renameSIdRefs(name, alias)
                element.setMath(formula)
        for row in draft.tables["observable"]:
            for column in ("observableFormula", "noiseFormula"):
                row[column] = re.sub(rf"(?<![\w.]){name}\b", alias, row[column])
