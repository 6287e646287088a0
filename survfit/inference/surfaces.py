"""The profile likelihood of one parameter or of two, over as wide a range as a plot needs.

With many failures the log-likelihood is nearly quadratic and each evaluation may be costly, so it
is computed at few points and interpolated.
"""

import numpy as np
from scipy import interpolate, linalg

from survfit.inference.estimand import Estimand
from survfit.inference.methods.wald import standard_errors
from survfit.inference.profile import profile_deviance
from survfit.likelihood.fit import Fit
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Within, newton
from survfit.utils.types import Array

_MANY_FAILURES = 2000


def profile_curve(fit: Fit, estimand: Estimand, height: float) -> tuple[Array, Array]:
    """Return values of psi and the deviance at each, out to about `height` if it gets there."""
    psi, se = standard_errors(estimand, fit.theta, inverse(-fit.hessian))
    half = np.linspace(0, 1, 3 if fit.n_events > _MANY_FAILURES else 21)[1:]
    reach = np.full(2, 1.1 * np.sqrt(height))
    for _ in range(0 if fit.n_events > _MANY_FAILURES else 4):
        at_ends = profile_deviance(fit, estimand, psi + se * reach * [-1, 1])
        wanted = np.clip(1.05 * np.sqrt(height / np.maximum(at_ends, 1e-9)), 0.7, 1.6)
        reach *= np.where(np.isnan(at_ends), 0.7, wanted)
    steps = np.r_[-reach[0] * half[::-1], 0.0, reach[1] * half]
    deviance = np.zeros(len(steps))
    deviance[steps != 0] = profile_deviance(fit, estimand, psi + se * steps[steps != 0])
    if np.isnan(deviance).any():
        return psi + se * steps, deviance
    root = interpolate.CubicSpline(steps, np.sign(steps) * np.sqrt(deviance))
    fine = np.r_[np.linspace(steps[0], 0, 150, endpoint=False), np.linspace(0, steps[-1], 150)]
    return psi + se * fine, root(fine) ** 2


def _constrained_deviance(fit: Fit, free: Array, thetas: Array) -> Array:
    """Return the deviance after climbing from each theta along the `free` directions."""
    if not free.size:
        value = np.nan_to_num(fit.likelihood.evaluate(thetas).value, nan=-np.inf)
    else:
        values = []
        for part in np.array_split(thetas, 1 + thetas.size * len(free) // 2**22):
            found = newton(Within(fit.likelihood, free), part, 1e-5, 100)
            settled = found.converged | (np.abs((found.step * found.gradient).sum(axis=1)) < 1e-4)
            values.append(np.where(settled, found.value, np.nan))
        value = np.concatenate(values)
    return np.clip(2 * (fit.value - value), 0, 1e6)


def profile_surface(fit: Fit, loading: Array, height: float) -> tuple[Array, Array, bool]:
    """Return a mesh of ``loading @ theta``, the deviance on it, and if it encloses `height`.

    The mesh is sheared to follow the correlation of the two estimates.
    """
    cov, free = inverse(-fit.hessian), linalg.null_space(loading / np.abs(loading).max(1)[:, None])
    # The spread, or else the later parameter, gets the axis that isn't sheared.
    ordered = loading[np.argsort([-np.flatnonzero(row)[-1] for row in loading], kind="stable")]
    moves = np.linalg.solve(np.linalg.cholesky(ordered @ cov @ ordered.T), ordered @ cov)
    many = fit.n_events > _MANY_FAILURES
    reach = np.sqrt(height) * (1.25 if many else 1.4) * np.array([[-1.0, 1.0], [-1.0, 1.0]])

    def lines(size: int) -> list[Array]:
        return [3 * np.sinh(np.linspace(a, b, size)) for a, b in np.arcsinh(reach / 3)]

    def thetas(size: int) -> Array:
        return fit.theta + np.stack(np.meshgrid(*lines(size), indexing="ij"), axis=-1) @ moves

    def surface(size: int) -> tuple[Array, Array]:
        points = thetas(size).reshape(size**2, -1)
        values = _constrained_deviance(fit, free, points).reshape(size, size)
        edges = np.array([[values[0], values[-1]], [values[:, 0], values[:, -1]]])
        return values, np.asarray((edges < 1.2 * height).any(axis=-1))

    if many:
        values, short = surface(4)
        if np.isfinite(values).all() and not short.any():
            spline = interpolate.RectBivariateSpline(*lines(4), values)
            # A cubic will do if it predicts the value at the estimate, which is 0.
            if abs(spline(0, 0)[0, 0]) < 0.02:
                mesh = np.moveaxis(thetas(81) @ loading.T, -1, 0)
                return mesh, np.maximum(spline(*lines(81)), 0), True
    for _ in range(7):
        short = surface(15)[1]
        if not short.any():
            break
        reach *= np.where(short, 1.6, 1.0)
    size = 61 if len(fit.sample) * len(fit.theta) < 10_000 else 31
    values, _ = surface(size)
    border = np.r_[values[[0, -1]].ravel(), values[:, [0, -1]].ravel()]
    return np.moveaxis(thetas(size) @ loading.T, -1, 0), values, not (border < height).any()
