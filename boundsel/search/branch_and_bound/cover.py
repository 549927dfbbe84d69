"""The default method: find a good model, then probe open models until none is left."""

from collections.abc import Iterator, Sequence

from boundsel.search.bounds.sat import Undecided
from boundsel.search.branch_and_bound.open_set import Frontier
from boundsel.search.branch_and_bound.probe import Probe
from boundsel.search.branch_and_bound.thresholds import Ladder
from boundsel.search.context import Steps
from boundsel.search.incumbent.local_search import ascend, improve, prune
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.time_shares import Chores
from boundsel.space.model_space import bits

GROWING = 20  # probes at once; more would mostly aim at the same models


def first_model(steps: Steps, seeds: Sequence[int]) -> Task[None]:
    """Descend from the seeds, or else fit each superset and descend from both ends of the space."""
    yield Parallel([ascend(steps, seed) for seed in seeds] or _descents(steps))
    if not (best := steps.ledger.best):
        return
    on = bits(best.key.mask & steps.space.estimable)
    yield Parallel(_without(steps, best.key.mask, switch) for switch in on)


def _without(steps: Steps, best: int, switch: int) -> Task[None]:
    """If nothing can stand in for one of the best model's switches, one fit halves the space."""
    space, ledger = steps.space, steps.ledger
    superset = space.switch_on(best, space.estimable)
    mask, smaller = space.switch_off(superset, switch), space.switch_off(best, switch)
    needed = ledger.excluding_nll(best)
    if ledger.excluded(smaller) or not all(r.possible(0, space.cover(mask)) for r in space.rules):
        return
    entry = yield from steps.quick(
        mask, True, "probe", ledger.entries.get(ledger.key(superset, True))
    )
    if entry.nll > needed:
        yield from steps.confirm(mask, True, "bound", needed)


def _descents(steps: Steps) -> Iterator[Task[None]]:
    space = steps.space
    for dataset in range(len(space.datasets)):
        if levels := [level for level in steps.levels if level[0] == dataset]:
            smallest = next(steps.census.models(levels[0]))
            yield _from_superset(steps, space.switch_on(smallest, space.estimable))
            yield ascend(steps, smallest)
    if steps.settings.start_model:
        yield _from_given(steps, space.parse(steps.settings.start_model))


def _from_superset(steps: Steps, superset: int) -> Task[None]:
    """The candidate comes first, so that a run has a model to show after its first start."""
    yield from steps.confirm(superset, False, "superset", scores=True)
    entry = yield from steps.confirm(superset, True, "superset", scores=True)
    yield from prune(steps, entry)


def _from_given(steps: Steps, mask: int) -> Task[None]:
    yield from improve(steps, (yield from steps.confirm(mask, False, "candidate", scores=True)))


def close(steps: Steps, top: Frontier, ladder: Ladder) -> Task[None]:
    """Probe until every model is settled or excluded, and a long search has done its chores."""
    yield Parallel(_tasks(steps, top, ladder))


def _tasks(steps: Steps, top: Frontier, ladder: Ladder) -> Iterator[Task[object] | None]:
    running: list[Probe] = []
    chores = Chores(steps)

    def track(probe: Probe) -> Task[None]:
        running.append(probe)
        yield from probe.run()
        running.remove(probe)

    def probe() -> Task[None] | None:
        while sum(probe.growing for probe in running) < GROWING:
            for frontier in (frontiers := ladder.frontiers()):
                if (seed := frontier.pick(steps.levels)) is not None:
                    return track(Probe(steps, frontier, seed))
            if frontiers == ladder.frontiers():
                break
        return None

    if best := steps.ledger.best:
        yield steps.confirm(best.key.mask, False, "candidate")
    while True:
        yield from steps.repairs()
        try:
            task = (None if ladder.broken or top.finished else chores.due()) or probe()
        except Undecided:
            task = None
        task = task or chores.any()
        if not (task or running or chores.busy) and top.finished:
            return
        yield task
