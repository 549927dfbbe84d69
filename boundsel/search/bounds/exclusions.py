"""What a fit table's bounds exclude at one threshold: the final one, or an interim one below it."""

import math

from boundsel.fitting.records import Key
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.index import CoverIndex
from boundsel.space.criteria import Criterion


class Exclusions:
    """`revision` counts the changes that may have reopened a model."""

    def __init__(self, criterion: Criterion, entries: dict[Key, Entry], threshold: float) -> None:
        self.space, self.criterion, self.entries = criterion.space, criterion, entries
        self._threshold, self.revision = threshold, 0
        self.invalidate(reopens=True)

    @property
    def threshold(self) -> float:
        """A model that must score above this is excluded."""
        return self._threshold

    def excluding_nll(self, mask: int) -> float:
        """The NLL that a bound must stay above to exclude a model."""
        return self.criterion.nll_at(self.threshold - self.criterion.penalty(mask)) + 1e-9

    def invalidate(self, reopens: bool) -> None:
        self._bounds: dict[Entry, int] | None = None
        self._cover: CoverIndex | None = None
        self.revision += reopens

    def admit(self, entry: Entry) -> None:
        if self._bounds is not None and (first := self._first(entry)) is not None:
            self._bounds[entry] = first
            if self._cover is not None:
                self._cover.add(entry.cover, first)

    def weaken(self, entry: Entry) -> None:
        if self._bounds is None or self._bounds.get(entry) != self._first(entry):
            self.invalidate(reopens=True)

    def _first(self, entry: Entry) -> int | None:
        if not entry.is_bound:
            return None
        mask = entry.key.mask
        first = self.criterion.first_excluded(entry.nll, self.space.dataset(mask), self.threshold)
        return first if first <= self.space.size(mask) else None

    def bounds(self) -> dict[Entry, int]:
        """Each bound that excludes anything, with the smallest size that it excludes."""
        if self._bounds is None:
            firsts = ((entry, self._first(entry)) for entry in self.entries.values())
            self._bounds = {entry: first for entry, first in firsts if first is not None}
        return self._bounds

    def cover(self) -> CoverIndex:
        """The index of `bounds()`, in the same order."""
        if self._cover is None:
            pairs = [(entry.cover, first) for entry, first in self.bounds().items()]
            self._cover = CoverIndex(self.space, pairs)
        return self._cover

    def needed(self) -> dict[Entry, int]:
        """The bounds that no other implies."""
        result, redundant, cover = {}, 0, self.cover()
        for position, (entry, first) in enumerate(self.bounds().items()):
            if cover.excluding(entry.cover, first) & ~redundant & ~(1 << position):
                redundant |= 1 << position
            else:
                result[entry] = first
        return result

    def excluded(self, mask: int) -> bool:
        return bool(self.cover().excluding(mask)) or self.criterion.penalty(mask) == math.inf

    def settled(self, mask: int) -> bool:
        """Whether a model's own score is known."""
        entry = self.entries.get(Key(mask, False))
        return entry is not None and entry.is_settled

    def is_open(self, mask: int) -> bool:
        """Whether an allowed model could still score below the threshold, for all that is known."""
        return not self.settled(mask) and not self.excluded(mask)
