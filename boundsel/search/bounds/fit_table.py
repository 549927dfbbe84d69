"""The fit table: everything that the fits so far establish.

Invariant: an entry is a *bound* only if it is confirmed, has bounds relaxed to reach the fixed
values, and no nested fit beats it. Bounds are derived from the entries and the current best,
so a repaired bound withdraws its exclusions by itself.
"""

import heapq
import math
from collections.abc import Iterable
from weakref import WeakSet

import numpy as np

from boundsel.fitting.records import IMPROVEMENT, Fit, Key, Point
from boundsel.search.bounds.certificate import Certificate
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.exclusions import Exclusions
from boundsel.search.bounds.index import FitIndex
from boundsel.space.criteria import ROUNDING, SLACK, TIE, Criterion


class FitTable(Exclusions):
    """Merges fits, keeps the best model, and says what each bound excludes."""

    def __init__(
        self, criterion: Criterion, delta: float, trusted: bool = False, ceiling: float = math.inf
    ) -> None:
        """`trusted` fits are optimal by construction and are not compared with each other.

        Models that score above `ceiling` are of no interest, even while nothing better is known.
        """
        super().__init__(criterion, {}, math.inf)
        self.delta, self._trusted = delta, trusted
        self.reserve = 0.0  # the margin, in NLL, that a bound must have to spare
        self.fitted: set[int] = set()
        self.starts = self.evaluations = 0
        self.cpu_seconds = 0.0
        self.rows: list[Entry] = []
        self.index = FitIndex(self.space.n_bits)
        self.best: Entry | None = None
        self.best_value = ceiling
        self.contradicted: dict[Key, Entry] = {}
        self.certificate: Certificate | None = None
        self._interim: WeakSet[Exclusions] = WeakSet()

    @property
    def edge(self) -> float:
        """A model that scores above this is not plausible."""
        return self.best_value + max(self.delta, TIE) + SLACK

    @property
    def threshold(self) -> float:
        return self.edge + 2 * self.reserve

    def set_reserve(self, reserve: float) -> None:
        self.reserve = reserve
        self.invalidate(reopens=True)

    def interim(self, threshold: float) -> Exclusions:
        """What the bounds exclude at a lower threshold, kept up to date."""
        self._interim.add(view := Exclusions(self.criterion, self.entries, threshold))
        return view

    def set_delta(self, delta: float) -> None:
        self.delta = delta
        self.invalidate(reopens=True)

    def key(self, mask: int, relaxed: bool) -> Key:
        """Where the two domains coincide, one fit serves as candidate and as bound."""
        return Key(mask, relaxed and bool(mask & self.space.outside))

    def value(self, entry: Entry) -> float:
        return self.criterion.value(entry.nll, entry.key.mask)

    def start_from(self, entry: Entry) -> Point:
        return self.space.fixed(entry.key.mask) | entry.point

    def add(self, fit: Fit) -> None:
        """Record a fit, and withdraw every bound that it contradicts."""
        entry = self._merge(fit)
        if self._trusted:
            return
        self._judge(entry)
        around = self.index.around(fit.key.mask)
        for row in around[self.index.nll[around] > entry.nll + IMPROVEMENT].tolist():
            self._judge(self.rows[row])

    def replay(self, fits: Iterable[Fit]) -> None:
        """Record many fits. The result is that of adding them one by one."""
        for fit in fits:
            self._merge(fit)
        for entry in [] if self._trusted else self.rows:
            self._judge(entry)

    def _merge(self, fit: Fit) -> Entry:
        self.fitted.add(fit.key.mask)
        self.starts += len(fit.endings)
        self.evaluations += fit.evaluations
        self.cpu_seconds += fit.cpu_seconds
        entry = self.entries.get(fit.key) or self._open(fit.key)
        was_bound, was_settled, before = entry.is_bound, entry.is_settled, entry.nll
        entry.absorb(fit)
        self.index.nll[entry.row] = entry.nll
        if entry.candidate and self.value(entry) < self.best_value:
            self.best, self.best_value = entry, self.value(entry)
            self.invalidate(reopens=False)
        self._announce(entry, was_bound, was_settled, improved=entry.nll < before)
        return entry

    def _announce(self, entry: Entry, was_bound: bool, was_settled: bool, improved: bool) -> None:
        for view in (self, *self._interim):
            if was_settled and not entry.is_settled:
                view.revision += 1
            if was_bound and (improved or not entry.is_bound):
                view.weaken(entry)
            elif entry.is_bound and not was_bound:
                view.admit(entry)

    def _open(self, key: Key) -> Entry:
        space = self.space
        entry = Entry(
            key,
            row=len(self.rows),
            cover=space.cover(key.mask),
            candidate=not key.relaxed and space.allows(key.mask),
            is_relaxed=key.relaxed or not key.mask & space.outside,
        )
        self.entries[key] = entry
        self.rows.append(entry)
        self.index.append(key.mask, entry.cover)
        return entry

    def _judge(self, entry: Entry) -> None:
        """Mark a confirmed entry that a nested fit beats, or clear the mark."""
        was_bound, was_settled = entry.is_bound, entry.is_settled
        rival = self.best_within(entry.key) if entry.confirmed and entry.covers_nested else None
        entry.beaten_by = rival if rival and rival.nll < entry.nll - IMPROVEMENT else None
        if entry.beaten_by:
            self.contradicted[entry.key] = entry
        else:
            self.contradicted.pop(entry.key, None)
        self._announce(entry, was_bound, was_settled, improved=False)

    def best_within(self, key: Key) -> Entry | None:
        """The best other fit whose optimum is also a point of this model's domain."""
        rows = self.index.within(self.space.cover(key.mask))
        outside = 0 if key.relaxed else key.mask & self.space.outside
        for row in rows[self.index.nll[rows].argsort(kind="stable")]:
            other = self.rows[row]
            if other.nll == math.inf:
                break
            inside = not outside or (not other.key.relaxed and other.key.mask & outside == outside)
            if inside and other.key != key:
                return other
        return None

    def tightest(self, mask: int) -> Entry | None:
        """The bound with the worst fit among those that a model is nested in."""
        rows = self.index.around(mask)
        order = rows[np.argsort(-self.index.nll[rows], kind="stable")]
        return next((self.rows[row] for row in order if self.rows[row].is_bound), None)

    def floor(self, mask: int) -> float:
        """What the bounds say a model scores at least."""
        if self.criterion.penalty(mask) == math.inf:
            return math.inf
        bound = self.tightest(mask)
        return self.criterion.value(bound.nll, mask) if bound else -math.inf

    @property
    def certified(self) -> float:
        """No model scores below this, by the certificate."""
        if self.certificate is None:
            return -math.inf
        unsettled = (mask for mask in self.certificate.models if not self.settled(mask))
        floors = [self.best_value, *map(self.floor, unsettled)]
        for key, first in self.certificate.bounds:
            bound = self.answering(key)
            floors.append(
                self.criterion.value_at(bound.nll, key.mask, first) if bound else -math.inf
            )
        return min(floors)

    def answering(self, key: Key) -> Entry | None:
        """The bound on a model's submodels: its own fit while that is one."""
        entry = self.entries.get(key)
        return entry if entry and entry.is_bound else self.tightest(self.space.cover(key.mask))

    @property
    def withdrawals(self) -> int:
        """While this stays the same, no model has been reopened by a better fit."""
        return sum(2 * entry.repairs for entry in self.rows) + len(self.contradicted)

    def ranking(self) -> list[Entry]:
        """The fitted candidates, best first."""
        scored = (entry for entry in self.rows if entry.candidate and self.value(entry) < math.inf)
        return sorted(scored, key=lambda entry: (round(self.value(entry), 5), entry.key.mask))

    def leaders(self, count: int) -> list[Entry]:
        """The best few candidates."""
        scored = (entry for entry in self.rows if entry.candidate and entry.nll < math.inf)
        return heapq.nsmallest(count, scored, key=self.value)

    def plausible(self) -> list[Entry]:
        edge = self.best_value + max(self.delta + ROUNDING, TIE)
        return [entry for entry in self.ranking() if self.value(entry) <= edge]
