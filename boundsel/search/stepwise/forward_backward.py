"""Forward and backward selection.

A walk skips a neighbour only if a bound shows that it cannot be the step's winner, so it ends at
the same model with and without the bound.
"""

import math
from collections.abc import Iterator
from itertools import combinations, islice

from boundsel.fitting.records import Purpose
from boundsel.search.context import Context
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.stepwise import neighbours
from boundsel.space.criteria import SLACK, TIE
from boundsel.space.model_space import bits


class Walk:
    """A position in the space. A walk that is part of a `proof` skips every excluded model."""

    def __init__(self, context: Context, proof: bool = False) -> None:
        self.context, self._proof = context, proof
        self.mask: int | None = None
        self.value = math.inf
        self.considered: set[int] = set()

    def first_models(self, start: int | None, largest: bool) -> list[int]:
        return neighbours.extremes(self.context, largest) if start is None else [start]

    def step(self, models: list[int]) -> Task[bool]:
        """Move to the best of these models if it is better than the present one."""
        context, table = self.context, self.context.table
        values: dict[int, float] = {}
        self.considered.update(models)

        def hopeless(mask: int) -> bool:
            if not context.settings.bound or table.settled(mask):
                return False
            to_beat = min([self.value, *values.values()]) + max(table.delta, TIE) + SLACK
            return table.floor(mask) > (table.threshold if self._proof else to_beat)

        def score(mask: int) -> Task[None]:
            entry = yield from context.confirm(mask, False, Purpose.CANDIDATE)
            values[mask] = table.value(entry)
            if context.settings.bound:
                yield from context.confirm(mask, True, Purpose.BOUND)

        def tasks() -> Iterator[Task[None]]:
            return (score(mask) for mask in models if mask not in values and not hopeless(mask))

        while next(tasks(), None):  # again, if a repair has withdrawn a bound
            yield Parallel(tasks())
            yield from context.repair_all()
        values = {mask: table.value(table.entries[table.key(mask, False)]) for mask in values}
        if not values:
            return False
        lowest = min(values.values())
        winner = min(mask for mask, value in values.items() if value <= lowest + 1e-6)
        if self.value < math.inf and lowest >= self.value - 1e-6:
            return False
        self.mask, self.value = winner, lowest
        return True


def forward(walk: Walk, start: int | None) -> Task[None]:
    moved = yield from walk.step(walk.first_models(start, largest=False))
    while moved and walk.mask is not None:
        moved = yield from walk.step(neighbours.forward(walk.context, walk.mask))


def backward(walk: Walk, start: int | None) -> Task[None]:
    moved = yield from walk.step(walk.first_models(start, largest=True))
    previous = None
    while moved and (here := walk.mask) is not None:
        moved = yield from walk.step(neighbours.backward(walk.context, here))
        if not moved and previous is not None:
            moved = yield from walk.step((yield from _widen(walk, previous, here)))
        previous = here


def _widen(walk: Walk, previous: int, here: int) -> Task[list[int]]:
    """If the last step's fits exclude every neighbour, the nearest submodels that they do not.

    Only the last step's models are consulted. They give the tightest of the walk's bounds, and
    they are the same with and without skipping.
    """
    context = walk.context
    space, table, criterion = context.space, context.table, context.criterion
    on = list(bits(here & space.estimable))
    if space.cover(here) & ~space.cover(previous) or any(len(space.fixed_bits[i]) > 1 for i in on):
        return []
    to_beat = walk.value + max(table.delta, TIE) + SLACK
    siblings = {i: space.switch_off(previous, i) for i in on}
    penalties = criterion.penalties[space.dataset(here)]

    def blocks(switch: int, size: int) -> Task[bool]:
        bound = table.tightest(siblings[switch])
        if bound is None or criterion.term(bound.nll) + penalties[size] <= to_beat:
            bound = yield from context.confirm(siblings[switch], True, Purpose.BOUND)
        return bound.is_bound and criterion.term(bound.nll) + penalties[size] > to_beat

    for switch in sorted(on, key=lambda i: siblings[i] not in table.fitted):
        if not (yield from blocks(switch, space.size(here) - space.weights[switch])):
            return []
    lightest = sorted(space.weights[i] for i in on)
    for count in range(2, len(on) + 1):
        droppable = []
        for switch in on:
            if not (yield from blocks(switch, space.size(here) - sum(lightest[:count]))):
                droppable.append(1 << switch)
        dropped = islice(combinations(droppable, count), neighbours.MOST_DISTANT_NEIGHBOURS)
        if models := [m for m in (here & ~sum(some) for some in dropped) if space.allows(m)]:
            return models
    return []
