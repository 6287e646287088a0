"""The failures to come among units that share their batches' shifts.

The parameters are drawn, then each batch's shift given its data, and then the count.

References
----------
Escobar and Meeker (1999), Statistical prediction based on censored life data, Technometrics 41.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special

from survfit.diagnostics.forecast import Fleet, count_limits
from survfit.diagnostics.parameter_draws import Draws, draw_parameters
from survfit.intervals.batches.draws import draw_thetas
from survfit.intervals.batches.limits import FEW_BATCHES
from survfit.intervals.options import IntervalOptions, Limits, join_notes
from survfit.likelihood.distribution import RowLaws
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.models.batch_likelihood import BatchLikelihood
from survfit.models.batch_shifts import ShiftLaws, draw_shifts, nodes_about, shift_laws
from survfit.optimize.quadrature import sobol
from survfit.utils.types import Array

# Draws times batches.
_MOST_SHIFTS = 1_000_000


class _Shifted(Likelihood):
    """Rows whose laws are given their shifts. theta is followed by one shift for each batch."""

    model: Any

    def laws(self, theta: Array) -> RowLaws:
        mu, *shape, _ = self.predictors(theta)
        return RowLaws(self.model.base, [mu + theta[..., self.size + self.extras["batch"]], *shape])


@dataclass(frozen=True)
class BatchFleet(Fleet):
    """A fleet whose rows have batches."""

    fit: Fit
    #: The fit's numbers of the batches, in rising order. Those past its last are new.
    batches: Array
    #: What was assumed about the batches.
    note: str

    @classmethod
    def of(cls, fit: Fit, fleet: Fleet, batch: Array, note: str) -> "BatchFleet":
        batches, places = np.unique(batch, return_inverse=True)
        rows = _Shifted.of(replace(fleet.likelihood, extras={"batch": places}))
        return cls(rows, fleet.start, fleet.end, fit, batches, note)

    @property
    def _fitted(self) -> BatchLikelihood:
        return cast(BatchLikelihood, self.fit.likelihood)

    @property
    def _known(self) -> Array:
        return self.batches[self.batches < len(self._fitted.layout.sizes)]

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        """The estimates followed by shifts, and the shifts' weights given the batches' data."""
        theta, known = self.fit.estimate, self._known
        eta = self._fitted.typical(theta)
        half = int(np.clip(12 * eta[-1] / np.exp(self._fitted.model.log_spread(eta)), 16, 200))
        u = nodes_about(np.zeros(len(self.batches)), np.ones(len(self.batches)), half)
        logs = -u * u / 2
        if len(known):
            laws = shift_laws(self._fitted, theta[None], half)
            u[:, : len(known)], logs[:, : len(known)] = (each[:, 0, known] for each in laws)
        return np.c_[np.tile(theta, (len(u), 1)), eta[-1] * u], ShiftLaws(u, logs).weights

    def chance(self, theta: Array, period: int = 0) -> Array:
        """Return each row's chance at the estimates, averaged over its batch's shift."""
        (thetas, weights), batch = self._nodes, self.likelihood.extras["batch"]
        parts = np.array_split(range(len(thetas)), 1 + len(thetas) * len(batch) // (4 * CHUNK))
        each = (Fleet.chance(self, thetas[i], period) * weights[i][:, batch] for i in parts)
        return sum((part.sum(axis=0) for part in each), np.zeros(len(batch)))

    def _draws(
        self, fit: Fit, method: str, request: IntervalOptions, rng: np.random.Generator
    ) -> Draws:
        total, size, known = request.n_resamples, len(fit.theta), len(self._known)
        count = min(max(total // 5, 1000), max(_MOST_SHIFTS // len(self.batches), 256))
        even = min(len(self.batches), 32)
        points = sobol(count, even + size + 2, rng)
        trusted = size and not fit.robust and fit.objective.penalty is None
        if trusted and method not in ("bootstrap", "asymptotic"):
            (thetas, note), method = draw_thetas(fit, points[:, even:]), "profile"
        else:
            found = draw_parameters(fit, method, request, rng)
            thetas, method = found.thetas[rng.choice(found.picks, len(points))], found.method
            few = FEW_BATCHES * bool(size)
            note = join_notes(found.note, few)
        p = np.c_[points[:, :even], rng.random((len(points), len(self.batches) - even))]
        sd = np.reshape(self._fitted.typical(thetas)[-1], (-1, 1))
        p[:, known:] = sd * special.ndtri(p[:, known:])
        if known:
            p[:, :known] = draw_shifts(self._fitted, thetas, self._known, p[:, :known])
        picks = np.resize(rng.permutation(len(p)), total)
        return Draws(np.c_[thetas, p], picks, method, join_notes(self.note, note))

    def limits(self, groups: list[Array], method: str, request: IntervalOptions) -> Limits:
        """Return limits of shape (groups, periods), given the rows of each group."""
        return count_limits(self.fit, self, groups, method, request, self._draws)
