"""Growing a losing model into a bound.

One large model that still fits badly excludes all its small submodels at once. A probe starts at
an open model and adds switches for as long as the fit stays too bad for that size. Growth rests on
single starts, so the grown model excludes nothing until a multi-start has confirmed it.
"""

import math

import numpy as np

from boundsel.fits import Scores
from boundsel.search.descent import improve, promising, prune
from boundsel.search.frontier import Frontier
from boundsel.search.index import unpack
from boundsel.search.ledger import Entry
from boundsel.search.scheduler import Task
from boundsel.search.steps import Steps
from boundsel.search.surrogate import Surrogate

DAMPING = 0.001
NEARNESS = 0.15  # an open model counts this much less for each switch that the probe lacks
SPEND = 0.7  # the share of its room that a step is planned to use; less again after each setback
FLOOR = 0.4  # gains that are small against this share of the room count as equal
WORTH = 0.05  # a step must cover this many more of the sampled open models


class Probe:
    """Decides one open model, and as many others as it can."""

    def __init__(self, steps: Steps, frontier: Frontier, seed: int) -> None:
        self._steps, self._frontier, self._seed = steps, frontier, seed
        self._space, self._ledger = steps.space, steps.ledger
        self._scopes = unpack(steps.space.scopes, steps.space.n_bits)
        self.cover = steps.space.cover(seed)  # what other probes should leave to this one

    @property
    def _needed(self) -> float:
        """The NLL that a model must stay above to exclude the seed."""
        criterion = self._steps.criterion
        return criterion.nll_at(self._ledger.threshold - criterion.penalty(self._seed)) + 1e-9

    def run(self) -> Task[None]:
        steps, seed = self._steps, self._seed
        entry = yield from steps.quick(seed, True, "probe")
        if entry.nll > self._needed:
            trail = yield from self._grow(entry)
            while trail and self._frontier.is_open(seed):
                mask = trail.pop().key.mask
                if not self._contains_good(mask):
                    self.cover = self._space.cover(mask)
                    yield from steps.confirm(mask, True, "bound", self._needed)
        self.cover = self._space.cover(seed)
        if self._frontier.is_open(seed):
            entry = yield from steps.confirm(seed, False, "candidate", scores=True)
            if entry is self._ledger.best:
                yield from improve(steps, entry)

    def _contains_good(self, mask: int) -> bool:
        nested = self._ledger.best_within(self._ledger.key(mask, True))
        return nested is not None and nested.nll < self._needed

    def _grow(self, entry: Entry) -> Task[list[Entry]]:
        """Ever larger models that seem bad enough, the seed first."""
        steps, space = self._steps, self._space
        pool = unpack(self._frontier.sample(self._seed), space.n_bits)
        trail, setbacks, banned, most = [entry], 0, 0, len(space.switches)
        while self._frontier.is_open(self._seed):
            scores = yield from steps.scores(entry)
            if scores is None:
                most = min(most, max((space.estimable & ~entry.key.mask).bit_count() // 2, 1))
            added = self._plan(entry, scores, pool, banned, most, SPEND ** (setbacks + 1))
            if not added:
                break
            mask = space.switch_on(entry.key.mask, sum(1 << switch for switch in added))
            self.cover = space.cover(mask)
            trial = yield from steps.quick(mask, True, "probe", entry)
            if trial.nll > self._needed and (trial.nll < math.inf or entry.nll == math.inf):
                entry = trial
                trail.append(trial)
                continue
            setbacks += 1
            culprit = yield from self._culprit(trial, added)
            if (yield from promising(steps, trial)):
                yield from prune(steps, trial)
            if culprit is None:
                most = len(added) // 2
            else:
                banned |= 1 << culprit
            if scores is not None and len(trail) > 1:
                break
        return trail

    def _culprit(self, trial: Entry, added: list[int]) -> Task[int | None]:
        """The added switch that did most to make the fit good, if that can be told."""
        if len(added) == 1:
            return added[0]
        scores = yield from self._steps.scores(trial)
        if scores is None:
            return None
        costs = Surrogate(scores, trial.key.mask, len(self._space.switches), DAMPING).costs()
        return max(added, key=lambda switch: costs[switch])

    def _plan(
        self,
        entry: Entry,
        scores: Scores | None,
        pool: np.ndarray,
        banned: int,
        most: int,
        spend: float,
    ) -> list[int]:
        """Switches that cover many open models for little predicted gain in fit."""
        space, index, n = self._space, self._ledger.index, len(self._space.switches)
        mask = entry.key.mask
        lacking = 1.0 - unpack([entry.cover], space.n_bits)[0]
        needs = (self._scopes * lacking).T
        wanted = pool @ needs  # per open model and switch: is it in the way?
        good = index.matrix(index.nll < self._needed) @ needs
        distance, good_distance = wanted.sum(axis=1), good.sum(axis=1)
        free = unpack([space.estimable & ~mask & ~banned], n)[0].astype(bool)
        surrogate = Surrogate(scores, mask, n, DAMPING) if scores else None
        room = min(entry.nll - self._needed, 1e9) * spend
        added: list[int] = []
        before = (distance == 0).sum()
        distance, powers = distance.astype(int), NEARNESS ** np.arange(space.n_bits + 1)
        while len(added) < most:
            # A model that contains a good one is good.
            free &= ~good[good_distance == 1].any(axis=0)
            gains = surrogate.gains() if surrogate else np.zeros(n)
            benefit = powers[distance] @ wanted + 1e-9
            merit = np.where(free & (gains < room), benefit / (gains + FLOOR * room + 1e-12), 0)
            if not merit.max() > 0:
                break
            switch = int(merit.argmax())
            added.append(switch)
            free[switch] = False
            room -= gains[switch]
            distance -= wanted[:, switch].astype(int)
            good_distance -= good[:, switch]
            if surrogate:
                surrogate.add(switch)
        if mask != self._seed and (distance == 0).sum() - before < WORTH * before:
            return []
        return added
