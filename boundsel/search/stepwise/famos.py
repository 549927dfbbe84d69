"""FAMoS (Gabel et al. 2019): forward, backward and swap moves, and restarts far away.

A move is repeated while it improves the model. When it fails, the scheme picks the next move
from the last ones. Every model visited keeps a switch from each critical set.
"""

from boundsel.search.scheduler import Task
from boundsel.search.stepwise import neighbours
from boundsel.search.stepwise.forward_backward import Walk
from boundsel.space.model_space import bits


def famos(walk: Walk, start: int | None) -> Task[None]:
    options = walk.context.settings.famos
    move = options.scheme[""]
    starts = walk.first_models(start, largest=move == "backward")
    visited: list[int] = []
    for _ in range(options.restarts + 1):
        walk.mask, walk.value = None, float("inf")
        yield from walk.step([m for mask in starts for m in _made_critical(walk, mask)])
        yield from _wander(walk, move, visited)
        if (distant := _most_distant(walk, visited)) is None:
            return
        starts, move = [distant], options.scheme.get("most_distant", "forward")


def _wander(walk: Walk, move: str, visited: list[int]) -> Task[None]:
    context, options = walk.context, walk.context.settings.famos
    history: list[str] = []
    tried = set()
    while move and (here := walk.mask) is not None and (here, move, *history[-1:]) not in tried:
        tried.add((here, move, *history[-1:]))
        history.append(move)
        visited.append(here)
        if move == "lateral":
            models = neighbours.swaps(context, here, options.swap or [context.space.estimable])
        else:
            models = (neighbours.forward if move == "forward" else neighbours.backward)(
                context, here
            )
        critical = [m for m in models if all(m & needed for needed in options.critical)]
        if not (yield from walk.step(critical)):
            patterns = [p for p in options.scheme if p and p.split() == history[-len(p.split()) :]]
            move = options.scheme[max(patterns, key=len)] if patterns else ""
        elif move == "lateral" and not options.consecutive_swaps:
            move = options.scheme.get("lateral", "forward")


def _made_critical(walk: Walk, like: int, on: int | None = None) -> list[int]:
    """The allowed models with these switches on, plus one from each critical set they miss."""
    space = walk.context.space
    wanted = like & space.estimable if on is None else on
    for needed in walk.context.settings.famos.critical:
        if not wanted & needed:
            wanted |= 1 << next(bits(needed))
    if on is None and wanted == like & space.estimable:
        return [like]
    return neighbours.complete(space, like, [wanted]) or neighbours.forward(walk.context, wanted)


def _most_distant(walk: Walk, visited: list[int]) -> int | None:
    """The complement of a visited model that lies farthest from all models considered."""
    estimable = walk.context.space.estimable
    distances = {
        mask: min(((mask ^ other) & estimable).bit_count() for other in walk.considered)
        for model in dict.fromkeys(visited)
        for mask in _made_critical(walk, model, estimable & ~model)[:1]
    }
    farthest = max(distances, key=distances.__getitem__, default=None)
    return farthest if farthest is not None and distances[farthest] else None
