"""Finding open models: by mutating a pool of known ones, and by SAT when the pool runs dry.

A model is open while it is neither settled, excluded nor given up. Only the SAT solver may say
that a level has none left.
"""

from collections.abc import Sequence
from itertools import islice

from boundsel.census import Level
from boundsel.fits import Key
from boundsel.search.formula import Formula
from boundsel.search.ledger import Entry
from boundsel.search.steps import ATTEMPTS, Steps
from boundsel.space import bits

POOL = 160  # open models kept per level
LOOKAHEAD = 3  # levels; probes on later ones would mostly repeat those in flight
SWAPS = 100  # tried per top-up


class Frontier:
    def __init__(self, steps: Steps) -> None:
        self._steps, self._ledger, self._space = steps, steps.ledger, steps.space
        self._revision = -1
        self._pools: dict[Level, list[int]] = {}
        self._crowded: dict[Level, int] = {}  # not worth another look until fewer probes run

    def is_open(self, mask: int) -> bool:
        return not (
            self._ledger.excluded(mask)
            or self._ledger.settled(mask)
            or self._steps.failures[Key(mask, False)] >= ATTEMPTS
        )

    def pick(self, levels: Sequence[Level], busy: Sequence[int] = ()) -> int | None:
        """An open model, on the first level that has one, nested in no cover in `busy`.

        Raises `Undecided` if the solver needs more time.
        """
        self._refresh()
        crowded = 0
        self._crowded = {lv: count for lv, count in self._crowded.items() if count <= len(busy)}
        for level in levels:
            if level in self._steps.closed:
                continue
            if level not in self._crowded:
                if (mask := self._pick_on(level, busy)) is not None:
                    return mask
                if level in self._steps.closed:
                    continue
                self._crowded[level] = len(busy)
            if (crowded := crowded + 1) == LOOKAHEAD:
                break
        return None

    def _pick_on(self, level: Level, busy: Sequence[int]) -> int | None:
        pool = self._pools.setdefault(level, [])
        if (mask := self._free_in(pool, busy)) is not None:
            return mask
        if any(map(self.is_open, pool)):
            return self._solve(level, busy)
        if (mask := self._solve(level, ())) is None:
            self._steps.closed.add(level)
            return None
        pool[:] = [mask]
        return mask if all(mask & ~cover for cover in busy) else self._solve(level, busy)

    def _free_in(self, pool: list[int], busy: Sequence[int]) -> int | None:
        """A random open model of the pool that no probe is covering. Drops closed ones it meets."""
        start, beyond = self._steps.rng.randrange(len(pool) or 1), [~cover for cover in busy]
        for mask in pool[start:] + pool[:start]:
            if all(map(mask.__and__, beyond)):
                if self.is_open(mask):
                    return mask
                pool.remove(mask)
        return None

    @property
    def finished(self) -> bool:
        self._refresh()
        return self._steps.closed.issuperset(self._steps.levels)

    def sample(self, seed: int) -> list[int]:
        """Open models on the level of `seed`, topped up by swaps and by random draws."""
        space, rng, cover = self._space, self._steps.rng, self._ledger.cover()
        level = (space.dataset(seed), space.size(seed))
        known = dict.fromkeys([seed, *filter(self.is_open, self._pools.get(level, ()))])
        pool = self._pools[level] = list(known)
        switches = list(bits(space.estimable))
        for attempt in range(min(SWAPS, POOL - len(pool), 4 * len(pool))):
            mask = rng.choice(pool)
            if attempt % 4 == 3:
                found = [self._steps.census.sample(level, rng)]
            elif on := list(bits(mask & space.estimable)):
                dropped = rng.choice(on)
                option = rng.randrange(len(space.fixed_bits[dropped]))
                mask = space.switch_off(mask, dropped, option)
                blocking = cover.excluding(mask, level[1])
                free = [j for j in switches if not (blocking & cover.holding[j] or mask >> j & 1)]
                found = [space.switch_on(mask, 1 << j) for j in rng.sample(free, min(len(free), 3))]
            else:
                break
            for mask in found:
                fresh = mask not in known and space.size(mask) == level[1]
                if fresh and self.is_open(mask) and space.allows(mask):
                    known[mask] = None
                    pool.append(mask)
        return list(pool)

    def _refresh(self) -> None:
        """Start afresh when a withdrawn bound may have reopened models."""
        if self._revision != self._ledger.revision:
            self._revision = self._ledger.revision
            self._steps.closed.clear()
            self._formula: Formula | None = None

    def _solve(self, level: Level, busy: Sequence[int]) -> int | None:
        if self._formula is None:
            self._formula = Formula(self._space)
            self._stated: dict[Entry, int] = {}
            self._seen: tuple[dict[Entry, int] | None, int] = (None, 0)
        bounds = self._ledger.bounds()
        skip = self._seen[1] if self._seen[0] is bounds else 0
        for entry, first in islice(bounds.items(), skip, None):
            if self._stated.get(entry) != first:
                self._stated[entry] = first
                self._formula.exclude(entry.cover, first)
        self._seen = (bounds, len(bounds))
        hint = self._steps.census.sample(level, self._steps.rng)
        while (mask := self._formula.find(level, busy, hint)) is not None:
            if self.is_open(mask):
                return mask
            self._formula.block(mask)
        return None
