"""`bootstrap`: the whole selection again, on data that are drawn from the best model.

A replicate is one job. Its worker keeps the compiled model, starts from the run's optima, and runs
the search by itself. Only the winner is stored.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from boundsel.execution.jobs import Done, perform
from boundsel.fitting.interface import Fitter
from boundsel.fitting.records import Key, Origin, Point, Request, Start
from boundsel.problem.settings import Settings
from boundsel.report.data.stored_answers import stored_replicates
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.engine import Search
from boundsel.space.counting import Census
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import Space
from boundsel.workflows.session import Session
from boundsel.workflows.support import StepProgress

OPTIMA = 8  # of the run's best models, from which each replicate starts


class Winner(NamedTuple):
    mask: int | None
    proven: bool
    fitted: int


@dataclass(frozen=True)
class Replicate:
    key: Key  # of the best model
    optima: dict[Key, Point]
    space: Space
    settings: Settings
    closed_form: bool
    seed: tuple[int, int]

    def run(self, fitter: Fitter) -> Winner:
        fitter = fitter.on_drawn_data(self.key, self.optima[self.key], self.seed)
        table = FitTable(self._criterion(fitter), 0, trusted=self.closed_form)
        for key, point in self.optima.items():
            start = Start(Origin.WARM, 1, point)
            table.add(fitter.fit(Request(key, (start,), 0, "bootstrap")))
        search = Search(
            table, Census(self.space), self.settings, self.closed_form, self.closed_form
        )
        while job := search.ask():
            if isinstance(job, Request):
                _serve(search, fitter, job)
            else:
                search.tell_scores(job, fitter.scores(job.key, job.point))
        winners = table.plausible()
        proven = search.done and search.status() == "optimal"
        return Winner(winners[0].key.mask if winners else None, proven, len(table.fitted))

    def _criterion(self, fitter: Fitter) -> Criterion:
        variance, n = None, self.space.datasets[0].n_data
        if self.settings.criterion == "Cp":
            nll = fitter.value(Key(self.space.superset(0), False), {})
            squares = n * math.exp(2 * nll / n - 1) / (2 * math.pi)
            variance = squares / (n - self.space.max_size - 1)
        return Criterion(self.settings.criterion, self.space, variance)


def _serve(search: Search, fitter: Fitter, request: Request) -> None:
    """A fitter hands back its starts in turns."""
    batch, last = request, False
    while not last:
        fit = perform(fitter, batch, lambda: 0.0, 0.0)[0]
        best, rest = min(batch.best, fit.nll), batch.starts[len(fit.endings) :]
        last = not rest or fit.confirmed or best < request.cutoff
        confirmed = fit.confirmed or request.stands or (request.confirm and not rest)
        search.tell(request, replace(fit, confirmed=confirmed), last)
        batch = replace(batch, starts=rest, best=best)


def run_replicates(
    session: Session,
    count: int,
    seed: int,
    max_fits: int | None,
    on_progress: Callable[[StepProgress], None] | None,
) -> bool:
    """Says whether all are stored."""
    table, problem, dispatcher = session.table, session.problem, session.dispatcher
    best, settings = table.plausible()[0], replace(session.settings, delta=0, weight=None)
    optima = {entry.key: entry.point for entry in (best, *table.leaders(OPTIMA))}
    stored = stored_replicates(session.run, table, seed)
    numbers = [number for number in range(count) if number not in stored]
    closed_form, done, fitted = problem.abilities.closed_form, count - len(numbers), 0
    jobs = (
        Replicate(best.key, optima, problem.space, settings, closed_form, (seed, n))
        for n in numbers
    )
    basis = {"mask": f"{best.key.mask:x}", "nll": best.nll, "criterion": settings.criterion}
    session.recorder.append({"type": "bootstrap", "seed": seed} | basis)
    for finished in dispatcher.run_all(jobs, limited=True):
        assert isinstance(finished, Done) and isinstance(job := finished.job, Replicate)
        winner: Winner = finished.result or Winner(None, False, 0)
        done, fitted = done + 1, fitted + winner.fitted
        mask = None if winner.mask is None else f"{winner.mask:x}"
        record = {"type": "replicate", "number": job.seed[1], "winner": mask}
        session.recorder.append(record | {"proven": winner.proven})
        if on_progress:
            on_progress(StepProgress("replicates", done, count, fitted, dispatcher.seconds))
        if fitted >= (max_fits or math.inf):
            break
    return done == count
