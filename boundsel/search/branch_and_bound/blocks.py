"""A probe's first model, where the switches form blocks that act on different data.

What a model loses against the superset is then nearly the sum of what it loses in each block. A
block's loss is one fit, of the superset with only that block cut down, and many seeds share it.
The sum only steers: the model that it suggests is fitted and confirmed like any other.
"""

import math

from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Steps
from boundsel.search.scheduler import Parallel, Task

SURPLUS = 1.1  # the common parameters make up for some of the sum


def widened(steps: Steps, seed: int, needed: float) -> Task[int]:
    """The seed with all blocks switched on but the few that should keep it above `needed`."""
    space, ledger = steps.space, steps.ledger
    top = ledger.entries.get(ledger.key(space.switch_on(seed, space.estimable), True))
    if not steps.blocks or top is None or top.nll == math.inf:
        return seed
    cuts = {block: space.switch_on(seed, space.estimable & ~block) for block in steps.blocks}
    yield Parallel(_fit(steps, mask, top) for mask in cuts.values())
    losses = {b: ledger.entries[ledger.key(mask, True)].nll - top.nll for b, mask in cuts.items()}
    lacking, kept = SURPLUS * (needed - top.nll), 0
    while losses:
        enough = [block for block, loss in losses.items() if lacking < loss < math.inf]
        if enough:
            kept |= max(enough, key=lambda block: ((block & seed).bit_count(), losses[block]))
            return space.switch_on(seed, space.estimable & ~kept)
        kept |= (block := max(losses, key=losses.__getitem__))
        lacking -= losses.pop(block)
    return seed


def _fit(steps: Steps, mask: int, top: Entry) -> Task[None]:
    key = steps.ledger.key(mask, True)
    while key not in steps.ledger.entries:
        yield steps.request(key, tuple(steps.planner.starts_from(key, [top])), "probe", scores=True)
