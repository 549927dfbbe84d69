"""Joining PEtab problems and switches into a `Problem`."""

import math
from collections.abc import Sequence
from dataclasses import replace

from boundsel.errors import Faults, suggest
from boundsel.problem.petab.petab_files import Petab, check_parameters, local_fault, ruled_fault
from boundsel.problem.record import Details, Problem, StoredPetab
from boundsel.space.model_space import Dataset, Space, Switch


def check_known(petab: Petab, name: str, place: str, faults: Faults) -> None:
    if name in petab.sbml.local and name not in petab.sbml.ids:
        faults.add(f"{place}: {local_fault(name, petab.sbml.local[name])}")
    elif name in petab.places:
        return
    elif name in petab.sbml.ruled:
        faults.add(f"{place}: {ruled_fault(name)}")
    elif name in petab.sbml.ids:
        faults.add(
            f"{place}: '{name}' is in the SBML model but not in the parameter table, so it has no "
            "bounds. Add a row for it, with lowerBound and upperBound."
        )
    else:
        faults.add(f"{place}: unknown parameter '{name}'. {suggest(name, petab.places)}")


def ode_problem(
    name: str,
    petabs: Sequence[Petab],
    switches: Sequence[Switch],
    faults: Faults,
    estimated: Sequence[set[str]] | None = None,
) -> Problem:
    """`estimated` names, for each PEtab problem, the switched parameters that a model estimates."""
    values = {
        parameter: [row[position] for row in switch.fixed]
        for switch in switches
        for position, parameter in enumerate(switch.parameters)
    }
    outside: set[str] = set()
    files: dict[str, str] = {}
    datasets = []
    stored = []
    for index, petab in enumerate(petabs):
        switched = {p: estimated is None or p in estimated[index] for p in values}
        check_parameters(petab, switched, faults)
        parameters = list(petab.parameters.values())
        for parameter in parameters:
            fixed = values.get(parameter.name, [] if parameter.estimate else [parameter.nominal])
            if not all(parameter.low <= value <= parameter.high for value in fixed):
                outside.add(parameter.name)
            for value in fixed if parameter.prior else ():
                if parameter.prior and parameter.prior.terms(value)[0] == math.inf:
                    faults.add(
                        f"{petab.places[parameter.name]}: the prior of {parameter.name} has no "
                        f"mass at its fixed value {value:g}. Change one, or pass --ignore-priors."
                    )
        priors = sum(parameter.prior is not None for parameter in parameters)
        if priors:
            faults.warn(
                f"{petab.path}: {priors} prior(s) are part of the objective, at fixed values too, "
                "and count as data points. --ignore-priors gives the pure likelihood."
            )
        n_base = sum(p.estimate and p.name not in values for p in parameters)
        datasets.append(Dataset(n_base, len(petab.files.tables["measurement"]) + priors))
        folder = "petab" if len(petabs) == 1 else f"petab-{index + 1}"
        files |= {f"{folder}/{file}": text for file, text in petab.files.texts().items()}
        stored.append(StoredPetab(folder=folder, parameters=[p.to_json() for p in parameters]))
    nested = (
        replace(s, nested=not s.estimable or outside.isdisjoint(s.parameters)) for s in switches
    )
    return Problem(name, "petab", Space(tuple(nested), tuple(datasets)), files, Details(stored))
