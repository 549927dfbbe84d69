"""Raising the lower bound step by step, where the proof itself is far away.

An *interim* threshold lies below the final one. Once nothing is open on it, no model scores below
it. Thresholds lie one parameter's penalty apart, so a bound that excluded one size at one excludes
the next size at the next, and little work is lost.
"""

import math

from boundsel.search.bounds.certificate import Certificate
from boundsel.search.bounds.lower_bound import lower_bound
from boundsel.search.branch_and_bound.open_set import OpenSet
from boundsel.search.context import Context
from boundsel.search.tuning import SEARCH


class Thresholds:
    def __init__(self, context: Context, top: OpenSet, wanted: bool) -> None:
        """It aims at the `top` unless the search is long, and interim thresholds are `wanted`."""
        self._wanted = wanted
        self._context, self._table, self._top = context, context.table, top
        self._reached: OpenSet | None = None
        self._aim = top
        self._certified = -1  # the revision of the reached threshold

    @property
    def steady(self) -> bool:
        """Whether a threshold has been reached, and no refuted bound has left a hole in it."""
        return self._reached is not None and self._reached.finished

    @property
    def broken(self) -> bool:
        return self._reached is not None and not self._reached.finished

    @property
    def at_final(self) -> bool:
        """Whether the proof has once been complete."""
        return self._reached is self._top

    @property
    def ahead(self) -> float:
        """The thresholds that lie beyond the one in hand. Each is several times as much work."""
        if self._aim is self._top:
            return 0.0
        return (self._table.threshold - self._aim.view.threshold) / self._unit

    @property
    def _unit(self) -> float:
        penalties = self._table.criterion.penalties[0]
        return penalties[1] - penalties[0] if len(penalties) > 1 else math.inf

    def open_sets(self) -> list[OpenSet]:
        """Those to work on, most urgent first. Keeps the table's certificate up to date."""
        if not self._wanted or len(self._table.rows) < SEARCH.long:
            return [self._top]
        # The gap is unknown while the superset is under repair, so a first threshold may come late.
        unaimed = self._reached is None and self._aim is self._top
        if unaimed or self._aim.view.threshold > self._table.threshold:
            self._aim = self._next()
        while self._aim is not self._reached and self._aim.finished:
            self._reached = self._aim
            self._certify(self._reached)
            self._aim = self._top if self.at_final else self._next()
        if self._reached is None:
            return [self._aim]
        if self.broken:
            return [self._reached, self._aim]
        if self._certified != self._reached.view.revision:
            self._certify(self._reached)
        return [self._aim]

    def _certify(self, open_set: OpenSet) -> None:
        view = open_set.view
        self._certified = view.revision
        self._table.certificate = Certificate(
            view.criterion.name,
            view.threshold,
            tuple((entry.key, first) for entry, first in view.needed().items()),
            tuple(mask for mask in open_set.passed if not view.excluded(mask)),
        )

    def _next(self) -> OpenSet:
        """The next above what is known. A resumed search first gets back to where it was."""
        table, context = self._table, self._context
        if self._reached is None and table.certificate:
            threshold = table.certificate.threshold
        else:
            known = lower_bound(table, context.census, self._top.closed, budget=0)
            known = max(known, self._reached.view.threshold if self._reached else -math.inf)
            gap, unit = table.threshold - known, self._unit
            if not (gap < math.inf and unit < math.inf):
                return self._top
            threshold = table.threshold - unit * math.floor(gap * (1 - SEARCH.stride) / unit)
        return (
            OpenSet(context, table.interim(threshold)) if threshold < table.threshold else self._top
        )
