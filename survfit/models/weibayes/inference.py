"""Chi-square limits for one sample of known shape, also where nothing has failed."""

from dataclasses import replace

import numpy as np

from survfit.inference.estimand import Estimand
from survfit.inference.options import IntervalOptions, Limits
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.models.location_scale.exact import failure_counts, one_scale
from survfit.models.location_scale.inference import FamilyInference
from survfit.models.weibayes.model import KnownShape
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
