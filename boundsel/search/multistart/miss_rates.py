"""How often starts miss, by the size of the miss, as learnt from every model of a run.

Take a model whose warm starts fell short of its final value by more than some size, and in which a
share s of the independent starts came that near. With n independent starts, it would have been left
that far off with the chance (1 - s)^n. The risk of a fit adds up three such terms:

- the average over all models, so that each refutation counts, however early it came;
- that of an optimum below its own and narrower than that, whatever its warm starts did;
- that of an optimum which no start of the run has seen yet.

The first and the last count single descents, since a start that hops does more than one. A
model cannot fit better than a supermodel. So a miss far beyond its *room* would be a miss of that
one, and is left to its risk.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from boundsel.fitting.records import SAME_OPTIMUM
from boundsel.search.bounds.entry import Entry
from boundsel.search.tuning import EVIDENCE

SIZES = SAME_OPTIMUM * 2 ** (np.arange(141) / 8)  # of a miss, in NLL
MOST_STARTS = 1_000_000


class MissRates:
    def __init__(self, entries: Sequence[Entry], rooms: Mapping[Entry, float]) -> None:
        """`rooms` has each premise. An unseen optimum is taken to lie in some of those."""
        seen = [entry for entry in entries if entry.successes]
        self._count, self._shares = len(seen), dict[Entry, np.ndarray]()
        self.missed = [e for e in seen if e.first_warm > e.lowest_known + SAME_OPTIMUM]
        self._rooms = rooms
        self._shortfalls = np.array([e.first_warm - e.lowest_known for e in self.missed])[:, None]
        shares = [self._own_shares(entry) / _worth(entry) for entry in self.missed]
        self._pooled = np.reshape(shares, (-1, len(SIZES)))
        self._unseen = EVIDENCE.unseen_if_rugged if is_rugged(seen) else EVIDENCE.unseen_if_smooth
        self._premises = max(len(rooms), 1)
        self._shared_starts = EVIDENCE.unseen_spread * sum(
            entry.successes * _worth(entry) for entry in rooms
        )

    @property
    def narrowest_share(self) -> float:
        """Of the optima that warm starts have missed, and of one that may be unseen."""
        return float(self._pooled[:, 0].min(initial=self._unseen))

    def risk(self, entry: Entry, margin: float, starts: int) -> float:
        """That this many independent starts leave a fit off by more than the margin."""
        return float(self._risks(entry, starts, _size_below(margin))[0])

    def starts_for(self, entry: Entry, margin: float, risk: float) -> int:
        """To within a tenth, if the other premises get as many."""

        def suffice(starts: int) -> bool:
            shared = EVIDENCE.unseen_spread * self._premises * starts * _worth(entry)
            return bool(self._risks(entry, starts, _size_below(margin), shared)[0] <= risk)

        starts = max(entry.successes, 1)
        if self.risk(entry, margin, starts) <= risk:
            return starts
        for factor in (4, 1.5, 1.1):
            while (more := math.ceil(factor * starts)) < MOST_STARTS and not suffice(more):
                starts = more
        return math.ceil(1.1 * starts)

    def likely_miss(self, entry: Entry, risk: float) -> float:
        """The size that its miss exceeds with no more than this chance. It may be infinite."""
        safe = np.flatnonzero(self._risks(entry, entry.successes, slice(None)) <= risk)
        if not safe.size:
            return math.inf
        return float(SIZES[safe[0]]) if safe[0] else 0.0

    def is_learnable(self, entry: Entry, margin: float) -> bool:
        """Whether independent starts have come that near in each model that its risk rests on."""
        short = self._precedents(entry, _size_below(margin))[:, 0]
        others = (other for other, counts in zip(self.missed, short, strict=True) if counts)
        return all(e.reached_within(margin) for e in (entry, *others))

    def _precedents(self, entry: Entry, sizes: slice) -> np.ndarray:
        """By model and size: whether warm starts have missed by more, as they could here."""
        largest = EVIDENCE.latitude * self._rooms.get(entry, math.inf)
        return np.asarray((self._shortfalls > SIZES[sizes]) & (self._shortfalls <= largest))

    def _risks(self, entry: Entry, starts: int, sizes: slice, shared: float = 0) -> np.ndarray:
        descents = starts * _worth(entry)
        left_short = self._precedents(entry, sizes) * (1 - self._pooled[:, sizes]) ** descents
        pooled = left_short.sum(axis=0) / max(self._count, 1)
        narrower = self._own_shares(entry)[sizes] ** EVIDENCE.narrowing
        own = EVIDENCE.own_weight * (1 - narrower) ** starts
        looks = max(descents, shared, self._shared_starts)
        unseen = (1 - self._unseen) ** looks / self._premises
        return np.asarray(pooled + own + unseen)

    def _own_shares(self, entry: Entry) -> np.ndarray:
        """By size. The start that found the optimum is half discounted, since it was picked out."""
        if entry not in self._shares:
            hits = np.searchsorted(np.sort(entry.ends), entry.lowest_known + SIZES, side="right")
            starts = entry.successes + EVIDENCE.prior_misses
            self._shares[entry] = np.maximum(hits - 0.5, 0.5) / starts
        return self._shares[entry]


def is_rugged(entries: Sequence[Entry]) -> bool:
    """Whether the independent starts of some model are known to end in different places."""
    return any(
        entry.reached_within(EVIDENCE.rugged_miss) < EVIDENCE.rugged_share * entry.successes
        for entry in entries
    )


def _worth(entry: Entry) -> float:
    """Of its average start, in single descents."""
    return 1 + EVIDENCE.hop_worth * entry.hops / max(entry.successes, 1)


def _size_below(margin: float) -> slice:
    end = max(int(np.searchsorted(SIZES, margin, side="right")), 1)
    return slice(end - 1, end)
