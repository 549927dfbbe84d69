"""Whether a run's stored fits still belong to the likelihood that this call has."""

import math

from boundsel.errors import InputError
from boundsel.fitters import registry
from boundsel.fitting.records import SAME_OPTIMUM, Origin, Outcome, Request, Start
from boundsel.problem.record import Problem
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.context import request_for
from boundsel.storage.directory import StoredRun
from boundsel.storage.journal import record_to_fit

SAME, SAME_SHARE = 0.005, 1e-4  # an NLL may differ by this, and by this share, between solvers
REPEATS = 10  # a function that ignores its seed and its guess may need several starts


def misreading(run: StoredRun, problem: Problem, table: FitTable) -> str | None:
    """Why the stored fits cannot stand, if they were made on another likelihood."""
    first_format, stored = run.format_version == 1, run.last("settings") or {}
    same_solver = stored.get("solver") == problem.setup.solver
    newly_rejected = problem.setup.rejected_paths and not stored.get("rejected_paths")
    if same_solver and newly_rejected and not stored.get("kernel_fault") and table.rows:
        return "The stored fits were made on the kernel, which has since been set aside."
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


def require_same_function(run: StoredRun, problem: Problem) -> None:
    """A custom function must give the best fit again: from its estimates, or from an old seed."""
    table = run.table()
    if problem.abilities.stored or problem.function is None or (best := table.best) is None:
        return
    repeats = [(Start(Origin.OWN, 1, best.point or None), best.nll)]
    for fit in (fit for fit in map(record_to_fit, run.valid_fits()) if fit.key == best.key):
        ends = (end for end in fit.endings if end.origin == Origin.INDEPENDENT)
        repeats += [(Start(end.origin, end.number), end.nll) for end in ends if end.nll < math.inf]
    fitter, found = registry.build(problem), []
    for start, stored in repeats[:REPEATS]:
        request = request_for(table, run.settings.seed, best.key, (start,), "recheck")
        found.append(nll := fitter.fit(request).nll)
        if any(abs(nll - known) <= SAME_OPTIMUM for known in (stored, *best.ends)):
            return
    if min(found) < math.inf:
        raise InputError(
            f"{run.path} holds a run of another fit function: model "
            f"{table.space.model_id(best.key.mask)} now has an NLL of {min(found):.6g}, not "
            f"{best.nll:.6g}. Pass the same function and data, or start a new run."
        )
