"""An LU factorisation of shift - J, written out for one pattern of non-zeros.

Pivots are on the diagonal, in Markowitz's order. The shift keeps them away from zero, and the
solver takes a shorter step where one is tiny all the same.
"""

from collections.abc import Mapping


class SparseLU:
    """`jacobian` gives each entry's place in `d`. The code is lines of C++."""

    def __init__(self, n: int, jacobian: Mapping[tuple[int, int], int]) -> None:
        rows = {i: {i} for i in range(n)}
        columns = {i: {i} for i in range(n)}
        for i, j in jacobian:
            rows[i].add(j)
            columns[j].add(i)
        current = {entry: f"-d[{place}]" for entry, place in jacobian.items()}
        current |= {(i, i): f"(shift {current.get((i, i), '')})" for i in range(n)}
        self.factor: list[str] = []
        self.size = 0
        self._forward: list[tuple[int, str]] = []
        self._backward: list[str] = []
        lower: dict[int, list[str]] = {i: [] for i in range(n)}
        while rows:
            k = min(rows, key=lambda i: (len(rows[i]) - 1) * (len(columns[i]) - 1))
            right, below = sorted(rows.pop(k) - {k}), sorted(columns.pop(k) - {k})
            inverse = self._store(f"1 / {current[k, k]}")
            self.factor.append(f"largest = largest_magnitude(largest, u{inverse});")
            upper = {j: self._store(current[k, j]) for j in right}
            for i in below:
                share = self._store(f"{current[i, k]} * u{inverse}")
                lower[i].append(f" - lu[{share}] * x{k}")
                for j in right:
                    name = f"a{len(self.factor)}"
                    self.factor.append(
                        f"const double {name} = {current.get((i, j), '')} - u{share} * u{upper[j]};"
                    )
                    current[i, j] = name
                    columns[j].add(i)
                rows[i] = (rows[i] | set(right)) - {k}
            for j in right:
                columns[j].discard(k)
            self._forward.append((k, "".join(lower[k])))
            rest = "".join(f" - lu[{upper[j]}] * x{j}" for j in right)
            self._backward.insert(0, f"x[{k}] = x{k} = lu[{inverse}] * (x{k}{rest});")

    def solve(self, forcing: Mapping[int, str]) -> list[str]:
        """In place in `x`, after adding each row's forcing."""
        forward = (f"auto x{k} = x[{k}]{forcing.get(k, '')}{rest};" for k, rest in self._forward)
        return [*forward, *self._backward]

    def _store(self, value: str) -> int:
        self.factor.append(f"const double u{self.size} = lu[{self.size}] = {value};")
        self.size += 1
        return self.size - 1
