"""The likelihood of several independent fits together, and a normal one to stand for any."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from survfit.censoring.sample import Sample
from survfit.likelihood.fit import Fit
from survfit.likelihood.loglik import Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective, joined, runs
from survfit.likelihood.wrapper import Wrapper
from survfit.optimize.linalg import block_diagonal, dot, inverse
from survfit.optimize.newton import Sums
from survfit.utils.types import Array


class Quadratic(Objective):
    """The log-likelihood of an estimate that is normal with a known covariance. It has no rows."""

    def __init__(self, like: Objective, centre: Array, cov: Array) -> None:
        self.model, self.widths = like.model, like.widths
        self.summary, self.plan = like.summary, like.plan
        self.centre, self.errors, self.information = centre, np.sqrt(np.diag(cov)), inverse(cov)

    def unpenalised(self, theta: Array) -> Sums:
        pull = (self.centre - theta) @ self.information
        hessian = np.tile(-self.information, (len(theta), 1, 1))
        return Sums(dot(pull, theta - self.centre) / 2, pull, hessian)

    def in_units(self, theta: Array, step: Array) -> Array:
        """It is the same everywhere, so a step of many standard errors is as safe as any."""
        return np.abs(step / (10 * self.errors)).T

    def typical(self, theta: Array) -> list[Array]:
        raise NotImplementedError

    def each(self, task: Callable[[Any], Any]) -> list[Any]:
        raise NotImplementedError


class _Independent(Wrapper):
    """The models of a `Product`, as far as the search for a limit asks them anything."""

    def __init__(self, *parts: Model) -> None:
        super().__init__(*parts)
        self.prefix_parts([f"{j + 1}:" for j in range(len(parts))])

    def restart(self, objective: Any, theta: Array) -> Array:
        return np.hstack([f.model.restart(f.objective, own) for f, own in objective.split(theta)])

    def spurious(self, likelihood: Any, theta: Array) -> Array:
        whole = [(f, own) for f, own in likelihood.split(theta) if f.objective.in_memory]
        marks = [fit.model.spurious(fit.objective, own) for fit, own in whole]
        return np.any([np.zeros(len(theta), dtype=bool), *marks], axis=0)

    def other_peaks(self, likelihood: Any, value: float) -> Sequence[Array]:
        """Return the estimate with one fit at a time moved to another peak of its own."""
        thetas = [fit.theta for fit in likelihood.fits]
        return [
            np.concatenate([*thetas[:j], peak, *thetas[j + 1 :]])
            for j, fit in enumerate(likelihood.fits)
            for peak in (fit.other_peaks if fit.objective.in_memory else ())
        ]


@dataclass(frozen=True, eq=False)
class Product(Likelihood):
    """The sum of some fits' log-likelihoods, each times a power. theta has theirs in turn.

    Its `sample` only tells a search how many the rows are, and how far their times reach.
    """

    fits: Sequence[Fit] = ()
    powers: Sequence[float] = ()

    ordinary = concave = False

    @cached_property
    def widths(self) -> list[int | None]:  # type: ignore[override]
        return [width for fit in self.fits for width in fit.objective.widths]

    @property
    def effort(self) -> float:
        return 2 * max(f.likelihood.effort if f.objective.in_memory else 1 for f in self.fits)

    @property
    def independent(self) -> list[tuple[slice, list[slice]]]:
        places, found = runs(len(fit.objective.widths) for fit in self.fits), []
        for fit, own in zip(self.fits, places, strict=True):
            concave = not fit.objective.in_memory or fit.model.log_concave(fit.likelihood)
            found.append((joined(self.slices[own]), [] if concave else self.slices[own][1:]))
        return found

    def split(self, theta: Array) -> list[tuple[Fit, Array]]:
        """Return each fit with its part of some thetas."""
        places = runs(len(fit.theta) for fit in self.fits)
        return [(fit, theta[..., own]) for fit, own in zip(self.fits, places, strict=True)]

    def samples(self, index: Any) -> Self:
        return self

    def evaluate(self, theta: Array) -> Sums:
        each = [fit.objective.evaluate(own) for fit, own in self.split(theta)]
        value, gradient, hessian = (
            [power * each for power, each in zip(self.powers, kind, strict=True)]
            for kind in zip(*each, strict=True)
        )
        return Sums(cast(Array, sum(value)), np.hstack(gradient), block_diagonal(hessian))

    def in_units(self, theta: Array, step: Array) -> Array:
        each = zip(self.split(theta), self.split(step), strict=True)
        return np.vstack([fit.objective.in_units(own, move) for (fit, own), (_, move) in each])


def product_of(fits: Sequence[Fit], powers: Sequence[float]) -> Fit:
    """Return the maximum of the product. It has no coordinates or designs of its own."""
    rows = [(f.sample, f.model) for f in fits if f.objective.in_memory]
    times = [np.log(s.time) if m.positive and not m.log_time else s.time for s, m in rows]
    failed = np.concatenate([np.ones(1), *(each.events for each, _ in rows)])
    sample = Sample(np.concatenate([np.zeros(1), *times]), failed)
    product = Product(_Independent(*(f.model for f in fits)), sample, [], fits=fits, powers=powers)
    theta = np.concatenate([fit.theta for fit in fits])
    value = float(np.dot(powers, [fit.value for fit in fits]))
    hessian = block_diagonal([power * fit.hessian for power, fit in zip(powers, fits, strict=True)])
    maximum = theta, value, hessian, theta, inverse(-hessian)
    return Fit(product, fits[0].coordinates, [], fits[0].source, *maximum)
