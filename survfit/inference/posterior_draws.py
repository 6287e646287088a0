"""Draws from the posterior under a user's priors, and the checks that it is proper and sensible.

The last parameter is proposed from Laplace's approximation to its margin, and the others about
their best values given it; and so in turn is any other whose margin is far from normal. The
sampler's weights then make the draws exact.

References
----------
Tierney and Kadane (1986), Journal of the American Statistical Association 81, 82-86.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from survfit.exceptions import NoMaximumError
from survfit.inference.null_law import bartlett_factor
from survfit.inference.sampler import Draws, Ridge, draw_along
from survfit.likelihood.posterior import Posterior
from survfit.likelihood.prior import Prior
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Ascent, Within, newton
from survfit.optimize.quadrature import sobol
from survfit.utils.parallel import generator
from survfit.utils.types import Array

# The fewest draws; and the most, times the parameters (up to 8) and times the cost of a likelihood.
_FEWEST, _NUMBERS, _CELLS = 2**11, 2**18, 2**23
# A margin is followed until the log of the mass further out has fallen by the first. It is improper
# if that never falls by half as much, or if it stays at its peak for the second's natural units.
_FALL, _LEVEL = 10.0, 8.0
# Draws come also along up to so many elements whose margins reach further than normal by a factor.
_MOST_RIDGES, _STRETCH = 4, 1.3
# The wanted rise in the root of twice that fall, the longest step in natural units, and the steps.
_RISE, _LONGEST, _STEPS = 0.7, 2.0, 45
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


def _at_mode(posterior: Posterior, mode: Array, others: Array) -> _Node:
    value, _, hessian = posterior.evaluate(mode[None])
    return _node(mode, value[0], hessian[0], others)


def _trace(posterior: Posterior, mode: Array, cov: Array, i: int) -> list[_Node]:
    """Follow the margin of one element of x both ways, until next to none of it lies further out.

    `cov` is that at the mode. If the element has a flat prior, the margin may never die away.
    """
    others, flat, sd = (
        np.delete(np.arange(len(mode)), i),
        i not in posterior.places,
        cov[i, i] ** 0.5,
    )
    ascent, nodes = (
        Within(posterior, np.eye(len(mode))[:, others]),
        [_at_mode(posterior, mode, others)],
    )
    peak, level, ended = nodes[0].log_margin, 0.0, True
    for side in (-1, 1):
        last, tangent, step, fall = nodes[0], cov[i] / cov[i, i], side * _RISE * sd, 0.0
        for _ in range(_STEPS):
            units = posterior.in_units(last.x[None], step * tangent[None])[:, 0]
            limited = (np.arange(len(mode)) >= posterior.n_location) & (
                flat | (np.arange(len(mode)) != i)
            )
            step /= (excess := max(units[limited].max(initial=0.0) / _LONGEST, 1.0))
            x = (last.x + step * tangent)[None]
            found = newton(ascent, x, 1e-2, 12) if len(others) else (x, *posterior.evaluate(x))
            node = _node(found[0][0], found[1][0], found[3][0], others)
            before, after = np.sqrt(2 * np.maximum(peak - np.array([last[2], node[2]]), 0))
            if not after - before < 3 * _RISE:  # too far to interpolate, or off the support
                step /= 3
                if abs(step) < 1e-4 * sd:
                    break
                continue
            tangent, last, peak = (node.x - last.x) / step, node, max(peak, node.log_margin)
            nodes.append(node)
            level += units[i] / excess * (after < 1)
            # The mass further out is about the density times the distance.
            fall = after**2 / 2 - np.log1p(abs(node.x[i] - mode[i]) / sd)
            if fall > _FALL:
                break
            step *= _RISE / max(after - before, _RISE / 2)
        ended &= fall > _FALL / 2
    if len(nodes) < 3 or (flat and (level > _LEVEL or not ended)):
        name = posterior.coordinates.free_names[i]
        raise improper(f"It doesn't die away as {name!r} runs to the end of its range.")
    return sorted(nodes, key=lambda each: each.x[i])


def improper(cause: str) -> NoMaximumError:
    """Return the error for a posterior with no finite integral."""
    return NoMaximumError(
        f"The posterior is improper, so it has no medians or limits. {cause} A parameter without "
        "a prior gets a flat one, which needs the data to bound it: give it a prior, or fix it."
    )


def _doubtful(posterior: Posterior) -> list[int]:
    """Return the elements of x whose margins may be far from normal, or improper; the last first.

    Coefficients with flat priors are safe if the likelihood is concave. If it is not, the first of
    each parameter's stands for the rest.
    """
    likelihood, places = posterior.likelihood, posterior.places.tolist()
    for part in likelihood.slices[likelihood.model.log_concave(likelihood) :]:
        places += [i for i in range(part.start, part.stop) if i not in posterior.places][:1]
    return list(dict.fromkeys([likelihood.size - 1, *places]))


def _stretch(nodes: list[_Node], mode: Array, cov: Array) -> float:
    """Return how many times further a margin reaches than the normal law at the mode would."""
    xs, _, log_margin = map(np.array, zip(*nodes, strict=True))
    roots, apart = np.sqrt(2 * (log_margin.max() - log_margin)), xs - mode
    distances = np.sqrt(np.vecdot(apart @ inverse(cov), apart))
    return float((distances / (roots + 0.5))[roots < 4].max())


def _ridge(nodes: list[_Node], i: int) -> Ridge:
    xs, covs, log_margin = map(np.array, zip(*nodes, strict=True))
    at, xs = xs[:, i], np.c_[np.delete(xs, i, axis=1), xs[:, i]]
    grid = np.interp(np.linspace(0, len(at) - 1, 1000), np.arange(len(at)), at)
    return Ridge(PchipInterpolator(at, xs), covs, at, grid, PchipInterpolator(at, log_margin)(grid))


@np.errstate(all="ignore")
def posterior_draws(posterior: Posterior, mode: Array) -> Draws:
    """Return weighted thetas, which are the same on every run; refuse an improper posterior."""
    likelihood, cov = posterior.likelihood, _at_mode(posterior, mode, np.arange(len(mode))).cov
    traces = {i: _trace(posterior, mode, cov, i) for i in _doubtful(posterior)}
    stretch = {i: _stretch(nodes, mode, cov) for i, nodes in traces.items()} | {
        len(mode) - 1: np.inf
    }
    hard = sorted((i for i in traces if stretch[i] > _STRETCH), key=lambda i: -stretch[i])
    ridges = {i: _ridge(traces[i], i) for i in hard[:_MOST_RIDGES]}

    def drawn(count: int) -> Draws:
        points = sobol(count // len(ridges), len(mode) + 1, generator(0))
        return draw_along(posterior, ridges, points, posterior.log_prior)

    cost = len(likelihood.sample) * likelihood.effort
    most = min(_NUMBERS / np.clip(len(mode), 2, 8), _CELLS / cost)
    found = drawn(count := max(2 ** int(np.log2(max(most, 1))), _FEWEST))
    if not found.efficiency > min(_ENOUGH / len(found.weights), 0.4):
        found = drawn(4 * count)
    worth = found.efficiency * len(found.weights)
    if np.isnan(worth):
        raise improper("It is 0 or undefined wherever it was tried.")
    note = _HARD.format(worth) if worth < _ROUGH else ""
    return Draws(posterior.theta(found.thetas), found.weights, "posterior", note)


def find_modes(posterior: Posterior, starts: list[Array]) -> list[_Node]:
    """Climb from some thetas, and from either side of the priors; return the weightiest first."""

    def climb(thetas: list[Array]) -> list[tuple[bool, _Node]]:
        found = newton(Ascent(posterior), np.array([*map(posterior.start, thetas)]), 1e-4, 60)
        every, gains = np.arange(found.theta.shape[1]), np.vecdot(found.step, found.gradient)
        each = zip(np.abs(gains) < 0.1, found.theta, found.value, found.hessian, strict=True)
        return [(top, _node(x, value, hessian, every)) for top, x, value, hessian in each]

    sides = np.tile(starts[-1], (2, 1))
    sides[:, posterior.places] = [posterior.quantiles(q)[posterior.places] for q in (0.1, 0.9)]
    found = [each for each in climb([*starts, *sides]) if np.isfinite(each[1].log_margin)]
    settled = [node for top, node in found if top] or [node for _, node in found[:1]]
    return sorted(settled, key=lambda node: -node.log_margin)


def rival_mode(posterior: Posterior, modes: list[_Node], draws: Draws) -> bool:
    """Whether a second mode has much of the mass, and lies where there are no draws."""
    seen = draws.thetas[draws.weights > 1e-3 / len(draws.weights)]
    for node in modes[1:]:
        theta = posterior.theta(node.x)
        far = ((theta < seen.min(axis=0)) | (theta > seen.max(axis=0))).any()
        if far and node.log_margin > modes[0].log_margin + np.log(0.005):
            return True
    return False


def conflict(posterior: Posterior, mode: Array, mle: Array | None) -> tuple[float, Prior]:
    """Return the p-value of a conflict between the priors and the data, and the prior to blame.

    The statistic is the deviance at the posterior's mode, plus the squares of the priors' normal
    scores there. For a normal likelihood and prior that is the squared difference of their centres
    over the sum of their variances, the chi-square of Box (1980, Journal of the Royal Statistical
    Society A 143, 383-430). The deviance is divided by a normal regression's Bartlett factor.
    """
    likelihood, theta = posterior.likelihood, posterior.theta(mode)
    wanted = posterior.coordinates.working(theta if mle is None else mle)
    if mle is None:  # the likelihood may still have a supremum, as with no failures
        bounded = replace(likelihood, penalty=1e-7 * np.eye(len(theta)))
        found, model = newton(Ascent(bounded), theta[None], 1e-4, 100), likelihood.model
        spike = model.needs_peak or not found.converged[0]
        spike = spike or model.degenerate(likelihood, found.theta)[0]
        mle = theta if spike and likelihood.sample.failed.any() else found.theta[0]
    given, working = [p for p in posterior.priors if p.text], posterior.coordinates.working(theta)
    deviance = 2 * max(np.subtract(*likelihood.values(np.array([mle, theta]))), 0.0)
    failures, size = likelihood.summary.n_events, len(theta)
    deviance /= bartlett_factor(size, len(given), failures or np.inf)
    squares = [each.surprise(working[each.parameter.source]) for each in given]
    pulled = [abs(p.cdf(p.value(wanted[p.parameter.source])) - 0.5) for p in given]
    return float(special.chdtrc(len(given), deviance + sum(squares))), given[np.argmax(pulled)]
