"""The ledger: everything that the fits so far establish.

Invariant: an entry is a *bound* only if it is confirmed, ranges over the hull of its switches'
domains, and no nested fit beats it. Bounds are derived from the entries and the current best,
so a repaired bound withdraws its exclusions by itself.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from boundsel.criteria import ROUNDING, SLACK, TIE, Criterion
from boundsel.fits import IMPROVEMENT, SAME_OPTIMUM, Fit, Key, Outcome, Point
from boundsel.search.index import CoverIndex, FitIndex
from boundsel.space import Space


@dataclass(eq=False, slots=True)
class Entry:
    """All fits of one model on one domain, merged."""

    key: Key
    row: int
    cover: int
    candidate: bool  # allowed by the rules, and fitted within the user's bounds
    spans_hull: bool
    nll: float = math.inf
    point: Point = field(default_factory=dict)
    confirmed: bool = False
    starts: int = 0
    hits: int = 0
    values: tuple[float, ...] = ()
    note: str = ""
    witness: "Entry | None" = None  # a nested fit that beats this one
    improved_at: int = 0  # on the ledger's count of starts
    examined_at: int = -1  # its last confirmed fit, on the same count
    repairs: int = 0  # how often a confirmed optimum was improved on

    @property
    def is_bound(self) -> bool:
        return self.confirmed and self.spans_hull and self.witness is None


class Ledger:
    """Merges fits, keeps the best model, and says what each bound excludes."""

    def __init__(self, space: Space, criterion: Criterion, delta: float, trusted: bool = False):
        """`trusted` fits are optimal by construction and are not compared with each other."""
        self.space, self.criterion, self.delta, self._trusted = space, criterion, delta, trusted
        self.fitted: set[int] = set()
        self.starts = self.evaluations = self.tier = self.revision = 0
        self._reset()

    def _reset(self) -> None:
        self.entries: dict[Key, Entry] = {}
        self.rows: list[Entry] = []
        self.index = FitIndex(self.space.n_bits)
        self.best: Entry | None = None
        self.best_value = math.inf
        self.contradicted: dict[Key, Entry] = {}
        self._invalidate(reopens=True)

    def _invalidate(self, reopens: bool) -> None:
        """`revision` counts the changes that may have reopened a model."""
        self._bounds: dict[Entry, int] | None = None
        self._cover: CoverIndex | None = None
        self.revision += reopens

    @property
    def threshold(self) -> float:
        """A model that must score above this is excluded."""
        return self.best_value + max(self.delta, TIE) + SLACK

    def excluding_nll(self, mask: int) -> float:
        """The NLL that a bound must stay above to exclude a model."""
        return self.criterion.nll_at(self.threshold - self.criterion.penalty(mask)) + 1e-9

    def set_delta(self, delta: float) -> None:
        self.delta = delta
        self._invalidate(reopens=True)

    def key(self, mask: int, hull: bool) -> Key:
        """Where the two domains coincide, one fit serves as candidate and as bound."""
        return Key(mask, hull and bool(mask & self.space.outside))

    def value(self, entry: Entry) -> float:
        return self.criterion.value(entry.nll, entry.key.mask)

    def start_from(self, entry: Entry) -> Point:
        return self.space.fixed(entry.key.mask) | entry.point

    def add(self, fit: Fit) -> None:
        """Record a fit, and withdraw every bound that it contradicts."""
        entry = self._merge(fit)
        if entry is None or self._trusted:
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

    def _merge(self, fit: Fit) -> Entry | None:
        self.fitted.add(fit.key.mask)
        self.starts += fit.starts
        self.evaluations += fit.evaluations
        if fit.tier < self.tier:
            return None
        if fit.tier > self.tier:  # a fast path was wrong, so nothing it computed stands
            self.tier = fit.tier
            self._reset()
        entry = self.entries.get(fit.key) or self._open(fit.key)
        entry.starts += fit.starts
        if fit.outcome == Outcome.FAILED:
            entry.note = entry.note if entry.nll < math.inf else fit.note
            return entry
        was_bound, before = entry.is_bound, entry.nll
        if fit.nll < entry.nll - IMPROVEMENT:
            entry.repairs += entry.confirmed
            entry.confirmed, entry.improved_at = False, self.starts
        if fit.nll < entry.nll - SAME_OPTIMUM:
            entry.hits = 0
        if fit.nll <= entry.nll + SAME_OPTIMUM:
            entry.hits += fit.hits
        if fit.nll <= entry.nll:
            entry.nll, entry.point, entry.note = fit.nll, fit.point, fit.note
            self.index.nll[entry.row] = fit.nll
        entry.confirmed |= fit.confirmed
        entry.examined_at = self.starts if fit.confirmed else entry.examined_at
        entry.values += fit.values
        if entry.candidate and self.value(entry) < self.best_value:
            self.best, self.best_value = entry, self.value(entry)
            self._invalidate(reopens=False)
        if was_bound and entry.nll < before:
            self._weaken(entry)
        elif entry.is_bound and not was_bound:
            self._admit(entry)
        return entry

    def _open(self, key: Key) -> Entry:
        space = self.space
        entry = Entry(
            key,
            row=len(self.rows),
            cover=space.cover(key.mask),
            candidate=not key.hull and space.allows(key.mask),
            spans_hull=key.hull or not key.mask & space.outside,
        )
        self.entries[key] = entry
        self.rows.append(entry)
        self.index.append(key.mask, entry.cover)
        return entry

    def _judge(self, entry: Entry) -> None:
        """Mark a confirmed entry that a nested fit beats, or clear the mark."""
        was_bound = entry.is_bound
        rival = self.best_within(entry.key) if entry.confirmed else None
        entry.witness = rival if rival and rival.nll < entry.nll - IMPROVEMENT else None
        if entry.witness:
            self.contradicted[entry.key] = entry
        else:
            self.contradicted.pop(entry.key, None)
        if was_bound and not entry.is_bound:
            self._weaken(entry)
        elif entry.is_bound and not was_bound:
            self._admit(entry)

    def _admit(self, entry: Entry) -> None:
        if self._bounds is not None and (first := self._first(entry)) is not None:
            self._bounds[entry] = first
            if self._cover is not None:
                self._cover.add(entry.cover, first)

    def _weaken(self, entry: Entry) -> None:
        if self._bounds is None or self._bounds.get(entry) != self._first(entry):
            self._invalidate(reopens=True)

    def _first(self, entry: Entry) -> int | None:
        if not entry.is_bound:
            return None
        mask = entry.key.mask
        first = self.criterion.first_excluded(entry.nll, self.space.dataset(mask), self.threshold)
        return first if first <= self.space.size(mask) else None

    def best_within(self, key: Key) -> Entry | None:
        """The best other fit whose optimum is also a point of this model's domain."""
        rows = self.index.within(self.space.cover(key.mask))
        outside = 0 if key.hull else key.mask & self.space.outside
        for row in rows[self.index.nll[rows].argsort(kind="stable")]:
            other = self.rows[row]
            if other.nll == math.inf:
                break
            inside = not outside or (not other.key.hull and other.key.mask & outside == outside)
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

    def bounds(self) -> dict[Entry, int]:
        """Each bound that excludes anything, with the smallest size that it excludes."""
        if self._bounds is None:
            firsts = ((entry, self._first(entry)) for entry in self.rows)
            self._bounds = {entry: first for entry, first in firsts if first is not None}
        return self._bounds

    def cover(self) -> CoverIndex:
        """The index of `bounds()`, in the same order."""
        if self._cover is None:
            pairs = [(entry.cover, first) for entry, first in self.bounds().items()]
            self._cover = CoverIndex(self.space, pairs)
        return self._cover

    def excluded(self, mask: int) -> bool:
        return bool(self.cover().excluding(mask)) or self.criterion.penalty(mask) == math.inf

    def settled(self, mask: int) -> bool:
        """Whether a model's own score is known."""
        entry = self.entries.get(Key(mask, False))
        return entry is not None and entry.confirmed

    def ranking(self) -> list[Entry]:
        """The fitted candidates, best first."""
        scored = (entry for entry in self.rows if entry.candidate and self.value(entry) < math.inf)
        return sorted(scored, key=lambda entry: (round(self.value(entry), 5), entry.key.mask))

    def plausible(self) -> list[Entry]:
        edge = self.best_value + max(self.delta + ROUNDING, TIE)
        return [entry for entry in self.ranking() if self.value(entry) <= edge]
