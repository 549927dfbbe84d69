"""What a model's inputs do over time, found by sampling them: the referee's way to miss no pulse.

The kernel bounds inputs by interval arithmetic; this shares neither that idea nor any code. A grid
is refined wherever any part of a formula jumps, turns, changes sign or moves fast. However narrow
a pulse is, some part of its formula does one of these there.
"""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Term: TypeAlias = tuple[Any, ...]  # ("time",), ("number", x), ("name", id), or (function, *terms)
CLOCK: Term = ("time",)
RELATIONS = {"gt": operator.gt, "geq": operator.ge, "lt": operator.lt, "leq": operator.le}
RELATIONS |= {"eq": operator.eq, "neq": operator.ne}
ROUNDINGS: dict[str, Any] = {"floor": np.floor, "ceiling": np.ceil, "truncate": np.trunc}
SAME_TIME = 1e-12
FIRST_CELLS, PARTS, MOST_POINTS = 4099, 8, 2_000_000
LARGEST_CHANGE = 0.05  # of a term's range, in one cell of the grid and in one step of the solver


def _folded(function: Callable[..., Any], empty: float) -> Callable[..., Any]:
    return lambda *values: reduce(function, values) if values else empty


def _piecewise(*parts: Any) -> Any:
    result = parts[-1] if len(parts) % 2 else math.nan
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        result = np.where(condition, value, result)
    return result


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "plus": _folded(np.add, 0),
    "times": _folded(np.multiply, 1),
    "minus": lambda a, b=None: -a if b is None else a - b,
    "divide": np.divide,
    "power": np.power,
    "root": lambda degree, x: x ** (1 / degree),
    "ln": np.log,
    "log": lambda base, x: np.log(x) / np.log(base),
    "min": _folded(np.minimum, math.nan),
    "max": _folded(np.maximum, math.nan),
    "and": _folded(np.logical_and, 1),
    "or": _folded(np.logical_or, 0),
    "xor": _folded(np.logical_xor, 0),
    "not": np.logical_not,
    "piecewise": _piecewise,
    "abs": np.abs,
    "exp": np.exp,
    **{
        prefix + name + suffix: getattr(np, prefix + name + suffix)
        for name in ("sin", "cos", "tan")
        for prefix in ("", "arc")
        for suffix in ("", "h")
    },
    **ROUNDINGS,
    **{name: lambda gap, test=test: test(gap, 0) for name, test in RELATIONS.items()},
}


class Undecided(Exception):
    """The referee cannot say. The message gives its reason."""


class Timeline(NamedTuple):
    jumps: np.ndarray  # the times at which a comparison or a rounding changes
    ends: np.ndarray  # of stretches, and the longest step that is safe in each
    steps: np.ndarray


def parts_of(terms: Iterable[Term]) -> list[Term]:
    """Each once, after its own parts."""
    found: dict[Term, None] = {}
    for term in terms:
        if term[0] in FUNCTIONS:
            found |= dict.fromkeys(parts_of(term[1:]))
        found[term] = None
    return list(found)


class Inputs:
    """Formulas of the time and of constants. A relation has one part: its sides' difference."""

    def __init__(self, terms: Iterable[Term]) -> None:
        self._terms = list(terms)
        self._parts = parts_of(self._terms)
        self.names = [term[1] for term in self._parts if term[0] == "name"]
        self._timed = [term for term in self._parts if CLOCK in parts_of([term])]
        self._jumping = [term for term in self._timed if term[0] in (*RELATIONS, *ROUNDINGS)]
        self._gates = set(filter(_is_gate, self._parts))
        self._flowing = [term for term in self._timed if term not in self._gates]

    def after(self, constants: Mapping[str, float], time: float, blur: float) -> dict[Term, Any]:
        return self._values(constants, np.float64(time + 3 * blur))

    @np.errstate(all="ignore")
    def at(self, constants: Mapping[str, float], time: float, blur: float) -> dict[Term, Any]:
        """Whatever meets its threshold within the `blur` is exactly on it."""

        def snapped(kind: str, values: np.ndarray) -> np.ndarray:
            threshold = np.round(values[1]) if kind in ROUNDINGS else 0.0
            return np.full(3, threshold if values.min() <= threshold <= values.max() else values[1])

        values = self._values(constants, time + blur * np.array([-1.0, 0.0, 1.0]), snapped)
        return {term: values[term][1] for term in self._jumping}

    @np.errstate(all="ignore")
    def timeline(self, constants: Mapping[str, float], start: float, end: float) -> Timeline:
        if not self._timed:
            return Timeline(np.zeros(0), np.array([math.inf]), np.array([math.inf]))
        grid = np.linspace(start, end + 1e-6 * (end - start), FIRST_CELLS)
        while True:
            values, widths = self._where_read(self._values(constants, grid)), np.diff(grid)
            wide = widths > blur_at(grid[1:], end - start) / 10
            jumps = reduce(np.logical_or, map(_changes, self._sides(values)), widths < 0)
            flowing = {values[term].tobytes(): values[term] for term in self._flowing}.values()
            eventful = reduce(np.logical_or, map(_eventful, flowing), jumps)
            if not (cells := np.flatnonzero(eventful & wide)).size:
                break
            if len(grid) + PARTS * len(cells) > MOST_POINTS:
                raise Undecided("an input changes too often")
            added = grid[cells, None] + widths[cells, None] * np.arange(1, PARTS) / PARTS
            grid = np.union1d(grid, added)
        shares = reduce(np.maximum, map(_shares, flowing), 0 * widths)
        steps = np.where(wide, widths * LARGEST_CHANGE / shares, math.inf)
        return Timeline(grid[1:][jumps], *_stretches(grid, np.minimum(steps, end - start)))

    def _where_read(self, values: dict[Term, Any]) -> dict[Term, Any]:
        """NaN wherever a part lies in a branch that is not taken, or behind a closed gate."""
        read: dict[Term, Any] = dict.fromkeys(self._terms, True)
        for term in reversed(self._timed):
            kind, *parts = term
            reached = read[term]
            for index, part in enumerate(parts):
                taken = reached
                if kind == "piecewise" and index % 2 == 0 and index + 1 < len(parts):
                    taken = reached & (values[parts[index + 1]] != 0)
                elif kind == "piecewise" and index % 2:
                    reached = reached & (values[part] == 0)
                elif kind == "times" and part not in self._gates:
                    gates = (values[other] != 0 for other in parts if other in self._gates)
                    taken = reduce(np.logical_and, gates, reached)
                read[part] = read.get(part, False) | taken
        return {
            term: values[term]
            if read[term] is True
            else np.where(read[term], values[term], math.nan)
            for term in self._timed
        }

    def _sides(self, values: Mapping[Term, np.ndarray]) -> list[np.ndarray]:
        return [np.sign(values[t[1]]) if t[0] in RELATIONS else values[t] for t in self._jumping]

    @np.errstate(all="ignore")
    def _values(
        self,
        constants: Mapping[str, float],
        times: Any,
        snapped: Callable[[str, np.ndarray], np.ndarray] | None = None,
    ) -> dict[Term, Any]:
        known: dict[Term, Any] = {CLOCK: times}
        for term in self._parts:
            kind, *parts = term
            if kind in ("number", "name"):
                known[term] = np.float64(parts[0] if kind == "number" else constants[parts[0]])
            elif term != CLOCK:
                operands = [known[part] for part in parts]
                if snapped and term in self._jumping:
                    operands = [snapped(kind, operands[0])]
                known[term] = np.asarray(FUNCTIONS[kind](*operands), dtype=float)
        return known


def _is_gate(term: Term) -> bool:
    """Whether it changes by jumps alone."""
    if term[0] in (*RELATIONS, *ROUNDINGS, "number", "name"):
        return True
    return term != CLOCK and all(map(_is_gate, term[1:]))


def relation(kind: str, sides: Iterable[Term]) -> Term:
    tests = [(kind, ("minus", a, b)) for a, b in pairwise(sides)]
    return tests[0] if len(tests) == 1 else ("and", *tests)


def blur_at(time: Any, span: float) -> Any:
    return SAME_TIME * (abs(time) + 1e-3 * span)


def _changes(values: np.ndarray) -> np.ndarray:
    return np.asarray((values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1])))


def _shares(values: np.ndarray) -> np.ndarray:
    """By cell: its change, as a share of the whole range. Mere rounding is no change."""
    finite = values[np.isfinite(values)]
    scale = np.ptp(finite) + 1e-9 * np.abs(finite).max() if finite.size else math.inf
    shares = np.abs(np.diff(values)) / scale
    return np.where(np.isfinite(shares), shares, 0)


def _eventful(values: np.ndarray) -> np.ndarray:
    shares, slopes, signs = _shares(values), np.sign(np.diff(values)), np.sign(values)
    turns = (slopes[:-1] * slopes[1:] < 0) & (np.minimum(shares[:-1], shares[1:]) > 1e-13)
    beside_a_turn = np.append(turns, False) | np.insert(turns, 0, False)
    crosses = (signs[:-1] != signs[1:]) & (shares > 0)
    return np.asarray(beside_a_turn | crosses | (shares > LARGEST_CHANGE))


def _stretches(grid: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Steps shrink gradually towards a fast stretch, since the solver overshoots each stop."""
    ahead = np.minimum.accumulate((steps + grid[:-1] / 2)[::-1])[::-1] - grid[1:] / 2
    allowed = np.minimum(steps, np.maximum(ahead, np.diff(grid) / 2))
    levels = np.floor(np.log2(allowed) / 2)
    last = np.append(np.diff(levels) != 0, True)
    return np.append(grid[1:][last][:-1], math.inf), 4.0 ** levels[last]
