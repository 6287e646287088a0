"""The law of each batch's shift, given the batch's data."""

from typing import NamedTuple

import numpy as np
from scipy import special

from survfit.likelihood.loglik import CHUNK
from survfit.models.batches.integrals import Cells
from survfit.models.batches.likelihood import BatchLikelihood
from survfit.utils.types import Array

# The rows times the values of theta at which the laws are tabulated.
_WORK = 400_000


class ShiftLaws(NamedTuple):
    """Standardised shifts u, and their log densities, of shape (nodes, thetas, batches)."""

    u: Array
    log_density: Array

    @property
    def weights(self) -> Array:
        """Those of the trapezoid rule, which add up to 1."""
        return special.softmax(self.log_density + np.log(np.gradient(self.u, axis=0)), axis=0)

    def quantile(self, node: int, p: Array) -> Array:
        """Return u at chances of shape (draws, batches), with a log density linear in pieces."""
        u, logs = self.u[:, node], self.log_density[:, node]
        rise, width = np.diff(logs, axis=0) + 1e-12, np.diff(u, axis=0)
        mass = width * np.exp(np.maximum(logs[:-1], logs[1:])) * special.exprel(-np.abs(rise))
        mass /= mass.sum(axis=0)
        cdf, batch = np.cumsum(mass, axis=0), np.arange(u.shape[1])
        at = sum(each < p for each in cdf[:-1]), batch
        share = np.clip(1 - (cdf[at] - p) / mass[at], 0, 1)
        return u[at] + width[at] * np.log1p(share * np.expm1(rise[at])) / rise[at]


def nodes_about(mode: Array, scale: Array, half: int) -> Array:
    """Return values of u that are close together near each mode, and reach far into the tails."""
    reach = np.arcsinh(np.fmin(3.5 / scale, 15))
    return mode + 2 * scale * np.sinh(np.multiply.outer(np.linspace(-1, 1, 2 * half + 1), reach))


def shift_laws(likelihood: BatchLikelihood, thetas: Array, half: int = 16) -> ShiftLaws:
    """Tabulate the laws at each of some thetas."""
    layout, base = likelihood.layout, likelihood.model.base
    rows = likelihood.at_constant_stress(thetas)
    every = np.arange(len(thetas) * len(layout.sizes))
    cells = Cells(rows.sample, rows.predictors(thetas), layout, every)
    peaks = cells.peaks(base)
    u = nodes_about(peaks.mode, np.fmax(1 - peaks.curvature, 1) ** -0.5, half)
    parts = np.array_split(u, min(len(u), 1 + len(u) * len(cells.owner) // CHUNK))
    logs = np.vstack([cells.nodes(base, (), part).value for part in parts]) - u * u / 2
    logs = np.fmax(logs - np.nanmax(logs, axis=0), -300)
    return ShiftLaws(*(each.reshape(len(u), len(thetas), -1) for each in (u, logs)))


def draw_shifts(likelihood: BatchLikelihood, thetas: Array, batches: Array, p: Array) -> Array:
    """Return the shifts of some batches under each theta, at chances of shape (thetas, batches).

    The thetas are put in groups by sd and by the spread. The laws are exact at each group's mean,
    and are carried from there to its members as normal laws would be.
    """
    likelihood = likelihood.rows(np.flatnonzero(np.isin(likelihood.extras["batch"], batches)))
    eta, layout, k = likelihood.typical(thetas), likelihood.layout, len(likelihood.designs) - 1
    sd = np.maximum(np.abs(eta[-1]) + np.zeros(len(thetas)), 1e-30)
    spread = likelihood.model.log_spread(eta) + 0 * sd
    count = int(np.clip(_WORK // len(likelihood.sample), 4, max(len(thetas) // 16, 4)))
    across = int(np.sqrt(count / 1.5))
    groups = [
        group
        for some in np.array_split(np.argsort(sd), count // across)
        for group in np.array_split(some[np.argsort(spread[some])], across)
        if len(group)
    ]
    centres = np.array([thetas[group].mean(axis=0) for group in groups])
    own = np.array([sd[group].mean() for group in groups])[:, None]
    if likelihood.free_sd:
        centres[:, -1:] = own
    laws = shift_laws(likelihood, centres)
    means = own * (laws.weights * laws.u).sum(axis=0)
    rows = likelihood.at_constant_stress(centres)
    mu, *shape, _ = rows.predictors(centres)
    mu = mu + means[:, np.searchsorted(batches, likelihood.extras["batch"])]
    second = likelihood.model.base.terms(rows.sample, [mu, *shape])[1 + k : 1 + 2 * k]
    information = np.maximum(-layout.add(second[0]), 0)
    cross = layout.add(rows.chain([*second, 0 * mu]))
    shifts = np.empty(p.shape)
    for i, group in enumerate(groups):
        variance = 1 / (sd[group, None] ** -2 + information[i])
        ratio = variance * (own[i] ** -2 + information[i])
        centre = ratio * means[i] + variance * ((thetas[group] - centres[i]) @ cross[i])
        shifts[group] = centre + np.sqrt(ratio) * (own[i] * laws.quantile(i, p[group]) - means[i])
    return shifts
