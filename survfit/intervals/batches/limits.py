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

from survfit.exceptions import DataError, warn
from survfit.intervals.batches.spread import SpreadProfile, calibrated, root_at_zero
from survfit.intervals.batches.strata import Strata
from survfit.intervals.choice import choose_method
from survfit.intervals.dispatch import find_limits
from survfit.intervals.estimand import Estimand
from survfit.intervals.interpolation import TOLERANCE, expansion, interpolated
from survfit.intervals.inversion import faded, invert, signed_root
from survfit.intervals.large_data import too_large
from survfit.intervals.methods.empirical import empirical_root
from survfit.intervals.methods.simulated import bootstrap
from survfit.intervals.options import IntervalOptions, Limits, join_notes
from survfit.intervals.profile import ConstrainedFit, Profile
from survfit.intervals.search import find_crossings
from survfit.likelihood import rules
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.batch_likelihood import BatchLikelihood
from survfit.optimize.newton import Ascent, Maximum, Sums, newton
from survfit.optimize.roots import find_root
from survfit.utils.parallel import track
from survfit.utils.types import Array

# A barrier this low changes no profile limit, yet lets a constrained fit leave sd = 0.
_SLIGHT = 1e-6
_CELLS = 2**20
# Past so many estimands, the default interpolates.
_MANY_ESTIMANDS = 150
FEW_BATCHES = "These limits are too narrow when the batches are few."
_INTERPOLATED = (
    f"Most limits are interpolated, to about {2 * TOLERANCE} standard errors. To search for each "
    "one, ask for method='integrated'."
)


@dataclass(frozen=True, eq=False)
class _Tilted(BatchLikelihood):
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
        if self.bounded and self.strata.wall < np.inf:
            i = self.slices[2].start
            past = np.maximum(np.abs(theta[:, i]) - self.strata.wall, 0)
            value = value - 2 * past**3
            gradient[:, i] -= 6 * past**2 * np.sign(theta[:, i])
            hessian[:, i, i] -= 12 * past
        return Sums(value, gradient + b * first, hessian - b * first[:, None] * first[..., None])


def _tilted(strata: Strata, *powers: float) -> tuple[Likelihood, Maximum]:
    """Return a `_Tilted` likelihood and its maximum. By default it has only a slight barrier."""
    bounded = bool(powers)
    powers, start = powers or (_SLIGHT, -_SLIGHT, 0.0), strata.theta[None].copy()
    own: list[Any] = [getattr(strata.likelihood, each.name) for each in fields(Likelihood)]
    objective = _Tilted(*own, *[strata, powers, bounded])
    if objective.free_sd:
        start[0, -1] = np.sqrt(strata.sd**2 + powers[0] * strata.variance / 2)
    found = newton(Ascent(objective), start, 1e-12, 60)
    return objective, found._replace(hessian=objective.evaluate(found.theta).hessian)


@np.errstate(all="ignore")
def off_boundary(fit: Fit) -> Fit:
    """Return a fit to profile about. From sd = 0 itself, no constrained fit could move sd."""
    if not (isinstance(fit.objective, BatchLikelihood) and fit.objective.free_sd) or fit.theta[-1]:
        return fit
    objective, found = _tilted(Strata(fit))
    theta, value, hessian = found.theta[0], float(found.value[0]), found.hessian[0]
    return replace(fit, objective=objective, theta=theta, value=value, hessian=hessian)


class _Methods:
    """The interval methods of one fit, which share what they compute."""

    def __init__(self, fit: Fit, method: str) -> None:
        self.fit, self.method, self.strata = fit, method, Strata(fit)
        self.free_sd = self.strata.likelihood.free_sd

    @cached_property
    def spread(self) -> SpreadProfile:
        return SpreadProfile(self.fit, self.strata, 0.0)

    @cached_property
    def peak(self) -> tuple[Likelihood, Maximum]:
        """The objective that the method's constrained fits are of, and its maximum.

        For "integrated" it is the likelihood times the measure in log sd, and times the volume that
        integrating over the coefficients brings, as in restricted maximum likelihood.
        """
        if self.method == "profile":
            return _tilted(self.strata)
        strata, a = self.strata, float(self.free_sd)
        return _tilted(strata, a, strata.between / 2 - a, strata.inner + strata.power)

    @property
    def can_integrate(self) -> bool:
        return bool(self.peak[1].converged[0])

    def _log_rest(self, theta: Array) -> Array:
        """Return the log of the part of the measure that `peak` leaves out."""
        square, v = self.strata.variances(theta)
        volume = self.strata.between * np.log(square + v) + (np.log(square) if self.free_sd else 0)
        volume += 2 * self.strata.inner * self.strata.log_spread(theta)
        return self.strata.log_exposure(theta) - volume / 2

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
        log_u = np.log(np.abs(constrained.tangent.slope / root)) - constrained.log_volume
        log_u += self._log_curvature(constrained)
        shift = (log_u + self._log_rest(profile.theta) - self._log_rest(constrained.theta)) / root
        widening = 1 + rules.BATCH_WIDENING * self.strata.mismatch
        return faded(root + shift, root, constrained) / widening

    def _profile(self, estimand: Estimand) -> Profile:
        if self.method == "empirical":
            return Profile.of(self.fit, estimand)
        objective, found = self.peak
        profile = Profile.about(objective, estimand, found.theta, found.value, found.hessian)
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
        if self.method == "integrated" and self.strata.wall < np.inf and estimand.function is None:
            # A limit of q that only the measure sets is no limit.
            is_q = estimand.loading[:, 0, self.strata.likelihood.slices[2].start] != 0
            for ends in (found.lower, found.upper):
                ends[is_q & (np.abs(ends) > self.strata.wall)] *= np.inf
        return found

    def _interpolated(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Search for the limits of some estimands, and carry them over to the rest."""
        objective, found = self.peak
        peak = replace(
            self.fit, objective=objective, theta=found.theta[0], hessian=found.hessian[0]
        )
        psi, se, features = expansion(peak, estimand)
        notes, both = [], replace(request, level=1 - 2 * request.tail, alternative="two-sided")

        def exact(rows: Array) -> Array:
            found = self._searched(estimand.take(rows), both)
            notes.append(found.note)
            return (np.array([found.lower, found.upper]) - psi[rows]) / se[rows]

        lower, upper = psi + se * interpolated(exact, features, 2 * TOLERANCE)
        return Limits(lower, upper, self.method, join_notes(*notes), remark=_INTERPOLATED)

    def _of_sd(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Return the limits of sd, and the one-sided p-value for sd = 0."""
        fit, strata, z = self.fit, self.strata, request.z
        score = root = root_at_zero(fit, strata)
        if self.method != "profile" and self.spread.usable:
            score = calibrated(strata, np.array([root]), np.zeros(1))[0]
            lower, upper = self.spread.lower(z, score), self.spread.upper(request.tail)
        else:
            objective, found = _tilted(self.strata)
            one = Profile.about(
                objective, estimand.take([0]), found.theta, found.value, found.hessian
            )
            lower, upper = 0.0, find_crossings(one, signed_root, np.array([z])).psi[0]
            if root > z:  # in log sd, since the likelihood rises again past 0
                start = np.log([strata.sd]) - np.minimum(z * one.se / strata.sd, 1)
                lower = np.exp(
                    find_root(lambda s: one.reach(np.exp(s)).root + z, start, tolerance=1e-7)
                )[0]
        pvalue = special.ndtr(-score) if root else 1.0
        # A two-sided request doubles the smaller tail, but this test has only one.
        greater = pvalue / 2 if request.alternative == "two-sided" else pvalue
        rows = np.outer([lower, upper, greater, 1.0], np.ones(len(estimand)))
        return Limits(rows[0], rows[1], self.method, "", *rows[2:])

    def __call__(self, fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
        many = len(estimand) > _MANY_ESTIMANDS and estimand.null is None and request.tail < 0.5
        default = request.method == "auto" and self.method == "integrated"
        if many and default and estimand.distribution is not None:
            return self._interpolated(estimand, request)
        return self._searched(estimand, request)

    def _searched(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        fit = self.fit
        loading = estimand.loading[:, 0]
        is_sd = (loading[:, -1] != 0) & (estimand.function is None and self.free_sd)
        others = np.flatnonzero(~is_sd)
        work = 64 * len(fit.sample)
        step = len(estimand) if self.method == "bootstrap" else max(1, _CELLS // work)
        if fit.model.flat(fit.objective) and self.method != "bootstrap":  # slow, so show progress
            step = min(step, 1 + len(others) // 8)
        jobs = [(self._others, others[i : i + step]) for i in range(0, len(others), step)]
        jobs += [(self._of_sd, np.flatnonzero(is_sd))] * bool(is_sd.any())
        ends, notes = np.full((4, len(estimand)), np.nan), []
        for method, places in track(jobs, len(jobs), request.progress, "Finding limits"):
            found = method(estimand.take(places), request)
            ends[:2, places] = found.lower, found.upper
            if found.pvalue_greater is not None:
                ends[2:, places] = found.pvalue_greater, found.pvalue_less
            if found.note and self.method == "integrated":  # the others' notes are warned of anyway
                warn(found.note)
            notes.append(found.note)
        return Limits(ends[0], ends[1], self.method, join_notes(*notes), ends[2], ends[3])


@np.errstate(all="ignore")
def batch_limits(fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
    """Return the limits for a fit with random batches, by the method asked for."""
    if fit.plain is not fit and request.method != "integrated":
        return find_limits(fit.plain, estimand, request)
    plain = not fit.model.own_methods(fit)
    method, note = "integrated", ""
    if plain and request.method == "integrated":
        raise DataError(
            "method='integrated' needs free parameters, and takes no account of a penalty or a "
            "robust covariance. Use method='wald'."
        )
    if plain or (too_large(fit) if request.method == "auto" else request.method != "integrated"):
        method, note = choose_method(fit, request)
    if method not in ("integrated", "profile", "empirical", "bootstrap"):
        found = find_limits(fit, estimand, request)
        few = FEW_BATCHES * (request.method == "auto")
        return replace(found, note=join_notes(found.note, few))
    methods = _Methods(fit, method)
    if method == "integrated" and not methods.can_integrate:
        methods = _Methods(fit, "profile")
        note = (
            "Fell back on profile likelihood limits, which may be too narrow: the data say too "
            "little for the likelihood to be integrated."
        )
    found = find_limits(fit, estimand, request, (methods.method, methods))
    tested = methods.free_sd and estimand.null is not None
    name = methods.strata.likelihood.model.sd_name
    sided = f"The p-value of {name} is one-sided, and allows for 0 being the end of its range."
    if method == "integrated" and fit.model.flat(fit.objective):
        note = join_notes(note, "With a free shape q as well as batches, no limit is assured.")
    return replace(found, note=join_notes(note, found.note, sided * tested))
