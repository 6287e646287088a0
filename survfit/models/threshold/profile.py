"""The profile likelihood of a threshold, and its interior peaks.

The likelihood of exact times is unbounded as the threshold c nears the first failure, and levels
off as c goes to minus infinity. The search is in u, the log of the gap from c to the first failure,
which puts both ends at infinity. The `Likelihood`s here are those of a `Threshold` model.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np
from scipy.interpolate import CubicSpline

from survfit.exceptions import NoMaximumError
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.subsample import subsample
from survfit.models.location_scale.model import LocationScale
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Ascent, Maximum, Sums, newton
from survfit.utils.arrays import assign, slices
from survfit.utils.types import Array

#: The gaps that are searched: from this share of the time between the first two failures, to this
#: multiple of the range of the times.
NEAREST, FARTHEST = 1e-3, 100.0
_NODES = 28
# Starts are tried on the earliest failures, and on about this many other rows.
_EARLIEST, _OTHERS = 200, 500
# Numbers in one batch of shifted samples.
_CELLS = 2**19


class Span(NamedTuple):
    """For each sample, the time by which a unit first failed, and the ends of the search in u."""

    first: Array
    near: Array
    far: Array


def span(likelihood: Likelihood) -> Span:
    """Return the thresholds that are open to each sample."""
    sample = likelihood.sample
    times = np.atleast_2d(np.where(sample.events > 0, sample.time, np.inf))
    first = times.min(axis=1)
    whole = np.where(sample.units > 0, sample.time, -np.inf).max(axis=-1) - first
    whole = np.where(whole > 0, whole, np.abs(first))
    second = np.minimum(np.where(times > first[:, None], times, np.inf).min(axis=1) - first, whole)
    near = np.maximum(NEAREST * second, 1e-12 * np.abs(first))
    return Span(first, np.log(near), np.log(np.maximum(FARTHEST * whole, 1e3 * near)))


def base_of(likelihood: Likelihood) -> LocationScale:
    """Return the model of t - c."""
    return cast(LocationScale, likelihood.model.parts[0])


def at_threshold(likelihood: Likelihood, c: Any = None) -> Likelihood:
    """Return the base model's likelihood of log(t - c), at the fixed c or a column of them."""
    base, k = base_of(likelihood), len(likelihood.designs) - 1
    c = likelihood.offsets.get(k, c)
    sample = likelihood.sample.map_times(lambda t: t - c)
    early = sample.time <= 0
    if early.any():  # survivors before c add nothing, so their rows are emptied
        time = np.where(early, sample.time.max(axis=-1, keepdims=True), sample.time)
        survived = None if sample.survived is None else sample.survived * ~early
        sample = replace(sample, time=time, survived=survived)
    return replace(likelihood, sample=sample.log()).restrict(base, slice(0, k))


def fits_at(
    likelihood: Likelihood, c: Array, start: Array | None = None, tolerance: float = 1e-5
) -> Maximum:
    """Fit the base model at each threshold: of one sample, or each of its own sample in a batch.

    The values are on the time scale, and NaN where there is no maximum.
    """
    parts = []
    for part in slices(len(c), _CELLS // len(likelihood.sample)):
        shifted = at_threshold(likelihood.samples(part), c[part, None])
        theta = shifted.model.start(shifted) if start is None else start[part]
        found = newton(Ascent(shifted), theta, tolerance, 40)
        exists = found.converged & ~shifted.model.degenerate(shifted, found.theta)
        value = found.value - shifted.sample.failure_total
        parts.append(found._replace(value=np.where(exists, value, np.nan), converged=exists))
    return Maximum(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class _InLogGap:
    """The likelihood with u for its last coordinate."""

    likelihood: Likelihood
    first: Array
    concave = False

    @property
    def n_location(self) -> int:
        return self.likelihood.n_location

    def usual(self, theta: Array) -> Array:
        return np.column_stack([theta[:, :-1], self.first - np.exp(theta[:, -1])])

    def evaluate(self, theta: Array) -> Sums:
        value, gradient, hessian = self.likelihood.evaluate(self.usual(theta))
        slope = -np.exp(theta[:, -1:])
        gradient[:, -1:] *= slope
        hessian[:, -1] *= slope
        hessian[:, :, -1] *= slope
        hessian[:, -1, -1] += gradient[:, -1]
        return Sums(value, gradient, hessian)

    def samples(self, index: Any) -> Self:
        return type(self)(self.likelihood.samples(index), self.first[index])

    def in_units(self, theta: Array, step: Array) -> Array:
        sizes, likelihood = np.abs(step.T), self.likelihood
        sizes[: self.n_location] /= base_of(likelihood).units(likelihood.typical(theta)[:-1])[0]
        return sizes


def _climb(likelihood: Likelihood, theta: Array, tolerance: float, most: int = 40) -> Maximum:
    """Run Newton's method in u. Only a peak within the span counts as converged."""
    first, near, far = span(likelihood)
    function = _InLogGap(likelihood, np.broadcast_to(first, len(theta)))
    start = np.column_stack([theta[:, :-1], np.log(first - theta[:, -1])])
    found = newton(Ascent(function), start, tolerance, most)
    theta, u = function.usual(found.theta), found.theta[:, -1]
    converged = found.converged & (u > near) & (u < far)
    return Maximum(theta, *likelihood.evaluate(theta), converged, found.step)


def _search(likelihood: Likelihood, tolerance: float, tries: int) -> Maximum:
    """Climb from each sample's highest peaks on a grid, or failing those from a shoulder.

    A sample with no peak is left, unconverged, where its profile leads. Its value is the highest
    away from the spike: at gaps no less than the mean time between failures.
    """
    first, near, far = span(likelihood)
    each, u = np.arange(len(first)), np.linspace(near, far, _NODES, axis=1)
    c = first[:, None] - np.exp(u)
    grid = fits_at(likelihood.samples(each.repeat(_NODES)), c.ravel())
    values = grid.value.reshape(c.shape)
    thetas = np.column_stack([grid.theta, c.ravel()]).reshape(*c.shape, -1)

    rise, peak, shoulder = np.diff(values), *np.zeros((2, *c.shape), dtype=bool)
    peak[:, 1:-1] = (rise[:, :-1] > 0) & (rise[:, 1:] <= 0)
    # A peak that is narrower than the grid shows as a pause in the fall from the spike.
    middle = rise[:, 1:-1]
    shoulder[:, 2:-1] = middle > np.maximum(np.maximum(rise[:, :-2], rise[:, 2:]), -0.05)
    shoulder[:, 1:] &= rise < 0
    rank = np.where(peak, values, np.where(shoulder, values - 1e6, -np.inf))

    values = np.nan_to_num(values, nan=-np.inf)
    exact = np.any(likelihood.sample.failed > 0, axis=-1)
    # Exact times always have their spike, so a rise towards the other end is what tells.
    outward = (rise[:, -1] > 0) & (exact | (values.argmax(axis=1) == _NODES - 1))
    end = np.where(peak.any(axis=1), rank.argmax(axis=1), outward * (_NODES - 1))
    spacing = far - np.log(FARTHEST * likelihood.sample.events.sum(axis=-1))
    value = np.where(peak | (u >= spacing[:, None]), values, -np.inf).max(axis=1)
    theta = thetas[each, end]
    hessian, no = np.zeros((*theta.shape, theta.shape[1])), np.zeros(len(each), dtype=bool)
    best = Maximum(theta, value, np.zeros(theta.shape), hessian, no, np.zeros(theta.shape))
    # A smooth peak won't do if the grid has a higher one, at a corner.
    bar = np.where(peak, values, -np.inf).max(axis=1) - 1e-4
    for node in np.argsort(-rank, axis=1).T[:tries]:
        some = np.flatnonzero(np.isfinite(rank[each, node]))
        if not len(some):
            break
        found = _climb(likelihood.samples(some), thetas[some, node[some]], tolerance)
        better = found.converged & (found.value > bar[some])
        bar[some[better]] = found.value[better]
        assign(best, some[better], found, better)
    return best


def for_starts(likelihood: Likelihood) -> Likelihood:
    """Return a large sample's earliest failures, and weighted rows at even steps among the rest."""
    return subsample(likelihood, _OTHERS // len(likelihood.sample.counts()), _EARLIEST)


def best_peak(likelihood: Likelihood) -> Maximum:
    """Return the highest interior peak of one sample."""
    tolerance, some = likelihood.tolerance, for_starts(likelihood)
    if some is not likelihood:
        rough = _search(some, 1e-3, 3)
        found = _climb(likelihood, rough.theta, tolerance) if rough.converged[0] else rough
        if found.converged[0]:
            return found
    return _search(likelihood, tolerance, 3)


def start(likelihood: Likelihood) -> Array:
    """Return for each sample the fit at a threshold a little before its first failure."""
    first, _, far = span(likelihood)
    c = first - 0.1 * np.exp(far) / FARTHEST
    return np.column_stack([fits_at(likelihood, c, tolerance=1e-2).theta, c])


def refit(batch: Likelihood, theta: Array | None) -> Maximum:
    """Climb each sample's likelihood, and search the grid only where that finds no peak."""
    shape = batch.sample.n_samples, batch.size
    theta = np.broadcast_to(start(batch) if theta is None else theta, shape)
    found = _climb(batch, theta, 1e-7, 16)
    again = np.flatnonzero(~found.converged & (batch.sample.events.sum(axis=-1) > 0))
    for part in slices(len(again), 8 * _CELLS // (len(batch.sample) * _NODES)):
        assign(found, again[part], _search(batch.samples(again[part]), 1e-7, 1))
    return found


def curve(fit: Fit, height: float) -> tuple[Array, Array]:
    """Return thresholds up to the first failure, and twice the drop in log-likelihood at each.

    They go back until the drop is `height`, or for five times the range of the times.
    """
    (first,), (near,), (far,) = span(fit.likelihood)
    peak, some = np.log(first - fit.theta[-1]), for_starts(fit.likelihood)
    se = min(np.sqrt(inverse(-fit.hessian)[-1, -1]) / np.exp(peak), 0.5)
    ends = np.array([max(far + np.log(5 / FARTHEST), peak + 1), near]) - peak
    back, on = np.arcsinh(ends / se)
    steps = np.linspace(back, on, 80 if some is fit.likelihood else 25)
    c = first - np.exp(peak + se * np.sinh(steps))
    drop = 2 * (fit.value - fits_at(fit.likelihood, c, fits_at(some, c).theta).value)
    good, fine = np.isfinite(drop), np.linspace(steps[0], steps[-1], 600)
    fine = np.sort(np.r_[fine, 0.0])[::-1]
    smooth = CubicSpline(steps[good][::-1], drop[good][::-1], extrapolate=False)(fine)
    shown = slice(*np.flatnonzero(smooth < height)[[0, -1]] + [0, 1])
    drop = np.where(fine == 0, 0.0, np.maximum(smooth, 1e-9))
    return (first - np.exp(peak + se * np.sinh(fine)))[shown], drop[shown]


def no_peak(likelihood: Likelihood, c: float) -> NoMaximumError:
    """Return the error for a search that was left at the threshold c."""
    (first,), (near,), (far,) = span(likelihood)
    opening = f"The {likelihood.model.label} likelihood has no interior maximum:"
    known = 'set the threshold with fixed={"threshold": ...}'
    u = np.log(first - c)
    if u > far - 0.1:
        weibull = base_of(likelihood).name == "weibull"
        limit = "ExtremeValue" if weibull else "NormalProgressive, or WeibullAFT with a threshold"
        return NoMaximumError(
            f"{opening} it keeps rising as the threshold runs to minus infinity. The failures are "
            "skewed further to the left than this family can be, and show no failure-free period. "
            f"Leave threshold=True out, {known}, or try {limit}."
        )
    if u < near + 0.1:
        if likelihood.sample.failed.any():
            known += ", give each reading as the interval that it was rounded from, with Surv("
            known += 'lower, upper, type="interval2")'
        return NoMaximumError(
            f"{opening} it keeps rising as the threshold moves up onto the first failure, at "
            f"{first:g}. That happens when failures are few, or densest at the very start, as "
            f"with a Weibull shape near or under 1. You can {known}, leave threshold=True "
            "out, or try another family, such as TwoParameterExponential."
        )
    return NoMaximumError(
        f"{opening} it is highest at a threshold of about {c:.3g}, but is level there or has a "
        "corner, as it can at a time of inspection or entry. The data don't settle three "
        f"parameters: {known}, or leave threshold=True out."
    )
