"""The models one forward, backward or swap step away.

A step is about which switches are on; fixed values may change on the way, as in PEtab Select.
Where the rules forbid every single step, the nearest allowed models take their place.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, product

from boundsel.search.context import Context
from boundsel.space.model_space import Space, bits
from boundsel.space.rules import AnyRow

MOST_FIXED_COMBINATIONS = 64
MOST_DISTANT_NEIGHBOURS = 2000


def extremes(context: Context, largest: bool) -> list[int]:
    """The smallest or the largest allowed models."""
    sizes = [size for _, size in context.census.counts]
    size = max(sizes) if largest else min(sizes)
    levels = [level for level in context.census.counts if level[1] == size]
    return [m for lv in levels for m in islice(context.census.models(lv), MOST_DISTANT_NEIGHBOURS)]


def forward(context: Context, mask: int) -> list[int]:
    space = context.space
    on = mask & space.estimable
    near = complete(space, mask, (on | 1 << i for i in bits(space.estimable & ~on)))
    near += _other_choices(space, mask)
    return near or _nearest(context, range(space.size(mask) + 1, space.max_size + 1), on, -1)


def backward(context: Context, mask: int) -> list[int]:
    space = context.space
    on = mask & space.estimable
    near = complete(space, mask, (on & ~(1 << i) for i in bits(on)))
    near += _other_choices(space, mask)
    return near or _nearest(context, reversed(range(space.size(mask))), 0, on | ~space.estimable)


def _other_choices(space: Space, mask: int) -> list[int]:
    """Another alternative is a step in either direction."""
    named = any(switch.choice or switch.alternatives for switch in space.switches)
    return list(filter(space.allows, space.other_alternatives(mask))) if named else []


def swaps(context: Context, mask: int, sets: Iterable[int]) -> list[int]:
    """One switch off and another on, both from the same set."""
    on = mask & context.space.estimable
    pairs = (1 << i | 1 << j for s in sets for i in bits(s & on) for j in bits(s & ~on))
    return complete(context.space, mask, (on ^ pair for pair in pairs))


def complete(space: Space, like: int, on_sets: Iterable[int]) -> list[int]:
    """The allowed models with these sets of switches on."""
    models = (mask for on in on_sets for mask in _with_fixed_values(space, like, on))
    moved = (whole for mask in models if (whole := space.completed(mask)) != like or whole == mask)
    return [mask for mask in dict.fromkeys(moved) if space.allows(mask)]


def _with_fixed_values(space: Space, like: int, on: int) -> Iterator[int]:
    """All choices of fixed values if they are few; else `like`'s, with any one changed."""
    rows = [row for rule in space.rules if isinstance(rule, AnyRow) for row in rule.rows]
    off = [v for i, v in enumerate(space.fixed_bits) if len(v) > 1 and not on >> i & 1]
    for permitted in [row.permitted for row in rows] or [-1]:
        choices = [[bit for bit in values if bit & permitted] for values in off]
        if math.prod(map(len, choices)) <= MOST_FIXED_COMBINATIONS:
            yield from (on | sum(chosen) for chosen in product(*choices))
            continue
        kept = [next((bit for bit in values if bit & like), values[0]) for values in choices]
        base = on | sum(kept)
        yield base
        for old, values in zip(kept, choices, strict=True):
            yield from (base & ~old | bit for bit in values)


def _nearest(context: Context, sizes: Iterable[int], inside: int, within: int) -> list[int]:
    for size in sizes if context.space.rules else ():
        levels = [level for level in context.census.counts if level[1] == size]
        found = (m for level in levels for m in context.allowed.between(level, inside, within))
        if models := sorted(islice(found, MOST_DISTANT_NEIGHBOURS)):
            return models
    return []
