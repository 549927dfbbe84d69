"""When a model has a parameter, as a formula in its hypotheses."""

from collections.abc import Collection, Iterable, Sequence

from boundsel.problem.petab.usage import ALWAYS, Condition, Term, minimal


class Logic:
    """A model has exactly one hypothesis of each of the `choices`."""

    def __init__(self, choices: Iterable[Collection[str]]) -> None:
        self._choices = [frozenset(choice) for choice in choices]

    def clauses(self, condition: Condition) -> Condition:
        """Sets of hypotheses. The condition holds if one of each does."""
        sets = _hitting_sets(self._possible(condition))
        return frozenset(item for item in sets if not any(c <= item for c in self._choices))

    def simplified(self, condition: Condition) -> Condition:
        return self._possible(_hitting_sets(self.clauses(condition)))

    def across(self, conditions: Sequence[Condition], variants: Sequence[Term]) -> Condition:
        """From the condition in each variant, which is given by the alternatives that it takes."""
        if len(set(conditions)) == 1:
            return self.simplified(conditions[0])
        pairs = zip(conditions, variants, strict=True)
        return self.simplified(minimal(term | taken for own, taken in pairs for term in own))

    def _possible(self, terms: Condition) -> Condition:
        return frozenset(t for t in terms if all(len(t & choice) < 2 for choice in self._choices))


def _hitting_sets(sets: Condition) -> Condition:
    found = ALWAYS
    for item in sorted(sets, key=len):
        found = minimal(
            wider for old in found for wider in ([old] if old & item else [old | {x} for x in item])
        )
    return found
