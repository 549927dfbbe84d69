"""Bounds for parameters that were given none, from the scales of the data and of the times.

This is dimensional analysis on orders of magnitude. The terms of a sum are about equal, a rate is
about a species per time, and an observable is about its measurements. The logarithms that fit all
that best are the middles of the bounds.
"""

import math
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from boundsel.problem.petab.draft import Draft
from boundsel.problem.petab.trees import children, name_of

Size = dict[str, float]  # a logarithm, as a linear form in those of names; "" is the constant
DECADES = 3  # to each side of the middle, beside those that the times span
EXPONENTS = (0.1, 10.0)
WEAK = 1e-3  # the weight of a guess


def default_bounds(draft: Draft, names: Collection[str]) -> dict[str, tuple[float, float]]:
    if not names:
        return {}
    scales = _Scales(draft)
    found, bounds = scales.solved(), {}
    for name in names:
        middle, reach = found.get(name, 0.0), DECADES + scales.time_decades / 2
        low, high = (10.0 ** round(middle + side * reach) for side in (-1, 1))
        bounds[name] = EXPONENTS if name in scales.exponents else (low, high)
    return bounds


class _Scales:
    def __init__(self, draft: Draft) -> None:
        self._equations: list[tuple[Size, float]] = []  # each is about 0, with its weight
        self.exponents: set[str] = set()
        rows = draft.tables["measurement"]
        times = [math.log10(t) for row in rows if 0 < (t := float(row["time"])) < math.inf] or [0]
        self._time, self.time_decades = {"": (min(times) + max(times)) / 2}, max(times) - min(times)
        self._note_model(draft.model, draft)
        self._note_tables(draft)

    def solved(self) -> dict[str, float]:
        names = sorted({name for size, _ in self._equations for name in size} - {""})
        weights = np.array([weight for _, weight in self._equations])[:, None]
        table = weights * [[size.get(n, 0) for n in (*names, "")] for size, _ in self._equations]
        solution = np.linalg.lstsq(table[:, :-1], -table[:, -1])[0]
        return dict(zip(names, np.clip(solution, -100, 100).tolist(), strict=True))

    def _note_model(self, model: Any, draft: Draft) -> None:
        for reaction in (r for r in model.getListOfReactions() if r.isSetKineticLaw()):
            rate = self._size(reaction.getKineticLaw().getMath())
            for share in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                volume = model.getSpecies(share.getSpecies()).getCompartment()
                self._equate(rate, _sum({share.getSpecies(): 1, volume: 1}, self._time, -1))
        for rule in (rule for rule in model.getListOfRules() if not rule.isAlgebraic()):
            own = _sum({rule.getVariable(): 1}, self._time, -1 if rule.isRate() else 0)
            self._equate(self._size(rule.getMath()), own)
        for assignment in model.getListOfInitialAssignments():
            self._equate(self._size(assignment.getMath()), {assignment.getSymbol(): 1})
        for event in (event for event in model.getListOfEvents() if event.isSetTrigger()):
            self._size(event.getTrigger().getMath())
            for assignment in event.getListOfEventAssignments():
                self._equate(self._size(assignment.getMath()), {assignment.getVariable(): 1})
        stated = [(c.getId(), c.getSize()) for c in model.getListOfCompartments()]
        stated += [(s.getId(), s.getInitialConcentration()) for s in model.getListOfSpecies()]
        stated += [(p.getId(), p.getValue()) for p in model.getListOfParameters()]
        for name, value in stated:
            if name in draft.parameters:
                value = draft.parameters[name].nominal
            elif any(name in row for row in draft.tables["condition"][:1]):
                continue
            self._equate({name: 1}, _number(value))

    def _note_tables(self, draft: Draft) -> None:
        import libsbml

        largest: dict[str, float] = defaultdict(float)
        for row in draft.tables["measurement"]:
            name = row["observableId"]
            largest[name] = max(largest[name], abs(float(row["measurement"])))
        for row in draft.tables["observable"]:
            tree = libsbml.parseL3Formula(row["observableFormula"].replace("**", "^"))
            self._equate(self._size(tree), _number(largest[row["observableId"]]))
        for row in draft.tables["condition"]:
            for name, text in row.items():
                with suppress(ValueError):
                    self._equate({name: 1}, _number(float(text)))
        for species in draft.model.getListOfSpecies():
            self._equate({species.getId(): 1}, _number(max(largest.values()) or 1), WEAK)

    def _equate(self, a: Size | None, b: Size | None, weight: float = 1.0) -> None:
        if a is not None and b is not None:
            self._equations.append((_sum(a, b, -1), weight))

    def _size(self, node: Any) -> Size | None:
        """None where nothing is known, as of a 0."""
        import libsbml

        if node is None or node.isNumber():
            return node and _number(node.getValue())
        if node.getType() == libsbml.AST_NAME_TIME or name_of(node) == "time":
            return self._time
        if (name := name_of(node)) is not None:
            return {name: 1}
        kind = node.getCharacter() if node.isOperator() else node.getName()
        parts = [self._size(child) for child in children(node)]
        if kind in ("*", "/"):
            result: Size = {}
            for index, part in enumerate(parts):
                if part is None:
                    return None
                result = _sum(result, part, -1 if kind == "/" and index else 1)
            return result
        if kind in ("^", "power", "root"):
            base, exponent = children(node)[:: -1 if kind == "root" else 1]
            self.exponents |= {name_of(exponent) or ""}
            power = exponent.getValue() if exponent.isNumber() else 1
            inner = self._size(base)
            return inner and _sum({}, inner, 1 / (power or 1) if kind == "root" else power)
        if kind in ("+", "-", "piecewise", "min", "max", "abs", "rem") or node.isRelational():
            known = [
                part for part in (parts[::2] if kind == "piecewise" else parts) if part is not None
            ]
            for part in known[1:]:
                self._equate(part, known[0])
            return {} if node.isRelational() else next(iter(known), None)
        for part in parts if not node.isLogical() else ():
            self._equate(part, {})  # the argument of a function
        return {}


def _number(value: float) -> Size | None:
    return {"": math.log10(abs(value))} if value and math.isfinite(value) else None


def _sum(a: Size, b: Size, factor: float) -> Size:
    return a | {name: a.get(name, 0) + factor * x for name, x in b.items()}
