"""The default limits with random batches: tail areas of the integrated likelihood.

With few batches the likelihood root is far from normal, and its usual adjustments fail at sd = 0
and need more batches than parameters. Integrating over sd has neither fault. The tail area comes
from an R* formula.

References
----------
DiCiccio and Martin (1991), Biometrika 78, 891-902.
Fraser, Reid, Marras and Yi (2010), Journal of the Royal Statistical Society B 72, 631-654.
Chung, Rabe-Hesketh, Dorie, Gelman and Liu (2013), Psychometrika 78, 685-709.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from survfit.inference import rules
from survfit.inference.estimand import Estimand
from survfit.inference.inversion import faded, invert, signed_root
from survfit.inference.methods.empirical import empirical_root
from survfit.inference.methods.simulated import bootstrap
from survfit.inference.options import IntervalOptions, Limits, gathered
from survfit.inference.profile import ConstrainedFit, Profile
from survfit.inference.search import find_crossings
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.batches.spread import SpreadProfile, calibrated, root_at_zero
from survfit.models.batches.strata import Strata
from survfit.optimize.newton import Ascent, Maximum, Sums, newton
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

# A barrier this low changes no profile limit, yet lets a constrained fit leave sd = 0.
_SLIGHT = 1e-6
FEW_BATCHES = "These limits are too narrow when the batches are few."


@dataclass(frozen=True, eq=False)
class _Penalised(BatchLikelihood):
    """The log-likelihood plus a log(sd^2) + b log(sd^2 + v) + c log(spread), for `powers`.

    With a > 0 its maximum is never at sd = 0. If `bounded`, it falls away past the bound on q.
    """

    strata: Any = field(default=None)
    powers: tuple[float, float, float] = (0.0, 0.0, 0.0)
    bounded: bool = False

    def unpenalised(self, theta: Array) -> Sums:
        value, gradient, hessian = self.strata.likelihood.unpenalised(theta)
        (a, b, c), slope = self.powers, self.strata.spread_slope
        square, v = self.strata.variances(theta)
        total = square + v
        first = (2 * v / total)[:, None] * slope
        hessian = hessian + (4 * b * v / total)[:, None, None] * np.outer(slope, slope)
        gradient = gradient + c * slope
        if self.free_sd:
            first[:, -1] = 2 * theta[:, -1] / total
            value = value + a * np.log(square)
            gradient[:, -1] += 2 * a / theta[:, -1]
            hessian[:, -1, -1] += 2 * b / total - 2 * a / square
        value = value + b * np.log(total) + c * self.strata.log_spread(theta)
        if self.bounded and self.strata.bound < np.inf:
            i = self.slices[2].start
            past = np.maximum(np.abs(theta[:, i]) - self.strata.bound, 0)
            value = value - 2 * past**3
            gradient[:, i] -= 6 * past**2 * np.sign(theta[:, i])
            hessian[:, i, i] -= 12 * past
        return Sums(value, gradient + b * first, hessian - b * first[:, None] * first[..., None])


def _penalised(strata: Strata, *powers: float) -> tuple[Likelihood, Maximum]:
    """Return a `_Penalised` likelihood and its maximum. By default it has only a slight barrier."""
    bounded = bool(powers)
    powers, start = powers or (_SLIGHT, -_SLIGHT, 0.0), strata.theta[None].copy()
    own: list[Any] = [getattr(strata.likelihood, each.name) for each in fields(Likelihood)]
    objective = _Penalised(*own, *[strata, powers, bounded])
    if objective.free_sd:
        start[0, -1] = np.sqrt(strata.sd**2 + powers[0] * strata.variance / 2)
    found = newton(Ascent(objective), start, 1e-12, 60)
    return objective, found._replace(hessian=objective.evaluate(found.theta).hessian)


class BatchMethod:
    """One interval method for one fit: "integrated", "profile", "empirical" or "bootstrap"."""

    def __init__(self, fit: Fit, method: str) -> None:
        self.fit, self.method, self.free_sd = fit, method, fit.objective.widths[-1] is None

    @cached_property
    def strata(self) -> Strata:
        return Strata(self.fit)

    @cached_property
    def spread(self) -> SpreadProfile:
        return SpreadProfile(self.fit, self.strata, 0.0)

    @cached_property
    def peak(self) -> tuple[Likelihood, Maximum]:
        """The objective that the method's constrained fits are of, and its maximum.

        For "integrated" it is the likelihood times the prior in log sd, and times the volume that
        integrating over the coefficients brings, as in restricted maximum likelihood.
        """
        if self.method == "profile":
            return _penalised(self.strata)
        strata, a = self.strata, float(self.free_sd)
        return _penalised(strata, a, strata.between / 2 - a, strata.inner + strata.power)

    def _log_rest(self, theta: Array) -> Array:
        """Return the log of the part of the prior that `peak` leaves out."""
        square, v = self.strata.variances(theta)
        volume = self.strata.between * np.log(square + v) + (np.log(square) if self.free_sd else 0)
        volume += 2 * self.strata.inner * self.strata.log_spread(theta)
        return self.strata.log_jeffreys(theta) - volume / 2

    def _log_curvature(self, constrained: ConstrainedFit) -> Array | float:
        """Return what turns the posterior's tail area into a confidence one, for a curved estimand.

        They agree where the estimand is linear in the coefficients, sigma and tau, which is
        sqrt(sd^2 + v). A new unit's quantile is not, and then they err in opposite directions, by
        the ratio of the nuisance information without and with the surface's curvature (Fraser,
        Reid, Marras and Yi, 2010). What remains without it is that of the change of coordinates.
        """
        tangent, theta = constrained.tangent, constrained.theta
        if tangent.constraint_hessian is None or not self.free_sd:
            return 0.0
        slope, normal = self.strata.spread_slope, tangent.normal
        square, v = self.strata.variances(theta)
        way = np.eye(len(slope))[-1] - theta[:, -1:] * slope
        of_tau = normal[:, -1] / theta[:, -1] * v / (square + v)
        straight = of_tau[:, None, None] * way[:, None] * way[..., None]
        if slope.any():
            straight += (normal @ slope / (slope @ slope))[:, None, None] * np.outer(slope, slope)
        change = tangent.slope[:, None, None] * (tangent.constraint_hessian - straight)
        # A matrix's determinant on the surface is that of the matrix bordered by the normal.
        bordered = np.zeros((2, len(theta), len(slope) + 1, len(slope) + 1))
        bordered[:, :, :-1, :-1] = tangent.hessian + change, tangent.hessian
        bordered[:, :, -1, :-1] = bordered[:, :, :-1, -1] = normal
        signs, logs = np.linalg.slogdet(bordered)
        return np.where(signs[0] == signs[1], logs[0] - logs[1], np.nan)

    def _integrated_root(self, profile: Profile, constrained: ConstrainedFit) -> Array:
        root = constrained.root
        # The posterior's R* = R + log(u / R) / R, where u is the profile's slope times the ratios
        # of the nuisance information's root and of the prior (DiCiccio and Martin, 1991).
        log_u = np.log(np.abs(constrained.tangent.slope / root)) - constrained.log_volume
        log_u += self._log_curvature(constrained)
        shift = (log_u + self._log_rest(profile.theta) - self._log_rest(constrained.theta)) / root
        widening = 1 + rules.BATCH_WIDENING * self.strata.mismatch
        return faded(root + shift, root, constrained) / widening

    def _profile(self, estimand: Estimand) -> Profile:
        if self.method == "empirical":
            return Profile.of(self.fit, estimand)
        objective, found = self.peak
        profile = Profile.about(objective, estimand, found)
        # A log-concave family has a rival branch only at sd = 0, which the prior rules out.
        concave = self.strata.likelihood.pooled
        single = self.method == "integrated" and concave.model.log_concave(concave)
        return replace(profile, branching=not single)

    def _others(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Return the limits of estimands other than sd."""
        if self.method == "bootstrap":
            return bootstrap(self.fit, estimand, request)
        roots = {"profile": signed_root, "empirical": empirical_root}
        statistic = roots.get(self.method, self._integrated_root)
        found = invert(self._profile(estimand), statistic, request, self.method)
        if self.method == "integrated" and self.strata.bound < np.inf and estimand.function is None:
            # A limit of q that only the prior sets is no limit.
            is_q = estimand.loading[:, 0, self.strata.likelihood.slices[2].start] != 0
            for ends in (found.lower, found.upper):
                ends[is_q & (np.abs(ends) > self.strata.bound)] *= np.inf
        return found

    def _of_sd(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Return the limits of sd, and the one-sided p-value for sd = 0."""
        fit, strata, z = self.fit, self.strata, request.z
        score = root = root_at_zero(fit, strata)
        if self.method != "profile" and self.spread.usable:
            score = calibrated(strata, np.array([root]), np.zeros(1))[0]
            lower, upper = self.spread.lower(z, score), self.spread.upper(request.tail)
        else:
            objective, found = _penalised(self.strata)
            one = Profile.about(objective, estimand.take([0]), found)
            lower, upper = 0.0, find_crossings(one, signed_root, np.array([z])).psi[0]
            if root > z:  # in log sd, since the likelihood rises again past 0
                start = np.log([strata.sd]) - np.minimum(z * one.se / strata.sd, 1)
                log_sd = find_root(lambda s: one.reach(np.exp(s)).root + z, start, tolerance=1e-7)
                lower = np.exp(log_sd[0])
        pvalue = special.ndtr(-score) if root else 1.0
        # A two-sided request doubles the smaller tail, but this test has only one.
        greater = pvalue / 2 if request.alternative == "two-sided" else pvalue
        rows = np.outer([lower, upper, greater, 1.0], np.ones(len(estimand)))
        return Limits(rows[0], rows[1], self.method, "", *rows[2:])

    def __call__(self, _: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
        is_sd = (estimand.loading[:, 0, -1] != 0) & (estimand.function is None and self.free_sd)
        jobs = [(self._others, np.flatnonzero(~is_sd)), (self._of_sd, np.flatnonzero(is_sd))]
        found = [(some, find(estimand.take(some), request)) for find, some in jobs if len(some)]
        return gathered(len(estimand), found)
