"""The `switches` and `rules` sections of a spec."""

import math
from itertools import product

from boundsel.errors import Faults, InputError, suggest
from boundsel.problem.settings import check_switch_count
from boundsel.problem.text.document import Node
from boundsel.problem.text.tables import respell
from boundsel.space.model_space import FIXED_SYMBOLS, Space, Switch
from boundsel.space.rules import Count, Implies, Rule

_RULE_KEYS = ("if", "then", "at_most_one", "at_least_one", "max_switches")


def check_value_count(count: int, name: str, place: str) -> None:
    if not 0 < count <= len(FIXED_SYMBOLS):
        raise InputError(
            f"{place}: {name} has {count} fixed values; give 1 to {len(FIXED_SYMBOLS)}."
        )


def read_switches(node: Node, faults: Faults) -> list[tuple[Switch, str]]:
    """Each switch with its place in the file."""
    if not isinstance(node.value, dict):
        node.fail("give each switch with the value it has when off, one a line: 'k_deg: 0'.")
    check_switch_count(len(node.value), node.place)
    switches: list[tuple[Switch, str]] = []
    owners: dict[str, str] = {}
    for name, entry in node.value.items():
        switch = Switch(name, (), ((),))  # stands in for a faulty one, so that rules still resolve
        with faults.collect():
            switch = _read_switch(name, entry)
        switches.append((switch, entry.place))
        for parameter in switch.parameters:
            if owners.setdefault(parameter, name) != name:
                faults.add(
                    f"{entry.place}: {parameter} belongs to the switches {owners[parameter]} and "
                    f"{name}. Keep it in one."
                )
    return switches


def _read_switch(name: str, entry: Node) -> Switch:
    parameters: list[str] = []
    rows: list[tuple[float, ...]] = []
    for option in entry.items() or [entry]:
        members = option.value if isinstance(option.value, dict) else {name: option}
        parameters = parameters or list(members)
        if not members or set(members) != set(parameters):
            option.fail(f"each fixed setting of {name} must give a value for the same parameters.")
        choices = [
            [
                value.number(f"the fixed value of {p}")
                for value in members[p].items() or [members[p]]
            ]
            for p in parameters
        ]
        check_value_count(len(rows) + math.prod(map(len, choices)), name, entry.place)
        rows += product(*choices)
    if len(set(rows)) < len(rows):
        entry.fail(
            f"{name} lists a fixed value twice. Remove one (and write decimals with a point)."
        )
    return Switch(name, tuple(parameters), tuple(rows))


def switch_mask(node: Node, space: Space) -> int:
    """The hypotheses that a name or a list of names stands for."""
    positions = space.hypotheses
    mask = 0
    for item in node.items() or [node]:
        name = respell(item.text("a switch"), positions)
        if name not in positions:
            item.fail(f"unknown switch '{name}'. {suggest(name, positions)}")
        mask |= positions[name]
    return mask


def read_rules(node: Node, space: Space, faults: Faults) -> tuple[Rule, ...]:
    rules: list[Rule] = []
    for item in node.items():
        with faults.collect():
            before = len(faults.faults)
            fields = item.fields("a rule", _RULE_KEYS, faults)
            if not fields and len(faults.faults) == before:
                item.fail("the rule is empty. Complete or remove it.")
            if ("if" in fields) != ("then" in fields) and len(faults.faults) == before:
                item.fail("'if' and 'then' go together: {if: a, then: [b, c]}.")
            if "if" in fields and "then" in fields:
                cause = switch_mask(fields["if"], space)
                if cause.bit_count() > 1:
                    item.fail("'if' takes one switch. Write one rule for each.")
                rules.append(Implies(cause, switch_mask(fields["then"], space)))
            for key, low, high in (("at_most_one", 0, 1), ("at_least_one", 1, space.n_bits)):
                if key in fields:
                    rules.append(Count(switch_mask(fields[key], space), low, high))
            if "max_switches" in fields:
                most = fields["max_switches"].whole("max_switches")
                rules.append(Count(space.stated & ~sum(space.blended), 0, most))
    return tuple(rules)
