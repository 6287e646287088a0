"""The acceleration factor: how many times longer life is in use than in a test.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 18.
"""

import numpy as np

from survfit.inference.estimand import Estimand
from survfit.likelihood.distribution import Distributions
from survfit.utils.types import Array

# Equal rows of a standardised design may differ by this much.
_ROUNDING = 1e-12


def _working(rows: Distributions) -> Array:
    """Return the rows' working parameters as one matrix each, to multiply (theta, 1) by."""
    base = rows.base.copy()
    base[:, 0] += rows.offset
    return np.concatenate([rows.loading, base[..., None]], axis=2)


def time_scaling(test: Distributions, use: Distributions) -> Estimand | None:
    """Return the factor if every quantile has the same one, whatever theta is; and else None."""
    own = test.distribution
    if use.distribution is not own:
        return None
    change = _working(use) - _working(test)
    shift = np.array(own.shift if own.shift and own.log_time else np.zeros(change.shape[1]))
    along = np.einsum("k,tkp->tp", shift / (shift @ shift or 1.0), change)
    if np.abs(change - shift[:, None] * along[:, None]).max() > _ROUNDING:
        return None
    return Estimand(along[:, None, :-1], np.exp, base=along[:, -1:])


def quantile_ratio(test: Distributions, use: Distributions, p: Array, theta: Array) -> Estimand:
    """Return the ratio of the times by which a share p fails. Its link is the log."""
    k, both = test.base.shape[1], np.concatenate([_working(test), _working(use)], axis=1)
    # The predictors are in each parameter's own units, in which differences are taken.
    units = [each for rows in (test, use) for each in rows.distribution.units(rows.eta(theta))]
    scales = [float(np.mean(each)) for each in units]
    scales[k] = scales[0]
    both /= np.array(scales)[:, None]
    if use.distribution is test.distribution:  # equal rows have a ratio of 1 whatever theta is
        same = np.abs(_working(test) - _working(use)).max(axis=(1, 2)) <= _ROUNDING
        both[same, :, -1] += both[same, :, :-1] @ theta
        both[same, :, :-1] = 0.0

    # Constrained fits move along the first predictor, so that is the change in the first parameter.
    both = np.concatenate([both[:, [k]] - both[:, [0]], both[:, :k], both[:, k + 1 :]], axis=1)

    def log_life(rows: Distributions, eta: list[Array], hazard: Array) -> Array:
        y = rows.distribution.quantile(hazard, eta)
        return y if rows.distribution.log_time else np.log(y)

    def log_ratio(predictors: Array, hazard: Array) -> Array:
        change, *rest = predictors
        rest.insert(k, rest[0] + change)
        eta = [each * scale for each, scale in zip(rest, scales, strict=True)]
        return log_life(use, eta[k:], hazard) - log_life(test, eta[:k], hazard)

    args = (-np.log1p(-p),)
    return Estimand(both[..., :-1], lambda psi, _: np.exp(psi), log_ratio, args, base=both[..., -1])
