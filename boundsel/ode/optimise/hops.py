"""From a local optimum to a point that may lead to a better one.

A poor optimum has usually given up on some mechanism. Its rates then lie where the data do not
notice them, so no gradient leads back. Drawing just those anew keeps what has been learnt.
"""

import numpy as np

from boundsel.ode.objective.domain import Domain
from boundsel.ode.optimise.start_tuning import STARTS


def hopped(
    values: np.ndarray, hessian: np.ndarray, domain: Domain, rng: np.random.Generator
) -> np.ndarray:
    units = np.where(domain.log, values + domain.smallest_offset, domain.units(values, hessian))
    curvature, kind = hessian * np.outer(units, units), rng.random()
    if kind > 1 - STARTS.fresh_hops:
        return domain.draw(rng)
    if kind < STARTS.valley_hops and np.isfinite(curvature).all():
        stiffness, directions = np.linalg.eigh(curvature)
        lengths = rng.normal(0, STARTS.valley_width, len(values)) / np.sqrt(1 + np.abs(stiffness))
        return domain.stepped(values, directions @ lengths, units)
    is_flat = (curvature.diagonal() < 1) | domain.at_bound(values)
    redrawn = is_flat & (rng.random(len(values)) < STARTS.flat_share)
    if kind > STARTS.valley_hops + STARTS.flat_hops or not redrawn.any():
        redrawn = rng.permutation(len(values)) < STARTS.few
    return np.where(redrawn, domain.draw(rng), values)
