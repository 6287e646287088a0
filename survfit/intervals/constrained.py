"""Maximise the likelihood with a target held fixed, for many targets and trial values at once."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from survfit.intervals.target import Target
from survfit.likelihood import Fit, Likelihood
from survfit.likelihood.linalg import ascent_step, dot, inverse, times
from survfit.likelihood.newton import Ascent, maximize
from survfit.likelihood.sums import Sums
from survfit.utils.types import Array

_PLAIN_STEPS = 3


class Tangent(NamedTuple):
    """The likelihood's shape on a surface of constant psi."""

    #: The gradient and Hessian of psi. A Hessian of 0 is None.
    normal: Array
    bend: Array | None
    #: The Lagrange multiplier, which at a constrained maximum is the profile's slope in psi.
    slope: Array
    gradient: Array
    hessian: Array


@dataclass(frozen=True)
class HeldAscent(Ascent):
    """Newton steps along a surface of constant psi, each followed by a return to it."""

    target: Target
    psi: Array
    #: The direction in theta along which to return.
    way: Array

    def samples(self, index: Array) -> Self:
        likelihood, target = self.likelihood.samples(index), self.target.take(index)
        return type(self)(likelihood, target, self.psi[index], self.way[index])

    def onto_surface(self, theta: Array) -> Array:
        """Slide along `way` until psi has its value. NaN marks a point that can't get there."""
        predictors, along = self.target.predictors(theta), self.target.predictors(self.way)
        distance, close = np.zeros(len(theta)), 1e-11 * (1 + np.abs(self.psi))
        if self.target.function is None:
            return theta + ((self.psi - predictors[0]) / along[0])[:, None] * self.way
        if self.target.additive and not along[1:].any():
            return theta + ((self.psi - self.target.at(predictors)) / along[0])[:, None] * self.way
        for _ in range(25):
            psi, gradient, _ = self.target.local(predictors + distance * along)
            miss = self.psi - psi
            distance += miss / (gradient * along).sum(axis=0)
            if not (np.abs(miss) > close).any():
                break
        return theta + np.where(np.abs(miss) < 1e3 * close, distance, np.nan)[:, None] * self.way

    def tangent(self, theta: Array, sums: Sums) -> Tangent:
        """Return the derivatives of the Lagrangian."""
        _, normal, bend = self.target.derivatives(theta, second=True)
        slope = dot(sums.gradient, self.way) / dot(normal, self.way)
        hessian = sums.hessian if bend is None else sums.hessian - slope[:, None, None] * bend
        return Tangent(normal, bend, slope, sums.gradient - slope[:, None] * normal, hessian)

    def restrict(self, matrix: Array, normal: Array) -> tuple[Array, Array]:
        """Return a matrix that acts as `matrix` on the surface, and its stiffness across it."""
        way = self.way / dot(normal, self.way)[:, None]
        pulled = times(matrix, way)
        own = dot(pulled, way)
        stiffness = np.abs(own) + 1e-100
        cross = (pulled - 0.5 * (own + stiffness)[:, None] * normal)[..., None] * normal[:, None]
        return matrix - cross - cross.transpose(0, 2, 1), stiffness

    def step(self, theta: Array, sums: Sums) -> tuple[Array, Array]:
        return self.step_along(self.tangent(theta, sums))

    def step_along(self, tangent: Tangent) -> tuple[Array, Array]:
        """Return `step`, given the tangent."""
        information = self.information(tangent.gradient, tangent.hessian)
        step, definite = ascent_step(
            self.restrict(information, tangent.normal)[0], tangent.gradient
        )
        astray = dot(step, tangent.normal) / dot(self.way, tangent.normal)
        return step - astray[:, None] * self.way, definite

    def move(self, theta: Array, step: Array) -> Array:
        return self.onto_surface(super().move(theta, step))


@dataclass(frozen=True)
class Held:
    """Constrained fits, one for each target of a `Profile`."""

    theta: Array
    #: R, the signed root of twice the drop in log-likelihood; NaN where the fit failed.
    root: Array
    tangent: Tangent
    #: Half the log of det J(MLE) / det J(nuisance parameters, here). NaN where the constrained
    #: maximum is only approached, at infinity.
    log_volume: Array
    #: The Newton step that was left untaken, and its squared length in standard errors.
    step: Array
    error: Array

    def log_departure(self, at_maximum: Array, here: Array, change: Array) -> Array:
        """Return log|u| for the adjustment R* = R + log|u / R| / R.

        The adjustments differ in a vector phi(theta). Given are its derivatives in theta at the
        maximum and here, and its `change` from here to the maximum. The determinant of the
        derivatives, with `change` in place of the column for psi, is a bordered one in theta.
        """
        count, size = self.theta.shape
        bordered = np.zeros((count, size + 1, size + 1))
        bordered[:, :size, :size], bordered[:, :size, size] = here, change
        bordered[:, size, :size] = self.tangent.normal
        return np.linalg.slogdet(bordered)[1] - np.linalg.slogdet(at_maximum)[1] + self.log_volume


@dataclass(frozen=True)
class Profile:
    """Maxima and the targets to profile about them, with one entry of each array a target.

    The likelihood holds either one sample, or one for each target.
    """

    likelihood: Likelihood
    target: Target
    theta: Array
    value: Array
    log_det: Array
    psi: Array
    se: Array
    #: The change in the constrained theta per unit of psi, next to the maximum.
    drift: Array
    way: Array

    @classmethod
    def about(
        cls, likelihood: Likelihood, target: Target, theta: Array, value: Array, hessian: Array
    ) -> Self:
        """Set up from maxima, given with a leading axis of length 1 or len(target)."""
        count, cov = len(target), inverse(-hessian)
        psi, normal, _ = target.derivatives(theta)
        pull = times(cov, normal)
        variance = dot(pull, normal)
        drift = pull / variance[:, None]
        # Moving the location alone keeps every spread as it is, however far one has to go.
        first = target.loading[:, 0]
        share = dot(first, normal) ** 2 * dot(times(cov, first), first) / dot(first, first) ** 2
        way = np.where((share > 1e-3 * variance)[:, None], first, drift)
        theta = np.broadcast_to(theta, drift.shape)
        value, log_det = (
            np.broadcast_to(v, count) for v in (value, np.linalg.slogdet(-hessian)[1])
        )
        return cls(likelihood, target, theta, value, log_det, psi, np.sqrt(variance), drift, way)

    @classmethod
    def of(cls, fit: Fit, target: Target) -> Self:
        """Set up from one fit."""
        maximum = fit.theta[None], np.array([fit.value]), fit.hessian[None]
        return cls.about(fit.likelihood, target, *maximum)

    def take(self, index: Array) -> Self:
        """Return the profiles of some targets, in any order and with any repeats."""
        arrays = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        likelihood, target = self.likelihood.samples(index), self.target.take(index)
        return replace(self, likelihood=likelihood, target=target, **arrays)

    @property
    def maxima(self) -> Array:
        """theta, given only once if the targets share a sample."""
        return self.theta if self.likelihood.sample.batched else self.theta[:1]

    def hold(self, psi: Array, start: Array, slack: Array | float = 1e-14) -> Held:
        """Fit with each target held at its psi, from a start that is near.

        A fit may stop once its `error` is within `slack`.
        """
        ascent = HeldAscent(self.likelihood, self.target, psi, self.way)
        theta = ascent.onto_surface(start)
        for attempt in range(_PLAIN_STEPS + 1):  # so near a start seldom needs a line search
            sums = self.likelihood.evaluate(theta)
            tangent = ascent.tangent(theta, sums)
            step, regular = ascent.step_along(tangent)
            error, size = dot(step, sums.gradient), ascent.measure(theta, step)[0]
            going = regular & (error >= slack) & (error < 2) & (size < 0.7)
            if attempt == _PLAIN_STEPS or not going.any():
                break
            theta = np.where(going[:, None], ascent.move(theta, step), theta)
        regular &= (error < slack) & (size < 0.01)
        if not regular.all():
            far = np.flatnonzero(~regular)
            rest = ascent.samples(far)
            found = maximize(rest, theta[far], 1e-7, 40)
            for whole, part in zip(sums, rest.likelihood.evaluate(found.theta), strict=True):
                whole[far] = part
            settled = found.converged | (np.abs(dot(found.step, found.gradient)) < 1e-6)
            theta[far], regular[far], step[far] = found.theta, found.converged, 0.0
            error[far] = np.where(settled, 0.0, np.nan)
            tangent = ascent.tangent(theta, sums)
        root = np.sign(psi - self.psi) * np.sqrt(
            np.maximum(2 * (self.value - sums.value) - error, 0)
        )
        matrix, stiffness = ascent.restrict(-tangent.hessian, tangent.normal)
        sign, log_det = np.linalg.slogdet(matrix)
        log_volume = (self.log_det - log_det + np.log(stiffness)) / 2
        log_volume[~regular | (sign <= 0)] = np.nan
        return Held(theta, root, tangent, log_volume, step, error)

    def _approach(self, psi: Array) -> tuple[Array, Array]:
        """Follow the constrained fits out towards psi; return starts there, and the last R."""
        theta, drift, reached = np.array(self.theta), self.drift.copy(), self.psi.copy()
        root, failures = np.zeros(len(psi)), np.zeros(len(psi))
        stride = np.minimum(2 * self.se, np.abs(psi - reached) / 2) * np.sign(psi - reached)
        i = np.arange(len(psi))
        while len(i):
            held = self.take(i).hold(reached[i] + stride[i], theta[i] + drift[i] * stride[i, None])
            good = np.isfinite(held.root)
            j = i[good]
            drift[j] = (held.theta[good] - theta[j]) / stride[j, None]
            theta[j], root[j], reached[j] = (
                held.theta[good],
                held.root[good],
                reached[j] + stride[j],
            )
            stride[i] *= np.where(good, 2.0, 0.25)
            failures[i] += ~good
            i = i[(np.abs(psi - reached)[i] > np.abs(stride[i])) & (failures[i] < 5)]
        return theta + drift * (psi - reached)[:, None], root

    def reach(self, psi: Array, or_nearest: bool = False) -> Held:
        """Fit with each target held at its psi, however far that is from the estimate.

        Where no fit can be found, R is NaN; or, if `or_nearest`, the last R on the way there.
        """
        held = self.hold(psi, self.theta + self.drift * (psi - self.psi)[:, None])
        lost = np.flatnonzero(np.isnan(held.log_volume) & np.isfinite(psi) & (psi != self.psi))
        if not len(lost):
            return held
        start = held.theta.copy()
        start[lost], nearest = self.take(lost)._approach(psi[lost])
        held = self.hold(psi, start)
        if or_nearest:
            held.root[lost] = np.where(np.isnan(held.root[lost]), nearest, held.root[lost])
        return held


@np.errstate(all="ignore")
def profile_deviance(fit: Fit, target: Target, psi: Array) -> Array:
    """Return twice the drop in log-likelihood at each psi of one target; NaN if out of reach."""
    profile = Profile.of(fit, target).take(np.zeros(len(psi), dtype=np.intp))
    return profile.reach(np.asarray(psi, dtype=float)).root ** 2
