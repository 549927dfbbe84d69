"""What the tables feed into a model, as input symbols whose values each period supplies.

An input is always a number or a parameter of the table. Where a target is given formulas, or
nothing in some conditions, its expression holds every alternative and flag inputs choose one.
"""

from collections.abc import Callable, Collection
from typing import TypeAlias

from boundsel.ode.model.experiments import Design, Experiment
from boundsel.ode.symbolic.expression import ONE, Expr, apply, number, symbol
from boundsel.ode.symbolic.mathematics import Lookup, constant, from_formula
from boundsel.problem.petab.petab_tables import names_in
from boundsel.problem.text.formula import parse

Value: TypeAlias = float | str  # a number, or the name of a parameter
Supply: TypeAlias = Callable[[Experiment, int], Value]  # of an experiment and a period's index
_FLAG = "?"  # in the name of a flag, and of nothing else
_PLAIN = ""  # the alternative in which the target is a number or a parameter


def blended(node: Expr) -> Expr:
    """A choice between alternatives as arithmetic on its flag, which is 0 or 1."""
    flag = node.args[0].args[0] if node.op == "if" and node.args[0].op == ">" else ONE
    if flag.op != "symbol" or _FLAG not in flag.value[1]:
        return node
    return flag * node.args[1] + (ONE - flag) * node.args[2]


class Inputs:
    def __init__(self, design: Design, parameters: Collection[str]) -> None:
        self._design, self._parameters = design, parameters
        self.supplies: dict[Expr, Supply] = {}
        changes = [p.changes for experiment in design.experiments for p in experiment.periods]
        self.targets = dict.fromkeys(target for change in changes for target in change)
        self.remembered = {  # their formulas read the model, so the value cannot be found again
            target
            for change in changes
            for target, text in change.items()
            if design.version > 1 and any(map(self._of_model, names_in(text)))
        }

    def _of_model(self, name: str) -> bool:
        return name not in self._parameters and constant(name) is None

    def plain(self, text: str) -> Value | None:
        """A cell that is a number or one parameter."""
        formula = parse(text)
        if isinstance(formula, str) and formula in self._parameters:
            return formula
        return formula if isinstance(formula, float) else None

    def parameter(self, name: str) -> Expr | None:
        return self._input(name, lambda *_: name) if name in self._parameters else None

    def start_time(self) -> Expr:
        def start(experiment: Experiment, _period: int) -> float:
            first = experiment.periods[0].start
            return first if first > float("-inf") else 0.0

        return self._input("(start time)", start)

    def constant_in_period(self, target: str, default: Callable[[], Expr], lookup: Lookup) -> Expr:
        """A constant's value in a period. In PEtab v2 a change holds until the next."""

        def cell(experiment: Experiment, period: int) -> str | None:
            earlier = experiment.periods[period if self._design.version == 1 else 0 : period + 1]
            return next((p.changes[target] for p in earlier[::-1] if target in p.changes), None)

        return self._choice(target, target, cell, default, lookup)

    def initial(self, target: str, default: Callable[[], Expr], lookup: Lookup) -> Expr:
        """The value that the model is initialised with. PEtab v1 does that for each period."""
        if self._design.version == 1:
            return self.constant_in_period(target, default, lookup)

        def cell(experiment: Experiment, _period: int) -> str | None:
            return experiment.periods[0].changes.get(target)

        return self._choice(target, f"{target}(0)", cell, default, lookup)

    def reset(self, target: str, kept: Expr, lookup: Lookup) -> Expr:
        """A state's value after the start of a later period."""

        def cell(experiment: Experiment, period: int) -> str | None:
            return experiment.periods[period].changes.get(target) if period else None

        return self._choice(target, f"{target}(reset)", cell, lambda: kept, lookup)

    def _choice(
        self,
        target: str,
        name: str,
        cell: Callable[[Experiment, int], str | None],
        default: Callable[[], Expr],
        lookup: Lookup,
    ) -> Expr:
        if target not in self.targets:
            return default()

        def alternative(experiment: Experiment, period: int) -> str | None:
            text = cell(experiment, period)
            return text if text is None or self.plain(text) is None else _PLAIN

        def value(experiment: Experiment, period: int) -> Value:
            text = cell(experiment, period)
            found = None if text is None else self.plain(text)
            return 1.0 if found is None else found

        def expression(text: str | None) -> Expr:
            if text is None:
                return default()
            if text == _PLAIN:
                return self._input(name, value)
            return from_formula(parse(text), lambda n: self.parameter(n) or lookup(n))

        periods = ((e, i) for e in self._design.experiments for i in range(len(e.periods)))
        first, *others = dict.fromkeys(alternative(*period) for period in periods)
        result = expression(first)
        for index, text in enumerate(others):
            flag = self._input(
                f"{name}{_FLAG}{index}",
                lambda e, i, text=text: float(alternative(e, i) == text),  # type: ignore[misc]
            )
            result = apply("if", apply(">", flag, number(0.5)), expression(text), result)
        return result

    def _input(self, name: str, supply: Supply) -> Expr:
        self.supplies[symbol("input", name)] = supply
        return symbol("input", name)
