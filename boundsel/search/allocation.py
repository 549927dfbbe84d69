"""The one place that spends further starts: where they lower the risk of the result most.

Starts come in rounds that at most double a fit's count, so that a better optimum found in one fit
reaches the others early. A fit sits a round out if others promise far more for their effort.
The budget is per call, so `resume` always adds to a weak result.
"""

import heapq
import math
from collections import Counter

from boundsel.fitting.records import Purpose
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.lower_bound import lowest_floor
from boundsel.search.context import Context
from boundsel.search.multistart.reliability import Assessment, Doubt
from boundsel.search.multistart.starts import is_hard
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.tuning import EVIDENCE, SEARCH


class Allocation:
    def __init__(self, context: Context) -> None:
        self._context, self._table = context, context.table
        self.begun = False
        self._before = {entry: entry.independent for entry in context.table.rows}
        self._polishes: Counter[Entry] = Counter()
        self._news: Counter[Entry] = Counter()

    def round(self) -> Task[bool]:
        """For a proof that is complete. Says whether any fit got more starts."""
        self.begun = True
        goals = self.goals()
        yield Parallel(self.examine(entry, goal) for entry, goal in goals.items())
        return bool(goals)

    def goals(self) -> dict[Entry, int]:
        """The fits that should have more independent starts, and how many. The neediest first."""
        context = self._context
        if context.exact:
            return {}
        found, goals = Assessment(self._table, False), dict[Entry, int]()
        wanted = {e: goal for e in found.risks if (goal := self._goal(e, found)) is not None}
        if found.risk > EVIDENCE.risk:
            # While the largest bound may be off by any amount, there is no firm gap at all.
            top = found.largest
            if top in wanted and found.rates.likely_miss(top, found.allowance) == math.inf:
                goals[top] = wanted[top]
            # A refutation that rests on a few starts would raise the effort for every fit.
            hasty = (e for e in found.rates.missed if e.independent < SEARCH.first_look)
            goals |= {e: SEARCH.first_look for e in hasty if not context.gave_up(e.key)}
        returns, highest = {e: found.risks[e] / (e.effort + 1) for e in wanted}, 0.0
        for entry in sorted(wanted, key=returns.__getitem__, reverse=True):
            if wanted[entry] > entry.independent >= context.settings.starts:
                highest = max(highest, returns[entry])
                if returns[entry] < SEARCH.least_return * highest:
                    continue
            goals[entry] = max(wanted[entry], goals.get(entry, 0))
        return goals

    def firming(self) -> tuple[Entry, int] | None:
        """A bound that would narrow the firm gap, and the independent starts that it needs for it.

        It holds the model that the firm bounds allow the lowest score. Of those that would lift
        that model halfway to the lower bound, it is a large one that lacks few starts.
        """
        context, table = self._context, self._table
        found = Assessment(table, False)
        firm, mask = lowest_floor(found.firm_table(), context.census)
        if mask is None or not -math.inf < firm < table.certified:
            return None
        rises = {
            entry: context.criterion.value(entry.nll, mask) - firm
            for entry in (table.rows[row] for row in table.index.around(mask))
            if entry.is_bound and entry.nll < math.inf and not context.gave_up(entry.key)
        }
        lifting = (e for e, rise in rises.items() if 2 * rise >= table.certified - firm)
        goals = {}
        for entry in heapq.nlargest(SEARCH.firming, lifting, key=lambda e: e.cover.bit_count()):
            # Half of its rise may go to a miss, which is a quarter in NLL.
            wanted = found.rates.starts_for(entry, rises[entry] / 4, found.allowance)
            may_polish = not entry.converged and self._polishes[entry] < SEARCH.most_polishes
            if (wanted > entry.successes or may_polish) and entry.successes:
                more = max(wanted - entry.successes, context.settings.starts // 2)
                goals[entry] = entry.independent + more
        return min(goals.items(), key=lambda item: item[1] - item[0].independent, default=None)

    def examine(self, entry: Entry, goal: int) -> Task[None]:
        """Bring a fit to this many independent starts."""
        context = self._context
        if not entry.converged:
            self._polishes[entry] += 1
        if goal <= entry.independent:
            self._news[entry] += 1
        starts = context.planner.plan_starts(entry.key, max(goal, 1))
        yield context.request(
            entry.key, starts, Purpose.STRENGTHEN, confirm=True, stands=entry.confirmed
        )

    def widens_reserve(self) -> bool:
        """Whether thin bounds are better replaced by smaller models than given more starts.

        If so, the table asks for a wider margin from now on, and the search branches below them.
        """
        table = self._table
        if self._context.exact or table.certificate:
            return False
        found = Assessment(table, False)
        bounds = {p.entry for p in found.premises if p.first is not None} & found.doubts.keys()
        for reserve in (size for size in SEARCH.reserves if size > table.reserve):
            thin = [e for e in bounds if found.margins.get(e, math.inf) < reserve]
            now = sum(found.wanted_starts(entry) - entry.successes for entry in thin)
            wider = sum(found.rates.starts_for(e, reserve, found.allowance) for e in thin)
            if now > SEARCH.branches * wider:
                table.set_reserve(reserve)
                return True
        return False

    def _goal(self, entry: Entry, found: Assessment) -> int | None:
        if self._context.gave_up(entry.key):
            return None
        base, doubt = self._context.settings.starts, found.doubts.get(entry)
        if self.begun and entry.independent < base:
            return base
        most = self._before.get(entry, 0) + base * SEARCH.most_rounds
        if doubt in (Doubt.RARE, Doubt.HASTY):
            failed = entry.independent - entry.successes
            grown = math.ceil(entry.independent * (SEARCH.hard_growth if is_hard(entry) else 2))
            goal = min(found.wanted_starts(entry) + failed, max(grown, base), most)
            if goal > entry.independent:
                return goal
        if doubt == Doubt.FAILED and entry.independent < min(most, SEARCH.failing_rounds * base):
            return 2 * entry.independent
        if doubt == Doubt.UNCONVERGED and self._polishes[entry] < SEARCH.most_polishes:
            return entry.independent
        has_news = self._context.planner.has_news(entry.key)
        return entry.independent if has_news and self._news[entry] < SEARCH.most_news else None
