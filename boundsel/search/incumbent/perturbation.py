"""Looking for a better model while a long proof goes on.

A local search fits only the moves that the surrogate finds promising, and ends where none helps. So
every single move from the best model is fitted too. Then a *perturbation* rebuilds a part of a good
model without some of the switches that it had there, and searches on from that. The part is one
block if the problem has blocks, and else the whole.
"""

import math

from boundsel.fitting.records import Origin, Purpose, Start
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
        return self._perturbation(best)

    def _afresh(self) -> Task[None]:
        """Before there is any model: from a random start of one that lacks a few switches."""
        context, space, rng = self._context, self._context.space, self._context.rng
        mask = space.superset(rng.randrange(len(space.datasets)))
        on = list(bits(mask & space.stated & ~sum(space.blended)))
        for index in rng.sample(on, min(SEARCH.most_banned, len(on))):
            mask = space.switch_off(mask, index)
        key, start = context.table.key(mask, True), Start(Origin.INDEPENDENT, 0)
        while key not in context.table.entries:
            yield context.request(key, (start,), Purpose.LOCAL_SEARCH, scores=True)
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

    def _perturbation(self, base: Entry) -> Task[None]:
        context, rng = self._context, self._context.rng
        if not context.blocks and rng.random() > SEARCH.from_best:
            base = rng.choice(context.table.leaders(SEARCH.leaders))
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
