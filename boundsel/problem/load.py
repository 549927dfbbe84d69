"""From a path to a `Problem`: the file's content says which format it is."""

import math
from dataclasses import replace
from pathlib import Path

from boundsel.errors import Faults, InputError
from boundsel.problem.petab.joining import ode_problem
from boundsel.problem.petab.petab_files import is_petab, read_petab
from boundsel.problem.petab_select.subspaces import is_select, read_select
from boundsel.problem.record import Problem
from boundsel.problem.settings import MAX_BRUTE_FORCE, Settings
from boundsel.problem.spec.reader import problem_name, read_spec
from boundsel.problem.text.decoding import read_text
from boundsel.problem.text.document import read_document
from boundsel.space.counting import Census

DEFAULT_SPACE = "model_space.yaml"


def load(path: Path, space: Path | None, with_priors: bool, bare: bool = False) -> Problem:
    """Raises one `InputError` with every fault found. `bare` accepts PEtab without switches."""
    faults, problem = Faults(), None
    with faults.collect():
        problem = _read(path, space, faults, with_priors, bare)
        if not faults.faults and not Census(problem.space).total:
            raise InputError(
                f"{space or path}: the rules allow no model. Remove or relax one of those that "
                "contradict each other."
            )
    faults.raise_any()
    assert problem is not None
    return replace(problem, warnings=tuple(faults.warnings), sources=faults.sources)


def _read(path: Path, space: Path | None, faults: Faults, with_priors: bool, bare: bool) -> Problem:
    if path.is_dir() and (path / "problem.yaml").is_file():
        path = path / "problem.yaml"
    document = read_document(path, faults)
    if not isinstance(document.value, dict):
        raise InputError(
            f"{path}: not a boundsel spec, a PEtab problem or a PEtab Select problem. "
            "Give a YAML file of one of these kinds; `boundsel example small` shows one."
        )
    if is_petab(document):
        if space is None and not (path.parent / DEFAULT_SPACE).exists():
            petab = read_petab(path, faults, with_priors)
            if bare:
                return ode_problem(problem_name(path), [petab], [], faults)
            raise InputError(
                f"{path} is a PEtab problem with no {DEFAULT_SPACE} beside it. Write one with "
                f"`boundsel init {path}`, or name yours with --space."
            )
        spec = space or path.parent / DEFAULT_SPACE
        problem = read_spec(spec, read_document(spec, faults), faults, with_priors, path)
    elif space is not None:
        raise InputError(f"{path} has its own model space; --space is for a plain PEtab problem.")
    else:
        spec = path
        problem = (read_select if is_select(document) else read_spec)(
            path, document, faults, with_priors
        )
    return replace(problem, files=problem.files | {"original.yaml": read_text(spec, faults)})


def check_settings(problem: Problem, settings: Settings, census: Census) -> None:
    """Refuse, before any long step, settings that cannot work on this problem."""
    penalties = problem.criterion(settings.criterion).penalties
    if all(penalties[dataset][size] == math.inf for dataset, size in census.counts):
        raise InputError(
            f"{settings.criterion} is undefined for every model: there are only "
            f"{problem.space.datasets[0].n_data} data points. Add data, or choose AIC or BIC."
        )
    if settings.method == "brute-force" and census.total > MAX_BRUTE_FORCE and not settings.force:
        raise InputError(
            f"Brute force would fit {census.total:,} models; the limit is {MAX_BRUTE_FORCE:,}. "
            "--method exhaustive gives the same answer. To fit them all anyway, add --force."
        )
    start = settings.start_model
    if start is not None and not problem.space.allows(problem.space.parse(start)):
        raise InputError(
            f"The start model {start} is not in the model space. "
            "Give one that the rules allow with --start-model."
        )
