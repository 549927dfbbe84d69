"""Looking for a better model while a long proof goes on.

A local search fits only the moves that the surrogate finds promising, and ends where none helps. So
every single move from the best model is fitted too. Then a *perturbation* makes a larger model and
prunes it: a good model without a few of its switches but with many others, or with those of another
good model, or else nearly the superset from a random start. If the problem has blocks, it rebuilds
one block of the best model.
"""

import math

from boundsel.fitting.records import IMPROVEMENT, Origin, Purpose, Start
from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Context
from boundsel.search.incumbent.local_search import improve, prune
from boundsel.search.scheduler import Task
from boundsel.search.tuning import SEARCH
from boundsel.space.model_space import bits


class Perturbation:
    def __init__(self, context: Context) -> None:
        self._context, self._parts = context, context.blocks or [context.space.stated]
        self._moves: list[tuple[int, int]] = []  # the switches to flip, and their part
        self._centre: Entry | None = None

    def task(self) -> Task[None]:
        """One that leads only to fitted models is drawn again, so as not to lose its turn."""
        starts = self._context.table.starts
        for _ in range(SEARCH.draws):
            if self._context.table.starts == starts:
                yield from self._drawn()

    def _drawn(self) -> Task[None]:
        """From a new best model, it goes on with the moves that are left."""
        context, best = self._context, self._context.table.best
        if best is None:
            return self._afresh()
        if not self._moves and best is not self._centre:
            self._centre, self._moves = best, self._all_moves(best.key.mask)
        while self._moves:
            flipped, part = self._moves.pop()
            mask = self._flipped(best, flipped)
            if context.space.allows(mask) and context.table.is_open(mask):
                return self._move(best, mask, part)
        if context.blocks:
            return self._rebuilt(best)
        leaders, kind = self._leaders(), context.rng.random()
        base = leaders.pop(int(len(leaders) * context.rng.random() ** 2))
        if not context.exact and (starts := context.planner.starts_from(base.key, leaders)):
            return self._refitted(base, starts)
        if kind < SEARCH.restarts and not context.exact:
            return self._afresh()
        if kind < SEARCH.restarts + SEARCH.crossings and leaders:
            return self._crossed(base, context.rng.choice(leaders))
        return self._rebuilt(base)

    def _leaders(self) -> list[Entry]:
        """The best models, but for the close neighbours of better ones."""
        kept: list[Entry] = []
        for entry in self._context.table.leaders(SEARCH.leaders_scanned):
            distances = ((entry.key.mask ^ e.key.mask).bit_count() for e in kept)
            if len(kept) < SEARCH.leaders and all(d > SEARCH.apart for d in distances):
                kept.append(entry)
        return kept

    def _refitted(self, entry: Entry, starts: list[Start]) -> Task[None]:
        """A good model may lie at a poor optimum of its own, so it tries those of the others."""
        before = entry.nll
        yield self._context.request(entry.key, tuple(starts), Purpose.LOCAL_SEARCH, scores=True)
        if entry.nll < before - IMPROVEMENT:
            yield from improve(self._context, entry)

    def _afresh(self) -> Task[None]:
        """From a random start of a model that lacks only a few switches."""
        space, rng = self._context.space, self._context.rng
        mask = space.superset(rng.randrange(len(space.datasets)))
        on = list(bits(mask & space.stated & ~sum(space.blended)))
        for index in rng.sample(on, min(SEARCH.most_banned, len(on))):
            mask = space.switch_off(mask, index)
        yield from self._pruned(mask, Start(Origin.INDEPENDENT, 0))

    def _crossed(self, base: Entry, other: Entry) -> Task[None]:
        """Both models' switches at their estimates, but for one or two that only `base` has."""
        context, rng = self._context, self._context.rng
        ours, theirs = (entry.key.mask & context.space.stated for entry in (base, other))
        own = list(bits(ours & ~theirs))
        banned = sum(1 << index for index in rng.sample(own, min(rng.randint(1, 2), len(own))))
        point = context.table.start_from(base) | other.point | base.point
        start = Start(Origin.WARM, rng.getrandbits(32) | 2, point)
        yield from self._pruned(self._flipped(base, theirs & ~ours | banned), start)

    def _pruned(self, mask: int, start: Start) -> Task[None]:
        context, key = self._context, self._context.table.key(mask, True)
        starts = context.planner.plan_starts(key, 1) if context.exact else (start,)
        while key not in context.table.entries:
            yield context.request(key, starts, Purpose.LOCAL_SEARCH, scores=True)
        if (entry := context.table.entries[key]).nll < math.inf:
            yield from prune(context, entry)

    def _all_moves(self, mask: int) -> list[tuple[int, int]]:
        """Single flips come last, and so are taken first."""
        rng, parts = self._context.rng, self._parts
        flips = [(1 << i, part) for part in parts for i in bits(part)]
        swaps = [
            (1 << i | 1 << j, p) for p in parts for i in bits(p & mask) for j in bits(p & ~mask)
        ]
        return rng.sample(swaps, min(len(swaps), SEARCH.most_swaps)) + rng.sample(flips, len(flips))

    def _flipped(self, base: Entry, flipped: int) -> int:
        space, mask = self._context.space, base.key.mask
        for index in bits(flipped & mask):
            mask = space.switch_off(mask, index, space.nearest_option(index, base.point))
        return space.completed(space.switch_on(mask, flipped & ~base.key.mask))

    def _move(self, base: Entry, mask: int, part: int) -> Task[None]:
        entry = yield from self._context.warm_start(mask, False, Purpose.LOCAL_SEARCH, base)
        if entry is self._context.table.best:
            yield from improve(self._context, entry, part)

    def _rebuilt(self, base: Entry) -> Task[None]:
        context, rng = self._context, self._context.rng
        part, share = rng.choice(self._parts), rng.uniform(0.2, 1)
        on = list(bits(base.key.mask & part))
        flipped = [i for i in bits(part & ~base.key.mask) if rng.random() < share]
        flipped += rng.sample(on, min(rng.randint(1, SEARCH.most_banned), len(on)))
        mask = self._flipped(base, sum(1 << index for index in flipped))
        entry = yield from context.warm_start(mask, True, Purpose.LOCAL_SEARCH, base)
        if entry.point and not context.exact and not entry.confirmed:
            start = Start(Origin.PERTURBED, entry.next_number, entry.point)
            yield context.request(entry.key, (start,), Purpose.LOCAL_SEARCH, scores=True)
        if entry.nll < math.inf:
            yield from prune(context, entry, part)
