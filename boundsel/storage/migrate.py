"""Carrying on with a run that an earlier call, or an earlier release, began."""

import math
from dataclasses import replace

from boundsel import fitters
from boundsel.fitting.records import SAME_OPTIMUM, Outcome, Request
from boundsel.problem.petab.parameters import Parameter
from boundsel.problem.petab.petab_files import PetabFiles
from boundsel.problem.record import Problem
from boundsel.search.bounds.fit_table import Ledger
from boundsel.storage.directory import StoredRun

SAME, SAME_SHARE = 0.005, 1e-4  # an NLL may differ by this, and by this share, between solvers


def upgraded(run: StoredRun, problem: Problem) -> Problem:
    """Version 1 counted a default prior as a data point."""
    if run.format_version > 1 or problem.kind != "petab":
        return problem
    options, datasets = [], []
    for stored, dataset in zip(problem.options["petab"], problem.space.datasets, strict=True):
        version = PetabFiles.from_texts(problem.files, stored["folder"]).version
        before = [Parameter.from_json(item) for item in stored["parameters"]]
        after = [parameter.without_default_prior(version) for parameter in before]
        dropped = sum(a.prior != b.prior for a, b in zip(before, after, strict=True))
        options.append(stored | {"parameters": [parameter.to_json() for parameter in after]})
        datasets.append(replace(dataset, n_data=dataset.n_data - dropped))
    space = replace(problem.space, datasets=tuple(datasets))
    return replace(problem, space=space, options=problem.options | {"petab": options})


def as_last_time(run: StoredRun, problem: Problem) -> Problem:
    """A run that has caught the kernel at a fault stays on AMICI."""
    return without_kernel(problem) if run.last("kernel fault") else problem


def without_kernel(problem: Problem) -> Problem:
    from boundsel.ode.objective.contract import STOCK

    changes = {"paths": dict.fromkeys(problem.setup["paths"], STOCK), "fast_paths": []}
    return replace(problem, setup=problem.setup | changes)


def misreading(run: StoredRun, problem: Problem, ledger: Ledger) -> str | None:
    """Why an earlier release's fits cannot stand, if they were made on another likelihood."""
    first_format = run.format_version == 1
    same_solver = (run.last("settings") or {}).get("solver") == problem.setup.get("solver")
    if problem.kind == "custom" or (same_solver and not first_format) or not ledger.rows:
        return None
    fitter, best = fitters.build(problem), ledger.best_value
    wrong = "The stored fits were made on a wrong likelihood, by an earlier release: model"
    for entry in sorted(ledger.rows, key=ledger.value):
        model = ledger.space.model_id(entry.key.mask)
        if entry.outcome == Outcome.UNDEFINED:
            if fitter.fit(Request(entry.key, (), 0, "upgrade")).outcome != Outcome.UNDEFINED:
                return f"{wrong} {model} was set aside with models that have a likelihood."
        elif entry.nll < math.inf and (first_format or entry.confirmed):
            nll = fitter.value(entry.key, entry.point)
            # Far from the best, and short of convergence, solvers' errors are large but harmless.
            share = 100 * SAME_SHARE if ledger.value(entry) > best + 1000 else SAME_SHARE
            margin = SAME if first_format or entry.converged else SAME_OPTIMUM
            if abs(nll - entry.nll) > margin + share * abs(entry.nll):
                return f"{wrong} {model} has an NLL of {nll:.4f}, not {entry.nll:.4f}."
    return None
