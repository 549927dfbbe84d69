"""A search as ask and tell: the chosen method, then the checks that every method shares."""

import math
from collections.abc import Sequence

from boundsel.fitting.records import Fit, Request, Scores, Survey
from boundsel.problem.settings import LOCAL_METHODS, Settings
from boundsel.search.allocation import Allocation
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.lower_bound import first_open, unresolved
from boundsel.search.bounds.weight import proven_share
from boundsel.search.branch_and_bound import cover
from boundsel.search.branch_and_bound.brute_force import brute_force
from boundsel.search.branch_and_bound.open_set import OpenSet
from boundsel.search.branch_and_bound.thresholds import Thresholds
from boundsel.search.branch_and_bound.tree import branch_and_bound
from boundsel.search.context import Context
from boundsel.search.incumbent.perturbation import Perturbation
from boundsel.search.scheduler import Scheduler, Task
from boundsel.search.shares import Shares
from boundsel.search.stepwise import repeated
from boundsel.search.tuning import SEARCH
from boundsel.space.counting import Census, Level


class Search:
    """`exact` fitters need no second start; `cheap` ones are searched without probes."""

    def __init__(
        self,
        table: FitTable,
        census: Census,
        settings: Settings,
        exact: bool,
        cheap: bool = False,
        targets: Sequence[int] = (),
        blocks: Sequence[int] = (),
    ) -> None:
        """With `targets`, the first model is looked for near them alone."""
        self.table, self._cheap, self._targets = table, cheap, targets
        self._context = Context(table, census, settings, exact, blocks)
        self._open_set = OpenSet(self._context, table)
        self._thresholds = Thresholds(self._context, self._open_set, wanted=not targets)
        self._allocation = Allocation(self._context)
        self._perturbation = Perturbation(self._context)
        self.covered_reserve = table.reserve  # when the space was last covered
        self._scheduler = Scheduler(self._run())

    @property
    def done(self) -> bool:
        return self._scheduler.done

    def ask(self) -> Request | Survey | None:
        """What to fit next. None means: wait for a fit in flight, if any, and ask again."""
        return self._scheduler.ask()

    def ask_spare(self) -> Request | Survey | None:
        """For a worker that would be idle: in a large space, it looks for a better model."""
        context = self._context
        if context.settings.method != "exhaustive" or context.settings.local:
            return None
        if self.strengthening or context.census.total <= SEARCH.spare_above:
            return None
        is_full = self._scheduler.spare_tasks >= SEARCH.spare_searches
        return self._scheduler.ask_spare(lambda: None if is_full else self._perturbation.task())

    def tell(self, request: Request, fit: Fit, last: bool = True) -> None:
        self._context.receive(request, fit, last)
        if last:
            self._scheduler.tell(request.key)

    def tell_scores(self, survey: Survey, scores: Scores | None) -> None:
        self._context.note_scores(survey.key, scores)
        self._scheduler.tell(survey.key)

    def status(self) -> str:
        """How a search that is done ended."""
        context = self._context
        if unresolved(self.table, self._given_up()):
            local = context.settings.method in LOCAL_METHODS and self.table.best is not None
            return "local" if local else "unresolved"
        if context.settings.method in LOCAL_METHODS:
            return "optimal" if first_open(self.table, context.census) is None else "local"
        assert context.proven or self._open_set.finished
        return "optimal"

    @property
    def closed(self) -> set[Level]:
        """The levels that are known to have no open model."""
        space, given_up = self.table.space, unresolved(self.table, self._given_up())
        return self._open_set.closed - {(space.dataset(m), space.size(m)) for m in given_up}

    @property
    def strengthening(self) -> bool:
        """Whether the method has once come to its end, so that only evidence may be lacking."""
        return self._allocation.begun or self._thresholds.at_final

    @property
    def steady(self) -> bool:
        """Whether this is a good moment to stop a large search: its lower bound is whole."""
        return self._thresholds.steady

    def _given_up(self) -> list[int]:
        return [
            key.mask for key, count in self._context.failures.items() if count and not key.relaxed
        ]

    def _run(self) -> Task[None]:
        context, settings = self._context, self._context.settings
        yield from context.repair_all()
        if settings.method in LOCAL_METHODS:
            yield from repeated.first_walk(context, settings.method)
            while (yield from self._allocation.round()):
                revision, best = self.table.revision, self.table.best
                yield from context.repair_all()
                if (revision, best) != (self.table.revision, self.table.best):
                    yield from repeated.first_walk(context, settings.method)
            return
        covered = (
            self.table.best_value < math.inf and first_open(self.table, context.census) is None
        )
        if settings.local and not covered:
            yield from repeated.first_walk(context, settings.local[0])
        elif settings.method == "exhaustive" and not covered:
            yield from cover.first_model(context, self._targets)
        yield from self._prove()
        while settings.weight and self.table.best and not unresolved(self.table, self._given_up()):
            share = proven_share(self.table, context.census, self.table.threshold)
            if share >= settings.weight:
                break
            odds = (1 / max(share, 1e-12) - 1) / (1 / settings.weight - 1)
            self.table.set_delta(self.table.delta + min(max(round(math.log(odds)), 1), 4))
            yield from self._prove()

    def _prove(self) -> Task[None]:
        context, settings = self._context, self._context.settings
        rounds = 0
        while True:
            if settings.method == "brute-force":
                yield from brute_force(context)
            elif settings.local:
                yield from repeated.close(context, self._open_set)
            elif self._cheap:
                yield from branch_and_bound(context)
            else:
                shares = Shares(context, self._allocation, self._perturbation)
                yield from cover.close(context, self._open_set, self._thresholds, shares)
            revision = self.table.revision
            yield from context.repair_all()
            self.table.certificate = None  # the proof says more
            self.covered_reserve = self.table.reserve
            patient = rounds < SEARCH.rounds_before_branching
            if not patient and self._may_branch and self._allocation.widens_reserve():
                continue
            rounds += 1
            if not (yield from self._allocation.round()) and revision == self.table.revision:
                return

    @property
    def _may_branch(self) -> bool:
        settings = self._context.settings
        return settings.method == "exhaustive" and not settings.local and not settings.weight
