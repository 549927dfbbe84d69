"""Counting and sampling the allowed models without listing them.

The rules' automata, run over the switches, form a layered decision diagram. Each node knows how
many completions of each size it has, so the r-th model of a level is found in one walk down.
"""

import random
from collections import Counter
from collections.abc import Iterator

from boundsel.errors import InputError
from boundsel.space.model_space import Space

Level = tuple[int, int]  # a dataset and a size
State = tuple[int, ...]
MAX_NODES = 300_000


class Census:
    """The number of allowed models on each level, and any one of them by rank."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._roots = [self._build(dataset) for dataset in range(len(space.datasets))]
        self.counts: dict[Level, int] = {
            (dataset, size): count
            for dataset, root in enumerate(self._roots)
            for size, count in sorted(root.sizes.items())
        }
        self.total = sum(self.counts.values())

    def models(self, level: Level) -> Iterator[int]:
        return (self._model(level, rank) for rank in range(self.counts[level]))

    def sample(self, level: Level, rng: random.Random) -> int:
        return self._model(level, rng.randrange(self.counts[level]))

    def _model(self, level: Level, rank: int) -> int:
        node, size, mask = self._roots[level[0]], level[1], 0
        while node.edges:
            for chosen, weight, child in node.edges:
                below = child.sizes.get(size - weight, 0)
                if rank < below:
                    node, size, mask = child, size - weight, mask | chosen
                    break
                rank -= below
        return mask

    def _build(self, dataset: int) -> "_Node":
        space, order = self._space, self._order()
        last = [[i for i in order if space.scopes[i] & rule.scope][-1] for rule in space.rules]
        root = _Node()
        layers: list[dict[State, _Node]] = [{(0,) * len(space.rules): root}]
        for index in order:
            options = space.options(index)
            if index in space.pickers:
                options = (space.dataset_bits(dataset) & space.scopes[index],)
            layer: dict[State, _Node] = {}
            for state, node in layers[-1].items():
                for chosen in options:
                    if (after := self._step(state, index, chosen, last)) is not None:
                        child = layer.setdefault(after, _Node())
                        node.edges.append((chosen, space.size(chosen), child))
            layers.append(layer)
            if sum(map(len, layers)) > MAX_NODES:
                raise InputError(
                    "The rules are too entangled to count the models they allow. "
                    "Merge switches that depend on each other into groups, or drop some rules."
                )
        for node in layers[-1].values():
            node.sizes[0] = 1
        for layer in reversed(layers[:-1]):
            for node in layer.values():
                for _, weight, child in node.edges:
                    node.sizes.update({size + weight: n for size, n in child.sizes.items()})
        return root

    def _step(self, state: State, index: int, chosen: int, last: list[int]) -> State | None:
        scope, after = self._space.scopes[index], list(state)
        for position, rule in enumerate(self._space.rules):
            if rule.scope & scope:
                value = rule.step(state[position], scope, chosen)
                finished = last[position] == index
                if value is None or (finished and not rule.accepts(value)):
                    return None
                after[position] = 0 if finished else value
        return tuple(after)

    def _order(self) -> list[int]:
        """Switches that share a small rule come together, which keeps the diagram narrow."""
        space = self._space
        count = len(space.switches)
        scopes = sorted((rule.scope & (1 << count) - 1 for rule in space.rules), key=int.bit_count)
        order: dict[int, None] = {}
        stack = list(reversed(range(count)))
        while stack:
            if (index := stack.pop()) not in order:
                order[index] = None
                for scope in reversed(scopes):
                    if scope >> index & 1 and scope.bit_count() < count:
                        stack += [i for i in range(count) if scope >> i & 1 and i not in order]
        return list(order)


class _Node:
    __slots__ = ("edges", "sizes")

    def __init__(self) -> None:
        self.edges: list[tuple[int, int, _Node]] = []
        self.sizes: Counter[int] = Counter()
