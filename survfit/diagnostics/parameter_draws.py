"""Draws of the parameters whose spread stands for the error of a fit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from survfit.diagnostics.ridge import along_ridge
from survfit.exceptions import DataError, warn
from survfit.intervals.large_data import rests_on_few_failures, too_large
from survfit.intervals.options import IntervalOptions, join_notes
from survfit.likelihood import rules
from survfit.likelihood.batch import simulate_fits
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import CHUNK, products
from survfit.models.populations import Populations
from survfit.optimize.linalg import inverse, upper_root
from survfit.optimize.quadrature import sobol
from survfit.utils.parallel import run_all
from survfit.utils.types import Array

DRAW_METHODS = ("auto", "likelihood", "profile", "bootstrap", "asymptotic")
_TOO_LARGE = "The parameters are drawn from their normal law, as the data are so large."
_FEW = (
    "Some parameters rest on few failures, as a rare level's do, so the limits may be far too "
    'narrow. To draw from the likelihood, ask for method="likelihood" on a pandas frame.'
)
# With fewer failures than this to a parameter, draws along a ridge have not been calibrated.
_FEW_FAILURES = 10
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
    error, p = normals[:, ::-1] @ upper_root(cov).T, fit.objective.n_location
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


def _log_prior(fit: Fit, thetas: Array) -> Array | float:
    """Return the log density of the prior against which the likelihood is integrated.

    Flat in the coefficients and the log spread, it gives exact prediction limits for complete and
    failure-censored samples of a location-scale model. When the clock leaves nearly all units
    working, the failures are Poisson counts, and the limits balance under Jeffreys's prior for
    those: flat in b / sigma, times the root of det(X' W X), where W holds the rows' expected
    counts. That adds half a failure to each level of a factor. The share censored blends the two.

    Failures before the first inspection say nothing of the spread, so the prior also has the root
    of the share of the failures that are expected later.
    """
    likelihood, sample = fit.likelihood, fit.sample
    if not _clocked(fit):
        return 0.0
    laws, rows = likelihood.laws(thetas), np.arange(len(sample))
    expected = laws.cumulative_hazard(sample.time, rows) * sample.units
    # A unit under steps of stress has no one row of the design.
    x = likelihood.x if likelihood.n_location and not likelihood.extras else np.ones((1, len(rows)))
    value = np.linalg.slogdet(products(x, expected, x))[1] / 2
    if (first := _first_inspection(fit)) is not None:
        early = laws.cumulative_hazard(np.minimum(sample.time, first), rows) @ sample.units
        value += np.log1p(-early / expected.sum(axis=1)) / 2
    log_spread = np.atleast_2d(fit.model.log_spread(likelihood.predictors(thetas))).mean(axis=1)
    return (value - likelihood.n_location * log_spread) * _clocked(fit)


def _in_parts(
    function: Callable[[Array], Array], thetas: Array, rows: int, **options: Any
) -> Array:
    """Evaluate a function of the rows at many thetas, a few at a time."""
    step = max(1, CHUNK // rows)
    parts = [(thetas[first : first + step],) for first in range(0, len(thetas), step)]
    return np.concatenate(run_all(np.errstate(all="ignore")(function), parts, **options))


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
    return float(1 + rules.RIDGE_WIDENING / np.sqrt(max(fit.n_events, 1)))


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
    # Small counts in periods make the limits too narrow, so the likelihood is tempered.
    bias, least = rules.PERIOD_TEMPERING
    power = 1.0 if _first_inspection(fit) is None else max(1 - bias / fit.n_events, least)

    def target(thetas: Array) -> Array:
        return power * (fit.likelihood.values(thetas) + _log_prior(fit, thetas))

    options: dict[str, Any] = {"n_jobs": request.n_jobs, "progress": request.progress}
    for count in (_distinct(request), 4 * _distinct(request)):
        points = sobol(count, size + 1, rng)
        steps = special.ndtri(points[:, 1:]) / np.sqrt(
            special.chdtri(_TAILS, points[:, :1]) / _TAILS
        )
        thetas, log_jacobian = _placed(fit, cov, steps)
        logs = (
            _in_parts(target, thetas, len(fit.sample), label="Weighting draws", **options)
            + log_jacobian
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
    if too_large(fit):
        return "asymptotic", _TOO_LARGE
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
    if (
        auto
        and not (note or too_large(fit))
        and (found := fit.model.draws(fit, _distinct(request), rng))
    ):
        return Draws(found[0], _picks(np.ones(len(found[0])), count, rng), *found[1:])
    if auto:
        method, note = ("asymptotic", note) if note else _default(fit)
    elif note and method != "asymptotic":
        raise DataError(note)
    large = not fit.objective.in_memory or too_large(fit)
    if auto and large and rests_on_few_failures(fit):
        warn(_FEW)
        note = join_notes(note, _FEW)
    if method == "likelihood":
        return _weighed(fit.merged, request, rng, auto)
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
