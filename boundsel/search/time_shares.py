"""What a long search does beside its proof: look for a better model, and examine its bounds.

Each gets a share of the time, so that a run is as good and as well founded as it can be whenever
it is stopped.
"""

import math

from boundsel.search.allocation import MOST_ROUNDS, examine
from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Context
from boundsel.search.incumbent.perturbation import Perturbation
from boundsel.search.multistart.reliability import ENOUGH_HITS, effort, premises
from boundsel.search.scheduler import Task

EXPLORING = 0.4  # of the time, for as long as the best model keeps changing
LEAST_EXPLORING = 0.15
EXAMINING = 0.3
LEAST_WEIGHT = 0.2  # of a fit, against that of the bound which covers the most models
QUEUE = 0.1  # the share of the fits that is examined before they are ranked again


class TimeShares:
    def __init__(self, context: Context) -> None:
        self._context, self._table = context, context.table
        self._perturbation = Perturbation(context)
        self._best, self._improved = math.inf, 0.0  # the best value, and the time when it was found
        self._queue: list[Entry] = []
        self.busy: set[Entry] = set()  # being examined
        self._ranked = self._explored = -1  # the number of starts at that moment

    def due(self) -> Task[None] | None:
        """A chore that is behind its share."""
        if not self._context.long:
            return None
        spent, total = self._context.seconds, sum(self._context.seconds.values())
        if self._table.best_value < self._best - 0.1:
            self._best, self._improved = self._table.best_value, total
        share = max(EXPLORING * math.sqrt((self._improved + 1) / (total + 1)), LEAST_EXPLORING)
        if spent["descent"] <= share * total and self._explored != self._table.starts:
            self._explored = self._table.starts
            return self._perturbation.task()
        return self.any() if spent["strengthen"] < EXAMINING * total else None

    def any(self) -> Task[None] | None:
        """More starts for the fit that lacks them most."""
        context = self._context
        if (
            context.long
            and not context.exact
            and not self._queue
            and self._ranked != self._table.starts
        ):
            self._ranked, self._queue = self._table.starts, self._neediest()
        if not self._queue:
            return None
        self.busy.add(entry := self._queue.pop())
        return self._examine(entry)

    def _examine(self, entry: Entry) -> Task[None]:
        more = math.ceil(self._context.settings.starts / 2)
        yield from examine(self._context, entry, entry.independent + more)
        self.busy.remove(entry)

    def _neediest(self) -> list[Entry]:
        """The most needy last. The chance that a fit is wrong falls with its starts, and the harm
        grows with the models that it covers, so starts are best spent as the root of their number.
        """
        table, context = self._table, self._context
        needed, most = effort(table.rows).needed, MOST_ROUNDS * context.settings.starts
        covered = {
            s.entry: math.inf
            if s.first is None
            else math.comb(context.space.size(s.entry.key.mask), s.first)
            for s in premises(table)
            if s.entry.nll < math.inf
            and s.entry not in self.busy
            and not context.gave_up(s.entry.key)
            if s.entry.independent < (needed if s.entry.hits >= ENOUGH_HITS else most)
        }
        widest = max((count for count in covered.values() if count < math.inf), default=1)

        def need(entry: Entry) -> float:
            weight = max(math.sqrt(min(covered[entry], widest) / widest), LEAST_WEIGHT)
            return weight / (entry.independent + 1) / (1 + min(entry.hits, ENOUGH_HITS))

        return sorted(covered, key=need)[-math.ceil(QUEUE * len(covered)) :]
