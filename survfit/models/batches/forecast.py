"""The failures to come among units that share their batches' shifts.

The parameters are drawn, then each batch's shift given its data, and then the count.

References
----------
Escobar and Meeker (1999), Statistical prediction based on censored life data, Technometrics 41.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd
from scipy import special

from survfit.censoring.responses.columns import rows_at
from survfit.exceptions import DataError
from survfit.formula.factors import plain_level
from survfit.formula.table import Table
from survfit.inference.base import Inference
from survfit.inference.forecast import Fleet
from survfit.inference.options import IntervalOptions, join_notes
from survfit.inference.sampler import Draws
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import CHUNK
from survfit.likelihood.wrapper import Wrapper
from survfit.models.batches.draws import draw_thetas
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.models.batches.model import RandomBatch
from survfit.models.batches.shifts import ShiftLaws, draw_shifts, nodes_about, shift_laws
from survfit.optimize.quadrature import sobol
from survfit.utils.labels import warn_of_near_twins
from survfit.utils.options import listing
from survfit.utils.types import Array

# Draws times batches.
_MOST_SHIFTS = 1_000_000


@dataclass(frozen=True, kw_only=True)
class BatchFleet(Fleet):
    """A fleet whose rows have batches. Its theta is the family's, followed by a shift for each."""

    fit: Fit
    #: The fit's numbers of the batches, in rising order. Those past its last are new.
    batches: Array
    #: What was assumed about the batches.
    note: str

    @classmethod
    def of(cls, fit: Fit, fleet: Fleet, batch: Array, note: str) -> "BatchFleet":
        batches, places = np.unique(batch, return_inverse=True)
        rows = cast(Wrapper, fit.model).part(fleet.likelihood)
        shift = rows.size + places
        return cls(rows, fleet.start, fleet.end, shift, fit=fit, batches=batches, note=note)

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
        own = np.tile(theta[: self.likelihood.size], (len(u), 1))
        return np.c_[own, eta[-1] * u], ShiftLaws(u, logs).weights

    def chance(self, theta: Array, period: int = 0) -> Array:
        """Return each row's chance at the estimates, averaged over its batch's shift."""
        (thetas, weights), batch = self._nodes, cast(Array, self.shift) - self.likelihood.size
        parts = np.array_split(range(len(thetas)), 1 + len(thetas) * len(batch) // (4 * CHUNK))
        each = (Fleet.chance(self, thetas[i], period) * weights[i][:, batch] for i in parts)
        return sum((part.sum(axis=0) for part in each), np.zeros(len(batch)))

    def draws(
        self, inference: Inference, method: str, request: IntervalOptions, rng: np.random.Generator
    ) -> Draws:
        fit, known, even = self.fit, len(self._known), min(len(self.batches), 32)
        most = max(_MOST_SHIFTS // len(self.batches), 256)
        count = min(max(request.n_resamples // 5, 1000), most)
        points = sobol(count, even + len(fit.theta) + 1, rng)
        if not inference.obstacle("integrated") and method not in ("bootstrap", "asymptotic"):
            thetas, _, _, note = draw_thetas(fit, points[:, even:])
            method = "profile"
        else:
            found = inference.draws(method, request, rng)
            thetas = found.thetas[rng.permutation(found.picks(len(points), rng))]
            method, note = found.method, found.note
        p = np.c_[points[:, :even], rng.random((len(points), len(self.batches) - even))]
        sd = np.reshape(self._fitted.typical(thetas)[-1], (-1, 1))
        p[:, known:] = sd * special.ndtri(p[:, known:])
        if known:
            p[:, :known] = draw_shifts(self._fitted, thetas, self._known, p[:, :known])
        thetas = np.c_[thetas[:, : self.likelihood.size], p]
        return Draws.equal(thetas, method, join_notes(self.note, note))


def batches_of(model: RandomBatch, table: Table | None, count: int) -> tuple[Array, str]:
    """Number the batches of a forecast's units, new ones last, and say which are taken as new."""
    name, fitted = model.column, len(model.labels)
    if table is None or name not in table:
        return np.full(count, fitted), (
            f"The units have no column {name!r}, so all are taken to be of one new batch. If they "
            "come from several, or from fitted ones, give that column in X for narrower limits."
        )
    codes, labels = pd.factorize(column := table[name])
    if (codes < 0).any():
        raise DataError(
            f"{name!r} is missing in {rows_at(codes < 0, column.index)}. Give those units their "
            "batch, or a new label if it isn't a fitted one."
        )
    warn_of_near_twins(dict.fromkeys([*model.labels, *labels]), name)
    known = {label: i for i, label in enumerate(model.labels)}
    plain = [plain_level(label) for label in labels]
    numbers = np.array([known.get(label, fitted + i) for i, label in enumerate(plain)])
    new = [label for label in plain if label not in known]
    note = f"These values of {name!r} weren't fitted, and are taken as new batches: {listing(new)}."
    return numbers[codes], note if new else ""
