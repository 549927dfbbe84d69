"""Algebraic rules, each solved for the one quantity that nothing else determines."""

from collections.abc import Sequence
from typing import Any

import libsbml

from boundsel.errors import InputError
from boundsel.ode.symbolic.derivatives import derivatives
from boundsel.ode.symbolic.expression import ZERO, Expr, substitute

NEWTON_STEPS = 40
UNKNOWN = "unknown"  # the kind of symbol that stands for such a quantity


def undetermined(model: Any, determined: set[str]) -> list[str]:
    """The quantities that the algebraic rules must determine, one for each rule."""
    rules = [rule for rule in model.getListOfRules() if rule.isAlgebraic() and rule.isSetMath()]
    options = [
        [n for n in _names(rule.getMath()) if n not in determined and _variable(model, n)]
        for rule in rules
    ]
    owner: dict[str, int] = {}

    def match(rule: int, seen: set[str]) -> bool:
        for name in options[rule]:
            if name not in seen:
                seen.add(name)
                if name not in owner or match(owner[name], seen):
                    owner[name] = rule
                    return True
        return False

    for index, rule in enumerate(rules):
        if not match(index, set()):
            raise InputError(
                f"the algebraic rule 0 = {libsbml.formulaToL3String(rule.getMath())} has no "
                "quantity left to determine. Write it as an assignment rule."
            )
    return sorted(owner, key=owner.__getitem__)


def solved(residuals: Sequence[Expr], guesses: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """By elimination. A nonlinear rule gets Newton steps from the quantity's stated value."""
    solutions: dict[Expr, Expr] = {}
    for residual, (unknown, guess) in zip(residuals, guesses.items(), strict=True):
        (residual,) = substitute([residual], solutions)
        slope = derivatives([residual], {unknown})[0].get(unknown, ZERO)
        value, steps = (guess, NEWTON_STEPS) if unknown in slope.symbols else (ZERO, 1)
        for _ in range(steps):
            here, steepness = substitute([residual, slope], {unknown: value})
            value = value - here / steepness
        earlier = substitute(list(solutions.values()), {unknown: value})
        solutions = dict(zip(solutions, earlier, strict=True)) | {unknown: value}
    return solutions


def _variable(model: Any, name: str) -> bool:
    element = model.getSpecies(name) or model.getParameter(name) or model.getCompartment(name)
    element = element or model.getSpeciesReference(name)
    return element is not None and not element.getConstant()


def _names(node: Any) -> list[str]:
    own = [node.getName()] if node.getType() == libsbml.AST_NAME else []
    return own + [n for i in range(node.getNumChildren()) for n in _names(node.getChild(i))]
