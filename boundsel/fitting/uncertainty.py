"""Standard errors from a Fisher information matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

FLAT = 1e-10  # eigenvalues of the correlation-scaled matrix below this carry no information
FLAT_ROOT = 1e-13  # the same for the singular values of a design matrix


def standard_errors(fisher: np.ndarray) -> np.ndarray:
    """Infinite for a parameter that the data cannot tell apart from the others."""
    scale = np.sqrt(np.maximum(fisher.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
    informative = values > FLAT
    variances = (vectors[:, informative] ** 2 / values[informative]).sum(axis=1)
    lost = (vectors[:, ~informative] ** 2).sum(axis=1) > 1e-6
    return np.where(lost, np.inf, np.sqrt(variances) / scale)


def covariance_root(matrix: np.ndarray, combinations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a Fisher matrix of `matrix.T @ matrix`, without squaring its condition number.

    Returns a root of the covariance of some linear combinations, and which are not identifiable.
    """
    scale = np.linalg.norm(matrix, axis=0)
    scale[scale == 0] = 1
    padded = np.vstack([matrix / scale, np.zeros((len(scale), len(scale)))])
    _, values, vectors = np.linalg.svd(np.linalg.qr(padded, mode="r"))
    informative, along = values > FLAT_ROOT, combinations / scale @ vectors.T
    lost = np.linalg.norm(along[:, ~informative], axis=1) > 1e-6 * np.linalg.norm(along, axis=1)
    return along[:, informative] / values[informative], lost


def error_table(
    names: Sequence[str], errors: np.ndarray, at_bound: Sequence[bool] | None = None
) -> dict[str, Any]:
    table = {}
    for index, (name, error) in enumerate(zip(names, errors.tolist(), strict=True)):
        flag = "at bound" if at_bound and at_bound[index] else None
        flag = flag or (None if np.isfinite(error) else "not identifiable")
        table[name] = {"standard_error": None if flag else error, "flag": flag}
    return table
