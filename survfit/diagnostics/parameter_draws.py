"""Draws of the parameters whose spread stands for the error of a fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from survfit.diagnostics.ridge import along_ridge
from survfit.exceptions import DataError, warn
from survfit.intervals.options import IntervalOptions
from survfit.likelihood.batch import simulate_fits
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.models.populations import Populations
from survfit.optimize.linalg import inverse
from survfit.optimize.quadrature import sobol
from survfit.utils.parallel import generator, run_all
from survfit.utils.types import Array

DRAW_METHODS = ("auto", "likelihood", "profile", "bootstrap", "asymptotic")
# With more rows than this, and more failures than this to a parameter, "auto" uses the covariance.
_MANY_ROWS, _MANY_FAILURES = 10_000, 200
# With fewer failures than this to a parameter, draws along a ridge have not been calibrated.
_FEW_FAILURES = 10
# The rows that first stand for a larger sample.
_STAND_INS = 128
# The degrees of freedom of the trial draws, whose tails must be longer than the likelihood's.
_TAILS = 6


class Draws(NamedTuple):
    """Distinct thetas about the estimate, and which of them each resample takes."""

    thetas: Array
    picks: Array
    method: str
    note: str


def _clocked(fit: Fit) -> float:
    """Return the share of the units that are right-censored other than at a planned failure."""
    return 0.0 if fit.plan.stops_at_failures else 1 - fit.n_events / fit.n_units


def _placed(fit: Fit, cov: Array, normals: Array) -> tuple[Array, Array | float]:
    """Turn standard normal draws into thetas; return also the log of the map's Jacobian.

    With one sigma, the map follows the likelihood's ridge, which is straight in b / sigma.
    """
    values, vectors = np.linalg.eigh(cov)
    error, p = normals @ (vectors * np.sqrt(np.abs(values))).T, fit.objective.n_location
    if not fit.objective.concave:
        return fit.theta + error, 0.0
    # Estimating the coefficients leaves sigma too small, by less if most units are still working.
    error += (p + (0.5 - p) * _clocked(fit)) * cov[p]
    slope = cov[p] / cov[p, p]
    s = error[:, [p]]
    error[:, :p] = slope[:p] * np.expm1(s) + (error[:, :p] - slope[:p] * s) * np.exp(s)
    return fit.theta + error, p * s[:, 0]


def _first_inspection(fit: Fit) -> float | None:
    """Return the first of several ages, if a spread is fitted to failures that were all unseen."""
    sample = fit.sample
    if sample.lower is None or sample.failed.any() or len(fit.theta) == fit.objective.n_location:
        return None
    ages = np.r_[sample.time, sample.lower]
    ages = ages[np.isfinite(ages)]
    return ages.min() if np.ptp(ages) else None


def _log_measure(fit: Fit, likelihood: Likelihood, thetas: Array) -> Array | float:
    """Return the log density of the measure against which the likelihood is integrated.

    Flat in the coefficients and the log spread, it gives exact prediction limits for complete and
    failure-censored samples of a location-scale model. When the clock leaves nearly all units
    working, the failures are a Poisson count, and the limits balance with a measure that is flat
    in b / sigma, times the root of the expected count. The share censored blends the two.

    Failures before the first inspection say nothing of the spread. Jeffreys's measure has the root
    of the information, and so of the share of the failures that are expected later.
    """
    sample = likelihood.sample
    if not _clocked(fit):
        return 0.0
    laws, rows = likelihood.laws(thetas), np.arange(len(sample))
    expected = laws.cumulative_hazard(sample.time, rows) @ sample.units
    if (first := _first_inspection(fit)) is not None:
        expected -= laws.cumulative_hazard(np.minimum(sample.time, first), rows) @ sample.units
    log_spread = np.atleast_2d(fit.model.log_spread(likelihood.predictors(thetas))).mean(axis=1)
    value = np.log(expected) / 2 - likelihood.n_location * log_spread
    return value * _clocked(fit)


def _in_parts(
    function: Callable[[Array], Array], thetas: Array, rows: int, **options: Any
) -> Array:
    """Evaluate a function of the rows at many thetas, a few at a time."""
    step = max(1, CHUNK // rows)
    parts = [(thetas[first : first + step],) for first in range(0, len(thetas), step)]
    return np.concatenate(run_all(np.errstate(all="ignore")(function), parts, **options))


def _thinned(fit: Fit, size: int) -> Likelihood:
    """Return about so many rows, weighted to stand for all.

    A row's chance of being kept grows with its failures and its cumulative hazard, and the rows
    are taken at even steps in the order of their outcome and that hazard.
    """
    likelihood, sample = fit.likelihood, fit.sample
    hazard = likelihood.laws(fit.theta).cumulative_hazard(sample.time, np.arange(len(sample)))
    hazard = np.minimum(hazard, 30.0)  # the end of a failure's interval may lie far out
    shares = [each / each.sum() for each in (sample.events, hazard * sample.units, sample.units)]
    weight, order = shares[0] + shares[1] + 0.1 * shares[2], np.lexsort([hazard, sample.events > 0])
    chance = np.minimum(weight * size / weight.sum(), 1.0)[order]
    kept = np.diff(np.floor(np.cumsum(chance * (chance < 1)) + 0.5), prepend=0) > 0
    kept |= chance == 1
    some = sample.rows(order[kept])
    names = {"failed", "survived", "between"} & set(some.arrays())
    counts = {name: getattr(some, name) / chance[kept] for name in names}
    return likelihood.rows(order[kept], replace(some, **counts))


def _probes(fit: Fit) -> tuple[Array, Array, float]:
    """Return the maximum and six thetas about it, with the log-likelihood at each.

    The last result is how far a quadratic log-likelihood would fall at the six.
    """
    whole, size = fit.likelihood, len(fit.theta)
    steps, radius = generator(0).standard_normal((3, size)), np.sqrt(size) + 1
    steps *= radius / np.linalg.norm(steps, axis=1, keepdims=True)
    thetas = np.r_[[fit.theta], _placed(fit, inverse(-fit.hessian), np.r_[steps, -steps])[0]]
    values = _in_parts(whole.values, thetas, len(whole.sample), n_jobs=1, progress=False)
    return thetas, values, radius**2 / 2


def _values(likelihood: Likelihood, probes: Array) -> Callable[[Array], Array]:
    """Return `likelihood.values`; or the same from the hazards, which need no derivatives."""
    model, sample = likelihood.model, likelihood.sample
    if sample.between is not None or sample.truncated or type(likelihood).laws != Likelihood.laws:
        return likelihood.values
    failures = likelihood.rows(np.flatnonzero(sample.failed))

    def quick(thetas: Array) -> Array:
        rate = model.log_hazard(failures.sample.time, failures.predictors(thetas))
        spent = model.cumulative_hazard(sample.time, likelihood.predictors(thetas))
        return rate @ failures.sample.failed - spent @ sample.units

    same = np.allclose(quick(probes), likelihood.values(probes), 1e-9, 1e-6)  # not so with modes
    return quick if same else likelihood.values


def _stand_in(fit: Fit) -> tuple[Likelihood, Callable[[Array], Array]]:
    """Return the rows to evaluate, and the function that gives the log-likelihood from them.

    Many independent rows give way to a few, plus the quadratic that restores the gradient and the
    Hessian at the maximum. More are taken until that matches the likelihood at some probes.
    """
    whole, size, reach = fit.likelihood, _STAND_INS, np.sqrt(len(fit.theta)) + 4
    probes, exact, _ = _probes(fit)

    def values(thetas: Array) -> Array:
        step = thetas - fit.theta  # cut short far out, where the quadratic means nothing
        step /= np.maximum(np.sqrt(np.vecdot(step @ -fit.hessian, step)) / reach, 1)[:, None]
        rest = step @ (fit.hessian - sums.hessian[0]) / 2 - sums.gradient[0]
        return own(thetas) + np.vecdot(rest, step)

    while 2 * size < len(whole.sample) and whole.sample.batch is None:
        some = _thinned(fit, size)
        own, sums = _values(some, probes), some.unpenalised(fit.theta[None])
        error, fall = values(probes) - exact, exact[0] - exact
        if (np.abs(error - error[0]) < 0.05 + 0.04 * fall)[fall < reach**2].all():
            return some, values
        size *= 4
    return whole, _values(whole, probes)


def _picks(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Resample at even steps."""
    places = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), places * weights.sum()), len(weights) - 1)


def _distinct(request: IntervalOptions) -> int:
    return max(request.n_resamples // 10, min(request.n_resamples, 1000))


def _has_ridge(fit: Fit) -> bool:
    """Whether theta ends with a parameter that all rows share, and that isn't the one spread."""
    widths = fit.objective.widths
    third = len(widths) > 2 or fit.model.parameters[-1].link != "log"
    return third and widths[-1] is None and len(fit.theta) > 1


def _widening(fit: Fit) -> float:
    """Return the factor on draws along a ridge, whose signed root is biased with few failures."""
    if isinstance(fit.model, Populations):  # the whole is better known than a part's parameters
        return (1 + fit.model.widening(fit)) / 2
    return float(1 + 1 / np.sqrt(max(fit.n_events, 1)))


def _profiled(fit: Fit, request: IntervalOptions, rng: np.random.Generator) -> Draws:
    normals = _widening(fit) * special.ndtri(sobol(_distinct(request), len(fit.theta) + 1, rng))
    thetas, nodes, nearest = along_ridge(fit, normals[:, 0])
    for i, node in enumerate(nodes):
        some = nearest == i
        thetas[some] += _placed(fit, node.cov, normals[some, 1:])[0] - fit.theta
    note = (
        f"With under {_FEW_FAILURES} failures a parameter, the limits of so flexible a model are "
        "not assured. Compare them with those of a simpler one."
    ) * bool(fit.n_events < _FEW_FAILURES * len(fit.theta))
    return Draws(thetas, _picks(np.ones(len(thetas)), request.n_resamples, rng), "profile", note)


def _weighed(fit: Fit, request: IntervalOptions, rng: np.random.Generator, auto: bool) -> Draws:
    """Draw in proportion to the likelihood, by importance sampling from Student's law.

    References
    ----------
    Rubin (1987), comment on Tanner and Wong, JASA 82: sampling and importance resampling.
    """
    cov, size = inverse(-fit.hessian), len(fit.theta)
    some, values = _stand_in(fit)
    # Small counts in periods make the limits too narrow. This power was chosen by simulation.
    power = 1.0 if _first_inspection(fit) is None else max(1 - 2 / fit.n_events, 0.8)

    def target(thetas: Array) -> Array:
        return power * (values(thetas) + _log_measure(fit, some, thetas))

    options: dict[str, Any] = {"n_jobs": request.n_jobs, "progress": request.progress}
    for count in (_distinct(request), 4 * _distinct(request)):
        points = sobol(count, size + 1, rng)
        steps = special.ndtri(points[:, 1:]) / np.sqrt(
            special.chdtri(_TAILS, points[:, :1]) / _TAILS
        )
        thetas, log_jacobian = _placed(fit, cov, steps)
        logs = (
            _in_parts(target, thetas, len(some.sample), label="Weighing", **options) + log_jacobian
        )
        logs += (_TAILS + size) / 2 * np.log1p((steps**2).sum(axis=1) / _TAILS)
        logs[~np.isfinite(logs)] = -np.inf  # so far out that the likelihood underflows
        weights = special.softmax(logs)
        if (effective := 1 / (weights @ weights)) > 0.15 * len(weights):
            break
        if auto and _has_ridge(fit):
            return _profiled(fit, request, rng)
    note = ""
    if effective < 0.02 * len(weights):
        note = (
            "The failures say so little that the likelihood is hard to sample. The limits are "
            f"rough: the draws are worth only {effective:,.0f} independent ones."
        )
        warn(note)
    used, picks = np.unique(_picks(weights, request.n_resamples, rng), return_inverse=True)
    return Draws(thetas[used], picks, "likelihood", note)


def _ruled_out(fit: Fit) -> str:
    if fit.robust:
        return f'Only method="asymptotic" takes account of cov_type="{fit.cov_type}".'
    if not fit.objective.in_memory:
        return 'Only method="asymptotic" works without the rows, and this fit is to a Dask frame.'
    if fit.likelihood.penalty is not None:
        return 'Only method="asymptotic" takes account of a penalty.'
    return ""


def _default(fit: Fit) -> tuple[str, str]:
    """Return the method for "auto", and the reason if it is the least accurate."""
    if len(fit.sample) > _MANY_ROWS and fit.n_events > _MANY_FAILURES * len(fit.theta):
        _, values, fall = _probes(fit)
        if np.allclose(values[0] - values[1:], fall, rtol=0.25):
            return "asymptotic", ""
    if fit.model.draw_method == "bootstrap" and (fit.sample.units % 1).any():
        return "asymptotic", "The counts are fractions, so the test can't be simulated or profiled."
    # A flat measure suits locations and log spreads, but not a parameter that may level off.
    flat = fit.model.draw_method == "likelihood" and fit.model.parameters[-1].link == "log"
    return "profile" if _has_ridge(fit) and not flat else "likelihood", ""


def draw_parameters(
    fit: Fit, method: str, request: IntervalOptions, rng: np.random.Generator
) -> Draws:
    """Return a theta about the maximum likelihood estimate for each of `n_resamples`."""
    note, count = _ruled_out(fit), request.n_resamples
    if not len(fit.theta):
        return Draws(np.empty((1, 0)), np.zeros(count, dtype=np.intp), "asymptotic", "")
    auto = method == "auto"
    if auto and not note and (found := fit.model.draws(fit, _distinct(request), rng)):
        return Draws(found[0], _picks(np.ones(len(found[0])), count, rng), *found[1:])
    if auto:
        method, note = ("asymptotic", note) if note else _default(fit)
    elif note and method != "asymptotic":
        raise DataError(note)
    if method == "likelihood":
        return _weighed(fit, request, rng, auto)
    if method == "profile":
        if not _has_ridge(fit):
            raise DataError(
                'method="profile" follows a third parameter, such as a threshold or a fraction, '
                'and this model has no free one. Use method="likelihood".'
            )
        return _profiled(fit, request, rng)
    if method == "bootstrap":
        options: dict[str, Any] = request.simulation | {"random_state": rng}
        (thetas,), note = simulate_fits(fit.likelihood, fit.theta, count, **options).kept()
        return Draws(thetas, np.arange(len(thetas)), method, note)
    normals = special.ndtri(sobol(_distinct(request), len(fit.theta), rng))
    thetas = _placed(fit, fit.cov, normals)[0]
    return Draws(thetas, _picks(np.ones(len(thetas)), count, rng), method, note)
