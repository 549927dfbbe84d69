"""A switch's support: the best criterion without it, minus the best with it.

One side is the best model's. The other is a selection of its own, among the models in which the
switch is the other way round. It reuses every fit, and ignores whatever scores above a ceiling.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from boundsel.search.bounds.fit_table import FitTable
from boundsel.search.bounds.lower_bound import first_open
from boundsel.search.multistart.reliability import Assessment, Premise, premises
from boundsel.space.counting import Census
from boundsel.space.model_space import Space
from boundsel.space.rules import Count

TableOf = Callable[[Space, float, float], FitTable]  # of all fits, at a delta and a ceiling


class Question:
    def __init__(self, whole: FitTable, name: str, up_to: float, table_of: TableOf) -> None:
        assert whole.best is not None
        space, best, bit = whole.space, whole.best.key.mask, whole.space.hypotheses[name]
        self._on, self._best, self._up_to = bool(best & bit), whole.best_value, up_to
        self._name, self._winner, way = name, whole.best.key, 0 if self._on else 1
        other = replace(space, rules=(*space.rules, Count(bit, way, way)))
        self.census, self.table = Census(other), table_of(other, 0, whole.best_value + up_to)
        if bit & sum(space.choices):
            flipped = [mask for mask in space.other_alternatives(best) if (mask ^ best) & bit]
        elif self._on:
            flipped = [space.completed(space.switch_off(best, bit.bit_length() - 1))]
        else:
            flipped = [space.completed(space.switch_on(best, bit))]
        self.targets = [*flipped, *(entry.key.mask for entry in [self.table.best] if entry)]

    @property
    def answered(self) -> bool:
        return not self.census.total or first_open(self.table, self.census) is None

    def answer(self, exact: bool) -> dict[str, Any]:
        """Of a question that is answered."""
        table, forced = self.table, not self.census.total
        rival = table.best
        size = max(table.best_value - self._best, 0.0) if rival else self._up_to
        winner = Premise(table.entries[self._winner], None, 0.0)  # the value is a difference to it
        weak = not forced and Assessment(table, exact, [winner, *premises(table)]).doubts
        return {
            "switch": self._name,
            "value": (size if self._on else -size) + 0.0,
            "exact": rival is not None,
            "forced": forced,
            "grade": "weak" if weak else "exact" if exact else "strong",
            "rival": rival and table.space.on(rival.key.mask),
        }
