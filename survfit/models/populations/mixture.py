"""A finite mixture: F = sum of w_j G_j, with every G_j from one family.

Its likelihood has several peaks, and no bound: it has a spike wherever a component shrinks onto
one failure. The estimate is the highest peak that is no spike.

References
----------
Kiefer (1978), Econometrica 46, 427-434, for the consistency of a local maximum.
Hathaway (1985), Annals of Statistics 13, 795-800, for bounding the ratio of the spreads.
McLachlan and Peel (2000), Finite Mixture Models, sections 3.8 to 3.10 and 6.4.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from survfit.exceptions import NoMaximumError
from survfit.families.law import Terms, pairs
from survfit.likelihood.batch import fit_batch
from survfit.likelihood.distribution import Eta, search_quantile
from survfit.likelihood.existence import (
    NO_MAXIMUM,
)
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.objective import Objective
from survfit.models.populations.mixture_starts import candidates
from survfit.models.populations.model import Populations, rough_fit, still_rising
from survfit.optimize.newton import Maximum
from survfit.utils.types import Array

#: Beyond this many components, a search from fixed starts can't be trusted to find the best peak.
MOST_COMPONENTS = 5
#: A component is a spike if its failures, less one for each slope, times the ratio of its spread to
#: the widest component's, come to less than this.
SPIKE = 1 / 3
_QUARTILES = -np.log([[0.75], [0.25]])


def _log_sum(values: Any) -> Array:
    return reduce(np.logaddexp, values)


def _log_posterior(values: list[Array], weights: list[Array]) -> tuple[list[Array], Array]:
    """Return the log chance of each component given an outcome, and that of the outcome."""
    joint = [np.log(w) + each for w, each in zip(weights, values, strict=True)]
    total = _log_sum(joint)
    return [each - total for each in joint], total


class FiniteMixture(Populations):
    """Components of one base model. Each weight but the last has its own logit."""

    rounds = ((1000, 6), (8, 14))
    hopeless, preference = 30.0, 2.0
    needs_peak, search_effort = True, 15.0

    def __init__(self, base: Model, components: int, found: dict[str, float] | None = None) -> None:
        super().__init__(base, components, found)
        self.name = f"{components}-{base.name} mixture"
        self.label = f"{components}-component {base.label} mixture"
        labels, k = [f"{j + 1}:" for j in range(components)], self.width
        self.prefix_parts(labels)
        weights = (Parameter("weight", "logit", prefix=label) for label in labels[:-1])
        self.parameters = [*self.parameters, *weights]
        self.shift = (1.0, *[0.0] * (k - 1)) * components + (0.0,) * (components - 1)

    def weights(self, eta: Eta) -> list[Array]:
        """Return the weights. The last is NaN where the others leave nothing for it."""
        logits = eta[self.components * self.width :]
        weights = [special.expit(each) for each in logits]
        last = special.expit(-logits[0]) - sum(weights[1:])
        return [*weights, np.where(last > 0, last, np.nan)]

    def posterior(self, values: list[Array], eta: Eta, survived: Any) -> Array:
        return np.exp(_log_posterior(values, self.weights(eta))[0])

    def mix(self, parts: list[Terms], eta: Eta, survived: Any) -> Terms:
        k, weights, n = self.width, self.weights(eta), self.components * self.width
        top = reduce(np.maximum, [part[0] for part in parts])
        joint = [w * np.exp(part[0] - top) for w, part in zip(weights, parts, strict=True)]
        total = sum(joint[1:], joint[0])
        shares, first, second = [each / total for each in joint], [], {}
        for c, (share, (_, *own)) in enumerate(zip(shares, parts, strict=True)):
            if not np.isfinite(own[-1].sum() + own[k].sum()):  # overflow, far out in a tail
                own = [np.where(share > 0, each, 0.0) for each in own]
            first += [share * each for each in own[:k]]
            apart = [a - b for a, b in zip(own, first[c * k :], strict=False)]
            for (i, j), h in zip(pairs(k), own[k:], strict=True):
                second[c * k + i, c * k + j] = share * h + first[c * k + i] * apart[j]
        for c, w in enumerate(weights[:-1]):
            # The slopes, in this logit, of the log of its own weight and of the last.
            rises, falls = 1 - w, -w * (1 - w) / weights[-1]
            along = rises * shares[c] + falls * shares[-1]
            first.append(along)
            second[n + c, n + c] = (1 - 2 * w - along) * along
            for start, slope in ((c * k, rises - along), (n - k, falls - along)):
                second |= {(i, n + c): first[i] * slope for i in range(start, start + k)}
        against = [-each for each in first[:-1]]
        rest = (
            second[i, j] if (i, j) in second else against[i] * first[j]
            for i, j in pairs(len(first))
        )
        return [top + np.log(total), *first, *rest]

    def _hazards(self, y: Any, eta: Eta) -> tuple[list[Array], Array]:
        """Return the log chance of each component among the units that outlive y, and -log S."""
        logs = [-self.base.cumulative_hazard(y, each) for each in self.split(eta)]
        weights = self.weights(eta)
        shares, total = _log_posterior(logs, weights)
        failed = sum(w * -np.expm1(v) for w, v in zip(weights, logs, strict=True))
        return shares, np.where(failed < 0.5, -np.log1p(-failed), -total)

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self._hazards(y, eta)[1]

    def log_hazards(self, y: Any, eta: Eta) -> tuple[Array, Array]:
        shares, reached = self._hazards(y, eta)
        own = [self.base.log_hazard(y, each) for each in self.split(eta)]
        value = _log_sum(share + each for share, each in zip(shares, own, strict=True))
        # Where no unit is left in floating point, the last of them have the least hazard.
        least = reduce(np.minimum, own) + 0 * self.weights(eta)[-1]
        return np.log(reached), np.where(np.isnan(shares[0]), least, value)

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        return self.log_hazards(y, eta)[1]

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        """Search between the components' own quantiles, on whose two sides it must lie."""
        parts = list(zip(self.weights(eta), self.split(eta), strict=True))
        own = [self.base.quantile(hazard, each) for _, each in parts]
        low, start = reduce(np.minimum, own), reduce(np.maximum, own)
        for w, each in parts:  # it is also below the time at which one alone supplies the failures
            alone = -np.log1p(np.maximum(np.expm1(-hazard) / w, -0.999))
            start = np.where(alone < 6, np.minimum(start, self.base.quantile(alone, each)), start)

        spread = self.base.units(parts[0][1])[0] + 0 * parts[-1][0]
        return search_quantile(self, hazard, eta, start, start - low + 1e-3 * spread, 1e-8 * spread)

    def mean(self, eta: Eta, age: Any = None) -> Array:
        shares = self._hazards(np.float64(-np.inf) if age is None else age, eta)[0]
        means = [self.base.mean(each, age) for each in self.split(eta)]
        parts = [(s, np.where(s > -700, m, 0.0)) for s, m in zip(shares, means, strict=True)]
        if self.log_time:
            return _log_sum(share + mean for share, mean in parts)
        return np.asarray(sum(np.exp(share) * mean for share, mean in parts))

    def restricted(self, eta: Eta, age: Any, until: Any) -> tuple[Array, Array]:
        parts = zip(np.exp(self._hazards(age, eta)[0]), self.split(eta), strict=True)
        each = [(share, np.array(self.base.restricted(own, age, until))) for share, own in parts]
        lived, lost = np.sum([np.where(share > 0, share * v, 0) for share, v in each], axis=0)
        return lived, lost

    def log_spread(self, eta: Eta) -> Any:
        return sum(self.base.log_spread(each) for each in self.split(eta))

    def equation(self, time: str, predictors: Mapping[int, str]) -> str:
        return f"{self.base.equation(time, predictors)}, in each of {self.components} components"

    def exchangeable(self, likelihood: Likelihood) -> bool:
        """Whether the components can trade places, which fixed values may prevent."""
        k, n, offsets = self.width, self.components * self.width, likelihood.offsets
        designs, widths = likelihood.designs, likelihood.widths
        return 0 not in widths[n:] and all(
            widths[i] == widths[i - k]
            and np.array_equal(offsets.get(i, 0), offsets.get(i - k, 0))
            and (not widths[i] or np.array_equal(designs[i], designs[i - k]))  # type: ignore[arg-type]
            for i in range(k, n)
        )

    def _medians(self, objective: Objective, theta: Array) -> Array:
        """Return each component's median in the average row, with the components last."""
        parts = self.split(objective.typical(theta))
        return np.stack([self.base.quantile(np.log(2), each) for each in parts], axis=-1)

    def canonical(self, objective: Any, theta: Array) -> Array:
        order = np.argsort(self._medians(objective, theta), axis=1, kind="stable")
        if (np.diff(order) > 0).all() or not self.exchangeable(objective):
            return theta
        count, free = len(theta), self.components - 1
        parts = theta[:, :-free].reshape(count, self.components, -1)
        weights = np.column_stack(self.weights(objective.typical(theta)))
        logits = special.logit(np.take_along_axis(weights, order, axis=1)[:, :-1])
        return np.hstack([parts[np.arange(count)[:, None], order].reshape(count, -1), logits])

    def failures(self, likelihood: Likelihood, theta: Array) -> Array:
        """Return how many of the failures belong to each component, which is the first axis."""
        sample = likelihood.sample
        seen = likelihood.on(replace(sample, survived=None, row=None))
        if not sample.batched:
            seen = seen.rows(np.flatnonzero(sample.events))
        events = seen.sample.events
        shares = np.where(events > 0, self.membership(seen, theta), 0.0)
        return (shares * np.maximum(events, 1.0)).sum(axis=-1)

    def _spikes(self, likelihood: Likelihood, theta: Array) -> Array:
        """Mark each component that is a spike. One with no failures is absent, and not a spike."""
        parts, failures = self.split(likelihood.typical(theta)), self.failures(likelihood, theta)
        spreads = np.array([np.diff(self.base.quantile(_QUARTILES, e), axis=0)[0] for e in parts])
        present, widths = failures > 0.5, self.split(likelihood.widths)
        slopes = np.array([[max(each[0] - 1, 0)] for each in widths])
        free = np.array([[any(width != 0 for width in each[1:])] for each in widths])
        widest = np.where(present, spreads, 0.0).max(axis=0)
        if any(any(each[1:]) for each in widths):
            # Under a scale_formula one row can be a spike, and the failures are shared out.
            rows = self.split(likelihood.predictors(theta))
            quartiles = [self.base.quantile(_QUARTILES[..., None], each) for each in rows]
            spreads = np.array([(high - low).min(axis=-1) for low, high in quartiles])
            failures = failures / np.array([[each[1] or 1] for each in widths])
        narrow = ~((failures - slopes) * spreads >= SPIKE * widest) | (spreads < 1e-4 * widest)
        return present & free & (narrow | (spreads < 1e-9 * (1 + np.abs(parts[0][0]))))

    def spurious(self, likelihood: Likelihood, theta: Array) -> Array:
        """Components that have traded places would give each the limits of the other."""
        traded = (np.diff(self._medians(likelihood, theta)) < 0).any(axis=1)
        return np.asarray(super().spurious(likelihood, theta) | traded)

    def passed_over(self, likelihood: Likelihood, theta: Array) -> Array:
        passed = np.asarray(self._spikes(likelihood, theta).any(axis=0))
        if self.exchangeable(likelihood):
            return passed
        return np.asarray(passed | (np.diff(self._medians(likelihood, theta)) < 0).any(axis=1))

    def _fewer(self, likelihood: Likelihood) -> Likelihood:
        """Return the likelihood of the model without its last component."""
        if self.components == 2:
            return self.part(likelihood, 0)
        model, n = FiniteMixture(self.base, self.components - 1), (self.components - 1) * self.width
        designs = [*likelihood.designs[:n], *[None] * (model.components - 1)]
        offsets = {i: each for i, each in likelihood.offsets.items() if i < n}
        return Likelihood(model, likelihood.sample, designs, offsets)

    def starts(self, likelihood: Likelihood) -> Array:
        """Give some of the units of the best smaller mixture to a new component, in many ways.

        Each component is then fitted to its own units, as in a step of EM.
        """
        sample, count, size = likelihood.sample, likelihood.sample.n_samples, self.components
        alone = self.part(likelihood, 0)
        pooled = rough_fit(alone, self.base.start(alone), 25)
        old, fewer = np.ones((1, count, len(sample))), self._fewer(likelihood)
        if isinstance(fewer.model, FiniteMixture):
            smaller = fewer.model.search(fewer, 1e-7).theta[:, 0]
            old = np.nan_to_num(fewer.model.membership(fewer, smaller), nan=1 / (size - 1))
        new = candidates(alone, pooled)
        shares = np.concatenate([old[:, :, None] * (1 - new), new[None]])
        if not (alike := self.exchangeable(likelihood)):
            shares = np.concatenate([np.roll(shares, j, axis=0) for j in range(size)], axis=2)
        owner = np.repeat(np.arange(count), shares.shape[2])
        shares, each = shares.reshape(size, len(owner), -1), likelihood.samples(owner)
        parts = []
        for j in range(size):
            own = self.part(likelihood, j)
            start = pooled if alike or not j else rough_fit(own, self.base.start(own), 25)
            parts.append(rough_fit(self.part(each, j, shares[j] + 1e-9), start[owner], 7))
        weights = (shares * each.sample.units).sum(axis=2) + 1e-3 * each.sample.units.mean()
        logits = special.logit(weights / weights.sum(axis=0))
        free = [j for j, width in enumerate(likelihood.widths[1 - size :]) if width is None]
        return np.column_stack([*parts, *logits[free]]).reshape(count, -1, likelihood.size)

    def judge(self, likelihood: Likelihood, best: Maximum) -> dict[str, Array]:
        """Where nothing is above the smaller mixture, give its value, and no maximum."""
        spiked, least = np.isnan(best.step).any(axis=1), fit_batch(self._fewer(likelihood)).value
        nested = likelihood.penalty is None and self.exchangeable(likelihood)
        below = (spiked | ~(best.value > least + 1e-6)) & nested
        best.converged[below], best.value[below] = False, least[below]
        best.step[below & ~spiked] = 0.0
        return {"ratio": 2 * (best.value - least)}

    def no_maximum(self, objective: Any, found: Maximum, moving: list[str]) -> NoMaximumError:
        fewer = f"the plain {self.base.label} family"
        fewer = fewer if self.components == 2 else f"components={self.components - 1}"
        if np.isnan(found.step).any():
            if not self._spikes(objective, found.theta).any():
                return NoMaximumError(
                    "With these fixed values, no peak of the likelihood has its components in "
                    "order of their median lives. Component 1 is the shortest-lived: check which "
                    "component each value is meant for."
                )
            return NoMaximumError(
                f"{NO_MAXIMUM} but spikes, where a component shrinks onto one failure or a few "
                f"close ones. The data don't support {self.components} components. Use {fewer}, or "
                "set the spreads with fixed=. If the times are rounded, give them as intervals."
            )
        if not found.step.any():
            return NoMaximumError(
                f"The likelihood is highest on a boundary, where two components coincide or one "
                f"has no weight. The data don't support {self.components} components: use {fewer}."
            )
        failures = self.failures(objective, found.theta)[:, 0]
        if failures.min() < 0.5:
            return NoMaximumError(
                f"{NO_MAXIMUM}: it is highest where component {failures.argmin() + 1} has no "
                "failures at all, so that nothing bounds its life. Use LimitedFailure, in which "
                f"some units never fail, or {fewer}."
            )
        return NoMaximumError(
            f"{still_rising(moving)} The data can't settle {self.components} components, as when "
            "one of them fails within a single interval or almost wholly out of sight. Set a "
            f"parameter with fixed=, or use {fewer}."
        )

    def contains(self, other: Model) -> list[int | None] | None:
        if not isinstance(other, FiniteMixture):
            return self.base.contains(other)
        places, k = self.base.contains(other.base), self.width
        if places is None or None in places or other.components > self.components:
            return None
        own = [j * k + (i or 0) for j in range(other.components) for i in places]
        return [*own, *(self.components * k + j for j in range(other.components - 1))]
