"""Whether a run's stored fits still belong to the likelihood that this call has."""

import math

from boundsel.fitters import registry
from boundsel.fitting.records import SAME_OPTIMUM, Outcome, Request
from boundsel.problem.record import Problem
from boundsel.search.bounds.fit_table import FitTable
from boundsel.storage.directory import StoredRun

SAME, SAME_SHARE = 0.005, 1e-4  # an NLL may differ by this, and by this share, between solvers


def misreading(run: StoredRun, problem: Problem, table: FitTable) -> str | None:
    """Why an earlier release's fits cannot stand, if they were made on another likelihood."""
    first_format = run.format_version == 1
    same_solver = (run.last("settings") or {}).get("solver") == problem.setup.solver
    if not problem.abilities.stored or (same_solver and not first_format) or not table.rows:
        return None
    fitter, best = registry.build(problem), table.best_value
    wrong = "The stored fits were made on a wrong likelihood, by an earlier release: model"
    for entry in sorted(table.rows, key=table.value):
        model = table.space.model_id(entry.key.mask)
        if entry.outcome == Outcome.UNDEFINED:
            if fitter.fit(Request(entry.key, (), 0, "upgrade")).outcome != Outcome.UNDEFINED:
                return f"{wrong} {model} was set aside with models that have a likelihood."
        elif entry.nll < math.inf and (first_format or entry.confirmed):
            nll = fitter.value(entry.key, entry.point)
            # Far from the best, and short of convergence, solvers' errors are large but harmless.
            share = 100 * SAME_SHARE if table.value(entry) > best + 1000 else SAME_SHARE
            margin = SAME if first_format or entry.converged else SAME_OPTIMUM
            if abs(nll - entry.nll) > margin + share * abs(entry.nll):
                return f"{wrong} {model} has an NLL of {nll:.4f}, not {entry.nll:.4f}."
    return None
