"""Limits for any function of the parameters of one fit, or of several independent fits.

theta holds each fit's in turn. If the function rests on one of them, that fit's own inference finds
the limits. Otherwise the log-likelihoods add, and R* comes from each fit's `Factor`. A fit with a
prior or a threshold has no such factor; then every fit's parameters are drawn, and the limits are
quantiles over the draws.

References
----------
Barndorff-Nielsen (1986), Biometrika 73, 307-322.
Madansky (1965), Technometrics 7, 495-503, for likelihood ratio limits of a system.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from survfit.inference import rules
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.factor import Factor
from survfit.inference.inversion import AMBIGUOUS, faded, invert, signed_root
from survfit.inference.large_samples import caution
from survfit.inference.limits import Method, find_limits, on_reported_scale
from survfit.inference.methods.wald import normal_limits, standard_errors
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.inference.predictions import ages_of, estimand_of, mean_limits, quantity_limits
from survfit.inference.profile import ConstrainedFit, Profile
from survfit.inference.quantiles import COSTLY_DRAWS, quantile_limits, quantiles
from survfit.inference.sampler import Draws, predictive_life
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.objective import runs
from survfit.likelihood.product import Product, product_of
from survfit.optimize.linalg import block_diagonal
from survfit.utils.parallel import generator
from survfit.utils.types import Array

_DRAWS = 2**14
_NO_PRIOR = "The fits without a prior of their own are given a flat one."
_DRAWN = (
    "A threshold has no regular likelihood, so the limits come from draws of every fit's "
    "parameters."
)
_ONE_MORE = "Each Weibayes fit is allowed one more failure than it had, on the cautious side."


def _combined_root(factors: Sequence[Factor], profile: Profile, fits: ConstrainedFit) -> Array:
    """Return R* = R + log|u / R| / R, where u comes from the factors' departures, stacked.

    Where one part of a system or another could bring the limit about, the surface of constant
    psi curves towards the estimate, and R* narrows the limits on the strength of it. That is wrong
    if only one of them truly matters. The posterior's R* has the same term with the opposite sign
    (Fraser, Reid, Marras and Yi, 2010), so their mean has none, and is taken if it is the wider.
    That choice is survfit's own.
    """
    root, shifts = fits.root, []
    thetas = [own for _, own in cast(Product, profile.likelihood).split(fits.theta)]
    found = [[each(own) for each in f.departures] for f, own in zip(factors, thetas, strict=True)]
    for form in range(-max(map(len, found)) + 1, 1):
        top, here, change = zip(*(each[form] for each in found), strict=True)
        log_u = fits.log_departure(block_diagonal(top), block_diagonal(here), np.hstack(change))
        shifts.append((log_u - np.log(np.abs(root))) / root)
    shift = np.mean(shifts, axis=0)
    if profile.estimand.distribution is not None:  # of a system's life
        flat = (shift + (np.log(-fits.tangent.slope / root) - fits.log_volume) / root) / 2
        shift = np.where((flat - shift) * root < 0, flat, shift)
    if any(each.cautious for each in factors):
        shift = np.where(shift * root > 0, 0.0, shift)
    margin = rules.IRREGULAR_MARGIN / np.sqrt(max(min(f.fit.n_events for f in factors), 1))
    return faded(root + shift, root - np.clip(root / 2, -margin, margin), fits)


def _searched(
    factors: Sequence[Factor], fit: Fit, estimand: Estimand, request: IntervalOptions
) -> Limits:
    plain = request.method == "profile"
    statistic = signed_root if plain else partial(_combined_root, factors)
    found = invert(
        Profile.of(fit, estimand), statistic, request, "profile" if plain else "combined"
    )
    if any(each.cautious for each in factors):
        return found
    # That different fits could each be to blame is the usual state of things, and no warning.
    return replace(found, note=found.note.replace(AMBIGUOUS, "").strip())


class _Joint:
    """Some fits' inferences, each with its estimate. None is a fit that is taken as known."""

    def __init__(self, parts: Sequence[Inference | None], thetas: Sequence[Array]) -> None:
        pairs = list(zip(parts, thetas, strict=True))
        self.parts = [each for each, theta in pairs if each is not None and len(theta)]
        self.estimate = np.concatenate([t if i is None else i.fit.estimate for i, t in pairs])
        self.free = np.concatenate([np.full(len(t), i is not None) for i, t in pairs])
        self.cov = block_diagonal([np.diag(0 * t) if i is None else i.fit.cov for i, t in pairs])
        self.places = [own for own in runs(map(len, thetas)) if self.free[own].any()]
        self.credible = any(each.credible for each in self.parts)
        self._factors: dict[float, list[Factor | None]] = {}
        self._draws: dict[object, Draws] = {}

    def factors(self, request: IntervalOptions) -> list[Factor | None]:
        if (key := round(request.tail, 12)) not in self._factors:
            self._factors[key] = [each.factor(request) for each in self.parts]
        return self._factors[key]

    def draws(self, request: IntervalOptions) -> Draws:
        """Return draws of the whole theta, with each fit's paired at random with the others'."""
        if (key := repr(request.seed)) in self._draws:
            return self._draws[key]
        rng, many = generator(request.seed), replace(request, n_resamples=10 * _DRAWS // 4)
        each = [part.draws("auto", many, rng) for part in self.parts]
        found = each[0] if each else Draws.equal(np.empty((1, 0)))
        if len(each) > 1:
            own = [part.thetas[rng.permutation(part.picks(_DRAWS, rng))] for part in each]
            found = Draws.equal(np.hstack(own))
        thetas = np.tile(self.estimate, (len(found.weights), 1))
        thetas[:, self.free] = found.thetas
        flat = self.credible and not all(part.credible for part in self.parts)
        notes = [part.note for part in each] + ([_NO_PRIOR] if flat else [])
        name = "posterior" if self.credible else "drawn"
        self._draws[key] = Draws(thetas, found.weights, name, join_notes(*notes))
        return self._draws[key]

    def obstacle(self, request: IntervalOptions, method: str) -> str:
        if self.credible:
            return "" if method == "posterior" else "takes no account of the prior"
        if method in ("combined", "profile") and None in self.factors(request):
            return "needs a regular likelihood, which a threshold doesn't have"
        known = method in ("combined", "profile", "wald", "drawn")
        return "" if known else "isn't offered for several fits"

    @np.errstate(all="ignore")
    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        own = replace(estimand.given(self.estimate, self.free), curved=True, arbitrary=True)
        if len(self.parts) == 1 and request.method != "drawn":
            usual = request.method == "combined" and not self.credible
            return self.parts[0].limits(own, replace(request, method="auto") if usual else request)
        request.check_method(partial(self.obstacle, request))
        method, notes = request.method, [note for each in self.parts for note in each.caveats()]
        if method == "auto" and self.credible:
            method = "posterior"
        elif method == "auto":
            method = "drawn" if None in self.factors(request) else "combined"
            notes += [_DRAWN] if method == "drawn" else []
        if method in ("drawn", "posterior"):
            fits = () if self.credible else self.places
            return quantile_limits(self.draws(request), estimand, request, fits).noted(*notes)
        if method == "wald" or not self.parts:
            psi, se = standard_errors(estimand, self.estimate, self.cov)
            se = np.where(np.isfinite(psi) & bool(self.parts), se, 0.0)
            found = normal_limits(psi, se, estimand, request, "wald")
            return on_reported_scale(found, estimand, request).noted(*notes)
        factors = cast(list[Factor], self.factors(request))
        for part, factor in zip(self.parts, factors, strict=True):
            if not factor.fit.objective.in_memory:
                notes += [part.default()[1], caution(part.fit, 'ask for method="profile"')]
        powers = [1.0 if method == "profile" else each.widening**-2 for each in factors]
        fit = product_of([each.fit for each in factors], powers)
        search = Method(partial(_searched, factors), 2)
        return find_limits(method, search, fit, own, request).noted(*notes)

    def prediction_limits(
        self, kind: str, rows: Distributions, given: dict[str, Array], request: IntervalOptions
    ) -> Limits:
        if kind == "life":
            draws = self.draws(request).first(COSTLY_DRAWS)
            return predictive_life(draws, self.estimate, rows, ages_of(rows, given), request)
        if self.credible:
            return self.limits(estimand_of(kind, rows, given), request)
        if kind == "mean" and "until" not in given:
            return mean_limits(self, rows, ages_of(rows, given), self.limits, request)
        return quantity_limits(self, kind, rows, given, self.limits, request)


class Combined:
    """The inference of independent fits, given each one's and the theta that it reports."""

    def __init__(self, parts: Sequence[Inference], thetas: Sequence[Array], note: str) -> None:
        self.note = note
        self.parts, self.thetas, self.estimate = parts, thetas, np.concatenate(thetas)
        self.credible = any(each.credible for each in parts)
        self._extremes: dict[str, list[_Joint]] = {}

    def embedded(self, rows: Distributions, j: int) -> Distributions:
        """Return distributions of the j-th fit as functions of the whole theta."""
        loading = np.zeros((*rows.loading.shape[:2], len(self.estimate)))
        loading[..., runs(map(len, self.thetas))[j]] = rows.loading
        return rows._replace(loading=loading)

    def extremes(self, method: str) -> list[_Joint]:
        """Return the fits as they allow the shortest lives, and if that differs, the longest."""
        if method not in self._extremes:
            alone = sum(len(theta) > 0 for theta in self.thetas) < 2 and method != "drawn"
            pairs = [(each, each) if alone else each.extremes(method) for each in self.parts]
            kinds = dict.fromkeys(zip(*pairs, strict=True))
            self._extremes[method] = [_Joint(each, self.thetas) for each in kinds]
        return self._extremes[method]

    @property
    def cov(self) -> Array:
        """The covariance of theta."""
        return block_diagonal([each.cov for each in self.parts])

    @property
    def cautious(self) -> Array:
        """theta, with one more failure for a fit whose lower limit allows for one."""
        return self.extremes("drawn")[0].estimate

    def _widest(self, method: str, find: Callable[[_Joint], Limits]) -> Limits:
        first, *other = map(find, self.extremes(method))
        for each in other:
            lower, upper = np.fmin(first.lower, each.lower), np.fmax(first.upper, each.upper)
            first = replace(first, lower=lower, upper=upper).noted(_ONE_MORE)
        return first.noted(self.note)

    def estimates(self, estimand: Estimand, theta: Array) -> Array:
        """Return psi as it is reported: at theta, or if some fit has a prior, its median."""
        if not self.credible:
            return estimand.value(theta)
        draws = self.extremes("auto")[-1].draws(IntervalOptions())
        return quantiles(draws, estimand, np.array([0.5]))[0]

    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Return the limits of any functions of theta, on the user's scale."""
        return self._widest(request.method, lambda joint: joint.limits(estimand, request))

    def prediction_limits(
        self, kind: str, rows: Distributions, given: dict[str, Array], request: IntervalOptions
    ) -> Limits:
        """Return the limits of a "quantile", "survival", "hazard", "mean" or future "life"."""
        method = "drawn" if kind == "life" else request.method
        return self._widest(method, lambda each: each.prediction_limits(kind, rows, given, request))
