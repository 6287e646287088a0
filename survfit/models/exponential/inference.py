"""The two-parameter exponential as a fit that others can be combined with."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from survfit.families.catalogue import EXPONENTIAL
from survfit.formula.model_data import Source
from survfit.inference.base import Inference
from survfit.inference.estimand import Estimand
from survfit.inference.limits import Method
from survfit.inference.options import IntervalOptions, Limits
from survfit.inference.quantiles import quantile_limits
from survfit.inference.sampler import Draws
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.distribution import Distributions
from survfit.likelihood.fit import Fit
from survfit.likelihood.objective import DataSummary, Detached
from survfit.models.exponential.limits import parameter_draws
from survfit.models.exponential.scale import ExponentialData
from survfit.models.location_scale.model import LocationScale
from survfit.models.threshold.model import Threshold
from survfit.utils.parallel import generator
from survfit.utils.types import Array

_LAW = Threshold(LocationScale(EXPONENTIAL))
# An infinite scale stands as this multiple of the estimate, so that its location stays finite.
_ENDLESS = 1e30


class ExponentialInference(Inference):
    """Limits are quantiles over the model's own draws. theta is the log scale and the location."""

    def __init__(self, data: ExponentialData, params: Array, cov: Array, source: Source) -> None:
        self.data, (location, scale) = data, params
        theta, units = np.array([np.log(scale), location]), np.array([1 / scale, 1.0])
        coordinates = Coordinates(
            ["scale", "location"], np.eye(2), np.zeros(2), ["log", "identity"], [1, 1]
        )
        objective = Detached(_LAW, [1, None], DataSummary(data.sample.tally(), 0.0), data.plan)
        cov = cov[::-1, ::-1] * np.outer(units, units)
        self.fit = Fit(
            objective, coordinates, [None, None], source, theta, 0.0, 0 * cov, theta, cov
        )

    @staticmethod
    def rows(count: int) -> Distributions:
        """Return so many rows of the one distribution of life."""
        loading = np.tile(np.eye(2), (count, 1, 1))
        return Distributions(_LAW, loading, np.zeros((count, 2)), np.zeros(count))

    @property
    def methods(self) -> Mapping[str, Method]:
        return {}

    def choose(self, request: IntervalOptions) -> tuple[str, str]:
        return "drawn", ""

    def factor(self, request: IntervalOptions) -> None:
        return None

    def draws(self, method: str, request: IntervalOptions, rng: np.random.Generator) -> Draws:
        asked = replace(request, method=method, random_state=rng)
        found, method, note = parameter_draws(self.data, asked)
        scale = np.minimum(found.scale, _ENDLESS * self.data.scale)
        thetas = np.c_[np.log(scale), found.origin - found.lead * scale]
        return Draws.equal(thetas, method, note)

    def limits(self, estimand: Estimand, request: IntervalOptions) -> Limits:
        draws = self.draws(request.method, request, generator(request.seed))
        return quantile_limits(draws, estimand, request)
