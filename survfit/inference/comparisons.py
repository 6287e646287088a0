"""Estimands that compare two distributions: of lives, of hazards, or of a strength and a stress.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 18.
Kotz, Lumelskii and Pensky (2003), The Stress-Strength Model and its Generalizations.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from survfit.families.law import log1mexp
from survfit.inference.estimand import Estimand, Function
from survfit.likelihood.distribution import Distribution, Distributions, Eta
from survfit.optimize.linalg import upper_root
from survfit.utils.types import Array

# Equal rows of a standardised design may differ by this much.
_ROUNDING = 1e-12
# The normal scores at which each law divides the range of an integral, and the rule for a panel.
_SCORES = np.array([0.75, 2.25, 4, 6, 8.5, 12, 16, 21, 28, 37])
_SCORES = np.r_[-_SCORES[::-1], _SCORES]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _working(rows: Distributions) -> Array:
    """Return the rows' working parameters as one matrix each, to multiply (theta, 1) by."""
    base = rows.base.copy()
    base[:, 0] += rows.offset
    return np.concatenate([rows.loading, base[..., None]], axis=2)


def _of_two(
    first: Distributions,
    second: Distributions,
    function: Callable[..., Array],
    link: Callable[[Array], Array],
    *args: Array,
    theta: Array,
) -> Estimand:
    """Return the estimand ``function(first's eta, second's eta, *args)``, reported by `link`."""
    one, two = _working(first), _working(second)
    k, both = one.shape[1], np.concatenate([one, two], axis=1)

    def units(eta: Array) -> list[Any]:
        return [*first.distribution.units(eta[:k]), *second.distribution.units(eta[k:])]

    estimand = Function(
        both[..., :-1],
        lambda psi, *_: link(psi),
        lambda eta, *args: function(eta[:k], eta[k:], *args),
        args,
        base=both[..., -1],
        sizes=units,
    )
    if first.distribution is not second.distribution:
        return estimand
    return estimand.held(theta, np.abs(one - two).max(axis=(1, 2)) <= _ROUNDING)  # equal rows


def time_scaling(test: Distributions, use: Distributions) -> Estimand | None:
    """Return the acceleration factor if every quantile has the same one, whatever theta is."""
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

    def log_life(law: Distribution, eta: Eta, hazard: Array) -> Array:
        y = law.quantile(hazard, eta)
        return y if law.log_time else np.log(y)

    def log_ratio(one: Eta, two: Eta, hazard: Array) -> Array:
        return log_life(use.distribution, two, hazard) - log_life(test.distribution, one, hazard)

    return _of_two(test, use, log_ratio, np.exp, -np.log1p(-p), theta=theta)


def hazard_ratio(first: Distributions, second: Distributions, y: Array, theta: Array) -> Estimand:
    """Return the first's hazard at y over the second's. Its link is the log."""

    def log_ratio(one: Eta, two: Eta, y: Array) -> Array:
        return first.distribution.log_hazard(y, one) - second.distribution.log_hazard(y, two)

    return _of_two(first, second, log_ratio, np.exp, y, theta=theta)


def proportional(
    first: Distributions, second: Distributions, theta: Array, cov: Array
) -> Array | None:
    """Return for each row a y at which to take the hazard ratio, if that is the same at all times.

    It has to be so beside the estimate too, and not by chance at that alone.
    """
    thetas = theta, theta + 0.1 * upper_root(cov) @ np.cos(np.arange(len(theta)))
    ends = [
        r.distribution.breaks(np.array([[0.05], [0.3], [1.0]]), r.eta(theta))
        for r in (first, second)
    ]
    y = np.maximum(*ends)
    if not np.isfinite(y).all():
        return None
    steps = np.r_[first.distribution.kinks, second.distribution.kinks]
    y = np.vstack([steps[:, None] + 1e-6 + 0 * y[0], y])  # a stress may step however late
    for at in thetas:
        ratios = np.array([hazard_ratio(first, second, each, at).value(at) for each in y])
        if not (np.ptp(ratios, axis=0) < 1e-8 * (1 + np.abs(ratios[0]))).all():
            return None
    return y[-1]


def _chance_below(
    outer: Distribution, inner: Distribution, scores: Array, one: Eta, two: Eta, *breaks: Array
) -> Array:
    """Return the normal score of the chance that `inner` is the smaller of the two.

    That chance and its complement are each an integral over the normal score of `outer`, so the
    smaller keeps its digits however far out in the tails it arises. Either law may be the sharper,
    so panels end at both laws' quantiles for the `scores`. `breaks` may give those of `inner`.
    """
    shape = np.broadcast(*one, *two).shape
    scores = scores.reshape(-1, *[1] * len(shape))
    if breaks:
        y = np.array([np.broadcast_to(each, shape) for each in breaks])
    else:
        y = inner.breaks(-special.log_ndtr(-scores), two)
    theirs = -special.ndtri_exp(-outer.hazard_by(inner, y, one))
    theirs = np.clip(np.nan_to_num(theirs), scores[0], scores[-1])
    ends = np.sort(np.concatenate([np.broadcast_to(scores, theirs.shape), theirs]), axis=0)
    half, along = np.diff(ends, axis=0) / 2, (-1, *[1] * ends.ndim)
    z = ends[:-1] + half * (1 + _NODES.reshape(along))
    weights = np.log(half * _WEIGHTS.reshape(along)) - (z * z + np.log(2 * np.pi)) / 2
    hazard = inner.hazard_by(outer, outer.quantile(-special.log_ndtr(-z), one), two)
    # Far out, a law that is only known numerically may give NaN where nothing is left of it.
    terms = np.fmax([weights + log1mexp(hazard), weights - hazard], -np.inf)
    top = np.nan_to_num(terms.max(axis=(1, 2)), neginf=0.0)
    below, above = top + np.log(np.exp(terms - top[:, None, None]).sum(axis=(1, 2)))
    score = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
    return np.where(np.abs(np.logaddexp(below, above)) < 1e-3, score, np.nan)


def stress_strength(stress: Distributions, strength: Distributions, theta: Array) -> Estimand:
    """Return the chance that the strength exceeds the stress. Its link is the normal score."""
    swapped = strength.distribution.quantile_effort < stress.distribution.quantile_effort
    outer, inner = (strength, stress) if swapped else (stress, strength)

    def with_scores(scores: Array) -> Estimand:
        breaks: Any = ()
        if not inner.distribution.explicit_quantile:  # a search at every theta would be too slow
            hazards = -special.log_ndtr(-scores[:, None])
            breaks = inner.distribution.breaks(hazards, inner.eta(theta))
        chance = partial(_chance_below, outer.distribution, inner.distribution, scores)
        score = chance if swapped else lambda *given: -chance(*given)
        return replace(
            _of_two(outer, inner, score, special.ndtr, *breaks, theta=theta), costly=True
        )

    # Tails far beyond those in which the two laws meet add nothing, even at the limits.
    met = np.abs(np.nan_to_num(with_scores(_SCORES).value(theta), nan=np.inf)).max()
    return with_scores(_SCORES[np.abs(_SCORES) < 2 * min(met, 40) + 12])
