"""The Weibull model of a known shape, which can bound a life even where nothing has failed.

References
----------
Nelson (1985), Journal of Quality Technology 17, 140-146.
"""

import numpy as np
from scipy import special

from survfit.exceptions import NoMaximumError
from survfit.families.catalogue import WEIBULL
from survfit.families.law import log1mexp
from survfit.likelihood.existence import check_counts
from survfit.likelihood.loglik import Likelihood
from survfit.models.location_scale.exact import one_scale
from survfit.models.location_scale.model import LocationScale
from survfit.optimize.newton import Maximum


class KnownShape(LocationScale):
    """Its estimator fixes the shape. With no failures, `maximise` gives the estimate for one."""

    def __init__(self) -> None:
        super().__init__(WEIBULL)
        self.label, self.out_of_core, self.needs_failures = "Weibayes", False, False

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        sample = likelihood.sample
        if sample.events.any():
            check_counts(sample.tally())
        if sample.events.any() or not likelihood.size:
            return super().maximise(likelihood)
        if not one_scale(likelihood):
            raise NoMaximumError(
                "There are no failures, so the data say nothing of the covariates' effects. Give "
                "those with fixed= or offset(), or bound each group by itself with fit_groups."
            )
        shape, y = self.known_shape(likelihood), sample.time - likelihood.offsets.get(0, 0.0)
        since = 0.0 if sample.entry is None else log1mexp(shape * (sample.time - sample.entry))
        unit = shape * likelihood.x[0, 0]
        theta = np.array([[special.logsumexp(shape * y + since, b=sample.units) / unit]])
        sums = np.zeros(1), 0 * theta, -np.full((1, 1, 1), unit**2)
        return likelihood, Maximum(theta, *sums, np.array([True]), 0 * theta)
