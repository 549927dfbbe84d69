"""Finding open models: in a sample of known ones, and by SAT when the sample runs dry.

Open models that were given up are passed over. Only the SAT solver may say that a level has no
others left. A running probe *claims* the models that it hopes to exclude, so that
others look elsewhere; a claim never closes a level.
"""

from collections.abc import Sequence
from itertools import islice

from boundsel.fitting.records import Key
from boundsel.search.bounds.entry import Entry
from boundsel.search.bounds.exclusions import Exclusions
from boundsel.search.bounds.sat import Formula
from boundsel.search.context import Context
from boundsel.space.counting import Level


class OpenSet:
    """`passed` holds the models that the solver offered, but that were settled or given up."""

    def __init__(self, context: Context, view: Exclusions) -> None:
        self._context, self.view, self._space = context, view, context.space
        self._revision = view.revision
        self._closed: set[Level] = set()
        self.passed: set[int] = set()
        self._formula: Formula | None = None
        self._stated: dict[Entry, int] = {}  # the bounds that closed levels may rest on
        self._seen: tuple[dict[Entry, int] | None, int] = (None, 0)
        self._samples: dict[Level, list[int]] = {}
        self._claims: dict[int, tuple[int, Level]] = {}  # by target: a cover, and its level
        self._claimed: set[Level] = set()  # levels whose open models are all claimed

    def is_open(self, mask: int) -> bool:
        return self.view.is_open(mask) and not self._context.gave_up(Key(mask, False))

    @property
    def closed(self) -> set[Level]:
        self._refresh()
        return self._closed

    @property
    def finished(self) -> bool:
        return self.closed.issuperset(self._context.levels)

    def pick(self, levels: Sequence[Level]) -> int | None:
        """An open model that nobody has claimed, on the first level that has one.

        Raises `Undecided` if the solver needs more time.
        """
        self._refresh()
        for level in levels:
            if level in self._closed:
                continue
            claims = self._claims_on(level)
            if claims and level in self._claimed:
                continue
            mask = self._from_sample(level, claims)
            if mask is not None or (mask := self._solve(level, claims)) is not None:
                return mask
            (self._claimed if claims else self._closed).add(level)
        return None

    def claim(self, target: int, mask: int) -> None:
        """The probe from `target` now hopes to exclude the submodels of `mask`, and no others."""
        cover, level = self._space.cover(mask), self._level(target)
        if self._claims.get(target, (0,))[0] & ~cover:
            self._withdraw(level)
        self._claims[target] = (cover, level)

    def release(self, target: int) -> None:
        cover, level = self._claims.pop(target, (0, self._level(target)))
        if not self.view.cover().excluding(cover, level[1]):
            self._withdraw(level)

    def covers(self, target: int) -> list[int]:
        """What is excluded on the level of `target`, or claimed there by other probes."""
        level = self._level(target)
        claimed = [cover for cover, _ in self._claims_on(level, but=target)]
        return self.view.cover().reaching(level[1]) + claimed

    def sample(self, target: int) -> list[int]:
        """Models on the level of `target` that were open a moment ago."""
        return self._samples.get(self._level(target), []).copy()

    def keep(self, target: int, sample: list[int]) -> None:
        self._samples[self._level(target)] = sample

    def _level(self, mask: int) -> Level:
        return self._space.dataset(mask), self._space.size(mask)

    def _claims_on(self, level: Level, but: int | None = None) -> list[tuple[int, int]]:
        """Each claim that reaches a level: its cover, and the first size that it would exclude."""
        return [
            (cover, size)
            for target, (cover, (dataset, size)) in self._claims.items()
            if size <= level[1] and dataset == level[0] and target != but
        ]

    def _withdraw(self, level: Level) -> None:
        self._claimed = {lower for lower in self._claimed if lower < level}

    def _from_sample(self, level: Level, claims: list[tuple[int, int]]) -> int | None:
        """Forgets the models that it finds closed or claimed."""
        sample, beyond = self._samples.get(level, []), [~cover for cover, _ in claims]
        while sample:
            mask = sample.pop(self._context.rng.randrange(len(sample)))
            if all(map(mask.__and__, beyond)) and self.is_open(mask):
                return mask
        return None

    def _refresh(self) -> None:
        """Reopen the levels on which a bound or a score has been withdrawn."""
        if self._revision == self.view.revision:
            return
        self._revision, bounds = self.view.revision, self.view.bounds()
        unsettled = set(filter(self.is_open, self.passed))
        self.passed -= unsettled
        reopened = set(map(self._level, unsettled))
        for entry, first in list(self._stated.items()):
            dataset, size = self._level(entry.key.mask)
            if (now := bounds.get(entry, size + 1)) > first:
                del self._stated[entry]
                implied = self.view.cover().excluding(entry.cover, first)
                reopened.update((dataset, k) for k in range(first, now) if not implied)
        if reopened:
            self._closed -= reopened
            self._formula = None
        self._claimed.clear()
        self._seen = (None, 0)
        self._state()

    def _state(self) -> None:
        bounds = self.view.bounds()
        skip = self._seen[1] if self._seen[0] is bounds else 0
        for entry, first in islice(bounds.items(), skip, None):
            if self._stated.get(entry) != first:
                self._stated[entry] = first
                if self._formula:
                    self._formula.exclude(entry.cover, first)
        self._seen = (bounds, len(bounds))

    def _solve(self, level: Level, claims: list[tuple[int, int]]) -> int | None:
        self._state()
        if self._formula is None:
            self._formula = Formula(self._space, self.view.needed())
        hint = self._context.census.sample(level, self._context.rng)
        while (mask := self._formula.find(level, claims, hint)) is not None:
            if self.is_open(mask):
                return mask
            self._formula.block(mask)
            self.passed.add(mask)
        return None
