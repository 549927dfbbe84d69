"""From a local optimum to a point that may lead to a better one.

A poor optimum has usually given up on some mechanism. Its rates then lie where the data do not
notice them, so no gradient leads back. There are two ways out that keep what has been learnt. One
draws just those rates anew. The other *pulls* all of them weakly towards a random point: the fit
slides along its valleys, however they bend, and stays nearly as good.
"""

import numpy as np

from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise.start_tuning import STARTS


def stiffness(rng: np.random.Generator) -> float:
    """Of a pull."""
    return float(np.exp(rng.uniform(*np.log(STARTS.pulls))))


def redrawn(
    values: np.ndarray, hessian: np.ndarray, domain: Domain, rng: np.random.Generator
) -> np.ndarray:
    """All parameters, some of those that the data do not notice, or a few of any kind."""
    if (kind := rng.random()) < STARTS.fresh_hops:
        return domain.draw(rng)
    units = np.where(domain.log, values + domain.smallest_offset, domain.units(values, hessian))
    is_flat = (hessian.diagonal() * units**2 < 1) | domain.at_bound(values)
    chosen = is_flat & (rng.random(len(values)) < STARTS.flat_share)
    if kind > STARTS.fresh_hops + STARTS.flat_hops or not chosen.any():
        chosen = rng.permutation(len(values)) < STARTS.few
    return np.where(chosen, domain.draw(rng), values)
