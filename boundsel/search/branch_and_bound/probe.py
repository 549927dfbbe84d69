"""Growing a losing model into a bound.

One large model that still fits badly excludes all its small submodels at once. A probe starts at
an open model and adds switches for as long as the fit stays too bad for that size. Growth rests on
single starts, so the grown model excludes nothing until a multi-start has confirmed it.
"""

import heapq
import math

from boundsel.search.branch_and_bound.blocks import widened
from boundsel.search.branch_and_bound.growth import Growth, Step
from boundsel.search.branch_and_bound.open_set import Frontier
from boundsel.search.context import Steps
from boundsel.search.incumbent.local_search import improve, prune
from boundsel.search.scheduler import Task


class Probe:
    """Decides one open model, and as many others as it can."""

    def __init__(self, steps: Steps, frontier: Frontier, seed: int) -> None:
        self._steps, self._frontier, self._seed = steps, frontier, seed
        self._space, self._ledger = steps.space, steps.ledger
        self.growing = True

    @property
    def _needed(self) -> float:
        return self._frontier.view.excluding_nll(self._seed)

    def run(self) -> Task[None]:
        steps, frontier, seed = self._steps, self._frontier, self._seed
        frontier.claim(seed, seed)
        wide = yield from widened(steps, seed, self._needed)
        origins = sorted({seed, wide, *self._head_start()}, key=int.bit_count)
        step: Step | None = None
        trail: list[Step] = []  # ever larger models that seem bad enough
        while (step or trail or origins) and frontier.is_open(seed):
            if not (step or trail):
                step = Step(seed, origins.pop(), len(self._space.switches))
            self.growing = step is not None
            if step:
                step = yield from self._grow(step, trail)
                continue
            last = trail.pop()
            frontier.claim(seed, last.mask)
            entry = yield from steps.confirm(last.mask, True, "bound", self._needed, scores=True)
            if entry.nll < self._needed:  # refuted: a setback like any other
                step = last
        self.growing = False
        if frontier.is_open(seed):
            frontier.claim(seed, seed)
            entry = yield from steps.confirm(seed, False, "candidate", scores=True)
            if entry is self._ledger.best:
                yield from improve(steps, entry)
        frontier.release(seed)

    def _head_start(self) -> list[int]:
        """The largest model around the seed that has fitted badly enough, if there is one.

        A fit that was too good to exclude one size is often bad enough for the next.
        """
        ledger = self._ledger
        rows = ledger.index.around(self._seed)
        bad = (ledger.rows[row] for row in rows[ledger.index.nll[rows] > self._needed].tolist())
        masks = (e.key.mask for e in bad if e.spans_hull and e.nll < math.inf and not e.confirmed)
        return heapq.nlargest(1, (mask for mask in masks if mask != self._seed), self._space.size)

    def _grow(self, step: Step, trail: list[Step]) -> Task[Step | None]:
        """Fit one step, put it on the trail if it is bad enough, and return the next."""
        steps, frontier, ledger, seed = self._steps, self._frontier, self._ledger, self._seed
        frontier.claim(seed, step.mask)
        needed = self._needed
        growth = Growth(
            step,
            steps.criterion,
            needed,
            frontier.sample(seed),
            frontier.covers(seed),
            (ledger.index.below(needed), steps.cores.below(needed)),
            steps.rng.getrandbits(32),
        )
        near = ledger.entries[ledger.key(trail[-1].mask, True)] if trail else None
        entry, advice = yield from steps.advised(step.mask, near, growth)
        trail += [step] * advice.bad
        if advice.sample is not None:
            frontier.keep(seed, advice.sample)
        if advice.core:
            steps.cores.append(advice.core.mask, advice.core.mask, advice.core.nll)
        if advice.pruned and steps.descent_pays:
            mask, nll = advice.pruned
            if steps.criterion.value(nll, mask) < ledger.best_value and mask not in ledger.fitted:
                frontier.claim(seed, trail[-1].mask)
                yield from prune(steps, entry)
        return advice.step
