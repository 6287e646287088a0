"""Linear algebra on stacks of small matrices."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from survfit.utils.types import Array


def solve_definite(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve a stack of systems, and say which matrices were positive definite.

    The solution for any other matrix is meaningless.
    """
    size = vector.shape[1]
    if len(vector) == 1:
        _, solution, failure = lapack.dposv(matrix[0], vector[0])
        return solution[None], np.array([not failure])
    if len(vector) < 4 * size or size > 40:
        solved = [lapack.dposv(a, b) for a, b in zip(matrix, vector, strict=True)]
        return np.array([each[1] for each in solved]), np.array([each[2] == 0 for each in solved])
    # Elimination with the stack as the inner axis beats one LAPACK call for each small matrix.
    work = np.empty((size, size + 1, len(vector)))
    work[:, :size], work[:, size] = matrix.T, vector.T
    definite = np.ones(len(vector), dtype=bool)
    for j in range(size):
        definite &= work[j, j] > 0
        row = work[j, j + 1 :] / work[j, j]
        work[:, j + 1 :] -= work[:, j, None] * row
        work[j, j + 1 :] = row
    return work[:, size].T, definite


def ascent_step(information: Array, gradient: Array) -> tuple[Array, Array]:
    """Return Newton's steps, and say where the curvature was that of a maximum.

    Elsewhere the eigenvalues are made positive, so that the step still leads uphill.
    """
    step, definite = solve_definite(information, gradient)
    if not definite.all():
        matrix = np.nan_to_num(information[~definite], nan=0.0, posinf=0.0, neginf=0.0)
        scale = np.sqrt(np.abs(np.einsum("bii->bi", matrix)))
        scale = np.where(scale > 1e-100, scale, 1.0)
        values, vectors = np.linalg.eigh(matrix / scale[:, None] / scale[..., None])
        along = np.einsum("bij,bi->bj", vectors, gradient[~definite] / scale)
        along /= np.maximum(np.abs(values), 1e-10)
        step[~definite] = np.einsum("bij,bj->bi", vectors, along) / scale
    return step, definite


def inverse(matrix: Array) -> Array:
    """Invert a stack of positive definite matrices, whatever the scales of their rows."""
    scale = np.sqrt(np.einsum("...ii->...i", matrix))
    scales = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(matrix / scales) / scales


def upper_root(cov: Array) -> Array:
    """Return the upper triangular U with U U' = cov, for a stack of covariances of any rank.

    Standardising a design is triangular too, so draws made with U don't depend on how it was done.
    """
    jitter = (1e-11 * np.einsum("...ii->...i", cov) + 1e-200)[..., None] * np.eye(cov.shape[-1])
    return np.linalg.cholesky((cov + jitter)[..., ::-1, ::-1])[..., ::-1, ::-1]


def dot(a: Array, b: Array) -> Array:
    """Return the dot products of two stacks of vectors."""
    many_short = a.ndim == 2 and len(a) > 4 * a.shape[1]
    return np.einsum("...p,...p->...", a, b) if many_short else np.vecdot(a, b)


def times(matrix: Array, vector: Array) -> Array:
    """Multiply a stack of vectors by a stack of matrices."""
    return (matrix @ vector[..., None])[..., 0]


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Return the block diagonal matrices of some stacks of square ones, which broadcast."""
    size, start = sum(block.shape[-1] for block in blocks), 0
    whole = np.zeros((*np.broadcast_shapes(*(block.shape[:-2] for block in blocks)), size, size))
    for block in blocks:
        own = slice(start, start + block.shape[-1])
        whole[..., own, own], start = block, own.stop
    return whole
