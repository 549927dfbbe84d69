"""What a long search does beside its proof: look for a better model, and examine its bounds.

Each gets a share of the time, so that a run is as good and as well founded as it can be whenever
it is stopped.
"""

import math

from boundsel.search.allocation import MOST_ROUNDS, examine
from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Steps
from boundsel.search.incumbent.perturbation import Exploration
from boundsel.search.multistart.reliability import ENOUGH_HITS, effort, supports
from boundsel.search.scheduler import Task

EXPLORING = 0.4  # of the time, for as long as the best model keeps changing
LEAST_EXPLORING = 0.15
EXAMINING = 0.3
LEAST_WEIGHT = 0.2  # of a fit, against that of the bound which covers the most models
QUEUE = 0.1  # the share of the fits that is examined before they are ranked again


class Chores:
    def __init__(self, steps: Steps) -> None:
        self._steps, self._ledger = steps, steps.ledger
        self._exploration = Exploration(steps)
        self._best, self._improved = math.inf, 0.0  # the best value, and the time when it was found
        self._queue: list[Entry] = []
        self.busy: set[Entry] = set()  # being examined
        self._ranked = self._explored = -1  # the number of starts at that moment

    def due(self) -> Task[None] | None:
        """A chore that is behind its share."""
        if not self._steps.long:
            return None
        spent, total = self._steps.seconds, sum(self._steps.seconds.values())
        if self._ledger.best_value < self._best - 0.1:
            self._best, self._improved = self._ledger.best_value, total
        share = max(EXPLORING * math.sqrt((self._improved + 1) / (total + 1)), LEAST_EXPLORING)
        if spent["descent"] <= share * total and self._explored != self._ledger.starts:
            self._explored = self._ledger.starts
            return self._exploration.task()
        return self.any() if spent["strengthen"] < EXAMINING * total else None

    def any(self) -> Task[None] | None:
        """More starts for the fit that lacks them most."""
        steps = self._steps
        if (
            steps.long
            and not steps.exact
            and not self._queue
            and self._ranked != self._ledger.starts
        ):
            self._ranked, self._queue = self._ledger.starts, self._neediest()
        if not self._queue:
            return None
        self.busy.add(entry := self._queue.pop())
        return self._examine(entry)

    def _examine(self, entry: Entry) -> Task[None]:
        more = math.ceil(self._steps.settings.starts / 2)
        yield from examine(self._steps, entry, entry.independent + more)
        self.busy.remove(entry)

    def _neediest(self) -> list[Entry]:
        """The most needy last. The chance that a fit is wrong falls with its starts, and the harm
        grows with the models that it covers, so starts are best spent as the root of their number.
        """
        ledger, steps = self._ledger, self._steps
        needed, most = effort(ledger.rows).needed, MOST_ROUNDS * steps.settings.starts
        covered = {
            s.entry: math.inf
            if s.first is None
            else math.comb(steps.space.size(s.entry.key.mask), s.first)
            for s in supports(ledger)
            if s.entry.nll < math.inf
            and s.entry not in self.busy
            and not steps.gave_up(s.entry.key)
            if s.entry.independent < (needed if s.entry.hits >= ENOUGH_HITS else most)
        }
        widest = max((count for count in covered.values() if count < math.inf), default=1)

        def need(entry: Entry) -> float:
            weight = max(math.sqrt(min(covered[entry], widest) / widest), LEAST_WEIGHT)
            return weight / (entry.independent + 1) / (1 + min(entry.hits, ENOUGH_HITS))

        return sorted(covered, key=need)[-math.ceil(QUEUE * len(covered)) :]
