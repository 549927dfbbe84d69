"""Information criteria, each as a fit term plus a penalty that grows with a model's size."""

import math
from bisect import bisect_right

from boundsel.errors import InputError
from boundsel.space.model_space import Dataset, Space

CRITERIA = ("AIC", "AICc", "BIC", "Cp")
TIE = 0.001  # models this close to the best are always listed
ROUNDING = 1e-5  # a model this far past delta still counts as on the edge
SLACK = 0.002  # a bound must clear the margin by this much, for the optimiser's last digits


class Criterion:
    """Scores fits of one space. `variance` is the superset's mean squared error, for Cp."""

    def __init__(self, name: str, space: Space, variance: float | None = None) -> None:
        if name == "Cp" and variance is None:
            raise InputError(
                "Mallows's Cp needs a linear regression whose full model leaves some residual "
                "variance. Choose AIC, AICc or BIC for this problem."
            )
        self.name, self.space, self._variance = name, space, variance or 1.0
        self.penalties = [
            [self._penalty(dataset.n_base + size, dataset) for size in range(space.max_size + 1)]
            for dataset in space.datasets
        ]

    def _penalty(self, k: int, dataset: Dataset) -> float:
        n = dataset.n_data
        if dataset.max_estimated is not None and k > dataset.max_estimated:
            return math.inf
        if self.name == "AICc":
            return 2 * k * n / (n - k - 1) if n - k - 1 > 0 else math.inf
        if self.name == "BIC":
            return k * math.log(n)
        return 2.0 * (k - 1 if self.name == "Cp" else k)  # Cp does not count the variance

    def term(self, nll: float) -> float:
        """The fit term. It rises with the negative log-likelihood."""
        if self.name != "Cp":
            return 2 * nll
        n = self.space.datasets[0].n_data
        return n * math.exp(2 * nll / n - 1) / (2 * math.pi * self._variance) - n

    def nll_at(self, term: float) -> float:
        """The inverse of `term`."""
        if self.name != "Cp":
            return term / 2
        n = self.space.datasets[0].n_data
        if term <= -n:
            return -math.inf
        return n / 2 * (1 + math.log(2 * math.pi * self._variance * (term + n) / n))

    def penalty(self, mask: int) -> float:
        return self.penalties[self.space.dataset(mask)][self.space.size(mask)]

    def value(self, nll: float, mask: int) -> float:
        return self.term(nll) + self.penalty(mask)

    def value_at(self, nll: float, mask: int, size: int) -> float:
        """What a submodel of this size would score with the same fit."""
        return self.term(nll) + self.penalties[self.space.dataset(mask)][size]

    def first_excluded(self, nll: float, dataset: int, threshold: float) -> int:
        """The smallest size at which a submodel of a fit must score above `threshold`."""
        if nll == math.inf:
            return 0
        room = min(threshold - self.term(nll), 1e300)  # an infinite penalty never wins
        return bisect_right(self.penalties[dataset], room)
