"""Growing a losing model into a bound.

One large model that still fits badly excludes all its small submodels at once. A probe starts at
an open model and adds switches for as long as the fit stays too bad for that size. Growth rests on
single starts, so the grown model excludes nothing until a multi-start has confirmed it.
"""

from boundsel.search.descent import improve, prune
from boundsel.search.frontier import Frontier
from boundsel.search.growth import Growth, Step
from boundsel.search.ledger import Entry
from boundsel.search.scheduler import Task
from boundsel.search.steps import Steps


class Probe:
    """Decides one open model, and as many others as it can."""

    def __init__(self, steps: Steps, frontier: Frontier, seed: int) -> None:
        self._steps, self._frontier, self._seed = steps, frontier, seed
        self._space, self._ledger = steps.space, steps.ledger
        self.growing = True

    @property
    def _needed(self) -> float:
        return self._ledger.excluding_nll(self._seed)

    def run(self) -> Task[None]:
        steps, frontier, seed = self._steps, self._frontier, self._seed
        trail = yield from self._grow()
        self.growing = False
        while trail and frontier.is_open(seed):
            mask = trail.pop().key.mask
            if not self._contains_good(mask):
                frontier.claim(seed, mask)
                yield from steps.confirm(mask, True, "bound", self._needed)
        if frontier.is_open(seed):
            frontier.claim(seed, seed)
            entry = yield from steps.confirm(seed, False, "candidate", scores=True)
            if entry is self._ledger.best:
                yield from improve(steps, entry)
        frontier.release(seed)

    def _contains_good(self, mask: int) -> bool:
        nested = self._ledger.best_within(self._ledger.key(mask, True))
        return nested is not None and nested.nll < self._needed

    def _grow(self) -> Task[list[Entry]]:
        """Ever larger models that seem bad enough, the seed first."""
        steps, frontier, ledger, seed = self._steps, self._frontier, self._ledger, self._seed
        step: Step | None = Step(seed, seed, len(self._space.switches))
        trail: list[Entry] = []
        while step and frontier.is_open(seed):
            frontier.claim(seed, step.mask)
            needed = self._needed
            growth = Growth(
                step,
                steps.criterion,
                needed,
                frontier.sample(seed),
                frontier.covers(seed),
                ledger.index.below(needed),
                steps.rng.getrandbits(32),
            )
            near = trail[-1] if trail else None
            entry, advice = yield from steps.advised(step.mask, near, growth)
            step = advice.step
            trail += [entry] * advice.bad
            if advice.sample is not None:
                frontier.keep(seed, advice.sample)
            if advice.pruned and steps.descent_pays:
                mask, value = advice.pruned
                if value < ledger.best_value and mask not in ledger.fitted:
                    frontier.claim(seed, trail[-1].key.mask)
                    yield from prune(steps, entry)
        return trail
