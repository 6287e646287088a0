"""Inference for subpopulations: the profile likelihood, widened.

Higher-order corrections don't hold near a boundary or among several peaks, and posterior quantiles
under flat priors miss too often. So the signed root is taken as normal with an sd above 1. That
rule is survfit's own, and its constants are in `rules`.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import special

from survfit.exceptions import held_warnings
from survfit.families.family import NaturalParameter
from survfit.inference import quantities, rules
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.factor import Factor, plain_factor
from survfit.inference.inversion import invert, signed_root
from survfit.inference.large_samples import FAILURES_PER_PARAMETER, FEWEST_FAILURES
from survfit.inference.limits import REGULAR, Method
from survfit.inference.null_law import NestedFit, NullLaw
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.inference.profile import Profile
from survfit.likelihood.coordinates import LINKS
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.populations.limited_failure import ON_BOUNDARY, LimitedPopulation
from survfit.models.populations.mixture import FiniteMixture
from survfit.utils.options import Unset
from survfit.utils.parallel import generator
from survfit.utils.types import Array

_MAY_NEVER_FAIL = (
    "Some upper limits are left open: the data leave too large a chance that a unit never fails."
)
_ONE_FEWER = (
    "At this level the data can't rule out one component fewer, so they set no limits on any "
    "component or weight. Those for the whole population's life still stand. For limits about "
    'this peak alone, which may be far too narrow, ask for method="profile".'
)
# A likelihood ratio statistic against one component fewer, under which a mixture is in doubt.
_WEAK = 20


class PopulationInference(Inference):
    own_default = "widened"
    refused = dict.fromkeys(["score", "adjusted", "jackknife"], "isn't offered for subpopulations")

    @property
    def model(self) -> Any:
        return self.fit.model

    def widening(self) -> float:
        """Return the sd that the default takes the signed likelihood root to have."""
        raise NotImplementedError

    def _widened(self, fit: Fit, estimand: Estimand, request: IntervalOptions) -> Limits:
        profile = Profile.of(fit, estimand)
        return invert(profile, signed_root, request, "widened", widening=self.widening())

    @property
    def methods(self) -> Mapping[str, Method]:
        return REGULAR | {"widened": Method(self._widened, 1)}

    def factor(self, request: IntervalOptions) -> Factor | None:
        if self.default()[0] != "widened":
            return super().factor(request)
        return plain_factor(self.fit, self.widening(), cautious=True)

    def ridge_widening(self) -> float:
        """The whole population's life is better known than a part's parameters."""
        return (1 + self.widening()) / 2


def _all_can_fail(likelihood: Likelihood) -> bool:
    """Whether the model has no fraction, or one that is fixed at 1."""
    model = likelihood.model
    if not isinstance(model, LimitedPopulation):
        return True
    fixed = likelihood.widths[-1] == 0 and not model.regressed
    return fixed and not np.any(likelihood.offsets.get(len(model.parameters) - 1, 0.0))


class LimitedInference(PopulationInference, model=LimitedPopulation):
    @property
    def on_boundary(self) -> bool:
        """Whether the fraction is estimated, and at 1."""
        return self.model.folded(self.fit.objective) and abs(self.fit.theta[-1]) < ON_BOUNDARY

    def _base_fit(self) -> Fit:
        return self.fit.restrict(self.model.part(self.fit.likelihood), slice(0, -1))

    def neutral(self) -> Inference | None:
        return Inference.of(self._base_fit()) if _all_can_fail(self.fit.likelihood) else None

    def irregular(self, small: Likelihood, large: Likelihood) -> bool:
        return _all_can_fail(small) and not _all_can_fail(large)

    def obstacle(self, method: str) -> str:
        if method in ("bootstrap", "asymptotic") and self.on_boundary:
            return "fails with the fraction on its boundary of 1"
        return super().obstacle(method)

    def widening(self) -> float:
        """The root's bias is about the number of coefficients over the root of the failures."""
        size = 1 + self.fit.objective.n_location
        return float(1 + rules.LIMITED_WIDENING * size / np.sqrt(max(self.fit.n_events, 1)))

    @np.errstate(all="ignore")
    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        fit, limits = self.fit, super().limits(estimand, request)
        if not self.on_boundary or request.alternative == "greater":
            return limits
        # The share that never fails is then estimated as 0, where it has no slope to search along.
        never = np.isposinf(estimand.value(fit.theta)) & (limits.upper == 0)
        if never.any():
            own = NaturalParameter("fraction", len(fit.coordinates.names) - 1, 1, "share")
            fraction = quantities.parameters(fit.coordinates, [own], np.array([False]))
            least = super().limits(fraction, request.lower_bound).lower
            theta = np.r_[fit.theta[:-1], LINKS["share"].forward(least)]
            limits.upper[never] = estimand.reported(estimand.value(theta))[never]
        return limits

    def mean_limits(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        """The mean is infinite unless all units can fail, so its lower limit has a fraction of 1.

        If the likelihood root of that fraction is R, the family alone has sqrt(z^2 - R^2) left to
        spend; and if R exceeds z, there is no finite limit.
        """
        fit, method = self.fit, self.choose(request)[0]
        least = self.model.to_time(np.full(len(rows.base), -np.inf) if age is None else age)
        lower = np.full(len(least), np.inf)
        note = "With any fraction below 1, the mean is infinite."
        if self.obstacle("profile"):
            lower = least
        elif fit.objective.widths[-1] != 0 and request.alternative != "less":
            method = "widened" if method == "widened" else "profile"
            plain = self._base_fit()
            alone, found = plain.model.maximise(plain.likelihood)
            z = request.z * (self.widening() if method == "widened" else 1.0)
            spare = z * z - 2 * (fit.value - found.value[0])
            if spare > 0 and not found.converged[0]:
                lower = least
            elif spare > 0:
                level = min(special.ndtr(np.sqrt(spare)), 1 - 1e-15)
                bound = replace(request, level=level, method="profile", alternative="greater")
                own = rows.unwrapped(alone.model.law)
                own = own._replace(loading=own.loading[..., : alone.size])
                limits = Inference.of(plain.about(alone, found)).mean_limits(own, age, bound)
                lower, note = limits.lower, join_notes(note, limits.note)
        ends = request.sided(lower, np.inf + lower, least, np.inf)
        return Limits(*ends, method, join_notes(note, *self.caveats()))

    def future_life(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        """There is no upper limit where never failing is too likely.

        That chance is averaged over the fraction's uncertainty. Refits can't show it when the
        estimate is at or near 1, since every unit that is simulated from there can fail.
        """
        limits = super().future_life(rows, age, request)
        bounded = np.flatnonzero(np.isfinite(limits.upper))
        if not len(bounded):
            return limits
        with held_warnings():
            draws = self.draws("auto", IntervalOptions(n_resamples=256), generator(0))
        rows, (alive, never) = rows.take(bounded), (totals := np.zeros((2, len(bounded))))
        ages = np.full((2, 1, len(bounded)), np.inf)  # now and at the end of time, for any draw
        ages[0] = -np.inf if age is None else age[bounded]
        for some in np.array_split(range(len(draws.thetas)), min(256, 1 + len(bounded) // 1000)):
            hazards = rows.distribution.cumulative_hazard(ages, rows.eta(draws.thetas[some]))
            totals += draws.weights[some] @ np.exp(-hazards)
        endless = bounded[never > request.tail * alive]
        limits.upper[endless] = np.inf
        return limits.noted(_MAY_NEVER_FAIL) if len(endless) else limits

    def null_law(self, small: NestedFit, large: NestedFit, statistic: float, most: int) -> NullLaw:
        """Against a fraction of 1, half of large samples have a statistic of 0 (Self and Liang)."""
        model, size = cast(LimitedPopulation, large.likelihood.model), len(large.theta)
        alone = self.irregular(small.likelihood, large.likelihood) and size == len(small.theta) + 1
        many = self.fit.n_events >= FAILURES_PER_PARAMETER * size and isinstance(most, Unset)
        if not (alone and many and model.folded(large.likelihood)):
            return super().null_law(small, large, statistic, most)
        pvalue = special.chdtrc(1, statistic) / 2 if statistic > 1e-7 else 1.0
        return NullLaw("boundary", pvalue=pvalue)

    def caveats(self) -> list[str]:
        if self.on_boundary:
            return [
                "The fraction is on its boundary of 1: nothing shows that any unit is unable to "
                f"fail, and the estimates are those of the plain {self.model.base.label} model. "
                "The fraction has only a lower limit, and no standard error (it is shown as 0). "
                "The other standard errors and their Wald limits take it as known."
            ]
        fit = self.fit
        if self.model.folded(fit.objective) and fit.theta[-1] ** 2 < 16 * fit.cov[-1, -1]:
            return [
                "The failures have hardly levelled off, so the fraction is poorly told from the "
                "scale of life. The standard errors mean little, and what is predicted beyond the "
                "data rests on the choice of family."
            ]
        return []


class MixtureInference(PopulationInference, model=FiniteMixture):
    @property
    @np.errstate(all="ignore")
    def _failures(self) -> Array:
        return self.model.failures(self.fit.likelihood, self.fit.theta)

    def widening(self) -> float:
        """Allow for the bias in the smallest component, and for a choice among weak peaks."""
        size = np.dot(rules.MIXTURE_WIDENING, [1, self.fit.objective.n_location])
        ratio = max(self.model.found.get("ratio", np.inf), rules.WEAK_PEAK, 1e-9)
        return float(1 + size / np.sqrt(max(self._failures.min(), 1)) + rules.WEAK_PEAK / ratio)

    @np.errstate(all="ignore")
    def parameter_limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """Leave the parameters unbounded if the limits take in a model with one component fewer.

        That model is this one with any weight, or with any life for a component of no weight. A
        search that follows one peak doesn't come upon it.
        """
        if self.choose(request)[0] != "widened" or not self.model.exchangeable(self.fit.likelihood):
            return self.limits(estimand, request)
        most = np.sqrt(self.model.found.get("ratio", np.inf)) / self.widening()
        unbounded = most < request.z
        if unbounded and estimand.null is None:  # nothing of a search would be kept
            request = replace(request, method="wald")
        with held_warnings() if unbounded else nullcontext():
            limits = replace(self.limits(estimand, request), method="widened")
        if limits.pvalue_greater is not None and limits.pvalue_less is not None:
            bounds = special.ndtr([-most, most])
            greater, less = np.clip([limits.pvalue_greater, limits.pvalue_less], *bounds)
            limits = replace(limits, pvalue_greater=greater, pvalue_less=less)
        if not unbounded:
            return limits
        ends, free = np.sort(estimand.edges(), axis=0), estimand.loading.any(axis=(1, 2))
        lower, upper = np.where(free, ends, [limits.lower, limits.upper])
        return replace(limits, lower=lower, upper=upper, note=_ONE_FEWER)

    def irregular(self, small: Likelihood, large: Likelihood) -> bool:
        inner, outer = small.model, large.model
        return type(inner) is not type(outer) or len(inner.parts) < len(outer.parts)

    def caveats(self) -> list[str]:
        notes, failures = [], self._failures
        if failures.min() < FEWEST_FAILURES:
            notes.append(
                f"Component {failures.argmin() + 1} rests on about {failures.min():.0f} failures. "
                "It may be a chance cluster, and these limits may be far too narrow: test it "
                "against fewer components with anova."
            )
        if (ratio := self.model.found.get("ratio", np.inf)) < _WEAK:
            notes.append(
                "The components are poorly separated: the likelihood ratio statistic against one "
                f"fewer is only {ratio:.1f}. Limits for a single component may miss "
                "more often than stated; those for the whole population's life are safer."
            )
        if (rival := self.model.found.get("rival", -np.inf)) > -3:
            notes.append(
                "Quite different components fit almost as well or better (the log-likelihood "
                f"changes by {rival:+.2f}). The default limits allow for the peaks "
                "that were found, and there may be others."
            )
        return notes
