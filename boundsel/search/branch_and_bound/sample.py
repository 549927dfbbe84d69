"""A sample of the open models on one level, which tells a probe what is worth covering.

The sample is renewed by swapping one switch for another, and by random draws. It only steers:
a model in it may be settled, and an empty one proves nothing.
"""

from collections.abc import Sequence

import numpy as np

from boundsel.search.bounds.index import pack, unpack
from boundsel.space.model_space import Space, bits

SIZE = 160
PARENTS = 48  # open models that make a swap in each round
STRAYS = 48  # random models that swap their way out of the covers
ROUNDS = 5


def renewed(
    space: Space,
    target: int,
    sample: Sequence[int],
    covers: Sequence[int],
    rng: np.random.Generator,
) -> list[int]:
    """Allowed models of the size of `target` that are nested in none of the covers."""
    n = len(space.switches)
    holds = unpack(covers, space.n_bits).astype(np.float32)
    lacks, size = (1 - holds).T, space.size(target)
    weights = np.array(space.weights) * unpack([space.estimable], n)[0]
    parents = unpack([target, *sample], space.n_bits)
    found: dict[int, None] = {}

    def admit(models: np.ndarray) -> None:
        models = models[(models @ lacks).all(axis=1) & (models[:, :n] @ weights == size)]
        found.update(dict.fromkeys(filter(space.allows, pack(models))))

    admit(parents)
    if len(found) >= SIZE or size in (0, space.max_size):  # nothing to swap
        return list(found)
    strays, estimable = np.repeat(parents[:1], STRAYS, axis=0), np.flatnonzero(weights)
    strays[:, estimable] = rng.permuted(strays[:, estimable], axis=1)
    for _ in range(min(ROUNDS, 3 + 2 ** len(estimable) // (STRAYS + PARENTS))):
        models = np.vstack([strays, parents[rng.integers(len(parents), size=PARENTS)]])
        rows, off = np.arange(len(models)), (models[:, :n] == 0) & (weights > 0)
        models[rows, (models[:, :n] * rng.random(off.shape)).argmax(axis=1)] = 0
        models = _with_values(space, models, rng)
        in_the_way = (models @ lacks == 0) @ holds[:, :n] + rng.random(off.shape)
        models[rows, np.where(off, in_the_way, np.inf).argmin(axis=1)] = 1
        admit(_with_values(space, models, rng))
        if len(found) >= SIZE:
            break
        strays, parents = models[:STRAYS], unpack([target, *found], space.n_bits)
    return list(found)


def _with_values(space: Space, models: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give each switch that has several fixed values one of them while off, and none while on."""
    for switch in bits(space.estimable & space.several):
        columns = np.array([bit.bit_length() - 1 for bit in space.fixed_bits[switch]])
        models[:, columns] *= 1 - models[:, [switch]]
        rows = np.flatnonzero(~models[:, [switch, *columns]].any(axis=1))
        models[rows, rng.choice(columns, len(rows))] = 1
    return models
