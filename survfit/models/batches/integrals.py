"""The likelihood of each batch, integrated over the shift that its units share.

The shift is sd * u, with u standard normal. So the gradient is the posterior mean of the score
given u, and the Hessian is the posterior mean of the Hessian plus the covariance of the score.

References
----------
Louis (1982), Journal of the Royal Statistical Society B 44, 226-233.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from survfit.censoring.plans.plan import positions
from survfit.censoring.sample import Sample
from survfit.families.law import pairs
from survfit.likelihood.model import Model
from survfit.likelihood.objective import runs
from survfit.optimize.newton import Sums
from survfit.optimize.quadrature import RULES, Nodes, Peaks, integrate
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

# With less work than this for each node, a second try would cost more than the longest rule.
_LITTLE_WORK = 400
# With this many failures an integrand is nearly normal, with no cliff for a short rule to miss.
_LARGE_BATCH = 30
_DEEP = 1e11


class Layout(NamedTuple):
    """The rows in the order of their batches, and where each batch starts and its length there."""

    order: Array
    starts: Array
    sizes: Array

    @classmethod
    def of(cls, batch: Array) -> Self:
        order = np.argsort(batch, kind="stable")
        starts = np.flatnonzero(np.diff(batch[order], prepend=-1))
        return cls(order, starts, np.diff(starts, append=len(batch)))

    def add(self, values: Array) -> Array:
        """Add up the values of each batch's rows, along the last axis."""
        return np.add.reduceat(values.take(self.order, -1), self.starts, axis=-1)


class Integrals(NamedTuple):
    """Each batch's log-likelihood and its derivatives. The last axes are (samples, batches)."""

    value: Array
    #: In the coefficients of the designs, and then in sd.
    gradient: Array
    hessian: Array
    #: The posterior mean of the shift.
    shift: Array
    #: If asked for, the posterior means of each row's first derivatives: (eta, samples, rows).
    slopes: Array | None = None


class Cells:
    """The rows of some cells side by side, where a cell is one batch of one sample."""

    def __init__(self, sample: Sample, eta: list[Array], layout: Layout, cells: Array) -> None:
        draw, batch = np.divmod(cells, len(layout.starts))
        sizes = layout.sizes[batch]
        self.owner, self.place = positions(sizes)
        self.starts = np.cumsum(sizes) - sizes
        self.index = layout.order[layout.starts[batch][self.owner] + self.place]
        self.draw = draw[self.owner]

        def at(values: Array) -> Array:
            if values.size == values.shape[-1]:
                return values.reshape(-1)[self.index]
            return values[self.draw, self.index if values.shape[-1] > 1 else 0]

        self.sample = Sample(**{name: at(values) for name, values in sample.arrays().items()})
        *self.eta, sd = (each.reshape(1) if each.size == 1 else at(each) for each in eta)
        self.sd = sd if len(sd) == 1 else sd[self.starts]

    def add(self, values: Array) -> Array:
        if len(self.starts) == len(self.owner):
            return values
        return np.add.reduceat(values, self.starts, axis=-1)

    def _columns(self, design: Array | None) -> Array:
        if design is None:
            return np.ones((1, len(self.owner)))
        return design[:, self.index] if design.ndim == 2 else design[self.draw, :, self.index].T

    def nodes(
        self, base: Model, designs: Sequence[Array | None], u: Array, longest: int = 0
    ) -> Nodes:
        """Given the `longest` batch's rows, the sums end with each row's first derivatives."""
        mu, *shape = self.eta
        terms = base.terms(self.sample, [mu + (self.sd * u).take(self.owner, -1), *shape])
        k, terms = len(self.eta), [t if np.ndim(t) else np.full(terms[0].shape, t) for t in terms]
        value, slope, curvature = (self.add(terms[i]) for i in (0, 1, 1 + k))

        def sums(mass: Array) -> Array:
            weights = mass.take(self.owner, -1)
            if not mass.all():  # the terms of a node without weight may be infinite
                terms[:] = [np.where(weights > 0, each, 0.0) for each in terms]
                slope[mass == 0] = curvature[mass == 0] = 0.0
            columns, rows = [*map(self._columns, designs)], np.zeros((k, longest, mass.shape[1]))
            if longest:
                rows[:, self.place, self.owner] = (weights * terms[1 : 1 + k]).sum(axis=1)
            spans = runs(map(len, columns))
            scores = [self.add(terms[1 + i] * column) for i in range(k) for column in columns[i]]
            score = np.array([*scores, u * slope])
            weighted = score * mass
            second = np.einsum("pkc,qkc->pqc", weighted, score)
            for (i, j), term in zip(pairs(k), terms[1 + k :], strict=True):
                right = np.einsum("kr,kr->r", weights, term) * columns[j]
                for place, column in enumerate(columns[i], start=spans[i].start):
                    second[place, spans[j]] += self.add(column * right)
                second[spans[j], spans[i]] = second[spans[i], spans[j]].swapaxes(0, 1)
            weights *= u.take(self.owner, -1)
            for j, term in enumerate(terms[1 + k : 1 + 2 * k]):
                second[spans[j], -1] += self.add(np.einsum("kr,kr->r", weights, term) * columns[j])
            second[-1] = second[:, -1]
            second[-1, -1] += (mass * u * u * curvature).sum(axis=0)
            flat = (each.reshape(-1, mass.shape[1]) for each in (second, rows))
            return np.vstack([weighted.sum(axis=1), *flat])

        return Nodes(value, slope * self.sd, curvature * self.sd**2, sums)

    def peaks(self, base: Model) -> Peaks:
        """Find the modes, from the mean residual of the failures or else the longest survival."""
        sample, (mu, *shape) = self.sample, self.eta
        residual = sample.time - base.quantile(np.log([2.0]), [mu, *shape])
        events, spread = self.add(sample.events), np.exp(base.log_spread(self.eta)) + 0 * residual
        longest = np.maximum(np.maximum.reduceat(residual, self.starts), 0.0)
        shift = np.where(events > 0, self.add(sample.events * residual) / events, longest)
        information = np.maximum(events, 1) / spread[self.starts] ** 2
        precision = 1 + information * self.sd**2
        unit = 2 * np.sqrt(precision)
        last: list[Any] = []

        def excess(u: Array) -> tuple[Array, Array]:
            last[:] = u, self.nodes(base, (), u[None])
            # Where the slope grows exponentially, Newton's steps on it would only creep.
            gap = (u - last[1].slope[0]) / unit
            if (deep := ~(last[1].value[0] > -_DEEP)).any():
                # This far into an upper tail a hazard is a ratio of rounding errors.
                given = [mu + (self.sd * u)[self.owner], *shape]
                deep &= self.add(base.cumulative_hazard(sample.time, given)) > _DEEP
                gap[deep] = -np.inf
            return np.arcsinh(gap), (1 - last[1].curvature[0]) / (unit * np.hypot(1, gap))

        start = shift * self.sd * information / precision
        mode = find_root(excess, start, 1.0, reach=1e6, tolerance=0.1 / np.sqrt(precision))
        u, nodes = last
        return Peaks(mode, nodes.value[0] + (mode - u) * nodes.slope[0], nodes.curvature[0])


def batch_integrals(
    base: Model,
    sample: Sample,
    eta: list[Array],
    designs: Sequence[Array | None],
    layout: Layout,
    by_row: bool = False,
) -> Integrals:
    """Integrate any model with a location. `eta` ends in sd; each is (samples, rows or 1)."""
    count = max(sample.n_samples, *map(len, eta))
    cells = np.arange(count * len(layout.starts))
    every, longest = Cells(sample, eta, layout, cells), layout.sizes.max() if by_row else 0

    def integrand(some: Array, u: Array) -> Nodes:
        rows = every if np.array_equal(some, cells) else Cells(sample, eta, layout, some)
        return rows.nodes(base, designs, u, longest)

    large = every.add(every.sample.failed).min() >= _LARGE_BATCH
    rules = RULES[2 if len(every.owner) < _LITTLE_WORK else 0 if large else 1 :]
    value, u, means = integrate(integrand, every.peaks(base), np.tile(layout.sizes, count), rules)
    means, rows = np.split(means, [len(means) - len(designs) * longest])
    size, slopes = int(np.sqrt(len(means))), None
    if by_row:
        slopes = np.empty((len(designs), count, len(sample)))
        rows = rows.reshape(-1, longest, len(u))
        slopes[:, every.draw, every.index] = rows[:, every.place, every.owner]
    gradient = means[:size].reshape(size, count, -1)
    hessian = means[size:].reshape(size, *gradient.shape) - gradient[:, None] * gradient
    shift = (u * every.sd).reshape(count, -1)
    return Integrals(value.reshape(count, -1), gradient, hessian, shift, slopes)


def _frailty_terms(failures: Array, log_hazard: Array, ratio: Array) -> list[Array]:
    """Return the terms in (a, r) of log E exp(-failures r u - exp(a - r u))."""

    def integrand(cells: Array, u: Array) -> Nodes:
        d, r = failures[cells], ratio[cells]
        shift = r * u
        hazard = np.exp(np.minimum(log_hazard[cells] - shift, 300))
        excess = hazard - d

        def sums(mass: Array) -> Array:
            first = mass * excess
            second = first * excess - mass * hazard
            mixed = second * u
            return np.array([first, first * u, second, mixed, mixed * u]).sum(axis=1)

        return Nodes(-d * shift - hazard, r * excess, -r * r * hazard, sums)

    square = ratio * ratio
    bend = special.wrightomega(log_hazard + failures * square + np.log(square))
    hazard = np.where(square > 1e-100, bend / square, np.exp(log_hazard))
    mode = ratio * (hazard - failures)
    peaks = Peaks(mode, -failures * ratio * mode - np.exp(log_hazard - ratio * mode), -bend)
    value, _, (e, eu, ee, eeu, eeuu) = integrate(integrand, peaks, np.ones(len(mode)), RULES[2:])
    return [value, -e - failures, eu, ee - e * e, e * eu - eeu, eeuu - eu * eu]


def extreme_value_sums(
    sample: Sample, x: Array, mu: Array, log_sigma: Array, sd: Array, layout: Layout
) -> Sums:
    """Return the sums in (coefficients, log sigma, sd) for exact and right-censored times.

    Under the smallest extreme value law a shift multiplies every hazard alike. So a batch enters
    its integral only through its failures and its total hazard, and no row is visited at each node.
    The rows must be in the order of `layout`.
    """
    starts, sizes, p, inverse = layout.starts, layout.sizes, len(x), np.exp(-log_sigma)
    z = (sample.time - mu) * inverse
    top = np.maximum.reduceat(z, starts, axis=1)
    share = np.exp(z - np.repeat(top, sizes, axis=1)) * sample.units
    total, ratio = np.add.reduceat(share, starts, axis=1), sd * inverse
    share /= np.repeat(total, sizes, axis=1)
    failures = np.add.reduceat(sample.failed, starts, axis=-1) + 0 * total
    terms = _frailty_terms(*map(np.ravel, (failures, top + np.log(total), ratio + 0 * total)))
    value, a, r, aa, ar, rr = (each.reshape(total.shape) for each in terms)
    # The gradients of each row's z, of each batch's log hazard, and of sd / sigma.
    of_z, of_ratio = np.zeros((len(z), p + 2, z.shape[1])), np.zeros((len(z), p + 2, 1))
    of_z[:, :p], of_z[:, p] = x * -inverse[..., None], -z
    of_ratio[:, p], of_ratio[:, p + 1] = -ratio, inverse
    weighted = of_z * share[:, None]
    of_hazard = np.add.reduceat(weighted, starts, axis=2)
    gradient = (of_z @ sample.failed[..., None] + of_hazard @ a[..., None])[..., 0]
    gradient += of_ratio[..., 0] * r.sum(axis=1, keepdims=True)
    weighted *= np.repeat(a, sizes, axis=1)[:, None]
    hessian = weighted @ of_z.mT + (of_hazard * (aa - a)[:, None]) @ of_hazard.mT
    mixed = (of_hazard @ ar[..., None] + of_ratio * rr.sum(axis=1)[:, None, None] / 2) * of_ratio.mT
    hessian += mixed + mixed.mT
    # z and the ratio are linear in all but log sigma, in which each is its own derivative's minus.
    hessian[:, p] -= gradient
    hessian[:, :, p] = hessian[:, p]
    events = failures.sum(axis=1)
    gradient[:, p] -= events
    value = value.sum(axis=1) + (z * sample.failed).sum(axis=1) - events * log_sigma[:, 0]
    return Sums(value, gradient, hessian)
