"""The formulas of PEtab tables, parsed within limits that keep every later step quick."""

import math
import re
from typing import Any, NamedTuple, TypeAlias

from boundsel.errors import InputError

MAX_DEPTH = 60  # of brackets, calls and operators within each other
MAX_LENGTH = 100_000
_TOKEN = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|\*\*|[<>=!]=|&&|\|\||\S)", re.A)
_BINARY = {
    "&&": (1, "and"),
    "||": (1, "or"),
    "<": (2, "lt"),
    "<=": (2, "leq"),
    ">": (2, "gt"),
    ">=": (2, "geq"),
    "==": (2, "eq"),
    "!=": (2, "neq"),
    "+": (3, "plus"),
    "-": (3, "minus"),
    "*": (4, "times"),
    "/": (4, "divide"),
    "^": (6, "power"),
    "**": (6, "power"),
}
_UNARY, _UNARY_BINDING = {"-": "minus", "+": "plus", "!": "not"}, 5
_ARITHMETIC = {
    "plus": lambda *terms: sum(terms),
    "minus": lambda a, b=None: -a if b is None else a - b,
    "times": lambda *factors: math.prod(factors),
    "divide": lambda a, b: a / b,
    "power": math.pow,
    "pow": math.pow,
    "exp": math.exp,
}


class Call(NamedTuple):
    function: str
    arguments: "tuple[Formula, ...]"


Formula: TypeAlias = "float | str | Call"


def parse(text: str) -> Formula:
    """Raises an `InputError` that continues the sentence "The formula ..."."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"is longer than the limit of {MAX_LENGTH:,} characters. Shorten it.")
    tokens = ["", *reversed(_TOKEN.findall(text))]
    formula = _expression(tokens, 0, 0)
    _expect(tokens, "")
    return formula


def _expression(tokens: list[str], binding: int, depth: int) -> Formula:
    if depth > MAX_DEPTH:
        raise InputError(
            f"nests brackets and operators deeper than the limit of {MAX_DEPTH}. Remove brackets, "
            "or move parts of it into assignment rules of the model."
        )
    left = _operand(tokens, depth)
    while _BINARY.get(tokens[-1], (-1,))[0] >= binding:
        own, name = _BINARY[tokens.pop()]
        right = _expression(tokens, _UNARY_BINDING if name == "power" else own + 1, depth + 1)
        if name in ("minus", "plus"):  # long sums and products stay flat
            name, right = "plus", _call("minus", right) if name == "minus" else right
        chained = isinstance(left, Call) and left.function == name and name in ("plus", "times")
        left = _call(name, *left.arguments if chained and isinstance(left, Call) else [left], right)
        if not chained:
            depth += 1
    return left


def _operand(tokens: list[str], depth: int) -> Formula:
    token = tokens.pop()
    if token in _UNARY:
        return _call(_UNARY[token], _expression(tokens, _UNARY_BINDING, depth + 1))
    if token == "(":
        inner = _expression(tokens, 0, depth + 1)
        _expect(tokens, ")")
        return inner
    if re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", token, re.A):
        return _within_range(float(token))
    if not re.fullmatch(r"[A-Za-z_]\w*", token, re.A):
        found = f"has '{token}'" if token else "ends"
        raise InputError(f"{found} where a number, a name or a bracket belongs. Correct it.")
    if tokens[-1] != "(":
        return token
    arguments: list[Any] = []
    while tokens[-1] in ("(", ",") and (tokens[-1] == ",") == bool(arguments):
        tokens.pop()
        arguments.append(_expression(tokens, 0, depth + 1))
    _expect(tokens, ")")
    return _call(token, *arguments)


def _expect(tokens: list[str], wanted: str) -> None:
    if (token := tokens.pop()) != wanted:
        found = f"has '{token}'" if token else "ends"
        raise InputError(f"{found} where {repr(wanted) if wanted else 'an operator'} belongs.")


def _call(function: str, *arguments: Formula) -> Formula:
    """Arithmetic on plain numbers is done here, in floating point, where it cannot take long."""
    if function in _ARITHMETIC and all(isinstance(argument, float) for argument in arguments):
        try:
            return _within_range(float(_ARITHMETIC[function](*arguments)))  # type: ignore[operator]
        except OverflowError:
            return _within_range(math.inf)
        except (ZeroDivisionError, ValueError, TypeError):
            pass
    elif function in ("power", "pow") and _constant(arguments[-1]):
        _limit_exponent(arguments[-1])
    return Call(function, arguments)


def _constant(formula: Formula) -> bool:
    return isinstance(formula, float) or (
        isinstance(formula, Call) and all(map(_constant, formula.arguments))
    )


def _limit_exponent(exponent: Formula) -> None:
    """The PEtab library works out powers exactly, however many digits that takes."""
    if isinstance(exponent, float):
        _within_range(math.inf if abs(exponent) > 1e4 else exponent)
    elif isinstance(exponent, Call):
        if exponent.function in ("power", "pow") and isinstance(exponent.arguments[-1], Call):
            _within_range(math.inf)
        for argument in exponent.arguments:
            _limit_exponent(argument)


def _within_range(value: float) -> float:
    if math.isinf(value):
        raise InputError(
            "holds a number beyond the limit of 1e308, or an exponent beyond 10,000. "
            "Check its powers: a^b^c means a^(b^c)."
        )
    return value
