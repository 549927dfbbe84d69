"""The one place that decides which starts a model gets.

Related models' optima come first, because they are cheap and often right. In a rugged problem, all
models share an *elite set* of the best optima that differ from each other. No start is planned
twice: one from a given point is numbered by that point, and a random one by the model's count.
"""

import heapq
import math
import zlib
from collections.abc import Iterable

import numpy as np

from boundsel.fitting.records import SAME_OPTIMUM, Key, Origin, Point, Start
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.multistart.miss_rates import is_rugged
from boundsel.search.tuning import SEARCH


class Planner:
    def __init__(self, table: FitTable, exact: bool) -> None:
        self._table, self._exact = table, exact
        self._renewed = -1  # the table's starts, when the next two were worked out
        self._rugged, self._elite = False, list[Entry | None]()

    def plan_warm(self, key: Key, near: Entry | None) -> tuple[tuple[Start, ...], float]:
        """Starts from nearby, if any are worth it, and the NLL below which the rest can be dropped.

        The best nested optimum is a point of this model too. One that fits far better comes first,
        though it may lose all of that here.
        """
        table, entry = self._table, self._table.entries.get(key)
        if entry and (entry.confirmed or self._exact):
            return (), -math.inf
        if self._exact:
            return self.plan_starts(key, 1), -math.inf
        self._renew_elite()
        nested = table.best_within(key)
        known = min((e.nll for e in (entry, nested) if e), default=math.inf)
        promises = self._rugged and near is not None and near.nll < known - SEARCH.promise
        first = self.starts_from(key, [near] if promises else [])
        if entry:
            return tuple(first), -math.inf
        nearest = self.starts_from(key, [nested, near, self._other_domain(key)])
        safe = nearest or self.starts_from(key, self._neighbours(key)) or [Start(Origin.NOMINAL, 0)]
        return (*first, *(start for start in safe[:1] if start not in first)), known

    def plan_starts(self, key: Key, independent: int) -> tuple[Start, ...]:
        """What brings a model to this many independent starts."""
        table, entry = self._table, self._table.entries.get(key)
        if self._exact:
            hint = table.start_from(entry.beaten_by) if entry and entry.beaten_by else None
            return (Start(Origin.INDEPENDENT, 0, hint),)
        nominal = [Start(Origin.NOMINAL, 0)] if not entry or 0 not in entry.tried else []
        have, number = (entry.independent, entry.next_number) if entry else (0, 0)
        self._renew_elite()
        starts = self.starts_from(key, self._neighbours(key) + self._elite) + nominal
        if entry and entry.beaten_by:
            starts.insert(0, Start(Origin.OWN, 1, table.start_from(entry.beaten_by)))
        elif entry and entry.nll < math.inf and not entry.converged:
            starts.insert(0, Start(Origin.OWN, 1, entry.point))
        count = max(independent - have, int(not starts))
        hard = entry is not None and is_hard(entry)
        patience = min(round(SEARCH.patience * have), SEARCH.most_patience)
        hops = hard and have >= SEARCH.first_look
        random = [Start(Origin.INDEPENDENT, 0, None, patience if hops else 0)] * count
        if entry and entry.point and (hard or self._rugged and not have):
            share = SEARCH.perturbations * (patience / SEARCH.hops_per_perturbation if hops else 1)
            random[:0] = [Start(Origin.PERTURBED, 0, entry.point)] * round(share * count)
        return (*starts, *(start._replace(number=n) for n, start in enumerate(random, number)))

    def has_news(self, key: Key) -> bool:
        """Whether the elite set holds an optimum that this model has not started from."""
        self._renew_elite()
        return bool(self.starts_from(key, self._elite))

    def starts_from(self, key: Key, sources: Iterable[Entry | None]) -> list[Start]:
        """From other models' optima, unless they have been tried."""
        own = self._table.entries.get(key)
        tried = own.tried if own else frozenset()
        usable = (e for e in dict.fromkeys(sources) if e and e.nll < math.inf and e.key != key)
        numbered = ((zlib.crc32(f"{e.key} {e.nll:.2f}".encode()) | 2, e) for e in usable)
        return [
            Start(Origin.WARM, number, self._table.start_from(source))
            for number, source in numbered
            if number not in tried
        ]

    def _other_domain(self, key: Key) -> Entry | None:
        return self._table.entries.get(Key(key.mask, not key.relaxed))

    def _neighbours(self, key: Key) -> list[Entry | None]:
        """The best nested optimum first, then the optima of good models nearby."""
        table, nll = self._table, self._table.index.nll
        related = [table.best_within(key), self._other_domain(key)]
        beyond = table.index.beyond(table.space.cover(key.mask))
        each = SEARCH.neighbours if self._rugged else 1
        for distance in range(1, SEARCH.neighbour_distance + 1):
            rows = np.flatnonzero(beyond == distance)
            ranked = rows[nll[rows].argsort(kind="stable")]
            related += [table.rows[row] for row in ranked[:each]]
        return [*related, table.best, table.rows[nll.argmin()] if len(nll) else None]

    def _renew_elite(self) -> None:
        table = self._table
        if self._renewed <= table.starts < self._renewed * 1.05:
            return
        self._renewed, self._rugged, kept = table.starts, is_rugged(table.rows), list[Entry]()
        fitted = (e for e in table.rows if e.nll < math.inf and self._rugged)
        for entry in heapq.nsmallest(SEARCH.elite_scanned, fitted, key=table.value):
            if len(kept) < SEARCH.elite and all(_differ(entry.point, e.point) for e in kept):
                kept.append(entry)
        self._elite = list(kept)


def is_hard(entry: Entry) -> bool:
    """Whether its first starts, which are single descents, seldom reach its optimum."""
    first = entry.ends[: SEARCH.first_look]
    return sum(end <= entry.nll + SAME_OPTIMUM for end in first) < SEARCH.seldom * len(first)


def _differ(a: Point, b: Point) -> bool:
    """In a quarter of the parameters that both have."""
    gaps = [
        abs(x - b[n]) > SEARCH.elite_difference * (abs(x) + abs(b[n])) / 2
        for n, x in a.items()
        if n in b
    ]
    return 4 * sum(gaps) >= len(gaps)
