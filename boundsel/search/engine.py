"""A search as ask and tell: the chosen method, then the checks that every method shares."""

import math
from collections.abc import Sequence

from boundsel.fitting.records import Fit, Request, Scores, Survey
from boundsel.problem.settings import LOCAL_METHODS, Settings
from boundsel.search.allocation import Strengthening
from boundsel.search.bounds.fit_table import Ledger
from boundsel.search.bounds.lower_bound import first_open, unresolved
from boundsel.search.bounds.weight import proven_share
from boundsel.search.branch_and_bound import cover
from boundsel.search.branch_and_bound.brute_force import brute_force
from boundsel.search.branch_and_bound.open_set import Frontier
from boundsel.search.branch_and_bound.thresholds import Ladder
from boundsel.search.branch_and_bound.tree import branch_and_bound
from boundsel.search.context import Steps
from boundsel.search.scheduler import Scheduler, Task
from boundsel.search.stepwise import repeated
from boundsel.space.counting import Census, Level


class Search:
    """`exact` fitters need no second start; `cheap` ones are searched without probes."""

    def __init__(
        self,
        ledger: Ledger,
        census: Census,
        settings: Settings,
        exact: bool,
        cheap: bool = False,
        seeds: Sequence[int] = (),
        blocks: Sequence[int] = (),
    ) -> None:
        """With `seeds`, the first model is looked for near them alone."""
        self.ledger, self._cheap, self._seeds = ledger, cheap, seeds
        self._steps = Steps(ledger, census, settings, exact, blocks)
        self._frontier = Frontier(self._steps, ledger)
        self._ladder = Ladder(self._steps, self._frontier, wanted=self._steps.large and not seeds)
        self._strengthening = Strengthening(self._steps)
        self._scheduler = Scheduler(self._run())

    @property
    def done(self) -> bool:
        return self._scheduler.done

    def ask(self) -> Request | Survey | None:
        """What to fit next. None means: wait for a fit in flight, if any, and ask again."""
        return self._scheduler.ask()

    def tell(self, request: Request, fit: Fit, last: bool = True) -> None:
        self._steps.receive(request, fit, last)
        if last:
            self._scheduler.tell(request.key)

    def tell_scores(self, survey: Survey, scores: Scores | None) -> None:
        self._steps.note_scores(survey.key, scores)
        self._scheduler.tell(survey.key)

    def status(self) -> str:
        """How a search that is done ended."""
        steps = self._steps
        if unresolved(self.ledger, self._given_up()):
            local = steps.settings.method in LOCAL_METHODS and self.ledger.best is not None
            return "local" if local else "unresolved"
        if steps.settings.method in LOCAL_METHODS:
            return "optimal" if first_open(self.ledger, steps.census) is None else "local"
        assert steps.proven or self._frontier.finished
        return "optimal"

    @property
    def closed(self) -> set[Level]:
        """The levels that are known to have no open model."""
        space, given_up = self.ledger.space, unresolved(self.ledger, self._given_up())
        return self._frontier.closed - {(space.dataset(m), space.size(m)) for m in given_up}

    @property
    def strengthening(self) -> bool:
        """Whether the method has once come to its end, so that only evidence may be lacking."""
        return self._strengthening.begun or self._ladder.topped

    @property
    def steady(self) -> bool:
        """Whether this is a good moment to stop a large search: its lower bound is whole."""
        return self._ladder.steady

    def _given_up(self) -> list[int]:
        return [key.mask for key, count in self._steps.failures.items() if count and not key.hull]

    def _run(self) -> Task[None]:
        steps, settings = self._steps, self._steps.settings
        yield from steps.repair_all()
        if settings.method in LOCAL_METHODS:
            yield from repeated.first_walk(steps, settings.method)
            while (yield from self._strengthening.round()):
                revision, best = self.ledger.revision, self.ledger.best
                yield from steps.repair_all()
                if (revision, best) != (self.ledger.revision, self.ledger.best):
                    yield from repeated.first_walk(steps, settings.method)
            return
        covered = (
            self.ledger.best_value < math.inf and first_open(self.ledger, steps.census) is None
        )
        if settings.local and not covered:
            yield from repeated.first_walk(steps, settings.local[0])
        elif settings.method == "exhaustive" and not covered:
            yield from cover.first_model(steps, self._seeds)
        yield from self._prove()
        while (
            settings.weight and self.ledger.best and not unresolved(self.ledger, self._given_up())
        ):
            share = proven_share(self.ledger, steps.census, self.ledger.threshold)
            if share >= settings.weight:
                break
            odds = (1 / max(share, 1e-12) - 1) / (1 / settings.weight - 1)
            self.ledger.set_delta(self.ledger.delta + min(max(round(math.log(odds)), 1), 4))
            yield from self._prove()

    def _prove(self) -> Task[None]:
        steps, settings = self._steps, self._steps.settings
        while True:
            if settings.method == "brute-force":
                yield from brute_force(steps)
            elif settings.local:
                yield from repeated.close(steps, self._frontier)
            elif self._cheap:
                yield from branch_and_bound(steps)
            else:
                yield from cover.close(steps, self._frontier, self._ladder)
            revision = self.ledger.revision
            yield from steps.repair_all()
            self.ledger.certificate = None  # the proof says more
            if not (yield from self._strengthening.round()) and revision == self.ledger.revision:
                return
