"""Second opinions on the models that a run reports: the referee's, and the last word of Fides."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from boundsel.errors import InputError
from boundsel.execution.dispatcher import Dispatcher
from boundsel.execution.jobs import Done, Job
from boundsel.fitting.interface import Opinion
from boundsel.fitting.opinions import Description, LastWord, Refereeing, disagreement
from boundsel.fitting.records import Fit, Key
from boundsel.problem.record import Problem
from boundsel.search.bounds.entry import Entry
from boundsel.storage.journal import Record, finite

MOST_REFEREED = 200


class KernelFault(Exception):
    """The referee and AMICI agree against the kernel. The message says where."""


@dataclass
class Review:
    """Of the best model, and of its rivals by the referee alone."""

    refereed: int = 0
    referee_nll: float = math.nan
    stock_nll: float = math.nan
    warnings: list[str] = field(default_factory=list)
    better: Fit | None = None
    details: Record = field(default_factory=lambda: {"errors": {}, "series": []})

    def to_json(self) -> Record:
        values = {"referee_nll": finite(self.referee_nll), "stock_nll": finite(self.stock_nll)}
        return {"refereed": self.refereed, "warnings": self.warnings} | values


def review(dispatcher: Dispatcher, problem: Problem, entries: Sequence[Entry]) -> Review:
    """Raises `InputError` if the referee disagrees, unless the kernel alone is to blame."""
    found, (best, *_) = Review(), entries
    jobs: list[Job] = [Description(best.key, best.point)]
    if problem.abilities.simulates:
        if problem.space.dataset(best.key.mask) not in problem.setup.without_stock:
            jobs.insert(0, LastWord(best.key, best.point))
        jobs += [Refereeing(entry.key, entry.point) for entry in entries[:MOST_REFEREED]]
    doubts: dict[str, list[Key]] = {}
    # Two at once: one worker loads pyPESTO while another loads the referee, and no third need to.
    finished = [d for d in dispatcher.run_all(jobs, at_once=2) if isinstance(d, Done)]
    for done in sorted(finished, key=lambda done: jobs.index(done.job)):
        if isinstance(job := done.job, Description):
            found.details = done.result or found.details
            continue
        opinion: Opinion = done.result or Opinion(warning=f"it could not be checked: {done.lost}")
        if opinion.fault:
            _fail(problem, job.key, opinion)
        if opinion.warning:
            doubts.setdefault(opinion.warning, []).append(job.key)
        if isinstance(job, LastWord):
            found.stock_nll, found.better = opinion.nll, opinion.better
        else:
            if not math.isnan(opinion.nll):
                found.refereed += 1
            found.referee_nll = opinion.nll if job.key == best.key else found.referee_nll
    for text, (key, *others) in list(doubts.items())[:5]:
        model = problem.space.model_id(key.mask) + (f" and {len(others)} more" if others else "")
        found.warnings.append(f"{f'Model {model}' if model else 'The fit'}: {text}.")
    return found


def _fail(problem: Problem, key: Key, opinion: Opinion) -> None:
    where = f"at the estimates of model {problem.space.model_id(key.mask)}".strip()
    if opinion.blames_kernel:
        raise KernelFault(
            f"The referee and AMICI disagree with the kernel {where}: {opinion.fault}."
        )
    raise InputError(disagreement(problem.name, where, opinion.fault, opinion.checker))
