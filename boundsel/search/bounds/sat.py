"""The allowed models as a SAT formula, to which bounds are added as clauses.

A bound with cover T that excludes sizes from k up is one clause: the model is smaller than k, or
it has a bit outside T. Variable b + 1 is bit b.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

from pysat.solvers import Solver

from boundsel.search.bounds.entry import Entry
from boundsel.space.counting import Level
from boundsel.space.model_space import Space, bits
from boundsel.space.rules import Count, Implies, Needs, Rule

CONFLICTS_PER_CALL = 20_000


class Undecided(Exception):
    """The solver used up this call's budget. Asking again continues its work."""


class Formula:
    def __init__(self, space: Space, bounds: Mapping[Entry, int] | None = None) -> None:
        """With each of the `bounds` comes the smallest size that it excludes."""
        self._space = space
        self._solver = Solver(name="glucose42")
        self._top = space.n_bits
        self._claims: dict[int, dict[int, int]] = {}  # by cover and first size: a literal
        self._true = self._variable()
        self._add([self._true])
        for index, switch in enumerate(space.switches):
            if not switch.estimable:
                self._add([-index - 1])
            if len(switch.fixed) > 1:
                literals = [bit + 1 for bit in bits(space.scopes[index])]
                self._add(literals)
                for a, b in combinations(literals, 2):
                    self._add([-a, -b])
        self._at_least = self._counter([(i, space.weights[i]) for i in bits(space.estimable)])
        for rule in space.rules:
            self._encode(rule)
        for entry, first in (bounds or {}).items():
            self.exclude(entry.cover, first)

    def exclude(self, cover: int, first: int) -> None:
        self._add([-self._at_least[first], *self._outside(cover)])
        for size, literal in self._claims.get(cover, {}).items():
            if size >= first:  # what the solver learnt under this claim now holds for good
                self._add([literal])

    def block(self, mask: int) -> None:
        self._add(self._differs(mask))

    def find(
        self,
        level: Level,
        claims: Sequence[tuple[int, int]] = (),
        hint: int = 0,
        given: Sequence[int] = (),
    ) -> int | None:
        """A remaining model on a level. For this call only, `claims` count as bounds and the
        literals `given` hold.
        """
        assumed = [*given, *(self._claim(*claim) for claim in claims)]
        self._solver.set_phases([-literal for literal in self._differs(hint)])
        found = self._solve([*self._assumptions(level), *assumed])
        if found is None:
            raise Undecided
        return self._mask() if found else None

    def find_patiently(self, level: Level) -> int | None:
        while True:
            try:
                return self.find(level)
            except Undecided:
                continue

    def between(self, level: Level, inside: int, within: int) -> Iterator[int]:
        """Every remaining model on a level with the bits `inside` and no bit outside `within`."""
        guard = self._variable()
        assumptions = [guard, *self._assumptions(level), *(bit + 1 for bit in bits(inside))]
        assumptions += [-literal for literal in self._outside(within)]
        while (found := self._solve(assumptions)) is not False:
            if found:
                self._add([-guard, *self._differs(mask := self._mask())])
                yield mask
        self._add([-guard])

    def _solve(self, assumptions: list[int]) -> bool | None:
        """In short turns, and without the solver's own handler, so that Ctrl-C stays Python's."""
        self._solver.conf_budget(CONFLICTS_PER_CALL)
        return self._solver.solve_limited(assumptions, expect_interrupt=True)

    def _claim(self, cover: int, first: int) -> int:
        literals = self._claims.setdefault(cover, {})
        if first not in literals:
            literals[first] = self._variable()
            self._add([-literals[first], -self._at_least[first], *self._outside(cover)])
        return literals[first]

    def _assumptions(self, level: Level) -> list[int]:
        dataset, size = level
        chooser = [bit + 1 for bit in bits(self._space.dataset_bits(dataset))]
        return [self._at_least[size], -self._at_least[size + 1], *chooser]

    def _mask(self) -> int:
        values = self._solver.get_model()[: self._space.n_bits]
        return sum(1 << literal - 1 for literal in values if literal > 0)

    def _outside(self, cover: int) -> list[int]:
        return [bit + 1 for bit in range(self._space.n_bits) if not cover >> bit & 1]

    def _differs(self, mask: int) -> list[int]:
        return [-bit - 1 if mask >> bit & 1 else bit + 1 for bit in range(self._space.n_bits)]

    def _encode(self, rule: Rule) -> None:
        if isinstance(rule, Count):
            at_least = self._counter([(bit, 1) for bit in bits(rule.scope)])
            self._add([at_least[min(rule.low, len(at_least) - 1)]])
            self._add([-at_least[min(rule.high + 1, len(at_least) - 1)]])
        elif isinstance(rule, Implies):
            for bit in bits(rule.effects):
                self._add([-rule.cause.bit_length(), bit + 1])
        elif isinstance(rule, Needs):
            self._add(
                [*(-bit - 1 for bit in bits(rule.cause)), *(bit + 1 for bit in bits(rule.options))]
            )
        else:
            selectors = [self._variable() for _ in rule.rows]
            self._add(selectors)
            for selector, row in zip(selectors, rule.rows, strict=True):
                for literal in self._outside(row.permitted):
                    self._add([-selector, -literal])
                for bit in bits(row.required):
                    self._add([-selector, bit + 1])

    def _counter(self, terms: list[tuple[int, int]]) -> list[int]:
        """Literals whose k-th is true exactly when the weighted sum of the bits reaches k."""
        true, reached = self._true, [self._true]
        for bit, weight in terms:
            after = [true]
            for k in range(1, len(reached) + weight):
                without = reached[k] if k < len(reached) else -true
                rest, new = reached[max(k - weight, 0)], self._variable()
                self._add([-without, new])
                self._add([-bit - 1, -rest, new])
                self._add([-new, without, bit + 1])
                self._add([-new, rest])
                after.append(new)
            reached = after
        return [*reached, -true]

    def _variable(self) -> int:
        self._top += 1
        return self._top

    def _add(self, clause: list[int]) -> None:
        self._solver.add_clause(clause)
