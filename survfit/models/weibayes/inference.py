"""Chi-square limits for one sample of known shape, also where nothing has failed."""

from dataclasses import replace

import numpy as np

from survfit.censoring.sample import Sample
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.models.location_scale.exact import failure_counts, one_scale, per_theta
from survfit.models.location_scale.inference import FamilyInference
from survfit.models.weibayes.model import KnownShape
from survfit.optimize.newton import maximise
from survfit.utils.types import Array

_NONE_FAILED = "There are no failures, so the estimate and the upper limit of life are infinite."


class WeibayesInference(FamilyInference, model=KnownShape):
    """With no failures, its `fit` is the one that a single failure would have."""

    def __init__(self, fit: Fit) -> None:
        theta = fit.extras.get("one_failed")
        self.unfailed = theta is not None
        self.fit = fit if theta is None else replace(fit, theta=theta, estimate=theta, extras={})

    def obstacle(self, method: str) -> str:
        if method == "exact" and one_scale(self.fit.likelihood):
            return ""
        return "needs a failure" if self.unfailed else super().obstacle(method)

    def default(self) -> tuple[str, str]:
        return ("exact", "") if self.unfailed else super().default()

    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        limits = super().limits(estimand, request)
        if limits.method != "exact":
            return limits
        lower, upper = (2 * r for r in failure_counts(self.fit))
        note = f"The lower limit of life is from chi-square with {lower:,.10g} degrees of freedom"
        note += f". {_NONE_FAILED}" if self.unfailed else f", and the upper with {upper:,.10g}."
        if self.unfailed and request.alternative == "two-sided":
            note += (
                f" The lower limit is a one-sided {100 * (1 - request.tail):.12g}% bound; for the "
                f'{100 * request.level:.12g}% bound, give alternative="greater".'
            )
        return limits.noted(note)

    def extremes(self, method: str) -> tuple[Inference | None, Inference | None]:
        """As for one fit, the shortest life allows for one more failure than was seen."""
        coarse = self.default()[0] == "exact" and not self.fit.plan.stops_at_failures
        if not (self.unfailed or (coarse and method not in ("wald", "profile"))):
            return super().extremes(method)
        most, r = failure_counts(self.fit)
        return self._stopped_at(most), self._stopped_at(r) if r else None

    def _stopped_at(self, failures: float) -> Inference:
        """Return the inference of a test that had this total time when so many had failed."""
        fit, whole = self.fit, self.fit.likelihood
        theta = fit.theta + np.log((fit.n_events or 1) / failures) / per_theta(fit)
        row = whole.rows([0])
        sample = Sample(row.predictors(theta)[0], np.array([float(failures)]))
        test = replace(row, sample=sample, tests=np.zeros(1, dtype=np.intp))
        return FamilyInference(fit.about(test, maximise(test, theta[None], 1e-9)))

    def future_life(
        self, rows: Distributions, age: Array | None, request: IntervalOptions
    ) -> Limits:
        """A future life's further T^shape over the estimated mean has an F law.

        References
        ----------
        Lawless (1971), Technometrics 13, 725-730.
        """
        if self.default()[0] != "exact":
            return super().future_life(rows, age, request)
        (most, r), own, eta = failure_counts(self.fit), rows.distribution, rows.eta(self.fit.theta)
        age = np.full(len(rows.base), -np.inf) if age is None else age
        further = np.expm1(-np.log([1 - request.tail, request.tail]) / [most, r]) * (r or 1)
        ends = own.quantile(further[:, None] + own.cumulative_hazard(age, eta), eta)
        low, high = own.to_time(ends)
        return Limits(*request.sided(low, high, own.to_time(age), np.inf), "exact")
