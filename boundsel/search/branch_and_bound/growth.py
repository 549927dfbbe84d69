"""How a probe grows: which switches to add next, given the fit that it has just had.

This is most of the search's arithmetic. It needs no fit table, so it travels with the request and
runs on the worker, and the search itself keeps up with many workers.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from boundsel.fitting.records import Point, Scores
from boundsel.search.bounds.index import unpack, unpack_words
from boundsel.search.branch_and_bound.sample import renewed
from boundsel.search.incumbent.surrogate import Prediction, Surrogate, elimination, pruned
from boundsel.search.tuning import SEARCH
from boundsel.space.criteria import Criterion
from boundsel.space.model_space import bits

DAMPING = 0.001


class Accepted(NamedTuple):
    """The largest model of a probe that has fitted badly enough."""

    mask: int
    nll: float
    scores: Scores | None


@dataclass(frozen=True)
class Step:
    """The next model of a probe, and what the probe has learnt."""

    target: int
    mask: int
    most: int  # switches to add at once
    accepted: Accepted | None = None
    banned: int = 0
    backtracks: int = 0


class Plan(NamedTuple):
    bad: bool  # the fit would exclude the target
    step: Step | None  # None when growing further is not worth a fit
    sample: list[int] | None = None
    pruned: Prediction | None = None  # of a good fit: its best submodel


@dataclass(frozen=True, eq=False)
class Growth:
    """Judges the fit of one step, from what the search knew when it asked for it."""

    step: Step
    criterion: Criterion
    needed: float  # the NLL that a model must stay above
    sample: list[int]
    covers: list[int]  # of the bounds on the target's level, and of the other probes
    good: np.ndarray  # packed masks of the models that fit below `needed`
    random_seed: int

    def __call__(self, nll: float, point: Point, scores: Scores | None) -> Plan:
        step, accepted = self.step, self.step.accepted
        failed = nll == math.inf and accepted is not None and accepted.nll < math.inf
        if nll > self.needed and not failed:
            step = replace(step, accepted=Accepted(step.mask, nll, scores))
            return Plan(True, *self._next(step))
        if accepted is None:
            return Plan(False, None)
        fit, best = Prediction(step.mask, nll), None
        if scores and nll < math.inf:
            best = pruned(self.criterion, elimination(self.criterion.space, fit, point, scores))
        has_grown = accepted.scores and accepted.mask != step.target
        if has_grown and step.backtracks >= SEARCH.backtracks:
            return Plan(False, None, None, best)
        return Plan(False, *self._next(self._backtrack(accepted, scores)), best)

    def _backtrack(self, accepted: Accepted, scores: Scores | None) -> Step:
        """Ban the added switch that did most to make the fit good, or else halve the step."""
        step, space = replace(self.step, backtracks=self.step.backtracks + 1), self.criterion.space
        added = step.mask & ~accepted.mask & space.estimable
        if added.bit_count() == 1:
            return replace(step, banned=step.banned | added)
        if scores is None:
            return replace(step, most=added.bit_count() // 2)
        costs = Surrogate(scores, step.mask, len(space.switches), DAMPING).costs()
        return replace(step, banned=step.banned | 1 << max(bits(added), key=lambda i: costs[i]))

    def _next(self, step: Step) -> tuple[Step | None, list[int]]:
        assert step.accepted is not None
        space, mask = self.criterion.space, step.accepted.mask
        if step.accepted.scores is None:
            half = max((space.estimable & ~mask).bit_count() // 2, 1)
            step = replace(step, most=min(step.most, half))
        rng = np.random.default_rng(self.random_seed)
        sample = renewed(space, step.target, self.sample, self.covers, rng)
        added = self._plan(step, unpack(sample, space.n_bits))
        return replace(step, mask=space.switch_on(mask, added)) if added else None, sample

    def _plan(self, step: Step, sample: np.ndarray) -> int:
        """Switches that cover many open models for little predicted gain in fit."""
        assert step.accepted is not None
        space, (mask, nll, scores) = self.criterion.space, step.accepted
        n = len(space.switches)
        lacking = 1.0 - unpack([space.cover(mask)], space.n_bits)[0]
        needs = (unpack(space.scopes, space.n_bits) * lacking).T
        wanted = sample @ needs  # per open model and switch: is it in the way?
        good = unpack_words(self.good, space.n_bits) @ needs
        distance, good_distance = wanted.sum(axis=1).astype(int), good.sum(axis=1)
        free = unpack([space.estimable & ~mask & ~step.banned], n)[0].astype(bool)
        surrogate = Surrogate(scores, mask, n, DAMPING) if scores else None
        room = min(nll - self.needed, 1e9) * SEARCH.spend ** (step.backtracks + 1)
        added, before = 0, (distance == 0).sum()
        powers = SEARCH.nearness ** np.arange(space.n_bits + 1)
        while added.bit_count() < step.most:
            # A model that contains a good one is good.
            free &= ~good[good_distance == 1].any(axis=0)
            gains = surrogate.gains() if surrogate else np.zeros(n)
            benefit = powers[distance] @ wanted + 1e-9
            merit = np.where(
                free & (gains < room), benefit / (gains + SEARCH.small_gain * room + 1e-12), 0
            )
            if not merit.max() > 0:
                break
            switch = int(merit.argmax())
            added |= 1 << switch
            free[switch] = False
            room -= gains[switch]
            distance -= wanted[:, switch].astype(int)
            good_distance -= good[:, switch]
            if surrogate:
                surrogate.add(switch)
        if mask != step.target and (distance == 0).sum() - before < SEARCH.worth * before:
            return 0
        return added
