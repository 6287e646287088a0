"""Starting values, from least squares on the times as they stand."""

import numpy as np

from survfit.likelihood.sums import Likelihood
from survfit.utils.types import Array


def _projection(design: Array) -> Array:
    gram = design @ design.T
    return np.linalg.solve(gram + 1e-9 * design.shape[1] * np.eye(len(gram)), design)


def starting_values(likelihood: Likelihood) -> Array:
    """Return a theta for each sample, at which no row lies far out in a tail."""
    family, sample, x = likelihood.family, likelihood.sample, likelihood.x
    y = sample.time
    if sample.between is not None and sample.lower is not None:
        closed = (sample.between > 0) & (sample.failed == 0) & np.isfinite(sample.lower)
        y = np.where(closed, (y + sample.lower) / 2, y)
    y = np.atleast_2d(y if likelihood.offset is None else y - likelihood.offset)
    projection = _projection(x)
    beta = y @ projection.T
    residuals = y - beta @ x
    if family.has_sigma:
        sd = np.sqrt(np.einsum("bn,bn->b", residuals, residuals) / len(sample))
        sigma = np.maximum(sd / family.law.sd, residuals.max(axis=1) / 6)
        sigma = np.where(sigma > 1e-8 * np.abs(y[:, 0]), sigma, 1.0)
        centre, shape = -sigma * family.law.mean, [np.log(sigma), np.full(len(y), 0.5)]
    else:
        units = np.broadcast_to(sample.units, y.shape)
        centre, a = family.law.start(residuals, units / units.sum(axis=1, keepdims=True))
        shape = [] if a is None else [a]
    parts = [beta + centre[:, None] * projection.sum(axis=1)]
    for value, design in zip(shape, likelihood.designs[1:], strict=False):
        parts.append(value[:, None] * (1.0 if design is None else _projection(design).sum(axis=1)))
    theta = np.concatenate(parts, axis=1)
    return theta if len(theta) == sample.n_samples else np.repeat(theta, sample.n_samples, axis=0)
