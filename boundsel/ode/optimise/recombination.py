"""Leaving local optima block by block.

One start seldom finds the optimum of a dozen blocks at once. But while the common parameters stand
still, each block's part of the NLL depends on its own parameters alone. So all blocks start afresh
in one descent, and each keeps whichever of its two ends is better.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from boundsel.ode.kernel.binding import Kernel
from boundsel.ode.model.structure import Block
from boundsel.ode.objective.contract import Descend, Descent, Options, SimulationFailed
from boundsel.ode.objective.domain import Domain
from boundsel.space.model_space import bits

FEWEST_BLOCKS = 3  # whole starts find the optima of two as cheaply
MISSES = 4  # rounds in a row in which no block gains
GAIN = 0.3  # less is taken for the same optimum
STEPS = 40

Recombine = Callable[[Descent, np.random.Generator, Options], Descent]


class Recombination:
    """For a kernel that is bound to `free`, and is left so."""

    def __init__(
        self,
        kernel: Kernel,
        descend: Descend,
        blocks: Sequence[Block],
        free: np.ndarray,
        domain: Domain,
    ) -> None:
        self._kernel, self._descend, self._free, self._domain = kernel, descend, free, domain
        self._blocks = [(block.parameters, list(bits(block.cells))) for block in blocks]
        local = np.flatnonzero(np.isin(free, [p for block in blocks for p in block.parameters]))
        self._local = (free[local], domain.part(local))
        self._shares: np.ndarray | None = None  # of the end in hand

    def __call__(self, end: Descent, rng: np.random.Generator, options: Options) -> Descent:
        misses, self._shares = 0, None
        while misses < MISSES:
            misses += 1
            with suppress(SimulationFailed):
                if (child := self._crossed(end.theta, rng, options)) is not None:
                    other = self._descend(child, options)
                    if other.nll <= end.nll - GAIN / 2:
                        misses = 0
                    if other.nll < end.nll:
                        end, self._shares = other, None
        return end

    def _crossed(
        self, theta: np.ndarray, rng: np.random.Generator, options: Options
    ) -> np.ndarray | None:
        kernel, (local, domain), fresh = self._kernel, self._local, theta.copy()
        fresh[local] = domain.draw(rng)
        kernel.bind(local, domain)
        try:
            fresh = self._descend(fresh, options._replace(iterations=STEPS)).theta
            if self._shares is None:
                self._shares = kernel.shares(theta, options)
            gains = self._shares - kernel.shares(fresh, options)
        finally:
            kernel.bind(self._free, self._domain)
        better = [p for own, cells in self._blocks if gains[cells].sum() > GAIN for p in own]
        child = theta.copy()
        child[better] = fresh[better]
        return child if better else None
