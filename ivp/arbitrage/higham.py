"""The nearest correlation matrix, for a user who has a matrix and no vols. The pipeline moves the vols instead."""

import numpy as np
from numpy.typing import ArrayLike

from ivp.arrays import Floats
from ivp.errors import Finding, InputError


def nearest_correlation(matrix: ArrayLike, least_eigenvalue: float = 1e-8) -> Floats:
    """The correlation matrix nearest to a symmetric one in the Frobenius norm.

    By Higham's alternating projections. The result has a unit diagonal and a Cholesky factor, and a matrix that is
    already valid comes back as it is.
    """
    try:
        given = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise InputError("a correlation matrix must be a square table of numbers") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.size:
        raise InputError(f"a correlation matrix must be square, not of shape {given.shape}")
    for wrong, cause in (
        (~np.isfinite(given), "is not a finite number"),
        (np.abs(given) > 10, "is far from a correlation; divide by 100 if the matrix is in percent"),
        (~np.isclose(given, given.T, rtol=0, atol=1e-9), "differs from its mirror image; the matrix must be symmetric"),
    ):
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise InputError(f"the correlation in row {row + 1}, column {column + 1}, {given[row, column]:g}, {cause}")
    if not 0 < least_eigenvalue < 1:
        raise InputError(f"least_eigenvalue must lie between 0 and 1, not {least_eigenvalue}")

    shifted = 0.5 * (given + given.T)
    np.fill_diagonal(shifted, 1.0)
    if np.linalg.eigvalsh(shifted)[0] >= 0.5 * least_eigenvalue:
        return shifted
    # With Dykstra's correction the two projections only ever shift the diagonal of the given matrix.
    for _ in range(20_000):
        values, vectors = np.linalg.eigh(shifted)
        nearest = (vectors * np.maximum(values, least_eigenvalue)) @ vectors.T
        diagonal = nearest.diagonal()
        if np.abs(diagonal - 1).max() < 1e-11:
            nearest = 0.5 * (nearest + nearest.T) / np.sqrt(np.outer(diagonal, diagonal))
            np.fill_diagonal(nearest, 1.0)
            return nearest
        shifted += np.diag(1 - diagonal)
    raise Finding("the search for the nearest correlation matrix did not converge")
