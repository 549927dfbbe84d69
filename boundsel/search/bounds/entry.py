"""All fits of one model on one domain, merged."""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from boundsel.fitting.records import IMPROVEMENT, SAME_OPTIMUM, Fit, Key, Origin, Outcome, Point

_DECIDED = (Outcome.IMPOSSIBLE, Outcome.UNDEFINED, Outcome.UNDEFINED_ALONE)


@dataclass(eq=False, slots=True)
class Entry:
    key: Key
    row: int
    cover: int
    candidate: bool  # allowed by the rules, and fitted within the user's bounds
    is_relaxed: bool
    outcome: Outcome = Outcome.FAILED
    nll: float = math.inf
    point: Point = field(default_factory=dict)
    converged: bool = False
    confirmed: bool = False
    note: str = ""
    beaten_by: "Entry | None" = None  # a nested fit that beats this one
    repairs: int = 0  # how often a confirmed optimum was improved on
    hits: int = 0  # independent starts that reached `nll`
    ends: "array[float]" = field(default_factory=lambda: array("d"))  # of the independent starts
    other_ends: "array[float]" = field(default_factory=lambda: array("d"))
    successes: int = 0  # independent starts that did not fail
    hops: int = 0  # that those made
    first_warm: float = math.inf  # the best end of the warm starts before it was first confirmed
    polishes: tuple[float, ...] = ()  # what the last two of its present optimum gained
    cpu_seconds: float = 0.0
    effort: int = 0  # evaluations and starts; unlike time, a seed repeats it
    next_number: int = 0  # above that of every random start so far
    tried: frozenset[int] = frozenset()  # the numbers of the starts from given points

    @property
    def is_bound(self) -> bool:
        return self.confirmed and self.is_relaxed and self.beaten_by is None and self.covers_nested

    @property
    def covers_nested(self) -> bool:
        """Whether its result says anything about the models nested in it."""
        return self.outcome != Outcome.UNDEFINED_ALONE

    @property
    def is_settled(self) -> bool:
        """Whether this is its model's own score."""
        return self.confirmed and not self.key.relaxed and self.beaten_by is None

    @property
    def independent(self) -> int:
        return len(self.ends)

    @property
    def starts(self) -> int:
        return len(self.ends) + len(self.other_ends)

    @property
    def lowest_known(self) -> float:
        return (self.beaten_by or self).nll

    @property
    def creep(self) -> float:
        """What one more polish should gain. Unknown for a fit that is stuck, and not converged."""
        if self.converged:
            return 0.0
        is_moving = len(self.polishes) == 2 and min(self.polishes) > IMPROVEMENT
        return max(self.polishes) if is_moving else math.inf

    def reached_within(self, size: float) -> int:
        """How many independent starts ended this near the lowest known value."""
        if size <= SAME_OPTIMUM and not self.beaten_by:
            return self.hits
        near = self.lowest_known + max(size, SAME_OPTIMUM)
        return int(np.count_nonzero(np.asarray(self.ends) <= near))

    def absorb(self, fit: Fit) -> None:
        counted = 0 if fit.nll < self.nll else len(self.ends)
        self.cpu_seconds += fit.cpu_seconds
        self.effort += fit.effort
        lowest = self.nll
        for origin, number, nll, hops in fit.endings:
            if origin == Origin.OWN:
                self.polishes = (*self.polishes[-1:], lowest - nll)
            elif nll < lowest - IMPROVEMENT:
                self.polishes = ()
            lowest = min(lowest, nll)
            if origin == Origin.INDEPENDENT and nll < math.inf:
                self.successes, self.hops = self.successes + 1, self.hops + hops
            elif origin in (Origin.WARM, Origin.NOMINAL) and not (self.confirmed or self.repairs):
                self.first_warm = min(self.first_warm, nll)
            (self.ends if origin == Origin.INDEPENDENT else self.other_ends).append(nll)
            if origin in (Origin.INDEPENDENT, Origin.PERTURBED):
                self.next_number = max(self.next_number, number + 1)
            else:
                self.tried |= {number}
        if fit.nll < self.nll - IMPROVEMENT:
            if self.confirmed:
                self.repairs += 1
            self.confirmed = self.converged = False
        self.converged |= fit.converged and fit.nll <= self.nll + IMPROVEMENT
        if fit.nll < self.nll or self.nll == math.inf and self.outcome not in _DECIDED:
            self.outcome = fit.outcome
            self.nll = fit.nll
            self.point = fit.point
            self.note = fit.note
        self.confirmed |= fit.confirmed and self.outcome != Outcome.FAILED
        reached = sum(nll - self.nll <= SAME_OPTIMUM for nll in self.ends[counted:])
        self.hits = reached + (self.hits if counted else 0)
