"""An LU factorisation of shift - J, as C++ for one pattern of non-zeros.

Pivots are on the diagonal, in Markowitz's order. The shift keeps them away from zero, and the
solver takes a shorter step where one is tiny all the same. A small one is written out line by line.
A large one would take minutes to compile and overflow the instruction cache, so it becomes tables
for the loops in `cpp/model/tables.hpp`.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

MOST_UNROLLED = 4000  # multiplications of the factorisation
MOST_SWEPT = 800  # entries; with more, vectors spill from the registers, and tables are quicker


class Pivot(NamedTuple):
    state: int
    right: list[int]  # the columns and the rows that are left to eliminate
    below: list[int]


def _pivots(n: int, entries: Iterable[tuple[int, int]]) -> Iterable[Pivot]:
    rows = {i: {i} for i in range(n)}
    columns = {i: {i} for i in range(n)}
    for i, j in entries:
        rows[i].add(j)
        columns[j].add(i)
    while rows:
        k = min(rows, key=lambda i: (len(rows[i]) - 1) * (len(columns[i]) - 1))
        right, below = rows.pop(k) - {k}, columns.pop(k) - {k}
        for i in below:
            rows[i] = (rows[i] | right) - {k}
        for j in right:
            columns[j] = (columns[j] | below) - {k}
        yield Pivot(k, sorted(right), sorted(below))


class SparseLU:
    """`jacobian` gives each entry's place in `d`.

    `lu` holds, pivot by pivot, its reciprocal, its row of U and its column of L.
    """

    def __init__(self, n: int, jacobian: Mapping[tuple[int, int], int]) -> None:
        self._jacobian, self._pivots = jacobian, list(_pivots(n, jacobian))
        self._places: dict[tuple[int, int], int] = {}
        self._lower: list[list[tuple[int, int]]] = [[] for _ in range(n)]
        self._upper: list[list[tuple[int, int]]] = [[] for _ in range(n)]
        for k, right, below in self._pivots:
            for entry in [(k, k), *((k, j) for j in right), *((i, k) for i in below)]:
                self._places[entry] = len(self._places)
            self._upper[k] = [(self._places[k, j], j) for j in right]
            for i in below:
                self._lower[i].append((self._places[i, k], k))
        self.size = len(self._places)
        self._is_large = sum(len(p.right) * len(p.below) for p in self._pivots) > MOST_UNROLLED

    def factor(self) -> list[str]:
        """It returns the largest reciprocal of a pivot."""
        if self._is_large:
            return [
                *_table("steps", self._factor_steps()),
                "return factor_by(steps, d, shift, lu);",
            ]
        current = {entry: f"-d[{place}]" for entry, place in self._jacobian.items()}
        current |= {(k, k): f"(shift {current.get((k, k), '')})" for k, _, _ in self._pivots}
        lines = ["double largest = 0;"]

        def store(entry: tuple[int, int], value: str) -> str:
            place = self._places[entry]
            lines.append(f"const double u{place} = lu[{place}] = {value};")
            return f"u{place}"

        for k, right, below in self._pivots:
            inverse = store((k, k), f"1 / {current[k, k]}")
            lines.append(f"largest = largest_magnitude(largest, {inverse});")
            upper = {j: store((k, j), current[k, j]) for j in right}
            for i in below:
                share = store((i, k), f"{current[i, k]} * {inverse}")
                for j in right:
                    name, value = (
                        f"a{len(lines)}",
                        f"{current.get((i, j), '')} - {share} * {upper[j]}",
                    )
                    lines.append(f"const double {name} = {value};")
                    current[i, j] = name
        return [*lines, "return largest;"]

    def solve(self) -> list[str]:
        """In place in `x`."""
        if self._is_large:
            return [*_table("steps", self._solve_steps()), "solve_by<1>(steps, lu, x);"]
        lines = [f"auto x{k} = x[{k}]{_subtracted(self._lower[k])};" for k, _, _ in self._pivots]
        for k, _, _ in reversed(self._pivots):
            rest = f"x{k}{_subtracted(self._upper[k])}"
            lines.append(f"x[{k}] = x{k} = lu[{self._places[k, k]}] * ({rest});")
        return lines

    def sweep(self) -> list[str]:
        """As `solve`, for `blocks` of sensitivities that follow each other."""
        n = len(self._pivots)
        if self._is_large or self.size > MOST_SWEPT:
            return [*_table("steps", self._solve_steps()), f"sweep_by(steps, lu, blocks, x, {n});"]
        return [f"for (; blocks > 0; --blocks, x += {n}) {{", *self.solve(), "}"]

    def _factor_steps(self) -> list[int]:
        places = self._places
        steps = [self.size, len(self._jacobian)]
        steps += [number for entry, at in self._jacobian.items() for number in (places[entry], at)]
        steps.append(len(self._pivots))
        for _, right, below in self._pivots:
            steps += [len(right), len(below), *(places[i, j] for i in below for j in right)]
        return steps

    def _solve_steps(self) -> list[int]:
        rows = [k for k, _, _ in self._pivots if self._lower[k]]
        steps = [len(rows)]
        for k in rows:
            steps += [k, len(self._lower[k]), *(at for term in self._lower[k] for at in term)]
        steps.append(len(self._pivots))
        for k, right, _ in reversed(self._pivots):
            steps += [k, self._places[k, k], len(right), *right]
        return steps


def _subtracted(terms: Iterable[tuple[int, int]]) -> str:
    return "".join(f" - lu[{place}] * x{j}" for place, j in terms)


def _table(name: str, numbers: Sequence[int]) -> list[str]:
    return [f"static const int {name}[] = {{{', '.join(map(str, numbers))}}};"]
