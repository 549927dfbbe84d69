"""A switch's support: the best criterion without it, minus the best with it.

One side is the best model's. The other is a selection of its own, among the models in which the
switch is the other way round. It reuses every fit, and ignores whatever scores above a ceiling.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from boundsel.search.bounds.fit_table import Ledger
from boundsel.search.bounds.lower_bound import first_open
from boundsel.search.multistart.reliability import doubts, supports
from boundsel.space.counting import Census
from boundsel.space.model_space import Space
from boundsel.space.rules import Count

LedgerOf = Callable[
    [Space, float, float], Ledger
]  # of all fits, for a space, a delta and a ceiling


class Question:
    def __init__(self, whole: Ledger, index: int, up_to: float, ledger_of: LedgerOf) -> None:
        assert whole.best is not None
        space, best = whole.space, whole.best.key.mask
        self._on, self._best, self._up_to = bool(best >> index & 1), whole.best_value, up_to
        self._name, rule = space.switches[index].name, Count(1 << index, 1 - self._on, 1 - self._on)
        other = replace(space, rules=(*space.rules, rule))
        self.census, self.ledger = Census(other), ledger_of(other, 0, whole.best_value + up_to)
        flipped = space.switch_off(best, index) if self._on else space.switch_on(best, 1 << index)
        self.seeds = [space.completed(flipped), *(e.key.mask for e in [self.ledger.best] if e)]

    @property
    def answered(self) -> bool:
        return not self.census.total or first_open(self.ledger, self.census) is None

    def answer(self, exact: bool) -> dict[str, Any]:
        """Of a question that is answered."""
        ledger, forced = self.ledger, not self.census.total
        rival = ledger.best
        size = max(ledger.best_value - self._best, 0.0) if rival else self._up_to
        weak = not forced and doubts(ledger, supports(ledger), exact)
        return {
            "switch": self._name,
            "value": (size if self._on else -size) + 0.0,
            "exact": rival is not None,
            "forced": forced,
            "grade": "weak" if weak else "exact" if exact else "strong",
            "rival": rival and ledger.space.on(rival.key.mask),
        }
