"""Reading the problem of a run that an earlier release began."""

from dataclasses import replace

from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.record import Problem, StoredPetab
from boundsel.storage.directory import StoredRun


def upgraded(run: StoredRun, problem: Problem) -> Problem:
    """Version 1 counted a default prior as a data point."""
    if run.format_version > 1 or not problem.abilities.simulates:
        return problem
    options, datasets = [], []
    for stored, dataset in zip(problem.details.petab, problem.space.datasets, strict=True):
        version = PetabFiles.from_texts(problem.files, stored["folder"]).version
        before = [Parameter.from_json(item) for item in stored["parameters"]]
        after = [parameter.without_default_prior(version) for parameter in before]
        dropped = sum(a.prior != b.prior for a, b in zip(before, after, strict=True))
        options.append(
            StoredPetab(folder=stored["folder"], parameters=[p.to_json() for p in after])
        )
        datasets.append(replace(dataset, n_data=dataset.n_data - dropped))
    space = replace(problem.space, datasets=tuple(datasets))
    return replace(problem, space=space, details=replace(problem.details, petab=options))
