"""SBML's and PEtab's mathematics in the few operations of an expression graph."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from boundsel.errors import InputError
from boundsel.ode.symbolic.expression import FUNCTIONS, ONE, ZERO, Expr, apply, number, total
from boundsel.problem.text.formula import Formula

Lookup = Callable[[str], Expr]
TIME_NAME = "(time)"  # what a lookup is asked for SBML's time symbol; no ID can equal it
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh"}
_RECIPROCALS |= {"coth": "tanh"}
_COMPARISONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "gt": lambda a, b: apply(">", a, b),
    "geq": lambda a, b: apply(">=", a, b),
    "lt": lambda a, b: apply(">", b, a),
    "leq": lambda a, b: apply(">=", b, a),
    "eq": lambda a, b: apply("and", apply(">=", a, b), apply("not", apply(">", a, b))),
    "neq": lambda a, b: apply("or", apply(">", a, b), apply("not", apply(">=", a, b))),
}
_CONSTANTS = {"pi": math.pi, "exponentiale": math.e, "true": 1.0, "false": 0.0}
_CONSTANTS |= {"inf": math.inf, "nan": math.nan}
_OPERATORS = {"+": "plus", "-": "minus", "*": "times", "/": "divide", "^": "power"}
LARGEST_FACTORIAL = 20


def from_formula(formula: Formula, lookup: Lookup) -> Expr:
    """A formula of a PEtab table."""
    if isinstance(formula, float):
        return number(formula)
    if isinstance(formula, str):
        return lookup(formula)
    return call(formula.function, [from_formula(arg, lookup) for arg in formula.arguments])


def constant(name: str) -> Expr | None:
    return number(_CONSTANTS[name.lower()]) if name.lower() in _CONSTANTS else None


def from_mathml(node: Any, lookup: Lookup, rate_of: Lookup, functions: Mapping[str, Any]) -> Expr:
    """`functions` holds the model's function definitions."""
    kind, name = node.getType(), node.getName()
    children = [node.getChild(index) for index in range(node.getNumChildren())]
    if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
        return number(node.getValue())
    if kind in (libsbml.AST_NAME, libsbml.AST_NAME_TIME):
        return lookup(name if kind == libsbml.AST_NAME else TIME_NAME)
    if kind == libsbml.AST_FUNCTION_RATE_OF:
        return rate_of(children[0].getName())
    if kind == libsbml.AST_FUNCTION_DELAY:
        raise InputError("delay() is not supported. Replace it by a chain of states.")
    args = [from_mathml(child, lookup, rate_of, functions) for child in children]
    if kind == libsbml.AST_FUNCTION and name in functions:
        definition = functions[name]
        names = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
        if len(names) != len(args) or definition.getBody() is None:
            raise InputError(f"the function {name} needs a body and {len(names)} argument(s).")
        bound = dict(zip(names, args, strict=True))
        others = {other: body for other, body in functions.items() if other != name}
        return from_mathml(
            definition.getBody(), lambda n: bound.get(n) or lookup(n), rate_of, others
        )
    name = _OPERATORS[node.getCharacter()] if node.isOperator() else name
    return constant(name) or call(name, args[::-1] if name == "log" else args)


def call(name: str, args: list[Expr]) -> Expr:
    """A function by its name in MathML or PEtab. `log` takes the base last."""
    name = name.replace("arc", "a", 1) if name.startswith("arc") else name
    if name in _COMPARISONS:
        pairs = (_COMPARISONS[name](a, b) for a, b in pairwise(args))
        return reduce(lambda a, b: apply("and", a, b), pairs) if len(args) > 1 else ONE
    if name == "plus":
        return total(args)
    if name == "times":
        return reduce(Expr.__mul__, args, ONE)
    if name in ("and", "or", "xor"):
        join = _either if name == "xor" else lambda a, b: apply(name, a, b)
        return reduce(join, args) if args else number(name == "and")
    if name in ("min", "max") and args:
        return reduce(lambda a, b: apply(name, a, b), args)
    if name == "piecewise":
        result = args[-1] if len(args) % 2 else number(math.nan)
        for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
            result = apply("if", condition, value, result)
        return result
    found = _unary(name, *args) if len(args) == 1 else len(args) == 2 and _binary(name, *args)
    if not found:
        raise InputError(f"the function {name}() with {len(args)} argument(s) is not supported.")
    return found


def _either(a: Expr, b: Expr) -> Expr:
    return apply("and", apply("or", a, b), apply("not", apply("and", a, b)))


def _unary(name: str, x: Expr) -> Expr | None:
    name = {"ln": "log", "root": "sqrt", "ceil": "ceiling"}.get(name, name)
    if name in (*FUNCTIONS.split(), "not"):
        return apply(name, x)
    if name in _RECIPROCALS:
        return ONE / apply(_RECIPROCALS[name], x)
    if name[1:] in _RECIPROCALS and name[0] == "a":
        return apply(f"a{_RECIPROCALS[name[1:]]}", ONE / x)
    if name in ("log2", "log10"):
        return _binary("log", x, number(int(name[3:])))
    if name == "factorial":
        factors = (number(k) for k in range(2, LARGEST_FACTORIAL + 1))
        product = call("times", [apply("if", apply(">=", x, k), k, ONE) for k in factors])
        return apply("if", apply(">", x, number(LARGEST_FACTORIAL)), number(math.nan), product)
    if name == "sign":
        return apply(">", x, ZERO) - apply(">", ZERO, x)
    return {"minus": -x, "ceiling": -apply("floor", -x)}.get(name)


def _binary(name: str, a: Expr, b: Expr) -> Expr | None:
    if name in ("quotient", "rem"):
        ratio = a / b
        whole = apply(
            "if", apply(">=", ratio, ZERO), apply("floor", ratio), -apply("floor", -ratio)
        )
        return whole if name == "quotient" else a - b * whole
    return {
        "minus": lambda: a - b,
        "divide": lambda: a / b,
        "power": lambda: apply("^", a, b),
        "pow": lambda: apply("^", a, b),
        "root": lambda: apply("^", b, ONE / a),
        "log": lambda: apply("log", a) / apply("log", b),
        "implies": lambda: apply("or", apply("not", a), b),
    }.get(name, lambda: None)()
