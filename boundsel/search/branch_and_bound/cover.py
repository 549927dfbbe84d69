"""The default method: find a good model, then probe open models until none is left."""

import math
from collections.abc import Iterator, Sequence

from boundsel.fitting.records import Purpose
from boundsel.search.bounds.sat import Undecided
from boundsel.search.branch_and_bound.open_set import OpenSet
from boundsel.search.branch_and_bound.probe import Probe
from boundsel.search.branch_and_bound.thresholds import Thresholds
from boundsel.search.context import Context
from boundsel.search.incumbent.local_search import ascend, improve, prune
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.shares import Shares
from boundsel.search.tuning import SEARCH
from boundsel.space.model_space import bits


def first_model(context: Context, targets: Sequence[int]) -> Task[None]:
    """A local search from each of the targets, or else from both ends of the space."""
    yield Parallel([ascend(context, target) for target in targets] or _descents(context))
    if not (best := context.table.best):
        return
    on = bits(best.key.mask & context.space.stated)
    yield Parallel(_without(context, best.key.mask, switch) for switch in on)


def _without(context: Context, best: int, switch: int) -> Task[None]:
    """If nothing can stand in for one of the best model's switches, one fit halves the space."""
    space, table = context.space, context.table
    superset = space.switch_on(best, space.estimable)
    mask, smaller = space.switch_off(superset, switch), space.switch_off(best, switch)
    needed = table.excluding_nll(best)
    if table.excluded(smaller) or not all(r.possible(0, space.cover(mask)) for r in space.rules):
        return
    entry = yield from context.warm_start(
        mask, True, Purpose.PROBE, table.entries.get(table.key(superset, True))
    )
    if entry.nll > needed:
        yield from context.confirm(mask, True, Purpose.BOUND, needed)


def _descents(context: Context) -> Iterator[Task[None]]:
    space = context.space
    for dataset in range(len(space.datasets)):
        if levels := [level for level in context.levels if level[0] == dataset]:
            smallest = next(context.census.models(levels[0]))
            tasks = [
                _from_superset(context, space.switch_on(smallest, space.estimable)),
                ascend(context, smallest),
            ]
            yield from tasks[::-1] if space.blended else tasks  # a blend is no model to show
    if context.settings.start_model:
        yield _from_given(context, space.parse(context.settings.start_model))


def _from_superset(context: Context, superset: int) -> Task[None]:
    """The candidate comes first, so that a run has a model to show after its first start."""
    if not context.exact:
        yield from _early_ranking(context, superset)
    elif not context.space.blended:
        yield from context.confirm(superset, False, Purpose.SUPERSET, scores=True)
    entry = yield from context.confirm(superset, True, Purpose.SUPERSET, scores=True)
    yield from prune(context, entry)


def _early_ranking(context: Context, superset: int) -> Task[None]:
    """Smaller models need not wait for the superset's whole multi-start."""
    key = context.table.key(superset, bool(context.space.blended))
    if key not in context.table.entries:
        count = min(SEARCH.early_starts, context.settings.starts - 1)
        starts = context.planner.plan_starts(key, count)
        yield context.request(key, starts, Purpose.SUPERSET, scores=True)
    entry = context.table.entries[key]
    if not entry.confirmed and entry.nll < math.inf:
        yield from prune(context, entry)


def _from_given(context: Context, mask: int) -> Task[None]:
    yield from improve(
        context, (yield from context.confirm(mask, False, Purpose.CANDIDATE, scores=True))
    )


def close(context: Context, top: OpenSet, thresholds: Thresholds, shares: Shares) -> Task[None]:
    """Probe until every model is settled or excluded."""
    yield Parallel(_tasks(context, top, thresholds, shares))


def _tasks(
    context: Context, top: OpenSet, thresholds: Thresholds, shares: Shares
) -> Iterator[Task[object] | None]:
    running: list[Probe] = []

    def track(probe: Probe) -> Task[None]:
        running.append(probe)
        yield from probe.run()
        running.remove(probe)

    def probe() -> Task[None] | None:
        while sum(probe.growing for probe in running) < SEARCH.growing:
            for open_set in (open_sets := thresholds.open_sets()):
                if (target := open_set.pick(context.levels)) is not None:
                    return track(Probe(context, open_set, target))
            if open_sets == thresholds.open_sets():
                break
        return None

    if best := context.table.best:
        yield context.confirm(best.key.mask, False, Purpose.CANDIDATE)
    while True:
        yield from context.repairs()
        try:
            is_urgent = thresholds.broken or top.finished
            task = (None if is_urgent else shares.due(thresholds.ahead)) or probe()
        except Undecided:
            task = None
        task = task or (None if top.finished else shares.any())
        if not (task or running or shares.busy) and top.finished:
            return
        yield task
