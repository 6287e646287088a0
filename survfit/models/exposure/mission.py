"""Life under a profile of stress: S(t) = S0(w(t)), with a clock w for each mode of failure."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from survfit.censoring.stress_profile import StressProfile
from survfit.exceptions import DataError
from survfit.formula.table import Table
from survfit.likelihood.distribution import Distribution, Distributions, Eta
from survfit.likelihood.fit import Fit
from survfit.likelihood.model import Model, Parameter
from survfit.likelihood.wrapper import Wrapper
from survfit.models.exposure.steps import ONLY_TIME, Steps, step_keys
from survfit.models.modes.series import Series
from survfit.utils.types import Array


def clocks(model: Model) -> list[tuple[Model, slice]]:
    """Return the parts of a model that age by a clock of their own, and their parameters."""
    if isinstance(model, Series):
        return list(zip(model.parts, model.spans, strict=True))
    return [(model, slice(0, len(model.parameters)))]


def assembled(model: Model, parts: Sequence[Model]) -> Model:
    """Return a model with something else in the place of each of its `clocks`."""
    if isinstance(model, Series):
        return Series(dict(zip(model.labels, parts, strict=True)), model.left)
    return parts[0]


class Mission(Wrapper):
    """The law of life under a profile, for predictions and simulation. It is never fitted.

    The working parameters are those of `base`, for the law of log exposure, and then the
    coefficients of the steps' x. With `several` profiles, each row's first and last step follow.
    """

    monotone = True

    def __init__(self, base: Model, steps: Steps, several: bool = False) -> None:
        super().__init__(base)
        self.steps, self.several, self.kinks = steps, several, steps.start[1:]
        self.parameters = [*base.parameters, *[Parameter("step")] * (len(steps.x) + 2 * several)]

    def under(self, law: Any) -> Distribution:
        return Mission(law, self.steps, self.several)

    def _along(self, task: Callable[..., Array], values: Any, eta: Eta, *options: Any) -> Array:
        """Run `Steps.exposure` or `Steps.time` on arrays of any shapes that broadcast."""
        beta = eta[self.spans[0].stop :][: len(self.steps.x)]
        ends = eta[-2:] if self.several else (0, len(self.steps) - 1)
        shape = np.broadcast(values, ends[0], *beta).shape
        # The axes along which beta varies become the samples, and the others the rows.
        varies = np.broadcast_shapes((1,) * len(shape), *map(np.shape, beta))
        order, count = np.argsort(np.equal(varies, 1), kind="stable"), math.prod(varies)
        stack = np.reshape([np.broadcast_to(each, varies) for each in beta], (len(beta), count)).T
        values, first, last = (
            np.broadcast_to(each, shape).transpose(order).reshape(count, -1)
            for each in (values, *ends)
        )
        stack = stack[:1] if (stack == stack[0]).all() else stack
        found = task(stack, values, first[0], last[0], *options)
        return found.reshape([shape[i] for i in order]).transpose(np.argsort(order))

    def exposure(self, y: Any, eta: Eta, rate: bool = False) -> Array:
        """Return log w at y, or else the log of its `rate` of growth."""
        return self._along(self.steps.exposure, y, eta, rate)

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return super().cumulative_hazard(self.exposure(y, eta), eta)

    def log_cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        return self.base.log_cumulative_hazard(self.exposure(y, eta), self.own(eta))

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        exposure, rate = self.exposure(y, eta), self.exposure(y, eta, rate=True)
        return super().log_hazard(exposure, eta) + y + rate - exposure

    def quantile(self, hazard: Any, eta: Eta) -> Array:
        return self._along(self.steps.time, self.base.quantile(hazard, self.own(eta)), eta)

    def mean(self, eta: Eta, age: Any = None) -> Array:
        return np.where(np.isposinf(self.base.mean(self.own(eta))), np.inf, super().mean(eta, age))


def _by_step(fit: Fit, profile: StressProfile) -> tuple[Array, Distributions]:
    """Return the log starts of a profile's steps, and life under each as a constant stress."""
    if not all(part.location and part.log_time for part, _ in clocks(fit.model)):
        raise DataError(
            "A StressProfile needs a regression of log time, such as WeibullAFT, in which stress "
            f"only speeds up ageing. The {fit.model.label} model is not one."
        )
    table = Table(profile.to_frame())
    fit.required(table)
    rows = fit.distributions(table)
    others = [i for i, each in enumerate(fit.model.parameters) if not each.driven]
    if np.ptp(rows.loading[:, others], axis=0).max(initial=0.0) > 1e-11:
        raise DataError(f"{ONLY_TIME.format('the profile')}, so they must stay as they are.")
    rows.base[:, 0] += rows.offset
    with np.errstate(divide="ignore"):
        return np.log(table["start"].to_numpy()), rows._replace(offset=0 * rows.offset)


def under_profile(fit: Fit, profile: StressProfile) -> Distributions:
    """Return the one distribution of life under a profile."""
    start, rows = _by_step(fit, profile)
    if max(np.ptp(each, axis=0).max(initial=0.0) for each in rows[1:3]) <= 1e-11:
        return rows.take(slice(1))
    parts, loadings, bases = [], [], []
    for part, span in clocks(fit.model.law):
        x, loading, base = rows.loading[:, span.start], rows.loading[0, span], rows.base[0, span]
        # Only the directions of theta in which the steps differ become working parameters. What
        # is left of the location moves every step alike.
        _, sizes, basis = np.linalg.svd(x - x[0], full_matrices=False)
        basis, offset = basis[sizes > 1e-11], rows.base[:, span.start] - base[0]
        parts.append(Mission(part.law, Steps(start, basis @ x.T, offset)))
        loadings += [x[0] - x[0] @ basis.T @ basis, *loading[1:], *basis]
        bases += [*base, *np.zeros(len(basis))]
    law = assembled(fit.model, parts)
    return Distributions(law, np.array([loadings]), np.array([bases]), np.zeros(1))


def profile_extras(fit: Fit, profile: StressProfile, count: int) -> dict[str, Array]:
    """Return the `extras` of `Exposures` for so many units under one profile."""
    start, rows = _by_step(fit, profile)
    first = np.zeros(count, dtype=np.intp)
    extras = {"step_start": start, "first": first, "last": first + len(start) - 1}
    for i in (span.start for _, span in clocks(fit.model)):
        x, offset = step_keys(i)
        extras |= {x: rows.loading[:, i, fit.objective.slices[i]].T, offset: rows.base[:, i]}
    return extras
