"""Inference with a threshold: fiducial if it is estimated, and the base's on t - c if known."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, cast

import numpy as np

from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.factor import Factor
from survfit.inference.limits import REGULAR, Method, find_limits
from survfit.inference.options import METHODS, IntervalOptions, Limits
from survfit.inference.sampler import Draws, predictive_life
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.models.location_scale.inference import FamilyInference
from survfit.models.threshold.fiducial import fiducial_draws
from survfit.models.threshold.limits import fiducial, is_threshold
from survfit.models.threshold.model import Threshold
from survfit.models.threshold.profile import at_threshold, curve, span
from survfit.utils.types import Array

METHODS["fiducial"] = "limits from integrating the likelihood, which its spike doesn't disturb"
_INFINITE = "needs the expected information, which may be infinite for a threshold"
# Quantiles of draws are too rough to be interpolated more closely, and too quick to be worth it
# for fewer estimands.
_ROUGH, _FEWEST = 0.05, 2000
# The draws behind a future life.
_LIVES = 1024
_BEFORE = "Limits at times next to or before the fitted threshold are the fiducial ones."


class KnownThreshold(FamilyInference):
    """The inference of the base model's fit to t - c, with c added back to every time."""

    def __init__(self, whole: Fit) -> None:
        self.c, likelihood = whole.coordinates.origin[-1], whole.likelihood
        rows = np.flatnonzero(whole.sample.time > self.c)
        tests = None if likelihood.tests is None else likelihood.tests[rows]
        shifted = at_threshold(replace(likelihood.rows(rows), tests=tests))
        clusters = None if whole.clusters is None else whole.clusters[rows]
        self.fit = replace(whole.restrict(shifted, slice(0, -1)), clusters=clusters)

    def prediction_limits(
        self, kind: str, rows: Distributions, given: dict[str, Array], request: IntervalOptions
    ) -> Limits:
        since = {k: v if k == "p" else np.maximum(v - self.c, 0) for k, v in given.items()}
        limits = super().prediction_limits(kind, rows, since, request)
        for each in (limits.lower, limits.upper):
            if kind == "hazard":
                each[given["t"] < self.c] = 0.0
            elif kind != "survival":
                each += np.minimum(self.c, given.get("until", np.inf))
        return limits


class ThresholdInference(Inference, model=Threshold):
    own_default = "fiducial"
    wald_caution = "With a threshold, Wald limits need hundreds of failures to hold their level."
    refused: ClassVar = {
        "asymptotic": _INFINITE,
        "score": _INFINITE,
        "jackknife": "isn't offered with a threshold",
    }

    def neutral(self) -> Inference | None:
        return KnownThreshold(self.fit) if cast(Threshold, self.fit.model).known else None

    @property
    def methods(self) -> Mapping[str, Method]:
        known = cast(Threshold, self.fit.model).known
        # It works from the fit itself, and not from the one that `about` gives.
        own = Method(lambda _, *asked: fiducial(self.fit, *asked), 0, _ROUGH, _FEWEST)
        return REGULAR if known else REGULAR | {"fiducial": own}

    def about(self, method: str) -> Fit:
        if method != "fiducial":
            return self.fit
        # Survival is 1 up to the fitted threshold, yet has a lower limit there. So whether a
        # quantity is uncertain at all is judged at the earliest threshold that was drawn.
        thetas = fiducial_draws(self.fit).draws.thetas
        return replace(self.fit, estimate=thetas[thetas[:, -1].argmin()])

    @np.errstate(all="ignore")
    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        """No method puts the threshold past the first failure."""
        found = super().limits(estimand, request)
        if found.method != "fiducial":  # the others work outwards from a slope at the estimate
            psi, gradient, _ = estimand.derivatives(self.fit.estimate)
            early = np.flatnonzero(~np.isposinf(psi) & ~np.isfinite(psi + gradient.sum(axis=1)))
            if len(early):
                method = "fiducial", self.methods["fiducial"], self.about("fiducial")
                some = find_limits(*method, estimand.take(early), request)
                found.lower[early], found.upper[early] = some.lower, some.upper
                found = found.noted(_BEFORE)
        most = np.where(is_threshold(estimand), span(self.fit.likelihood).first, np.inf)
        return replace(found, lower=np.fmin(found.lower, most), upper=np.fmin(found.upper, most))

    def profile_curve(self, estimand: Estimand, height: float) -> tuple[Array, Array]:
        """The threshold's profile is too lopsided for steps in standard errors."""
        own = is_threshold(estimand).all()
        return curve(self.fit, height) if own else super().profile_curve(estimand, height)

    def future_life(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        thetas, weights, *words = fiducial_draws(self.fit).draws
        some = Draws(thetas[:_LIVES], weights[:_LIVES], *words)
        return predictive_life(some, self.fit.theta, rows, age, request)

    def draws(self, method: str, request: IntervalOptions, rng: np.random.Generator) -> Draws:
        if method == "auto" and self.default()[0] == "fiducial":
            return fiducial_draws(self.fit).draws
        return super().draws(method, request, rng)

    def factor(self, request: IntervalOptions) -> Factor | None:
        """The likelihood has a spike at the first failure, which only integration tames."""
        return None if self.default()[0] == "fiducial" else super().factor(request)

    def irregular(self, small: Likelihood, large: Likelihood) -> bool:
        free = [isinstance(m, Threshold) and not m.known for m in (small.model, large.model)]
        return free == [False, True]

    @np.errstate(all="ignore")
    def caveats(self) -> list[str]:
        fit, model = self.fit, cast(Threshold, self.fit.model)
        notes, eta = [], fit.likelihood.typical(fit.theta[None])
        shape = np.atleast_1d(fit.likelihood.predictors(fit.theta)[1])
        # The k for which the share failed starts out as (t - c)^k.
        extremes = np.array([shape.min(), shape.max()])
        power = -model.base.log_cdf(np.full(2, -300.0), 0.0, extremes)[1]
        if (power < 2).any():
            notes.append(
                "The shape is under 2, where the usual asymptotics fail for a threshold: don't "
                "trust the standard errors, or Wald's limits."
            )
        if fit.theta[-1] < 0:
            share = -np.expm1(-model.cumulative_hazard(0.0, eta)[0])
            notes.append(
                "The threshold is negative, so it is no failure-free period: the fit has "
                + (f"{100 * share:.2g}%" if share > 1e-6 else "under a millionth")
                + " of the units failed by time 0."
            )
        return notes
