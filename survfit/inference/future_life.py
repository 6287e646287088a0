"""Prediction intervals for a future unit's life, calibrated by simulation.

The fitted cdf at a future life is not uniform, because the fit has error. Its law is simulated,
and its quantiles replace the nominal ones. That is exact where the model has pivots.

References
----------
Beran (1990), Journal of the American Statistical Association 85, 715-723.
Lawless and Fredette (2005), Biometrika 92, 529-542.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from survfit.inference import quantities
from survfit.inference.interpolation import interpolated
from survfit.inference.large_samples import caution, too_large
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.likelihood.batch import simulate_fits, simulated_rows
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.linalg import dot, inverse
from survfit.optimize.newton import Maximum
from survfit.optimize.roots import find_root
from survfit.utils.arrays import slices
from survfit.utils.options import Unset
from survfit.utils.parallel import generator, one_blas_thread, track
from survfit.utils.types import Array

_CELLS = 2**20
# Rows times refits: of the data, past which the default makes fewer refits, and of new units, past
# which the calibration is interpolated. A row counts for as many as it costs beside the Weibull's.
_MOST_REFITTED, _MOST_SOLVED = 1_000_000, 1_000_000
# A small sample of a costly model takes more steps to refit, as if it had so many more rows.
_OVERHEAD = 50
_FEWEST, _FEWEST_CENTRED, _NOISE = 199, 24, 0.04
_TOO_LARGE = "The estimates are taken as normal, as the data are too large to be refitted quickly."
_LEFT_OPEN = "Some limits are left open: the fit sets no bound on a life at this level."
# The calibration of a model without pivots is rough if it takes a tail below this power of itself.
_FAR = 2.5
_ROUGH = (
    "The error of the fit outweighs the scatter of lives, as it can with few failures or far from "
    "the test's conditions. These limits then hold their level only roughly."
)


def _calibrated(
    fit: Fit, thetas: Array, rows: Distributions, age: Array, tail: float, upper: bool
) -> Array:
    """Return for each row the log of the further fitted hazard at one side's limit."""
    own, age = rows.distribution, age - rows.offset
    plain = rows._replace(offset=0 * rows.offset)
    true, refits = plain.eta(fit.theta), plain.eta(thetas)
    true_spent, refit_spent = own.cumulative_hazard(age, true), own.cumulative_hazard(age, refits)

    def excess(log_hazard: Array) -> Array:
        # The limit that each refit would give, and the true law's chance of a life beyond it.
        y = own.quantile(np.exp(log_hazard) + refit_spent, refits)
        beyond = own.cumulative_hazard(y, true) - true_spent
        # The future unit is integrated out, so only the fits carry simulation error.
        chance = (np.exp(-beyond) if upper else -np.expm1(-beyond)).mean(axis=0)
        return np.log(tail / chance if upper else chance / tail)

    return find_root(excess, np.full(len(age), _nominal(tail, upper)), reach=1400, tolerance=1e-7)


def _nominal(tail: float, upper: bool) -> float:
    return float(np.log(-np.log(tail) if upper else -np.log1p(-tail)))


def _gradient(fit: Fit, rows: Distributions, age: Array, tail: float, upper: bool) -> Array:
    """Return the gradient in theta of the log hazard at each nominal limit."""
    own, eta = rows.distribution, rows.eta(fit.theta)
    y = own.quantile(np.exp(_nominal(tail, upper)) + own.cumulative_hazard(age, eta), eta)
    return quantities.survival(rows, y, age).derivatives(fit.theta)[1]


def _errors(gradient: Array, errors: Array) -> Array:
    """Return the first-order moments of the error in the log hazard."""
    variance = dot(gradient @ (errors.T @ errors / len(errors)), gradient)
    return np.c_[variance, variance**2, variance**3, gradient, gradient * variance[:, None]]


def _fewest(fit: Fit, gradients: list[Array], tail: float) -> int:
    """Return how many centred refits give the chance of a miss to within `_NOISE` of itself.

    If that chance has a coefficient of variation c among the refits, calibration changes it by a
    share of about c^2 / 2, and the refits tell c^2 as a sample tells its variance.
    """
    cov = inverse(-fit.hessian)
    lower, upper = (np.nan_to_num(dot(each @ cov, each), posinf=0.0).max() for each in gradients)
    square = max(lower, upper * np.log(tail) ** 2)
    return int(np.clip(square**2 / (2 * _NOISE**2), _FEWEST_CENTRED, _FEWEST))


def _centred(fit: Fit, count: int, request: IntervalOptions) -> tuple[Array, str]:
    """Return refits less the chance part of their mean, which the scores, of mean 0, show."""

    def keep(batch: Likelihood, found: Maximum) -> tuple[Array, ...]:
        at_fit = batch.unpenalised(np.tile(fit.theta, (len(found.theta), 1)))
        return found.theta, at_fit.gradient, found.converged

    plan, options = fit.evident_plan, request.simulation
    refits = simulate_fits(fit.likelihood, fit.theta, count, keep, plan, **options)
    (thetas, _), note = refits.kept()
    moved = thetas - inverse(-fit.hessian) @ refits.arrays[1].mean(axis=0)
    eta = fit.likelihood.typical(moved)  # a mixture's last weight must stay above 0
    valid = ~np.isnan(fit.model.cumulative_hazard(np.median(fit.sample.time), eta))
    return np.where(valid[:, None], moved, thetas), note


def _refitted(
    fit: Fit, request: IntervalOptions, gradient: Callable[[bool], Array]
) -> tuple[Array, str]:
    """Return thetas from refits. By default a costly sample gets fewer, or their normal law."""
    count, default = request.n_resamples, isinstance(request.n_resamples, Unset)
    if default and too_large(fit):
        normals = generator(request.seed).standard_normal((500, len(fit.theta)))
        # Whitened and mirrored, the draws have the first three moments exactly.
        normals = np.linalg.qr(normals)[0] * np.sqrt(len(normals))
        errors = normals @ np.linalg.cholesky(inverse(-fit.hessian)).T
        few = caution(fit, "give n_resamples=")
        return fit.theta + np.vstack([errors, -errors]), join_notes(_TOO_LARGE, few)
    fit = fit.merged
    if default:
        effort = fit.likelihood.effort
        rows = simulated_rows(fit.likelihood, fit.theta, fit.evident_plan)
        count = min(count, int(_MOST_REFITTED / (rows * effort + _OVERHEAD * (effort - 1))))
        if count < _FEWEST:
            fewest = _fewest(fit, [gradient(False), gradient(True)], request.tail)
            return _centred(fit, max(fewest, count), request)
    plan = fit.evident_plan
    refits = simulate_fits(fit.likelihood, fit.theta, count, plan=plan, **request.simulation)
    (thetas,), note = refits.kept()
    return thetas, note


@one_blas_thread
def calibrated_life(
    fit: Fit, rows: Distributions, age: Array | None, request: IntervalOptions, pivots: bool
) -> Limits:
    """Return limits on the time scale, for a unit of each row that has reached an age.

    `pivots` says that the fit has them, so that the limits are exact.
    """
    count = len(rows.base)
    ages = np.full(count, -np.inf) if age is None else age
    first, back = rows.distinct(ages - rows.offset)
    gradient = cache(lambda up: _gradient(fit, rows.take(first), ages[first], request.tail, up))
    thetas, note = _refitted(fit, request, gradient)
    notes, default, tail = [note], isinstance(request.n_resamples, Unset), request.tail
    effort = rows.distribution.quantile_effort if default else 1
    step = int(_CELLS / effort / len(thetas))
    own, eta = rows.distribution, rows._replace(offset=0 * rows.offset).eta(fit.theta)
    spent = own.cumulative_hazard(ages - rows.offset, eta)
    ever = own.cumulative_hazard(np.full(count, np.inf), eta) - spent

    def limits(upper: bool) -> Array:
        def exact(some: Array) -> Array:
            parts = [solved[some[part]] for part in slices(len(some), step)]
            each = track(parts, len(parts), request.progress, "Predicting")
            found = [_calibrated(fit, thetas, rows.take(p), ages[p], tail, upper) for p in each]
            return np.hstack(found)[None]

        # Where too many units never fail, no search can find a limit.
        reached = np.flatnonzero(~(ever[first] < np.exp(_nominal(request.tail, upper))))
        solved, root = first[reached], np.full(len(first), np.inf)
        if len(solved) * len(thetas) * effort > _MOST_SOLVED:
            features = _errors(gradient(upper)[reached], thetas - fit.theta)
            root[reached] = interpolated(exact, features, 0.005, effort > 1)[0]
        elif len(solved):
            root[reached] = exact(np.arange(len(solved)))[0]
        root, far = root[back], _nominal(request.tail**_FAR, upper)
        beyond = np.isfinite(root) & (root > far if upper else root < far)
        if beyond.any() and not pivots:
            notes.append(_ROUGH)
        y = own.quantile(np.exp(root) + spent, eta) + rows.offset
        life = own.to_time(np.where(np.isfinite(root), y, np.inf if upper else ages))
        if np.isinf(life).any():
            notes.append(_LEFT_OPEN)
        return life

    lower = own.to_time(ages) if request.alternative == "less" else limits(False)
    upper = np.full(count, np.inf) if request.alternative == "greater" else limits(True)
    return Limits(lower, upper, "calibrated", join_notes(*notes))
