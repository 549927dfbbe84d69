"""Raising the lower bound rung by rung, where the proof itself is far away.

A rung is a threshold below the final one. Once nothing is open on it, no model scores below it.
Rungs lie one parameter's penalty apart, so a bound that excluded one size on a rung excludes the
next size on the rung above, and little work is lost.
"""

import math

from boundsel.search.bounds.certificate import Certificate
from boundsel.search.bounds.lower_bound import lower_bound
from boundsel.search.branch_and_bound.open_set import Frontier
from boundsel.search.context import Steps

STRIDE = 0.05  # of the gap; no rung is lower


class Ladder:
    def __init__(self, steps: Steps, top: Frontier, wanted: bool) -> None:
        """Unless rungs are `wanted`, the search goes straight for the `top`."""
        self._wanted = wanted
        self._steps, self._ledger, self._top = steps, steps.ledger, top
        self._reached: Frontier | None = None
        self._aim = top
        self._certified = -1  # the revision of the reached rung

    @property
    def steady(self) -> bool:
        """Whether a rung has been reached, and no refuted bound has left a hole in it."""
        return self._reached is not None and self._reached.finished

    @property
    def broken(self) -> bool:
        return self._reached is not None and not self._reached.finished

    @property
    def topped(self) -> bool:
        """Whether the proof has once been complete."""
        return self._reached is self._top

    def frontiers(self) -> list[Frontier]:
        """The rungs to work on, most urgent first. Keeps the ledger's certificate up to date."""
        if not self._wanted:
            return [self._top]
        # The gap is unknown while the superset is under repair, so a first rung may come late.
        rungless = self._reached is None and self._aim is self._top
        if rungless or self._aim.view.threshold > self._ledger.threshold:
            self._aim = self._rung()
        while self._aim is not self._reached and self._aim.finished:
            self._reached = self._aim
            self._certify(self._reached)
            self._aim = self._top if self.topped else self._rung()
        if self._reached is None:
            return [self._aim]
        if self.broken:
            return [self._reached, self._aim]
        if self._certified != self._reached.view.revision:
            self._certify(self._reached)
        return [self._aim]

    def _certify(self, frontier: Frontier) -> None:
        view = frontier.view
        self._certified = view.revision
        self._ledger.certificate = Certificate(
            view.criterion.name,
            view.threshold,
            tuple((entry.key, first) for entry, first in view.needed().items()),
            tuple(mask for mask in frontier.passed if not view.excluded(mask)),
        )

    def _rung(self) -> Frontier:
        """The next above what is known. A resumed search first gets back to where it was."""
        ledger, steps = self._ledger, self._steps
        if self._reached is None and ledger.certificate:
            threshold = ledger.certificate.threshold
        else:
            known = lower_bound(ledger, steps.census, self._top.closed, budget=0)
            known = max(known, self._reached.view.threshold if self._reached else -math.inf)
            gap, penalties = ledger.threshold - known, ledger.criterion.penalties[0]
            unit = penalties[1] - penalties[0] if len(penalties) > 1 else math.inf
            if not (gap < math.inf and unit < math.inf):
                return self._top
            threshold = ledger.threshold - unit * math.floor(gap * (1 - STRIDE) / unit)
        return (
            Frontier(steps, ledger.interim(threshold))
            if threshold < ledger.threshold
            else self._top
        )
