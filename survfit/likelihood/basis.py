"""Standardise a design: the solver sees orthogonal columns of unit size, whatever the user's."""

import numpy as np
from scipy.linalg import lapack

from survfit.exceptions import DataError
from survfit.likelihood.sums import CHUNK
from survfit.utils.options import listing
from survfit.utils.types import Array

# Past this condition number a column keeps fewer than five digits of its own.
_ALIASED = 1e11


def triangle(rows: Array) -> Array:
    """Return the square R of a QR factorisation. Stacking such R's combines sets of rows."""
    width = rows.shape[1]
    if len(rows) < width:
        rows = np.vstack([rows, np.zeros((width - len(rows), width))])
    return np.triu(lapack.dgeqrf(rows)[0][:width]) if width else np.empty((0, 0))


def design_triangle(matrix: Array) -> Array:
    """Return R for a design of shape (columns, rows), a chunk of rows at a time."""
    chunks = range(0, matrix.shape[1], CHUNK)
    parts = [triangle(matrix[:, first : first + CHUNK].T) for first in chunks]
    return parts[0] if len(parts) == 1 else triangle(np.vstack(parts))


def _inverse(r: Array) -> Array | None:
    """Return R's inverse, or None if the columns are aliased."""
    if not len(r):
        return r
    scale = np.abs(r).max(axis=0)
    if not scale.all():
        return None
    inverse, singular = lapack.dtrtri(r / scale)
    return None if singular or not np.abs(inverse).max() < _ALIASED else inverse / scale[:, None]


def whitening(r: Array, rows: float, names: list[str]) -> Array:
    """Return T such that design @ T has orthogonal columns of mean square 1; refuse aliasing."""
    inverse = _inverse(r)
    if inverse is None:
        raise DataError(_aliasing(r, rows, names))
    return inverse * (np.sqrt(rows) * np.sign(np.diag(r)))


def standardise(matrix: Array, names: list[str], ridge: Array | None = None) -> Array:
    """Return the `whitening` of a design, given the root of each column's ridge penalty."""
    rows = matrix.shape[1]
    if ridge is None and rows > 4 * CHUNK:  # a spread of the rows serves, if it has full rank
        some = matrix[:, :: rows // CHUNK]
        r = design_triangle(some)
        inverse = _inverse(r)
        if inverse is not None and np.abs(inverse * np.abs(r).max(axis=0)[:, None]).max() < 1e6:
            return whitening(r, some.shape[1], names)
    r = design_triangle(matrix)
    return whitening(r if ridge is None else triangle(np.vstack([r, np.diag(ridge)])), rows, names)


def _aliasing(r: Array, rows: float, names: list[str]) -> str:
    if rows < len(names):
        return (
            f"The model has {len(names)} coefficients but only {rows:.0f} rows (n_samples="
            f"{rows:.0f}). Use fewer terms or a penalty=; a factor with a level for every row "
            "may be an ID."
        )
    kept: list[int] = []
    problems, scale = [], np.abs(r).max(axis=0)
    for j, name in enumerate(names):
        if _inverse(triangle(r[:, [*kept, j]])) is not None:
            kept.append(j)
        elif not scale[j]:
            problems.append(f"{name!r} is 0 in every row")
        else:
            weights = np.linalg.lstsq(r[:, kept] / scale[kept], r[:, j] / scale[j])[0]
            parents = [names[i] for i, w in zip(kept, weights, strict=True) if abs(w) > 1e-7]
            aliased = f"is aliased with (a linear combination of) {listing(parents)}"
            problems.append(f"{name!r} {'is constant' if parents == ['Intercept'] else aliased}")
        if len(problems) == 5:
            break
    return f"Some effects can't be told apart: {'; '.join(problems)}. Leave such columns out."
