"""The paper's exhaustive algorithm: local searches, each from the largest open model."""

from collections.abc import Callable, Iterator

from boundsel.search.bounds.sat import Undecided
from boundsel.search.branch_and_bound.open_set import Frontier
from boundsel.search.context import Steps
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.stepwise import famos, forward_backward
from boundsel.search.stepwise.forward_backward import Walk

LOCAL: dict[str, Callable[[Walk, int | None], Task[None]]] = {
    "forward": forward_backward.forward,
    "backward": forward_backward.backward,
    "famos": famos.famos,
}


def first_walk(steps: Steps, method: str) -> Task[None]:
    given = steps.settings.start_model
    yield from LOCAL[method](Walk(steps), steps.space.parse(given) if given else None)


def close(steps: Steps, frontier: Frontier) -> Task[None]:
    """Run the later methods of `--local` in turn, and the last until nothing is open."""
    yield Parallel(_walks(steps, frontier))


def _walks(steps: Steps, frontier: Frontier) -> Iterator[Task[None] | None]:
    methods = list(steps.settings.local[1:] or steps.settings.local)
    used, running = {steps.settings.local[0]}, False

    def walk(method: str, start: int) -> Task[None]:
        nonlocal running
        running = True
        yield from steps.confirm(start, False, "candidate")
        # A method's first walk also fits large losers, which are the bounds that exclude the most.
        yield from LOCAL[method](Walk(steps, proof=method in used), start)
        used.add(method)
        running = False

    while running or not frontier.finished:
        levels = steps.levels if methods[0] == "forward" else steps.levels[::-1]
        try:
            start = None if running else frontier.pick(levels)
        except Undecided:
            start = None
        if start is not None:
            yield walk(methods.pop(0) if len(methods) > 1 else methods[0], start)
        elif running or not frontier.finished:
            yield None
