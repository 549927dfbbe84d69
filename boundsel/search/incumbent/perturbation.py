"""Looking for a better model while a long proof goes on.

A descent fits only the moves that the surrogate finds promising, and ends where none of them helps.
A *sweep* fits every single move from the best model. An *excursion* rebuilds a part of a good model
without some of the switches that it had there, and descends again. The part is one block if the
problem has blocks, and else the whole.
"""

import math

from boundsel.fitting.records import Origin, Start
from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Context
from boundsel.search.incumbent.local_search import improve, prune
from boundsel.search.scheduler import Task
from boundsel.space.model_space import bits

FROM_BEST, ELITE = 0.5, 30  # the other excursions begin at one of this many best models
MOST_BANNED = 3
MOST_SWAPS = 300  # in one sweep


class Perturbation:
    def __init__(self, context: Context) -> None:
        self._context, self._parts = context, context.blocks or [context.space.stated]
        self._moves: list[tuple[int, int]] = []  # the switches to flip, and their part
        self._swept: Entry | None = None

    def task(self) -> Task[None]:
        """A sweep goes on from a new best model with the moves that are left."""
        context, best = self._context, self._context.table.best
        assert best is not None
        if not self._moves and best is not self._swept:
            self._swept, self._moves = best, self._sweep(best.key.mask)
        while self._moves:
            flipped, part = self._moves.pop()
            mask = self._flipped(best, flipped)
            if context.space.allows(mask) and context.table.is_open(mask):
                return self._move(best, mask, part)
        return self._perturbation(best)

    def _sweep(self, mask: int) -> list[tuple[int, int]]:
        """Single flips come last, and so are taken first."""
        rng, parts = self._context.rng, self._parts
        flips = [(1 << i, part) for part in parts for i in bits(part)]
        swaps = [
            (1 << i | 1 << j, p) for p in parts for i in bits(p & mask) for j in bits(p & ~mask)
        ]
        return rng.sample(swaps, min(len(swaps), MOST_SWAPS)) + rng.sample(flips, len(flips))

    def _flipped(self, base: Entry, flipped: int) -> int:
        space, mask = self._context.space, base.key.mask
        for index in bits(flipped & mask):
            mask = space.switch_off(mask, index, space.nearest_option(index, base.point))
        return space.completed(space.switch_on(mask, flipped & ~base.key.mask))

    def _move(self, base: Entry, mask: int, part: int) -> Task[None]:
        entry = yield from self._context.warm_start(mask, False, "descent", base)
        if entry is self._context.table.best:
            yield from improve(self._context, entry, part)

    def _perturbation(self, base: Entry) -> Task[None]:
        context, rng = self._context, self._context.rng
        if not context.blocks and rng.random() > FROM_BEST:
            base = rng.choice(context.table.leaders(ELITE))
        part, share = rng.choice(self._parts), rng.uniform(0.2, 1)
        on = list(bits(base.key.mask & part))
        flipped = [i for i in bits(part & ~base.key.mask) if rng.random() < share]
        flipped += rng.sample(on, min(rng.randint(1, MOST_BANNED), len(on)))
        mask = self._flipped(base, sum(1 << index for index in flipped))
        entry = yield from context.warm_start(mask, True, "descent", base)
        if entry.point and not context.exact and not entry.confirmed:
            start = Start(Origin.PERTURBED, entry.next_number, entry.point)
            yield context.request(entry.key, (start,), "descent", scores=True)
        if entry.nll < math.inf:
            yield from prune(context, entry, part)
