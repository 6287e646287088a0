"""Draws from the posterior under a user's priors, and the checks that it is proper and sensible.

The last parameter is proposed from Laplace's approximation to its margin, and the others about
their best values given it. The sampler's weights then make the draws exact.

References
----------
Tierney and Kadane (1986), Journal of the American Statistical Association 81, 82-86.
"""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from survfit.exceptions import NoMaximumError
from survfit.inference.sampler import Draws, Ridge, draw
from survfit.likelihood.posterior import Posterior
from survfit.optimize.newton import Ascent, Maximum, Within, newton
from survfit.optimize.quadrature import sobol
from survfit.utils.options import listing
from survfit.utils.parallel import generator
from survfit.utils.types import Array

# The fewest draws; and the most, times the parameters (up to 8) and times the cost of a likelihood.
_FEWEST, _NUMBERS, _CELLS = 2**11, 2**17, 2**23
_PILOT = 512
# A margin is followed until its log has fallen by this. If it never does, it is improper.
_FALL = 11.0
# The wanted rise in the root of twice that fall, the longest step in natural units, and the steps.
_RISE, _LONGEST, _STEPS = 0.7, 2.0, 30
# Draws that are worth fewer independent ones than the first are taken again, four times as many.
# Under the second they are called rough.
_ENOUGH, _ROUGH = 4000, 400
_HARD = (
    "The posterior is hard to sample, so the limits are rough: the draws are worth only {:,.0f} "
    "independent ones. Priors on more of the parameters would help."
)


class _Node(NamedTuple):
    x: Array
    #: The covariance of the other elements of x, and the log of the margin.
    cov: Array
    log_margin: float


def _node(x: Array, value: float, hessian: Array, others: Array) -> _Node:
    """Curvature of the wrong sign, as short of a maximum, is taken at its size."""
    information = np.nan_to_num(-hessian[np.ix_(others, others)])
    scale = np.sqrt(np.abs(np.diag(information))) + 1e-150
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    values, vectors = np.maximum(np.abs(values), 1e-12), vectors / scale[:, None]
    volume = np.log(values).sum() / 2 + np.log(scale).sum()
    return _Node(x, vectors / values @ vectors.T, value - volume)


def _trace(posterior: Posterior, mode: Array, i: int, rise: float) -> list[_Node] | None:
    """Follow the margin of one element of x both ways; None if it doesn't die away."""
    size, (value, _, hessian) = len(mode), posterior.evaluate(mode[None])
    others = np.delete(np.arange(size), i)
    cov = _node(mode, value[0], hessian[0], np.arange(size)).cov
    nodes = [top := _node(mode, value[0], hessian[0], others)]
    ascent = Within(posterior, np.eye(size)[:, others])
    for side in (-1, 1):
        last, tangent, step = top, cov[i] / cov[i, i], side * rise * np.sqrt(cov[i, i])
        for _ in range(_STEPS):
            units = posterior.in_units(last.x[None], step * tangent[None])[posterior.n_location :]
            step /= max(units.max(initial=0.0) / _LONGEST, 1.0)
            x = (last.x + step * tangent)[None]
            found = newton(ascent, x, 1e-2, 12) if len(others) else (x, *posterior.evaluate(x))
            node = _node(found[0][0], found[1][0], found[3][0], others)
            peak = max(each.log_margin for each in nodes)
            before, after = np.sqrt(2 * np.maximum(peak - np.array([last[2], node[2]]), 0))
            if not after - before < 3 * rise:  # too far to interpolate, or off the support
                step /= 3
                continue
            tangent, last = (node.x - last.x) / step, node
            nodes.append(node)
            if after**2 > 2 * _FALL:
                break
            step *= rise / max(after - before, rise / 2)
        else:
            if abs(step) > 1e-3 * np.sqrt(cov[i, i]):  # and not up against an edge
                return None
    return sorted(nodes, key=lambda each: each.x[i])


def improper(cause: str) -> NoMaximumError:
    """Return the error for a posterior with no finite integral."""
    return NoMaximumError(
        f"The posterior is improper, so it has no medians or limits. {cause} A parameter without "
        "a prior gets a flat one, which needs the data to bound it: give it a prior, or fix it."
    )


def _levels_off(posterior: Posterior, places: list[int]) -> NoMaximumError:
    names = np.array(posterior.coordinates.free_names)[places]
    return improper(f"It doesn't die away as {listing(names)} runs to the end of its range.")


def check_proper(posterior: Posterior, mode: Array) -> None:
    """Refuse a posterior that levels off in a parameter with a flat prior.

    The last is checked as it is drawn. Coefficients that have a maximum are safe if the likelihood
    is concave; if not, the first of each parameter's stands for the rest.
    """
    likelihood = posterior.likelihood
    for part in likelihood.slices[likelihood.model.log_concave(likelihood) :]:
        flat = [i for i in range(part.start, part.stop) if i not in posterior.places]
        if flat and flat[0] < len(mode) - 1 and not _trace(posterior, mode, flat[0], 2 * _RISE):
            raise _levels_off(posterior, flat[:1])


def _locations(posterior: Posterior) -> list[slice]:
    """Return the coefficients whose errors grow with a sigma that is drawn with them."""
    likelihood = posterior.likelihood
    parameters, slices = likelihood.model.parameters, likelihood.slices
    return [
        own
        for i, own in enumerate(slices[:-1])
        if parameters[i].driven
        and parameters[i + 1].name == "sigma"
        and likelihood.widths[i + 1] is None
        and own.start < own.stop < likelihood.size - 1
    ]


@np.errstate(all="ignore")
def posterior_draws(posterior: Posterior, mode: Array) -> Draws:
    """Return weighted thetas, which are the same on every run."""
    likelihood, nodes = posterior.likelihood, _trace(posterior, mode, len(mode) - 1, _RISE)
    if not nodes or len(nodes) < 3:
        raise _levels_off(posterior, [len(mode) - 1])
    xs, covs, log_margin = map(np.array, zip(*nodes, strict=True))
    at = xs[:, -1]
    grid = np.interp(np.linspace(0, len(at) - 1, 1000), np.arange(len(at)), at)
    ridge = Ridge(
        PchipInterpolator(at, xs), covs, at, grid, PchipInterpolator(at, log_margin)(grid)
    )

    def drawn(ridge: Ridge, count: int) -> Draws:
        points = sobol(count, len(mode) + 1, generator(0))
        return draw(cast(Any, posterior), ridge, points, posterior.log_prior, progress=False)

    if locations := _locations(posterior):
        choices = ridge, ridge._replace(locations=locations)
        ridge = max(choices, key=lambda each: drawn(each, _PILOT).efficiency)
    most = min(
        _NUMBERS / np.clip(len(mode), 2, 8), _CELLS / len(likelihood.sample) / likelihood.effort
    )
    count = max(2 ** int(np.log2(max(most, 1))), _FEWEST)
    found = drawn(ridge, count)
    if not found.efficiency > min(_ENOUGH / len(found.weights), 0.4):
        found = drawn(ridge, 4 * count)
    worth = found.efficiency * len(found.weights)
    if np.isnan(worth):
        raise improper("It is 0 or undefined wherever it was tried.")
    note = _HARD.format(worth) if worth < _ROUGH else ""
    return Draws(posterior.theta(found.thetas), found.weights, "posterior", note)


def find_modes(posterior: Posterior, starts: list[Array]) -> Maximum:
    """Climb from some thetas, and return the results with the highest first."""
    found = newton(Ascent(posterior), np.array([*map(posterior.start, starts)]), 1e-6, 100)
    return found.take(np.argsort(-np.nan_to_num(found.value, nan=-np.inf), kind="stable"))


def rival_mode(posterior: Posterior, modes: Maximum, draws: Draws) -> bool:
    """Whether a second mode has much of the mass, and lies where there are no draws."""
    every = np.arange(modes.theta.shape[1])
    nodes = [
        _node(x, value, hessian, every) for x, value, _, hessian, *_ in zip(*modes, strict=True)
    ]
    for node, converged in zip(nodes[1:], modes.converged[1:], strict=True):
        mean, cov = draws.moments()
        apart = posterior.theta(node.x) - mean
        far = apart @ np.linalg.solve(cov, apart) > special.chdtri(len(every), 1e-6)
        if converged and far and node.log_margin > nodes[0].log_margin + np.log(0.005):
            return True
    return False


def conflict(posterior: Posterior, mode: Array, mle: Array | None) -> float:
    """Return the p-value of a conflict between the priors and the data.

    The statistic is the deviance at the posterior's mode, plus the squares of the priors' normal
    scores there. For a normal likelihood and prior that is the squared difference of their centres
    over the sum of their variances, the chi-square of Box (1980, Journal of the Royal Statistical
    Society A 143, 383-430).
    """
    likelihood, theta = posterior.likelihood, posterior.theta(mode)
    if mle is None:  # the likelihood may still have a supremum, as with no failures
        bounded = replace(likelihood, penalty=1e-7 * np.eye(len(theta)))
        found, model = newton(Ascent(bounded), theta[None], 1e-4, 100), likelihood.model
        spike = model.needs_peak or not found.converged[0]
        spike = spike or model.degenerate(likelihood, found.theta)[0]
        mle = theta if spike and likelihood.sample.failed.any() else found.theta[0]
    deviance = 2 * max(np.subtract(*likelihood.values(np.array([mle, theta]))), 0.0)
    scores = np.clip(posterior.scores(theta), -8, 8)
    return float(special.chdtrc(len(scores), deviance + scores @ scores))
