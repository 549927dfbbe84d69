"""A regression's design matrix, and what is degenerate about it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundsel.errors import Faults, listing

EPSILON = float(np.finfo(float).eps)
COLLINEAR = 20  # times what rounding alone could leave of a column
WELL_APART = 1e-7  # of a column's length
EXACT_FIT = 1e-9  # of the response's length


@dataclass(frozen=True)
class Design:
    """The columns of `matrix` are centred and have unit length, or are zero if constant."""

    raw: np.ndarray
    matrix: np.ndarray
    means: np.ndarray
    lengths: np.ndarray
    response: np.ndarray
    terms: dict[str, tuple[str, ...]]  # each switch's columns: one per level beyond the first

    @classmethod
    def of(
        cls, columns: dict[str, np.ndarray], response: str, levels: dict[str, list[str] | None]
    ) -> "Design":
        terms, parts = {}, []
        for name, values in levels.items():
            contrasts = (values[1:] or values) if values else []
            terms[name] = tuple(f"{name}[{level}]" for level in contrasts) or (name,)
            parts += [columns[name] == level for level in contrasts] or [columns[name]]
        raw = np.column_stack(parts).astype(float)
        means = raw.mean(axis=0)
        lengths = np.where(np.ptp(raw, axis=0) > 0, np.linalg.norm(raw - means, axis=0), np.inf)
        return cls(raw, (raw - means) / lengths, means, lengths, columns[response], terms)

    @cached_property
    def noise(self) -> np.ndarray:
        """What storing the data in double precision does to each column of `matrix`."""
        return np.asarray(EPSILON * (1 + np.linalg.norm(self.raw, axis=0) / self.lengths))

    @cached_property
    def medians(self) -> np.ndarray:
        return np.asarray(np.median(self.raw, axis=0))

    @property
    def names(self) -> list[str]:
        return [term for terms in self.terms.values() for term in terms]

    @property
    def owner(self) -> np.ndarray:
        """The switch of each column."""
        return np.repeat(np.arange(len(self.terms)), [len(t) for t in self.terms.values()])


def triangular(matrix: np.ndarray) -> np.ndarray:
    """The R of a QR decomposition: the same inner products between columns, in few rows."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent(matrix: np.ndarray, noise: np.ndarray) -> tuple[list[int], bool]:
    """The columns that are no combination of earlier ones. Columns have length at most one.

    Also says whether that is certain. Among columns that are nearly collinear themselves, one
    that seems redundant may only lie below the precision.
    """
    rank = min(matrix.shape)
    basis, inverse = np.zeros((len(matrix), rank)), np.zeros((rank, rank))
    kept: list[int] = []
    certain, shortest = True, 1.0
    for index, column in enumerate(matrix.T):
        weights = inverse @ (basis.T @ column)
        for _ in range(2):  # twice is enough for orthogonality
            column = column - basis @ (basis.T @ column)
        length, k = float(np.linalg.norm(column)), len(kept)
        if k < rank and length > COLLINEAR * (noise[index] + np.abs(weights[:k]) @ noise[kept]):
            basis[:, k] = column / length
            inverse[:, k] = -weights / length
            inverse[k, k] = 1 / length
            kept.append(index)
            shortest = min(shortest, length)
        elif length:
            certain &= shortest > WELL_APART and noise[index] < WELL_APART
    return kept, certain


def diagnose(design: Design, family: str, place: str, faults: Faults) -> float | None:
    """Warn of degenerate columns. Returns a linear model's residual variance, if it has one."""
    names, y, n = design.names, design.response - design.response.mean(), len(design.response)
    reduced = triangular(np.column_stack([design.matrix, y]))
    columns, (kept, _) = reduced[:, :-1], independent(reduced[:, :-1], design.noise)
    if len(names) >= n - 1:
        faults.warn(
            f"{place}: {len(names)} columns for {n} rows. Large models fit perfectly and mislead "
            "AIC and BIC; use AICc or the rule max_switches."
        )
    for index, name in enumerate(names):
        if design.lengths[index] == np.inf:
            faults.warn(f"{place}: column {name} is constant, so it never improves a fit.")
        elif index not in kept and len(names) < n - 1:
            weights = np.linalg.lstsq(columns[:, kept], columns[:, index])[0]
            others = listing(names[i] for i, w in zip(kept, weights, strict=True) if abs(w) > 1e-6)
            faults.warn(f"{place}: column {name} is collinear with {others}; models may tie.")
    if family == "logistic":
        for name, x in zip(names, design.raw.T, strict=True):
            ones, zeros = x[y > 0], x[y < 0]
            if np.ptp(x) and (ones.min() >= zeros.max() or zeros.min() >= ones.max()):
                faults.warn(
                    f"{place}: column {name} separates the classes, so its coefficient has no "
                    "finite estimate. Models with it are scored by their likelihood's limit."
                )
        return None
    basis = np.linalg.qr(columns[:, kept])[0]
    rss = float(np.sum((reduced[:, -1] - basis @ (basis.T @ reduced[:, -1])) ** 2))
    if rss > EXACT_FIT**2 * (y @ y) and n > len(kept) + 1:
        return rss / (n - len(kept) - 1)
    if len(names) < n - 1:
        faults.warn(
            f"{place}: the columns give the response exactly; the smallest such model wins."
        )
    return None
