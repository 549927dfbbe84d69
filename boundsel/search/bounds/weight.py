"""The share of the whole space's weight that the plausible models provably hold.

A model's weight is exp(-criterion / 2). A lower bound on an unfitted model's criterion caps its
weight. Small spaces are summed model by model. Huge ones are cut into blocks, heaviest first, and
each block is capped by the worst-fitting bound that holds all of it; stopping early only makes
the cap looser.
"""

import heapq
import math
from collections.abc import Iterable

import numpy as np

from boundsel.fitting.records import Key
from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.index import CoverIndex
from boundsel.space.counting import Census
from boundsel.space.model_space import bits

EXACT_UP_TO = 1 << 16
MOST_BLOCKS = 30_000


def proven_share(table: FitTable, census: Census, floor: float) -> float:
    """`floor` is a score that no unsettled model falls below."""
    if table.best is None or floor == -math.inf:
        return 0.0
    caps = _Caps(table, floor)
    plausible = table.plausible()
    held = sum(caps.weight(table.value(entry)) for entry in plausible if entry.is_settled)
    if census.total <= EXACT_UP_TO:
        total = caps.of_models(mask for lv in census.counts for mask in census.models(lv))
    else:
        settled = [e for e in table.rows if e.is_settled and e.candidate]
        total = sum(caps.weight(table.value(entry)) for entry in settled) + caps.of_blocks(census)
    return min(held / total, 1.0)


class _Caps:
    def __init__(self, table: FitTable, floor: float) -> None:
        self._table, self._space, self._floor = table, table.space, floor
        self._bounds = sorted((e for e in table.rows if e.is_bound), key=lambda e: -e.nll)
        self._index = CoverIndex(table.space, [(entry.cover, 0) for entry in self._bounds])

    def weight(self, value: float) -> float:
        return math.exp(min((self._table.best_value - value) / 2, 600))

    def _term(self, alive: int) -> float:
        """The fit term of the worst-fitting bound in a bitset."""
        if not alive:
            return -1e300
        return self._table.criterion.term(self._bounds[next(bits(alive))].nll)

    def of_models(self, models: Iterable[int]) -> float:
        table, total = self._table, 0.0
        for mask in models:
            if table.settled(mask):
                total += self.weight(table.value(table.entries[Key(mask, False)]))
            else:
                bound = self._term(self._index.excluding(mask)) + table.criterion.penalty(mask)
                total += self.weight(max(bound, self._floor))
        return total

    def of_blocks(self, census: Census) -> float:
        space, holding = self._space, self._index.holding
        free = (index for index in range(len(space.switches)) if index not in space.pickers)
        order = sorted(
            free, key=lambda i: holding[i].bit_count()
        )  # the switches that most bounds lack come first
        ways, whole = [np.ones(1)], [self._index.excluding(0)]
        for index in reversed(order):
            poly = np.zeros(space.weights[index] + 1)
            for chosen in space.options(index):
                poly[space.size(chosen)] += 1
            ways.append(np.convolve(ways[-1], poly)[: space.max_size + 1])
            whole.append(whole[-1] & self._index.excluding(sum(space.options(index)), 0))
        penalties = np.array(self._table.criterion.penalties)
        for dataset, size in np.ndindex(penalties.shape):
            if (dataset, size) not in census.counts:
                penalties[dataset, size] = np.inf

        def block(
            dataset: int, left: int, size: int, alive: int
        ) -> tuple[float, int, int, int, int]:
            sizes = penalties[dataset, size : size + len(ways[left])]
            values = np.maximum(sizes + self._term(alive & whole[left]), self._floor)
            weights = np.exp(np.minimum((self._table.best_value - values) / 2, 400))
            return -float(weights @ ways[left][: len(sizes)]), dataset, left, size, alive

        heap = sorted(
            block(dataset, len(order), 0, self._index.excluding(space.dataset_bits(dataset), 0))
            for dataset in range(len(space.datasets))
        )
        finished = 0.0
        for _ in range(MOST_BLOCKS):
            if not heap:
                break
            cap, dataset, left, size, alive = heapq.heappop(heap)
            if not left:
                finished -= cap
                continue
            for chosen in space.options(order[-left]):
                narrowed = alive & self._index.excluding(chosen, 0)
                heapq.heappush(heap, block(dataset, left - 1, size + space.size(chosen), narrowed))
        return finished - sum(item[0] for item in heap)
