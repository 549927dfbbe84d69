"""What a search does beside its proof: look for a better model, and examine its bounds.

Each gets a share of the effort, which is larger the farther off the proof is. So a run is as good
and as well founded as it can be whenever it is stopped.
"""

import math

from boundsel.fitting.records import Purpose
from boundsel.search.allocation import Allocation
from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Context
from boundsel.search.incumbent.perturbation import Perturbation
from boundsel.search.scheduler import Task
from boundsel.search.tuning import SEARCH


class Shares:
    def __init__(
        self, context: Context, allocation: Allocation, perturbation: Perturbation
    ) -> None:
        self._context, self._table, self._allocation = context, context.table, allocation
        self._perturbation = perturbation
        self._best, self._improved = math.inf, 0  # the best value, and the effort that found it
        self._queue: list[tuple[Entry, int]] = []
        self.busy: set[Entry] = set()  # being examined
        self._firmed: Entry | None = None  # the last that was examined for the firm gap
        self._turn = 0
        self._ranked = self._explored = -1  # the number of starts at that moment

    def due(self, thresholds_ahead: float) -> Task[None] | None:
        """Work that is behind its share."""
        spent, total = self._context.effort, self._context.effort.total()
        if self._table.best_value < self._best - 0.1:
            self._best, self._improved = self._table.best_value, total
        share = SEARCH.exploring * math.sqrt((self._improved + 1) / (total + 1))
        far = SEARCH.far / max(len(self._table.rows) / SEARCH.very_long, 1)
        shared = min(thresholds_ahead / far, 1) ** 2 * total
        behind = spent[Purpose.LOCAL_SEARCH] < max(share, SEARCH.least_exploring) * shared
        if behind and self._explored != self._table.starts:
            self._explored = self._table.starts
            return self._perturbation.task()
        if spent[Purpose.STRENGTHEN] >= SEARCH.examining * shared:
            return None
        return self._firming() or self.any()

    def _firming(self) -> Task[None] | None:
        """Most turns of a very long search, whose many bounds will never all be sound."""
        self._turn += 1
        is_due = self._turn % SEARCH.firming_turns and len(self._table.rows) >= SEARCH.very_long
        if not is_due or self._firmed in self.busy:
            return None
        found = None if self._context.exact else self._allocation.firming()
        if found is None or found[0] in self.busy:
            return None
        self._firmed, goal = found
        return self._examining(self._firmed, goal, self._context.settings.starts)

    def any(self) -> Task[None] | None:
        """More starts for the fit that lacks them most."""
        if not self._queue and self._ranked != self._table.starts:
            goals = [item for item in self._allocation.goals().items() if item[0] not in self.busy]
            self._ranked = self._table.starts
            self._queue = goals[: math.ceil(SEARCH.queue * len(goals))]
        if not self._queue:
            return None
        return self._examining(*self._queue.pop(0), math.ceil(self._context.settings.starts / 2))

    def _examining(self, entry: Entry, goal: int, most: int) -> Task[None]:
        self.busy.add(entry)
        return self._examine(entry, min(goal, entry.independent + most))

    def _examine(self, entry: Entry, goal: int) -> Task[None]:
        yield from self._allocation.examine(entry, goal)
        self.busy.remove(entry)
