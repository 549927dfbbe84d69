"""More starts for the fits that a result rests on, until it is strong or the budget is spent.

Starts come in rounds that at most double a fit's count, so that a better optimum found in one fit
reaches the others early. The budget is per call, so `resume` always adds to a weak result.
"""

import math
from collections import Counter

from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Context
from boundsel.search.multistart.reliability import RUGGED, effort, premises
from boundsel.search.multistart.starts import wanted_starts
from boundsel.search.scheduler import Parallel, Task

MOST_ROUNDS = 50  # of the run's number of starts, for one fit in one call
MOST_POLISHES = 10
MOST_NEWS = 5  # rounds in which a fit only tries the archive's new optima


class Strengthening:
    def __init__(self, context: Context) -> None:
        self._context, self.begun = context, False
        self._before = {entry: entry.independent for entry in context.table.rows}
        self._polishes: Counter[Entry] = Counter()
        self._news: Counter[Entry] = Counter()

    def round(self) -> Task[bool]:
        """Says whether any fit got more starts."""
        context, base = self._context, self._context.settings.starts
        self.begun = True
        if context.exact:
            return False
        required = effort(context.table.rows)
        needed = dict.fromkeys(s.entry for s in premises(context.table) if s.entry.nll < math.inf)
        tasks = []
        for entry in (entry for entry in needed if not context.gave_up(entry.key)):
            wanted = wanted_starts(entry, required, base, len(needed))
            most = self._before.get(entry, 0) + base * MOST_ROUNDS
            goal = int(min(wanted, most, max(2 * entry.independent, base)))
            if not entry.converged:
                self._polishes[entry] += 1
            polish = not entry.converged and self._polishes[entry] <= MOST_POLISHES
            news = required.share < RUGGED and context.planner.has_news(entry.key)
            if goal > entry.independent or polish or (news and self._news[entry] < MOST_NEWS):
                if goal <= entry.independent:
                    self._news[entry] += 1
                tasks.append(examine(context, entry, goal))
        yield Parallel(tasks)
        return bool(tasks)


def examine(context: Context, entry: Entry, goal: int) -> Task[None]:
    """Bring a fit to this many independent starts."""
    starts = context.planner.plan_starts(entry.key, max(goal, 1), thorough=context.long)
    yield context.request(entry.key, starts, "strengthen", confirm=True, stands=entry.confirmed)
