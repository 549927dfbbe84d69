"""Rules that say which models are allowed, in terms of a model's bits.

Each rule answers three questions: does it allow this model; could it allow a model between two
masks; and, as a small automaton fed one switch at a time, what it must remember (for counting).
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Count:
    """Between `low` and `high` of the switches in `scope` are on."""

    scope: int
    low: int
    high: int

    def allows(self, mask: int) -> bool:
        return self.low <= (mask & self.scope).bit_count() <= self.high

    def possible(self, inside: int, cover: int) -> bool:
        fewest, most = (inside & self.scope).bit_count(), (cover & self.scope).bit_count()
        return fewest <= self.high and most >= self.low

    def step(self, state: int, _switch: int, chosen: int) -> int | None:
        state += (chosen & self.scope).bit_count()
        if self.high >= self.scope.bit_count():
            return min(state, self.low)
        return state if state <= self.high else None

    def accepts(self, state: int) -> bool:
        return state >= self.low


@dataclass(frozen=True)
class Implies:
    """When the switch `cause` is on, all of `effects` are."""

    cause: int
    effects: int

    @property
    def scope(self) -> int:
        return self.cause | self.effects

    def allows(self, mask: int) -> bool:
        return self.possible(mask, mask)

    def possible(self, inside: int, cover: int) -> bool:
        return not (inside & self.cause and self.effects & ~cover)

    def step(self, state: int, switch: int, chosen: int) -> int | None:
        """The state has 1 for the cause, and 2 for an effect that is off."""
        state |= 1 if chosen & self.cause else 0
        state |= 2 if switch & self.effects & ~chosen else 0
        return None if state == 3 else state

    def accepts(self, _state: int) -> bool:
        return True


@dataclass(frozen=True)
class Needs:
    """When all of `cause` are on, at least one of `options` is."""

    cause: int
    options: int

    @property
    def scope(self) -> int:
        return self.cause | self.options

    def allows(self, mask: int) -> bool:
        return self.possible(mask, mask)

    def possible(self, inside: int, cover: int) -> bool:
        return bool(self.cause & ~inside or cover & self.options)

    def step(self, state: int, switch: int, chosen: int) -> int | None:
        """The state is 1 once the rule is met."""
        return 1 if switch & self.cause & ~chosen or chosen & self.options else state

    def accepts(self, state: int) -> bool:
        return state == 1


@dataclass(frozen=True)
class Row:
    """One row of a PEtab Select model space: the bits it permits and those it requires."""

    name: str
    permitted: int
    required: int

    def holds(self, mask: int) -> bool:
        return not (mask & ~self.permitted or self.required & ~mask)


@dataclass(frozen=True)
class AnyRow:
    """The model belongs to at least one row."""

    rows: tuple[Row, ...]
    scope = -1  # every bit

    def allows(self, mask: int) -> bool:
        return any(row.holds(mask) for row in self.rows)

    def possible(self, inside: int, cover: int) -> bool:
        return any(not (inside & ~row.permitted or row.required & ~cover) for row in self.rows)

    def step(self, state: int, switch: int, chosen: int) -> int | None:
        """The state has a bit for each row that is ruled out."""
        for index, row in enumerate(self.rows):
            if chosen & ~row.permitted or row.required & switch & ~chosen:
                state |= 1 << index
        return None if state.bit_count() == len(self.rows) else state

    def accepts(self, _state: int) -> bool:
        return True


Rule = Count | Implies | Needs | AnyRow
