"""Finding a good model cheaply, before the proof starts and whenever a probe turns one up.

The better the best model, the larger every bound can grow. All fits here are single warm starts,
and the surrogate picks the few moves that are worth one.
"""

import math
from itertools import islice

import numpy as np

from boundsel.fitting.records import Purpose
from boundsel.search.bounds.entry import Entry
from boundsel.search.context import Context
from boundsel.search.incumbent.surrogate import DAMPING, Prediction, Surrogate, elimination, pruned
from boundsel.search.scheduler import Task
from boundsel.search.tuning import SEARCH
from boundsel.space.model_space import bits


def ascend(context: Context, mask: int) -> Task[None]:
    """Forward selection from a small model."""
    entry = yield from context.warm_start(mask, False, Purpose.LOCAL_SEARCH)
    if entry.nll == math.inf:
        return
    yield from improve(context, entry)


def prune(context: Context, entry: Entry, part: int = -1) -> Task[None]:
    """Backward elimination from a large model, several switches at a time."""
    space, table = context.space, context.table
    most = max((entry.key.mask & space.estimable).bit_count() // 2, 1)
    if space.blended:
        mask, most = space.unblended(entry.key.mask, entry.point), 0
        entry = yield from context.warm_start(mask, False, Purpose.LOCAL_SEARCH, entry)
    while most and (scores := (yield from context.scores(entry))):
        path = elimination(space, Prediction(entry.key.mask, entry.nll), entry.point, scores)
        mask = pruned(context.criterion, islice(path, most + 1)).mask
        dropped = (entry.key.mask & ~mask & space.estimable).bit_count()
        if not dropped:
            break
        trial = yield from context.warm_start(mask, False, Purpose.LOCAL_SEARCH, entry)
        if trial.nll < math.inf and table.value(trial) <= table.value(entry):
            entry, most = trial, max((mask & space.estimable).bit_count() // 2, 1)
        else:
            most = dropped // 2
    if entry.key.relaxed:
        entry = yield from context.warm_start(entry.key.mask, False, Purpose.LOCAL_SEARCH, entry)
    yield from improve(context, entry, part)


def improve(context: Context, entry: Entry, part: int = -1) -> Task[None]:
    """Add, drop and swap switches of a `part`, and change choices, while the criterion falls."""
    space, table = context.space, context.table
    while entry.nll < math.inf:
        moves = yield from _moves(context, entry, part)
        for mask in (*moves, *filter(space.allows, space.other_alternatives(entry.key.mask))):
            if table.floor(mask) >= table.value(entry) and entry.candidate:
                continue
            trial = yield from context.warm_start(mask, False, Purpose.LOCAL_SEARCH, entry)
            if (not trial.candidate, table.value(trial) + 1e-6) < (
                not entry.candidate,
                table.value(entry),
            ):
                entry = trial
                break
        else:
            return


def _moves(context: Context, entry: Entry, part: int) -> Task[list[int]]:
    """Neighbours worth fitting, most promising first. Without scores, every add and drop."""
    space, mask = context.space, entry.key.mask
    part &= ~sum(space.blended)
    on, off = list(bits(mask & part & space.stated)), list(bits(~mask & part & space.stated))
    drops = {i: space.switch_off(mask, i, space.nearest_option(i, entry.point)) for i in on}
    scores = yield from context.scores(entry)
    if scores is None:
        moves = [*drops.values(), *(space.switch_on(mask, 1 << j) for j in off)]
        return [
            move
            for move in map(space.completed, moves)
            if space.allows(move) or not entry.candidate
        ]
    surrogate = Surrogate(scores, mask, len(space.switches), DAMPING)
    gains, costs = surrogate.gains(), surrogate.costs()
    changes = {space.switch_on(mask, 1 << j): -gains[j] for j in off}
    for i, smaller in drops.items():
        changes[smaller] = costs[i]
        without = surrogate.copy()
        without.drop(i)
        after = without.gains()
        for j in sorted(off, key=lambda j: -after[j])[:2]:
            changes[space.switch_on(smaller, 1 << j)] = costs[i] - after[j]
    changes = {space.completed(move): change for move, change in changes.items()}
    predicted = {
        move: context.criterion.value(entry.nll + float(np.clip(change, -1e6, 100)), move)
        for move, change in changes.items()
        if space.allows(move) or not entry.candidate
    }
    limit = context.table.value(entry) + SEARCH.hope if entry.candidate else math.inf
    ranked = sorted(predicted, key=lambda move: (not space.allows(move), predicted[move]))
    return [move for move in ranked if predicted[move] < limit][: SEARCH.moves_tried]
