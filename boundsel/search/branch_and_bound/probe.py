"""Growing a losing model into a bound.

One large model that still fits badly excludes all its small submodels at once. A probe starts at
an open model and adds switches for as long as the fit stays too bad for that size. Growth rests on
single starts, so the grown model excludes nothing until a multi-start has confirmed it.
"""

import heapq
import math

from boundsel.fitting.records import Purpose
from boundsel.search.branch_and_bound.blocks import widened
from boundsel.search.branch_and_bound.growth import Growth, Step
from boundsel.search.branch_and_bound.open_set import OpenSet
from boundsel.search.context import Context
from boundsel.search.incumbent.local_search import improve, prune
from boundsel.search.scheduler import Task


class Probe:
    """Decides one open model, and as many others as it can."""

    def __init__(self, context: Context, open_set: OpenSet, target: int) -> None:
        self._context, self._open_set, self._target = context, open_set, target
        self._space, self._table = context.space, context.table
        self.growing = True

    @property
    def _needed(self) -> float:
        return self._open_set.view.excluding_nll(self._target)

    def run(self) -> Task[None]:
        context, open_set, target = self._context, self._open_set, self._target
        open_set.claim(target, target)
        wide = yield from widened(context, target, self._needed)
        origins = sorted({target, wide, *self._head_start()}, key=int.bit_count)
        step: Step | None = None
        path: list[Step] = []  # ever larger models that seem bad enough
        while (step or path or origins) and open_set.is_open(target):
            if not (step or path):
                step = Step(target, origins.pop(), len(self._space.switches))
            self.growing = step is not None
            if step:
                step = yield from self._grow(step, path)
                continue
            last = path.pop()
            open_set.claim(target, last.mask)
            entry = yield from context.confirm(
                last.mask, True, Purpose.BOUND, self._needed, scores=True
            )
            if entry.nll < self._needed:  # refuted, so it backtracks
                step = last
        self.growing = False
        if open_set.is_open(target):
            open_set.claim(target, target)
            entry = yield from context.confirm(target, False, Purpose.CANDIDATE, scores=True)
            if entry is self._table.best:
                yield from improve(context, entry)
        open_set.release(target)

    def _head_start(self) -> list[int]:
        """The largest model around the target that has fitted badly enough, if there is one.

        A fit that was too good to exclude one size is often bad enough for the next.
        """
        table = self._table
        rows = table.index.around(self._target)
        bad = (table.rows[row] for row in rows[table.index.nll[rows] > self._needed].tolist())
        masks = (e.key.mask for e in bad if e.is_relaxed and e.nll < math.inf and not e.confirmed)
        return heapq.nlargest(1, (mask for mask in masks if mask != self._target), self._space.size)

    def _grow(self, step: Step, path: list[Step]) -> Task[Step | None]:
        """Fit one step, put it on the path if it is bad enough, and return the next."""
        context, open_set, table, target = self._context, self._open_set, self._table, self._target
        open_set.claim(target, step.mask)
        needed = self._needed
        growth = Growth(
            step,
            context.criterion,
            needed,
            open_set.sample(target),
            open_set.covers(target),
            table.index.below(needed),
            context.rng.getrandbits(32),
        )
        near = table.entries[table.key(path[-1].mask, True)] if path else None
        entry, plan = yield from context.planned(step.mask, near, growth)
        path += [step] if plan.bad else []
        if plan.sample is not None:
            open_set.keep(target, plan.sample)
        if plan.pruned and context.local_search_pays:
            mask, nll = plan.pruned
            if context.criterion.value(nll, mask) < table.best_value and mask not in table.fitted:
                open_set.claim(target, path[-1].mask)
                yield from prune(context, entry)
        return plan.step
