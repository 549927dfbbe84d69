"""The model space: switches, and models as bitmasks.

Bit i of a mask says that switch i is on. A switch with several fixed values has one further bit
per value, set when it is off at that value. The *cover* of a model adds the value bits of its
switched-on switches, so S is nested in T exactly when S's mask lies within T's cover.

A model has exactly one alternative of each *choice*. Where they can be blended, each is a switch,
and a bounding fit may have several on. Otherwise the choice is one switch that is never on, and its
fixed values are the alternatives. Each way to take those is a *dataset*, and no bound crosses them.
"""

import re
import string
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from boundsel.errors import InputError, suggest
from boundsel.space.rules import Rule

MAX_SWITCHES = 256
FIXED_SYMBOLS = "0" + string.ascii_letters  # in a model's ID; "1" is on


def bits(mask: int) -> Iterator[int]:
    """The positions of the set bits, lowest first."""
    while mask:
        low = mask & -mask
        yield low.bit_length() - 1
        mask ^= low


@dataclass(frozen=True)
class Switch:
    """One hypothesis: parameters that are all estimated, or fixed at one row of `fixed`."""

    name: str
    parameters: tuple[str, ...]
    fixed: tuple[tuple[float, ...], ...]
    estimable: bool = True
    nested: bool = True  # the parameters' own bounds hold every fixed value
    indicators: int = (
        0  # its last parameters are 1 when on, free only in a bounding fit, and not counted
    )
    implied_by: int = 0  # not a hypothesis: it is on exactly when one of these is
    terms: tuple[int, ...] = ()  # or, if there are any, when all bits of one of these are
    choice: str = ""  # of which it is a blended alternative
    alternatives: tuple[str, ...] = ()  # the names of its fixed values, if it is a whole choice

    @classmethod
    def picking(cls, name: str, alternatives: Sequence[str]) -> "Switch":
        """A choice between datasets."""
        return cls(name, (), ((),) * len(alternatives), False, alternatives=tuple(alternatives))

    @property
    def counted(self) -> tuple[str, ...]:
        return self.parameters[: len(self.parameters) - self.indicators]


@dataclass(frozen=True)
class Dataset:
    """What a criterion needs to know beyond the switches."""

    n_base: int  # parameters that every model estimates
    n_data: int
    max_estimated: int | None = None  # larger models have no likelihood


@dataclass(frozen=True)
class Space:
    """All models. The first choice between datasets changes slowest from one to the next."""

    switches: tuple[Switch, ...]
    datasets: tuple[Dataset, ...]
    rules: tuple[Rule, ...] = ()

    @cached_property
    def fixed_bits(self) -> tuple[tuple[int, ...], ...]:
        """For each switch, the bit of each fixed value (0 where there is only one value)."""
        position, result = len(self.switches), []
        for switch in self.switches:
            count = len(switch.fixed)
            result.append(tuple(1 << position + i for i in range(count)) if count > 1 else (0,))
            position += count if count > 1 else 0
        return tuple(result)

    @cached_property
    def scopes(self) -> tuple[int, ...]:
        """For each switch, all of its bits."""
        return tuple(1 << i | sum(values) for i, values in enumerate(self.fixed_bits))

    @cached_property
    def n_bits(self) -> int:
        return sum(self.scopes).bit_length()

    @cached_property
    def estimable(self) -> int:
        return sum(1 << i for i, switch in enumerate(self.switches) if switch.estimable)

    @cached_property
    def stated(self) -> int:
        """The hypotheses: the switches that can be on, less the implied ones, which come last."""
        return self.estimable & ~sum(1 << i for i, s in enumerate(self.switches) if s.implied_by)

    @cached_property
    def hypotheses(self) -> dict[str, int]:
        """The bit of each stated switch and of each alternative, by its name."""
        found = {}
        for index, switch in enumerate(self.switches):
            if self.stated >> index & 1:
                found[switch.name] = 1 << index
            for name, bit in zip(switch.alternatives, self.fixed_bits[index], strict=False):
                found[f"{switch.name}={name}"] = bit
        return found

    @cached_property
    def blended(self) -> tuple[int, ...]:
        """The switches of each choice whose alternatives are blended."""
        masks: dict[str, int] = {}
        for index, switch in enumerate(self.switches):
            if switch.choice:
                masks[switch.choice] = masks.get(switch.choice, 0) | 1 << index
        return tuple(masks.values())

    @cached_property
    def pickers(self) -> tuple[int, ...]:
        """The positions of the choices between datasets."""
        return tuple(i for i, s in enumerate(self.switches) if not s.estimable and not s.parameters)

    @cached_property
    def choices(self) -> tuple[int, ...]:
        """The bits of each choice's alternatives."""
        return (*self.blended, *(sum(self.fixed_bits[index]) for index in self.pickers))

    @cached_property
    def indicators(self) -> frozenset[str]:
        return frozenset(p for s in self.switches for p in s.parameters if p not in s.counted)

    @cached_property
    def outside(self) -> int:
        """The switches whose 'off' is not nested in their 'on'."""
        return sum(1 << i for i, switch in enumerate(self.switches) if not switch.nested)

    @cached_property
    def weights(self) -> tuple[int, ...]:
        return tuple(len(switch.counted) for switch in self.switches)

    @cached_property
    def max_size(self) -> int:
        return self.size(self.estimable)

    @cached_property
    def _groups(self) -> int:
        return sum(1 << i for i, weight in enumerate(self.weights) if weight != 1)

    @cached_property
    def several(self) -> int:
        """The switches that have more than one fixed value."""
        return sum(1 << i for i, values in enumerate(self.fixed_bits) if len(values) > 1)

    @cached_property
    def _first_values(self) -> dict[str, float]:
        rows = (zip(switch.parameters, switch.fixed[0], strict=True) for switch in self.switches)
        return {name: value for row in rows for name, value in row}

    @cached_property
    def fixed_values(self) -> dict[str, list[float]]:
        """Each parameter of a switch, with the values that it can be fixed at."""
        return {
            name: [row[position] for row in switch.fixed]
            for switch in self.switches
            for position, name in enumerate(switch.parameters)
        }

    def options(self, index: int) -> tuple[int, ...]:
        """The bits of each state that a switch can take."""
        on = (1 << index,) if self.switches[index].estimable else ()
        return self.fixed_bits[index] + on

    def size(self, mask: int) -> int:
        """How many parameters the switches of a model estimate."""
        size = (mask & self.estimable).bit_count()
        if groups := mask & self._groups:
            size += sum(self.weights[i] - 1 for i in bits(groups))
        return size

    def cover(self, mask: int) -> int:
        for index in bits(mask & self.several):
            mask |= self.scopes[index]
        return mask

    def completed(self, mask: int) -> int:
        """With each implied switch as the others demand."""
        for index in bits(self.estimable & ~self.stated):
            switch = self.switches[index]
            terms = switch.terms or [1 << bit for bit in bits(switch.implied_by)]
            mask &= ~(1 << index)
            if any(mask & term == term for term in terms):
                mask |= 1 << index
        return mask

    def choosing(self, mask: int, bit: int) -> int:
        """With this alternative in place of the others of its choice."""
        (choice,) = (choice for choice in self.choices if choice & bit)
        return self.completed(mask & ~choice | bit)

    def other_alternatives(self, mask: int) -> list[int]:
        """The models that differ in one choice."""
        others = (1 << bit for choice in self.choices for bit in bits(choice & ~mask))
        return [self.choosing(mask, bit) for bit in others]

    def unblended(self, mask: int, point: Mapping[str, float]) -> int:
        """With the alternative of each choice that has the most weight in a bounding fit."""
        for choice in self.blended:
            weights = {
                i: point.get(self.switches[i].parameters[-1], 1)
                for i in bits(mask & choice or choice)
            }
            mask = self.choosing(mask, 1 << max(weights, key=weights.__getitem__))
        return mask

    def allows(self, mask: int) -> bool:
        return not self.rules or all(rule.allows(mask) for rule in self.rules)

    def dataset(self, mask: int) -> int:
        dataset = 0
        for index in self.pickers:
            dataset = dataset * len(self.fixed_bits[index]) + self.option(mask, index)
        return dataset

    def dataset_bits(self, dataset: int) -> int:
        """The bits of the alternatives that make up a dataset."""
        mask = 0
        for index in reversed(self.pickers):
            dataset, option = divmod(dataset, len(self.fixed_bits[index]))
            mask |= self.fixed_bits[index][option]
        return mask

    def superset(self, dataset: int) -> int:
        firsts = sum(values[0] for values in self.fixed_bits) - self.dataset_bits(0)
        return self.switch_on(firsts + self.dataset_bits(dataset), self.estimable)

    def n_estimated(self, mask: int) -> int:
        return self.datasets[self.dataset(mask)].n_base + self.size(mask)

    def option(self, mask: int, index: int) -> int:
        """Which of its fixed values a switched-off switch has."""
        values = self.fixed_bits[index]
        return values.index(mask & sum(values))

    def switch_on(self, mask: int, switches: int) -> int:
        for index in bits(switches & self.several):
            mask &= ~self.scopes[index]
        return mask | switches

    def switch_off(self, mask: int, index: int, option: int = 0) -> int:
        return mask & ~self.scopes[index] | self.fixed_bits[index][option]

    def nearest_option(self, index: int, point: Mapping[str, float]) -> int:
        """The fixed value of a switch that lies closest to its estimate."""
        switch = self.switches[index]
        estimate = [point.get(name, 0.0) for name in switch.parameters]
        gaps = [sum(abs(a - b) for a, b in zip(row, estimate, strict=True)) for row in switch.fixed]
        return gaps.index(min(gaps))

    def on(self, mask: int) -> list[str]:
        return [name for name, bit in self.hypotheses.items() if mask & bit]

    def fixed(self, mask: int) -> dict[str, float]:
        """The parameters that a model's switches fix, with their values."""
        values = self._first_values.copy()
        for index in bits(self.several & ~mask):
            switch = self.switches[index]
            values.update(
                zip(switch.parameters, switch.fixed[self.option(mask, index)], strict=True)
            )
        for index in bits(mask & self.estimable):
            for name in self.switches[index].parameters:
                del values[name]
        return values

    def model_id(self, mask: int) -> str:
        """One character per switch: 1 is on, 0 the first fixed value, a, b, ... the others."""
        return "".join(
            "1" if mask >> index & 1 else FIXED_SYMBOLS[self.option(mask, index)]
            for index, switch in enumerate(self.switches)
            if not switch.implied_by
        )

    def parse(self, text: str) -> int:
        """The model with this ID, or with these comma-separated switches on."""
        text = text.strip()
        names = self.hypotheses
        choices = [
            dict(zip(FIXED_SYMBOLS, values, strict=False)) | ({"1": 1 << i} if s.estimable else {})
            for i, (s, values) in enumerate(zip(self.switches, self.fixed_bits, strict=True))
            if not s.implied_by
        ]
        if len(text) == len(choices) and all(c in o for c, o in zip(text, choices, strict=True)):
            return self.completed(sum(o[symbol] for symbol, o in zip(text, choices, strict=True)))
        mask = sum(values[0] for values in self.fixed_bits)
        parts = (re.sub(r"\s*=\s*", "=", part.strip()) for part in text.split(","))
        for name in [text] if text in names else filter(None, parts):
            if name not in names:
                raise InputError(
                    f"'{text}' is not a model of this space. Give an ID with one character for "
                    f"each of the {len(choices)} switches, such as {self.model_id(mask)}, or the "
                    "switches that are on, separated by commas. "
                    + ("" if name.isdigit() else suggest(name, names))
                )
            if names[name] & sum(self.choices):
                mask = self.choosing(mask, names[name])
            else:
                mask = self.switch_on(mask, names[name])
        for choice in (choice for choice in self.blended if not mask & choice):
            mask |= choice & -choice
        return self.completed(mask)
