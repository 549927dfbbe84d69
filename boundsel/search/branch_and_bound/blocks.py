"""A probe's first model, where the switches form blocks that act on different data.

What a model loses against the superset is then nearly the sum of what it loses in each block. A
block's loss is one fit, of the superset with only that block cut down, and many targets share it.
The sum only steers: the model that it suggests is fitted and confirmed like any other.
"""

import math

from boundsel.fitting.records import Purpose
from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Context
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.tuning import SEARCH


def widened(context: Context, target: int, needed: float) -> Task[int]:
    """The target with all blocks switched on but the few that should keep it above `needed`."""
    space, table = context.space, context.table
    top = table.entries.get(table.key(space.switch_on(target, space.estimable), True))
    if not context.blocks or top is None or top.nll == math.inf:
        return target
    cuts = {block: space.switch_on(target, space.estimable & ~block) for block in context.blocks}
    yield Parallel(_fit(context, mask, top) for mask in cuts.values())
    losses = {b: table.entries[table.key(mask, True)].nll - top.nll for b, mask in cuts.items()}
    lacking, kept = SEARCH.surplus * (needed - top.nll), 0
    while losses:
        enough = [block for block, loss in losses.items() if lacking < loss < math.inf]
        if enough:
            kept |= max(enough, key=lambda block: ((block & target).bit_count(), losses[block]))
            return space.switch_on(target, space.estimable & ~kept)
        kept |= (block := max(losses, key=losses.__getitem__))
        lacking -= losses.pop(block)
    return target


def _fit(context: Context, mask: int, top: Entry) -> Task[None]:
    key = context.table.key(mask, True)
    while key not in context.table.entries:
        yield context.request(
            key, tuple(context.planner.starts_from(key, [top])), Purpose.PROBE, scores=True
        )
