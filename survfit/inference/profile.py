"""The profile likelihood: fits with an estimand held fixed, for many values at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from survfit.inference import rules
from survfit.inference.estimand import Estimand
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.optimize.constrained import ConstrainedAscent, Tangent
from survfit.optimize.linalg import dot, inverse, times
from survfit.optimize.newton import Maximum, newton
from survfit.utils.arrays import assign, slices
from survfit.utils.types import Array

#: A constrained fit that gains less log-likelihood than this has stayed on the path it started on.
SMALL_CLIMB = 0.5
_PLAIN_STEPS = 3
# A direction with less curvature than this, a standard error of 100 natural units, is flat.
_RIDGE = 1e-4
# Other starts lie so many standard errors from the estimate, and at most so many natural units.
_AWAY, _MOST_UNITS = 2.5, 3.0
# Among several fits, so many get a start of their own if the estimand is an integral.
_COSTLY_STARTS = 3
# Constrained fits from other starts, times their rows, that are run at a time.
_CELLS = 2**19
# Fits whose log-likelihoods differ by less than this are taken to be the same.
_DISTINCT = 1e-3
#: The arguments of `ConstrainedFit.log_departure`.
Departure = tuple[Array, Array, Array]
#: Scores some constrained fits, given their profiles, each one's estimand, and which are rivals.
Merit = Callable[["Profile", "ConstrainedFit", Array, Array], Array]


@dataclass(frozen=True)
class ConstrainedFit:
    """Constrained fits, one for each estimand of a `Profile`."""

    theta: Array
    #: R, the signed root of twice the drop in log-likelihood; NaN where the fit failed.
    root: Array
    #: That of `Estimand.surface`.
    tangent: Tangent
    #: Half the log of det J(MLE) / det J(nuisance parameters, here). NaN where the constrained
    #: maximum is only approached, at infinity.
    log_volume: Array
    #: The Newton step that was left untaken, and its squared length in standard errors.
    step: Array
    error: Array
    #: The slope of the profile log-likelihood in psi.
    slope: Array
    #: The log-likelihood, also where the fit failed, and how far it rose from the start.
    value: Array
    climb: Array
    #: 1 where the nuisance parameters are well determined, falling to 0 as one runs to infinity.
    regularity: Array

    def log_departure(self, at_maximum: Array, here: Array, change: Array) -> Array:
        """Return log|u| for the adjustment R* = R + log|u / R| / R.

        The adjustments differ in a vector phi(theta). Given are its derivatives in theta at the
        maximum and here, and its `change` from here to the maximum. The determinant of the
        derivatives, with `change` in place of the column for psi, is a bordered one in theta.
        """
        count, size = self.theta.shape
        bordered = np.zeros((count, size + 1, size + 1))
        bordered[:, :size, :size], bordered[:, :size, size] = here, change
        bordered[:, size, :size] = self.tangent.normal
        return np.linalg.slogdet(bordered)[1] - np.linalg.slogdet(at_maximum)[1] + self.log_volume


@dataclass(frozen=True)
class Profile:
    """Maxima and the estimands to profile about them, with one entry of each array an estimand.

    The likelihood holds either one sample, or one for each estimand.
    """

    likelihood: Likelihood
    estimand: Estimand
    theta: Array
    value: Array
    log_det: Array
    psi: Array
    se: Array
    #: The change in the constrained theta per unit of psi, next to the maximum.
    drift: Array
    #: The inverse of the information at the maximum.
    cov: Array
    #: Other local maxima of the one sample's likelihood, a row each.
    peaks: tuple[Array, ...] = ()
    #: Whether constrained fits from other starts may be better than those along the path.
    branching: bool = True

    @classmethod
    def about(cls, likelihood: Likelihood, estimand: Estimand, found: Maximum) -> Self:
        """Set up from maxima, given with a leading axis of length 1 or len(estimand)."""
        count, cov = len(estimand), inverse(-found.hessian)
        psi, normal, _ = estimand.derivatives(found.theta)
        # By the delta method, var(psi) = n' V n for its gradient n, and theta regresses on psi with
        # the slope V n / var(psi).
        pull = times(cov, normal)
        variance = dot(pull, normal)
        drift = pull / variance[:, None]
        theta, value = (
            np.broadcast_to(found.theta, drift.shape),
            np.broadcast_to(found.value, count),
        )
        log_det = np.broadcast_to(np.linalg.slogdet(-found.hessian)[1], count)
        cov = np.broadcast_to(cov, (count, *cov.shape[1:]))
        return cls(likelihood, estimand, theta, value, log_det, psi, np.sqrt(variance), drift, cov)

    @classmethod
    def of(cls, fit: Fit, estimand: Estimand) -> Self:
        """Set up from one fit."""
        theta, value, hessian = fit.theta[None], np.array([fit.value]), fit.hessian[None]
        found = Maximum(theta, value, 0 * theta, hessian, np.array([True]), 0 * theta)
        return replace(cls.about(fit.likelihood, estimand, found), peaks=fit.other_peaks)

    def take(self, index: Array) -> Self:
        """Return the profiles of some estimands, in any order and with any repeats."""
        arrays: Any = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        likelihood, estimand = self.likelihood.samples(index), self.estimand.take(index)
        return replace(self, likelihood=likelihood, estimand=estimand, **arrays)

    @property
    def maxima(self) -> Array:
        """theta, given only once if the estimands share a sample."""
        return self.theta if self.likelihood.sample.batched else self.theta[:1]

    @property
    def one_peak(self) -> bool:
        """Whether a constrained fit has one local maximum, so that any start will do."""
        return self.likelihood.model.log_concave(self.likelihood) and not self.estimand.arbitrary

    def _way(self, surface: Estimand, start: Array) -> Array:
        """Return the direction in theta along which a fit returns to its surface.

        Moving the location alone keeps every spread as it is, however far one has to go. Where
        that hardly changes psi, the direction is that in which psi costs the least likelihood.
        """
        shift = surface.shift
        if shift is not None and (surface.function is None or surface.additive):
            return shift
        normal = surface.derivatives(start)[1]
        pull = times(self.cov, normal)
        variance = dot(pull, normal)
        if shift is None:
            return pull / variance[:, None]
        # The share of psi's variance that lies along the shift.
        share = dot(shift, normal) ** 2 * dot(times(self.cov, shift), shift)
        share /= dot(shift, shift) ** 2 * variance
        closed = surface.distribution is None or surface.distribution.explicit_quantile
        enough = share > (1e-3 if closed else 0.05)
        return np.where(enough[:, None], shift, pull / variance[:, None])

    def _regularity(self, ascent: ConstrainedAscent, theta: Array, tangent: Tangent) -> Array:
        """Return 1 up to s = 1, falling as 1 / s to 0; s is the largest constrained standard error.

        In its natural units, 1 / s is about the distance, in standard errors, from the edge at
        which a parameter is infinite. A location that is far outside the data has a large s and
        is none the worse for it, so a tenth of its s counts.
        """
        matrix, curvature = ascent.restrict(-tangent.hessian, tangent.normal)
        usable = np.isfinite(matrix).all(axis=(1, 2), keepdims=True)
        values, vectors = np.linalg.eigh(np.where(usable, matrix, 0.0))
        across = ascent.way / dot(ascent.way, tangent.normal)[:, None]
        variances = (vectors**2 / values[:, None]).sum(axis=2) - across**2 / curvature[:, None]
        likelihood = self.likelihood
        errors = likelihood.in_units(theta, np.sqrt(np.abs(variances)))
        for parameter, part in zip(likelihood.model.parameters, likelihood.slices, strict=True):
            errors[part] /= 10 if parameter.driven else 1
        regularity = np.clip(1.05 * rules.FADING_ERROR / errors.max(axis=0) - 0.05, 0, 1)
        return np.where(values[:, 0] > 0, regularity, 0.0)

    def constrain(
        self,
        psi: Array,
        start: Array,
        slack: Array | float = 1e-14,
        most: int = 40,
        near: bool = True,
    ) -> ConstrainedFit:
        """Climb to a local maximum with each estimand held at its psi.

        A fit may stop once its `error` is within `slack`, and fails after `most` evaluations.
        Starts that are `near` seldom need a line search, so they first take plain Newton steps.
        """
        likelihood, one_peak = self.likelihood, self.one_peak
        surface, level = self.estimand.surface(psi)
        start = likelihood.model.restart(likelihood, start)
        way = self._way(surface, start)
        ascent = ConstrainedAscent(likelihood, surface, level, way, 0.0 if one_peak else _RIDGE)
        theta = ascent.onto_surface(start)
        plain_steps = _PLAIN_STEPS if near else 0
        for attempt in range(plain_steps + 1):
            sums = likelihood.evaluate(theta)
            if not attempt:
                at_start = sums.value.copy()
            tangent = ascent.tangent(theta, sums)
            step, definite = ascent.step_along(theta, tangent)
            error, size = dot(step, sums.gradient), ascent.step_size(theta, step)[0]
            # On the way to infinity, further steps would gain nothing and only end in overflow.
            flat = definite & (error < np.minimum(1e-6, 10 * _RIDGE * size**2)) & (not one_peak)
            going = definite & ~flat & (error >= slack) & (error < 2) & (size < 0.7)
            if attempt == plain_steps or not going.any():
                break
            theta = np.where(going[:, None], ascent.move(theta, step), theta)
        regular = definite & (error < slack) & (size < 0.01)
        step[flat], error[flat] = 0.0, 0.0
        if not (regular | flat).all():
            far = np.flatnonzero(~(regular | flat))
            rest = ascent.samples(far)
            found = newton(rest, theta[far], 1e-7 if one_peak else 1e-3, most)
            assign(sums, far, rest.objective.evaluate(found.theta))
            settled = found.converged | (np.abs(dot(found.step, found.gradient)) < 1e-4)
            still = rest.step_size(found.theta, found.step)[0] < 1e-3
            theta[far], regular[far], step[far] = found.theta, found.converged | settled & still, 0
            error[far] = np.where(settled & np.isfinite(sums.value[far]), 0.0, np.nan)
            tangent = ascent.tangent(theta, sums)
        # The untaken step would have gained error / 2.
        deviance = np.maximum(2 * (self.value - sums.value) - error, 0)
        root = np.sign(psi - self.psi) * np.sqrt(deviance)
        matrix, curvature = ascent.restrict(-tangent.hessian, tangent.normal)
        sign, log_det = np.linalg.slogdet(matrix)
        # det J of the nuisance parameters is that of the restricted matrix over its added
        # curvature.
        log_volume = (self.log_det - log_det + np.log(curvature)) / 2
        log_volume[~regular | (sign <= 0)] = np.nan
        regularity = 1.0 if one_peak else self._regularity(ascent, theta, tangent)
        regularity = np.isfinite(log_volume) * regularity
        slope = tangent.slope * self.estimand.rate(theta, psi, 1e-4 * self.se)
        rest_of_it = step, error, slope, sums.value, sums.value - at_start, regularity
        return ConstrainedFit(theta, root, tangent, log_volume, *rest_of_it)

    def _other_starts(self, side: Array) -> Array:
        """Return thetas of shape (starts, estimands, size), spread over the likelihood's ridges."""
        starts = [self.theta, *(np.broadcast_to(peak, self.theta.shape) for peak in self.peaks)]
        fits = self.likelihood.independent
        if len(fits) > 1:  # each in turn takes psi towards its side, the weightiest first
            places = np.arange(self.theta.shape[1])
            steps = np.array([self.drift * np.isin(places, places[own]) for own, _ in fits])
            lengths = np.sqrt(dot(steps, times(inverse(self.cov), steps)))[..., None]
            steps *= _AWAY * side[:, None] / np.where(lengths > 0, lengths, 1.0)
            order = np.argsort(-lengths, axis=0)[: _COSTLY_STARTS if self.estimand.costly else None]
            starts += list(self.theta + np.take_along_axis(steps, order, axis=0))
        parts = [part for _, doubtful in fits for part in doubtful if part.stop > part.start]
        for i in (part.start for part in parts):
            step = _AWAY * self.cov[:, i] / np.sqrt(self.cov[:, [i], i])
            sizes = self.likelihood.in_units(self.theta, step)[self.likelihood.n_location :]
            step /= np.maximum(sizes.max(axis=0) / _MOST_UNITS, 1.0)[:, None]
            starts += [self.theta + step, self.theta - step]
        return np.array(starts)

    def better(self, psi: Array, root: Array, merit: Merit | None = None) -> Array:
        """Look from other starts for constrained fits with a smaller R; NaN where none is found.

        Another local maximum that is almost as high also counts, if its `merit` is above 0.
        """
        starts, best = (
            self._other_starts(np.sign(psi - self.psi)),
            np.full(self.theta.shape, np.nan),
        )
        step = _CELLS // (len(starts) * max(len(self.likelihood.sample), 200))
        for some in (np.r_[part] for part in slices(len(psi), step)):
            each = np.tile(some, len(starts))
            trials, start = self.take(each), np.concatenate(starts[:, some])
            found = trials.constrain(psi[each], start, 1e-5, 15, near=False)
            # How far each fit's log-likelihood lies above that on the path, which is max - R^2 / 2.
            gain = np.nan_to_num(found.value - trials.value + root[each] ** 2 / 2, neginf=0.0)
            rival = (gain > -1) & (gain < -_DISTINCT) & np.isfinite(found.root)
            if merit is not None and rival.any():
                gain[rival] = np.nan_to_num(merit(trials, found, each, rival))[rival]
            if (gain > _DISTINCT).any():
                gain[trials.likelihood.model.spurious(trials.likelihood, found.theta)] = 0.0
                chosen = gain.reshape(len(starts), -1).argmax(axis=0) * len(some) + some - some[0]
                best[some] = np.where(gain[chosen, None] > _DISTINCT, found.theta[chosen], np.nan)
        return best

    def _approach(self, psi: Array) -> tuple[Array, Array]:
        """Follow the constrained fits out towards psi; return starts there, and the last R."""
        theta, drift, reached = np.array(self.theta), self.drift.copy(), self.psi.copy()
        root, failures = np.zeros(len(psi)), np.zeros(len(psi))
        stride = np.minimum(2 * self.se, np.abs(psi - reached) / 2) * np.sign(psi - reached)
        i = np.arange(len(psi))
        while len(i):
            start = theta[i] + drift[i] * stride[i, None]
            constrained = self.take(i).constrain(reached[i] + stride[i], start, 1e-5)
            good = np.isfinite(constrained.root)
            j = i[good]
            drift[j] = (constrained.theta[good] - theta[j]) / stride[j, None]
            drift[j] *= constrained.regularity[good, None] > 0
            theta[j], root[j] = constrained.theta[good], constrained.root[good]
            reached[j] += stride[j]
            stride[i] *= np.where(good, 2.0, 0.25)
            failures[i] += ~good
            i = i[(np.abs(psi - reached)[i] > np.abs(stride[i])) & (failures[i] < 5)]
        return theta + drift * (psi - reached)[:, None], root

    def reach(self, psi: Array, or_nearest: bool = False) -> ConstrainedFit:
        """Fit with each estimand held at its psi, however far that is from the estimate.

        Where no fit can be found, R is NaN; or, if `or_nearest`, the last R on the way there.
        """
        constrained = self.constrain(psi, self.theta + self.drift * (psi - self.psi)[:, None])
        # A fit that is irregular, or had far to climb, may be on another branch than the estimate.
        doubtful = np.isnan(constrained.log_volume)
        if not self.one_peak:
            doubtful |= ~(constrained.climb < SMALL_CLIMB)
        lost = np.flatnonzero(doubtful & np.isfinite(psi) & (psi != self.psi))
        if not len(lost):
            return constrained
        some, start = self.take(lost), constrained.theta.copy()
        approached, nearest = some._approach(psi[lost])
        found = some.constrain(psi[lost], approached)
        worse = np.abs(found.root) > np.abs(constrained.root[lost])
        worse |= np.isnan(found.root) & np.isfinite(constrained.root[lost])
        start[lost[~worse]] = found.theta[~worse]
        if self.branching and not self.one_peak:
            least = np.fmin(np.abs(found.root), np.abs(constrained.root[lost]))
            better = some.better(psi[lost], np.nan_to_num(least, nan=1e9))
            start[lost] = np.where(np.isnan(better), start[lost], better)
        constrained = self.constrain(psi, start)
        if or_nearest:
            failed = np.isnan(constrained.root[lost])
            constrained.root[lost[failed]] = nearest[failed]
        return constrained


@np.errstate(all="ignore")
def profile_deviance(fit: Fit, estimand: Estimand, psi: Array) -> Array:
    """Return twice the drop in log-likelihood at each psi of one estimand; NaN if out of reach."""
    profile = Profile.of(fit, estimand).take(np.zeros(len(psi), dtype=np.intp))
    return profile.reach(np.asarray(psi, dtype=float)).root ** 2
