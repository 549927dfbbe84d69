"""The default method: find a good model, then probe open models until none is left."""

import os
from collections.abc import Iterator

from boundsel.search.descent import ascend, improve, prune
from boundsel.search.formula import Undecided
from boundsel.search.frontier import Frontier
from boundsel.search.probes import Probe
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.steps import Steps


def first_model(steps: Steps) -> Task[None]:
    """Fit each superset, and descend from both ends of the space."""
    yield Parallel(_descents(steps))
    if steps.ledger.best is not None:
        yield from steps.confirm(steps.ledger.best.key.mask, False, "candidate")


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
    entry = yield from steps.confirm(superset, True, "superset", scores=True)
    yield from steps.quick(superset, False, "descent", entry)
    yield from prune(steps, entry)


def _from_given(steps: Steps, mask: int) -> Task[None]:
    yield from improve(steps, (yield from steps.confirm(mask, False, "candidate", scores=True)))


def close(steps: Steps, frontier: Frontier) -> Task[None]:
    """Probe until every model is settled or excluded."""
    yield Parallel(_probes(steps, frontier))


def _probes(steps: Steps, frontier: Frontier) -> Iterator[Task[None] | None]:
    running: list[Probe] = []

    def track(probe: Probe) -> Task[None]:
        running.append(probe)
        yield from probe.run()
        running.remove(probe)

    levels = steps.levels[::-1] if os.environ.get("T_REV") else steps.levels
    while running or not frontier.finished:
        yield from steps.repairs()
        try:
            seed = frontier.pick(levels, [probe.cover for probe in running])
        except Undecided:
            seed = None
        if seed is not None:
            yield track(Probe(steps, frontier, seed))
        elif running or not frontier.finished:
            yield None
