"""The likelihood-ratio test for any regular family under any censoring.

References
----------
Lawless (2003), Statistical Models and Methods for Lifetime Data, 2nd ed., chapters 5 and 6.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from survfit.exceptions import NoMaximumError
from survfit.hypotheses.cost import fit_cost
from survfit.hypotheses.homogeneity.batch import Batch
from survfit.hypotheses.homogeneity.group_statistic import GroupStatistic, stack
from survfit.likelihood.batch import fit_batch
from survfit.likelihood.loglik import Likelihood
from survfit.models.location_scale.model import regression
from survfit.optimize.newton import Ascent, Maximum, newton
from survfit.utils.types import Array

# The Newton steps after which a simulated generalized gamma sample is taken to have no maximum.
_MOST_STEPS = 25


def _climb(likelihood: Likelihood, start: Array | None) -> Maximum:
    """Fit each sample once. Following those with no maximum would take most of the time."""
    model, shape = likelihood.model, (likelihood.sample.n_samples, likelihood.size)
    theta = model.start(likelihood) if start is None else np.array(np.broadcast_to(start, shape))
    found = newton(Ascent(likelihood), theta, 1e-7, _MOST_STEPS)
    found.converged[model.degenerate(likelihood, found.theta)] = False
    return found


class LikelihoodRatio(GroupStatistic):
    """Nested regressions on the group: of the location, and then of the log spread too."""

    statistics = ("lr",)
    censoring = None

    @property
    def workspace(self) -> int:
        return len(self.groups) ** 2  # a Hessian

    @property
    def cost(self) -> float:
        one = fit_cost(self.hypothesis.family, self.groups.batch.sample, self._width)
        return one * (1.4 + len(self.groups) / 10)

    @cached_property
    def _observed(self) -> dict[int, tuple[Array, Array]]:
        return {}

    def _maximum(self, batch: Batch, free: int) -> tuple[Array, Array]:
        """Return the estimates and the log-likelihood; NaN where there is no maximum."""
        if batch is not self.groups.batch:
            return self._maximise(batch, free, self.start, simulated=True)
        if free not in self._observed:
            self._observed[free] = self._maximise(batch, free)
        return self._observed[free]

    def _maximise(
        self, batch: Batch, free: int, start: Array | None = None, simulated: bool = False
    ) -> tuple[Array, Array]:
        family, rows = self.hypothesis.family, len(batch.sample)
        assert family is not None
        if free == family.size:  # nothing is shared, so each group is a small fit of its own
            each = [
                self._maximise(
                    Batch.of([part]), 0, None if start is None else start[..., [i]], simulated
                )
                for i, part in enumerate(batch.parts())
            ]
            estimates, values = zip(*each, strict=True)
            return np.concatenate(estimates, axis=-1), np.sum(values, axis=0)
        columns = np.repeat(np.eye(len(batch.sizes)), batch.sizes, axis=1)
        x, z = columns if free else np.ones((1, rows)), columns if free == 2 else None
        # Measuring from one of the times keeps the digits of data that lie far from 0.
        origin = 0.0 if family.log_time else np.nan_to_num(batch.y[0, 0])
        sample = batch.sample.map_times(lambda y: y - origin) if origin else batch.sample
        likelihood = regression(family, sample, x, z)
        if start is not None:
            start = likelihood.nearest(
                [batch.expand(each) for each in (start[0] - origin, *start[1:])]
            )
        hurried = simulated and family.size == 3
        found = _climb(likelihood, start) if hurried else fit_batch(likelihood, start)
        theta = np.where(found.converged[:, None], found.theta, np.nan)
        mu, *shape = (theta[:, part] for part in likelihood.slices)
        return stack(batch, mu + origin, *shape), np.where(found.converged, found.value, np.nan)

    def fit(self, batch: Batch, free: int) -> Array:
        return self._maximum(batch, free)[0]

    def values(self, batch: Batch) -> Array:
        spread, values = self.hypothesis.spread, np.full(len(batch.y), np.nan)
        enough = np.broadcast_to((batch.failures > spread).all(axis=-1), values.shape)
        if enough.any():
            kept = batch if enough.all() else replace(batch, sample=batch.sample.samples(enough))
            gain = self._maximum(kept, spread + 1)[1] - self._maximum(kept, int(spread))[1]
            # A wider model that ends below the narrower one has found only a local maximum.
            values[enough] = np.where(gain > -1e-6, 2 * np.maximum(gain, 0), np.nan)
        return values

    def no_maximum(self) -> NoMaximumError:
        alone = (self._maximise(Batch.of([part]), 0)[1][0] for part in self.groups.batch.parts())
        lacking = np.isnan(list(alone))
        if not (self.hypothesis.spread and lacking.any()):
            return super().no_maximum()
        return NoMaximumError(
            f"The {self.hypothesis.label} likelihood has no finite maximum in "
            f"{self.groups.named(lacking)}: the failures are too few, or too heavily censored, to "
            "fix its parameters. Merge small groups, or use a family with fewer parameters."
        )
