"""The regular theory's draws of the parameters, whose spread stands for the error of a fit."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from survfit.exceptions import DataError, warn
from survfit.inference import rules
from survfit.inference.large_samples import (
    FEWEST_FAILURES,
    caution,
    rests_on_few_failures,
    too_large,
)
from survfit.inference.options import IntervalOptions, join_notes
from survfit.inference.ridge import profile_ridge
from survfit.inference.sampler import Draws, Ridge, draw, sigma_terms
from survfit.likelihood.batch import simulate_fits
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import products
from survfit.likelihood.model import Model
from survfit.likelihood.objective import runs
from survfit.optimize.linalg import inverse
from survfit.optimize.quadrature import sobol
from survfit.utils.types import Array

DRAW_METHODS = ("auto", "likelihood", "profile", "bootstrap", "asymptotic")
_TOO_LARGE = "The parameters are drawn from their normal law, as the data are so large."

_HARD = (
    "The failures say so little that the likelihood is hard to sample. The limits are rough: the "
    "draws are worth only {:,.0f} independent ones."
)
_NOT_ASSURED = (
    "With so few failures for each parameter, the limits of so flexible a model are not assured. "
    "Compare them with those of a simpler one."
)
# The efficiencies of weighted draws under which they are tried again, and are called rough.
_EFFICIENT, _ROUGH = 0.15, 0.02
#: Splits a fit into those with priors of their own, whose thetas make up its theta in turn.
Parts = Callable[[Fit], list[Fit]]


def _first_inspection(fit: Fit) -> float | None:
    """Return the first of several ages, if a spread is fitted to failures that were all unseen."""
    sample = fit.sample
    if sample.lower is None or sample.failed.any() or len(fit.theta) == fit.objective.n_location:
        return None
    ages = np.r_[sample.time, sample.lower]
    ages = ages[np.isfinite(ages)]
    return ages.min() if np.ptp(ages) else None


def _own_prior(fit: Fit, thetas: Array) -> Array | float:
    """Return the log density of the prior against which the likelihood is integrated.

    Flat in the coefficients and the log spread, it gives exact prediction limits for complete and
    failure-censored samples of a location-scale model. When nearly all units are censored by
    time, the failures are Poisson counts, and the limits balance under Jeffreys's prior for
    those: flat in b / sigma, times the root of det(X' W X), where W holds the rows' expected
    counts. That adds half a failure to each level of a factor. The share censored blends the two.

    Failures before the first inspection say nothing of the spread, so the prior also has the root
    of the share of the failures that are expected later.
    """
    likelihood, sample = fit.likelihood, fit.sample
    if not fit.time_censored:
        return 0.0
    laws, rows = likelihood.laws(thetas), np.arange(len(sample))
    expected = laws.cumulative_hazard(sample.time, rows) * sample.units
    # A unit under steps of stress has no one row of the design.
    x = likelihood.x if likelihood.n_location and likelihood.ordinary else np.ones((1, len(rows)))
    value = np.linalg.slogdet(products(x, expected, x))[1] / 2
    if (first := _first_inspection(fit)) is not None:
        early = laws.cumulative_hazard(np.minimum(sample.time, first), rows) @ sample.units
        value += np.log1p(-early / expected.sum(axis=1)) / 2
    log_spread = np.atleast_2d(fit.model.log_spread(likelihood.predictors(thetas))).mean(axis=1)
    return (value - likelihood.n_location * log_spread) * fit.time_censored


def _log_prior(parts: list[Fit], thetas: Array) -> Array | float:
    places = runs(len(part.theta) for part in parts)
    return sum(_own_prior(part, thetas[:, own]) for part, own in zip(parts, places, strict=True))


def _distinct(request: IntervalOptions) -> int:
    return max(request.n_resamples // 10, min(request.n_resamples, 1000))


def _has_ridge(fit: Fit) -> bool:
    """Whether theta ends with a parameter that all rows share, and that isn't the one spread."""
    widths = fit.objective.widths
    third = len(widths) > 2 or fit.model.parameters[-1].link != "log"
    return third and widths[-1] is None and len(fit.theta) > 1


def _at_maximum(fit: Fit, parts: list[Fit], cov: Array) -> Ridge:
    terms = sigma_terms(*((part.objective, part.time_censored) for part in parts))
    return Ridge(lambda at: np.tile(fit.theta, (len(at), 1)), cov[None], **terms)


def _along_ridge(fit: Fit, parts: list[Fit], points: Array, widening: float) -> Draws:
    """Draw the last parameter from its profile, and the others from their posterior given it.

    That posterior is skewed where failures are few, as at a rare level, and is otherwise normal.
    """
    log_prior = partial(_log_prior, parts)
    given = fit.objective, profile_ridge(fit, widening, log_prior), points
    found = draw(*given, log_prior if rests_on_few_failures(fit) else None, widening**-2)
    few = fit.n_events < FEWEST_FAILURES * len(fit.theta)
    if not found.efficiency > _EFFICIENT:
        found, few = draw(*given), True
    return found._replace(method="profile", note=_NOT_ASSURED if few else "")


def _posterior(fit: Fit, parts: list[Fit], points: Array, request: IntervalOptions) -> Draws:
    # Small counts in periods make the limits too narrow, so the posterior is tempered.
    bias, least = rules.PERIOD_TEMPERING
    power = 1.0 if _first_inspection(fit) is None else max(1 - bias / fit.n_events, least)
    ridge = _at_maximum(fit, parts, inverse(-fit.hessian))
    options: Any = {"n_jobs": request.n_jobs, "progress": request.progress}
    return draw(fit.objective, ridge, points, partial(_log_prior, parts), power, **options)


def _ruled_out(fit: Fit) -> str:
    if fit.robust:
        return f'Only method="asymptotic" takes account of cov_type="{fit.cov_type}".'
    if not fit.objective.in_memory:
        return 'Only method="asymptotic" works without the rows, and this fit is to a Dask frame.'
    if fit.likelihood.penalty is not None:
        return 'Only method="asymptotic" takes account of a penalty.'
    return ""


def _two_shapes(model: Model) -> bool:
    """Whether a family in the model has three parameters or more, and so may level off."""
    return any(map(_two_shapes, model.parts)) if model.parts else len(model.parameters) > 2


def _default(fit: Fit) -> tuple[str, str]:
    """Return the method for "auto", and the reason if it is the least accurate."""
    if reason := _ruled_out(fit) or (_TOO_LARGE if too_large(fit) else ""):
        return "asymptotic", join_notes(reason, caution(fit, 'ask for method="likelihood"'))
    if _two_shapes(fit.model) and (fit.sample.units % 1).any():
        return "asymptotic", "The counts are fractions, so the test can't be simulated or profiled."
    # A flat prior suits locations and log spreads, but not a parameter that may level off.
    flat = not _two_shapes(fit.model) and fit.model.parameters[-1].link == "log"
    return "profile" if _has_ridge(fit) and not flat else "likelihood", ""


def draw_parameters(
    fit: Fit,
    method: str,
    request: IntervalOptions,
    rng: np.random.Generator,
    parts: Parts,
    widening: Callable[[], float],
) -> Draws:
    """Return thetas about the maximum likelihood estimate. `widening` is for those on a ridge."""
    note, count = "", _distinct(request)
    if not len(fit.theta):
        return Draws.equal(np.empty((1, 0)), "asymptotic")
    points = partial(sobol, width=len(fit.theta) + 1, rng=rng)
    if method == "auto":
        method, note = _default(fit)
    elif method != "asymptotic" and _ruled_out(fit):
        raise DataError(_ruled_out(fit))
    if method == "likelihood":
        given = fit.merged, parts(fit.merged)
        found = _posterior(*given, points(count), request)
        if found.efficiency <= _EFFICIENT:
            found = _posterior(*given, points(4 * count), request)
        if found.efficiency < _ROUGH:
            warn(note := _HARD.format(found.efficiency * len(found.weights)))
        return found._replace(method=method, note=note)
    if method == "profile":
        if not _has_ridge(fit):
            raise DataError(
                'method="profile" follows a third parameter, such as a threshold or a fraction, '
                'and this model has no free one. Use method="likelihood".'
            )
        return _along_ridge(fit, parts(fit), points(count), widening())
    if method == "bootstrap":
        options: dict[str, Any] = request.simulation | {"random_state": rng}
        refits = simulate_fits(fit.likelihood, fit.theta, request.n_resamples, **options)
        (thetas,), note = refits.kept()
        return Draws.equal(thetas, method, note)
    found = draw(fit.objective, _at_maximum(fit, [fit], fit.cov), points(count))
    return found._replace(method=method, note=note)
