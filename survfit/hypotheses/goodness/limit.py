"""The large-sample null law of an EDF statistic, for any family and any right censoring.

The product-limit estimate less the fitted law tends to a Gaussian process. On a grid, its
increments are those of the counting-process martingale, less their projection on the scores.

References
----------
Durbin (1973), Annals of Statistics 1, 279-290: the empirical process with estimated parameters.

Hjort (1990), Annals of Statistics 18, 1221-1258: its form under censoring.

Kuonen (1999), Biometrika 86, 929-935: the saddlepoint tail of a quadratic form.

Broadie, Glasserman and Kou (1997), Mathematical Finance 7, 325-349: a maximum between nodes.
"""

from typing import Any

import numpy as np
from scipy import optimize, special

from survfit.censoring import Sample
from survfit.hypotheses.goodness.distances import product_limit_steps
from survfit.hypotheses.goodness.nulls import Null
from survfit.hypotheses.monte_carlo import simulated_pvalue
from survfit.hypotheses.simulator import Simulator
from survfit.inference import rules
from survfit.utils.types import Array

_CELLS = 100
# -zeta(1/2) / sqrt(2 pi): how far Brownian motion rises between nodes, in a step's deviations.
_OVERSHOOT = 0.5826


def quadratic_form_tail(weights: Array, value: float) -> float:
    """Return the chance that a weighted sum of squared standard normals exceeds `value`."""
    weights, value = weights / weights.max(), value / weights.max()
    if not 1e-9 < value < 1e9:
        return float(value < 1)
    if abs(value / weights.sum() - 1) < 1e-3:  # the formula is 0 / 0 at the mean
        value = 1.001 * weights.sum()
    point = optimize.brentq(
        lambda s: (weights / (1 - 2 * s * weights)).sum() - value, -1e12, 0.5 - 1e-12, maxiter=500
    )
    tilted = weights / (1 - 2 * point * weights)
    root = np.sign(point) * np.sqrt(2 * point * value + np.log1p(-2 * point * weights).sum())
    return float(special.ndtr(-root - np.log(point * np.sqrt(2 * tilted @ tilted) / root) / root))


@np.errstate(all="ignore")
def limit_pvalue(
    null: Null, sample: Sample, theta: Array, value: float, simulator: Simulator
) -> dict[str, Any]:
    """Return the p-value of a result, from the Gaussian limit at the estimates `theta`."""
    hazard = null.laws(theta).cumulative_hazard(sample.time, np.arange(len(sample)))
    hazard, risk, _, _, followed = product_limit_steps(sample, hazard)
    # The failures that the fitted law expects by each row set the grid, finest at its ends.
    units, chance = risk[0], np.r_[0.0, np.minimum(-np.expm1(-hazard), 1 - 0.01 / risk[0])]
    expected = np.r_[0.0, np.cumsum(units * followed * np.diff(chance))]
    nodes = expected[-1] * np.sin(np.linspace(0, np.pi / 2, _CELLS + 1)) ** 2
    cdf = np.interp(nodes, expected, chance)
    grid, failures, survival = -np.log1p(-cdf), np.diff(nodes), 1 - cdf[1:]
    widths = np.diff(grid)
    noise = widths / np.sqrt(failures)
    scores = np.diff(null.hazard_gradient(theta, grid[1:]), axis=0, prepend=0.0) / noise[:, None]
    basis = np.linalg.qr(scores)[0]
    paths = np.cumsum(noise[:, None] * (np.eye(_CELLS) - basis @ basis.T), axis=0)
    weight = np.ones(_CELLS)
    if null.weighted:
        weight = (failures / np.diff(cdf) / units) ** 2 * units / sample.events.sum()
    if null.statistic != "ks":
        # Each cell's weight is shared between the nodes at its ends.
        cell = weight * (np.diff(cdf) if null.statistic == "cvm" else widths)
        node = (cell + np.r_[cell[1:], 0.0]) / 2 * survival**2
        node /= cdf[1:] if null.statistic == "ad" else 1.0
        eigenvalues = np.linalg.eigvalsh(units * (paths.T * node) @ paths)
        value /= 1 + rules.EDF_EXCESS / sample.events.sum()
        return {"pvalue": quadratic_form_tail(eigenvalues[eigenvalues > 0], value)}
    scale = survival * np.sqrt(weight)
    # A finite sample's largest distance falls short of the limit's by a sixth of one jump.
    margin = _OVERSHOOT * noise - widths / failures / 6

    def block(size: int, rng: np.random.Generator) -> Array:
        return ((np.abs(rng.standard_normal((size, _CELLS)) @ paths.T) + margin) * scale).max(1)

    return simulated_pvalue(value, simulator.for_pvalue(value, 1.0).run(block, _CELLS))
