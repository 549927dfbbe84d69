"""The paper's exhaustive algorithm: local searches, each from the largest open model."""

from collections.abc import Callable, Iterator

from boundsel.fitting.records import Purpose
from boundsel.search.bounds.sat import Undecided
from boundsel.search.branch_and_bound.open_set import OpenSet
from boundsel.search.context import Context
from boundsel.search.scheduler import Parallel, Task
from boundsel.search.stepwise import famos, forward_backward
from boundsel.search.stepwise.forward_backward import Walk

LOCAL: dict[str, Callable[[Walk, int | None], Task[None]]] = {
    "forward": forward_backward.forward,
    "backward": forward_backward.backward,
    "famos": famos.famos,
}


def first_walk(context: Context, method: str) -> Task[None]:
    given = context.settings.start_model
    yield from LOCAL[method](Walk(context), context.space.parse(given) if given else None)


def close(context: Context, open_set: OpenSet) -> Task[None]:
    """Run the later methods of `--local` in turn, and the last until nothing is open."""
    yield Parallel(_walks(context, open_set))


def _walks(context: Context, open_set: OpenSet) -> Iterator[Task[None] | None]:
    methods = list(context.settings.local[1:] or context.settings.local)
    used, running = {context.settings.local[0]}, False

    def walk(method: str, start: int) -> Task[None]:
        nonlocal running
        running = True
        yield from context.confirm(start, False, Purpose.CANDIDATE)
        # A method's first walk also fits large losers, which are the bounds that exclude the most.
        yield from LOCAL[method](Walk(context, proof=method in used), start)
        used.add(method)
        running = False

    while running or not open_set.finished:
        levels = context.levels if methods[0] == "forward" else context.levels[::-1]
        try:
            start = None if running else open_set.pick(levels)
        except Undecided:
            start = None
        if start is not None:
            yield walk(methods.pop(0) if len(methods) > 1 else methods[0], start)
        elif running or not open_set.finished:
            yield None
