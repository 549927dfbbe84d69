"""A sample of the open models on one level, which tells a probe what is worth covering.

The sample is renewed by swapping one switch for another, and by random draws. It only steers:
a model in it may be settled, and an empty one proves nothing.
"""

from collections.abc import Sequence

import numpy as np

from boundsel.search.index import pack, unpack
from boundsel.space import Space, bits

SIZE = 160
PARENTS = 48  # mutated per round
CHILDREN = 3  # kept per parent; more would make the sample lumpy
ROUNDS = 3


def renewed(
    space: Space, seed: int, sample: Sequence[int], covers: Sequence[int], rng: np.random.Generator
) -> list[int]:
    """Allowed models of the size of `seed` that are nested in none of the covers."""
    n = len(space.switches)
    holds = unpack(covers, space.n_bits).astype(np.float32)
    lacks, size = (1 - holds).T, space.size(seed)
    weights = np.array(space.weights) * unpack([space.estimable], n)[0]
    parents = unpack([seed, *sample], space.n_bits)
    found: dict[int, None] = {}

    def admit(models: np.ndarray) -> None:
        models = models[(models @ lacks).all(axis=1) & (models[:, :n] @ weights == size)]
        found.update(dict.fromkeys(filter(space.allows, pack(models))))

    admit(parents)
    if len(found) < SIZE and size:
        drawn, estimable = np.repeat(parents[:1], PARENTS, axis=0), np.flatnonzero(weights)
        drawn[:, estimable] = rng.permuted(drawn[:, estimable], axis=1)
        admit(_with_values(space, drawn, rng))
    for _ in range(ROUNDS if size else 0):
        if (before := len(found)) >= SIZE:
            break
        models = parents[rng.integers(len(parents), size=PARENTS)]
        off = (models[:, :n] == 0) & (weights > 0)
        models[np.arange(PARENTS), (models[:, :n] * rng.random((PARENTS, n))).argmax(axis=1)] = 0
        models = _with_values(space, models, rng)
        blocked = (models @ lacks == 0) @ holds[:, :n]
        luck = (off & (blocked == 0)) * rng.random((PARENTS, n))
        edge = np.sort(luck, axis=1)[:, -min(CHILDREN, n), None]
        rows, added = np.nonzero((luck >= edge) & (luck > 0))
        children = models[rows]
        children[np.arange(len(rows)), added] = 1
        admit(_with_values(space, children, rng))
        if len(found) == before:
            break
        parents = unpack(list(found), space.n_bits)
    return list(found)


def _with_values(space: Space, models: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each switch that has several fixed values one of them while off, and none while on."""
    for switch in bits(space.estimable & space.several):
        columns = np.array([bit.bit_length() - 1 for bit in space.fixed_bits[switch]])
        models[:, columns] *= 1 - models[:, [switch]]
        rows = np.flatnonzero(~models[:, [switch, *columns]].any(axis=1))
        models[rows, rng.choice(columns, len(rows))] = 1
    return models
