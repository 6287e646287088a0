"""Newton's method on the surface where a function psi of the parameters has a given value."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from survfit.optimize.linalg import ascent_step, dot, times
from survfit.optimize.newton import Ascent, Sums
from survfit.utils.types import Array


class Constraint(Protocol):
    """One function psi of theta for each sample."""

    def take(self, index: Any) -> Self:
        """Keep some of the functions."""

    def derivatives(self, theta: Array, second: bool = False) -> tuple[Array, Array, Array | None]:
        """Return psi, its gradient and, if asked for and not 0, its Hessian."""

    def distance(self, theta: Array, way: Array, psi: Array) -> Array:
        """Return how far along `way` from theta psi has a value; NaN if it never does."""


class Tangent(NamedTuple):
    """The objective's shape on a surface of constant psi."""

    #: The gradient and Hessian of psi. A Hessian of 0 is None.
    normal: Array
    constraint_hessian: Array | None
    #: The Lagrange multiplier, which at a constrained maximum is the profile's slope in psi.
    slope: Array
    gradient: Array
    hessian: Array


@dataclass(frozen=True)
class ConstrainedAscent(Ascent):
    """Newton steps along a surface of constant psi, each followed by a return to it."""

    constraint: Constraint
    psi: Array
    #: The direction in theta along which to return.
    way: Array
    #: Curvature that is added in every direction, in natural units. Where the objective is flat, it
    #: keeps rounding error from sending a parameter towards infinity.
    ridge: float = 0.0

    def samples(self, index: Array) -> Self:
        objective, constraint = self.objective.samples(index), self.constraint.take(index)
        return type(self)(objective, constraint, self.psi[index], self.way[index], self.ridge)

    def onto_surface(self, theta: Array) -> Array:
        """Slide along `way` until psi has its value. NaN marks a point that can't get there."""
        return theta + self.constraint.distance(theta, self.way, self.psi)[:, None] * self.way

    def tangent(self, theta: Array, sums: Sums) -> Tangent:
        """Return the derivatives of the Lagrangian."""
        _, normal, constraint_hessian = self.constraint.derivatives(theta, second=True)
        slope = dot(sums.gradient, self.way) / dot(normal, self.way)
        gradient, hessian = sums.gradient - slope[:, None] * normal, sums.hessian
        if constraint_hessian is not None:
            hessian = hessian - slope[:, None, None] * constraint_hessian
        return Tangent(normal, constraint_hessian, slope, gradient, hessian)

    def restrict(self, matrix: Array, normal: Array) -> tuple[Array, Array]:
        """Return a matrix that acts as `matrix` on the surface, and its curvature across it."""
        # With P = I - way normal', this is P' M P, which is singular along `way`, plus a positive
        # multiple of normal normal' to make it invertible.
        way = self.way / dot(normal, self.way)[:, None]
        pulled = times(matrix, way)
        own = dot(pulled, way)
        curvature = np.abs(own) + 1e-100
        cross = (pulled - 0.5 * (own + curvature)[:, None] * normal)[..., None] * normal[:, None]
        return matrix - cross - cross.transpose(0, 2, 1), curvature

    def step(self, theta: Array, sums: Sums) -> tuple[Array, Array]:
        return self.step_along(theta, self.tangent(theta, sums))

    def step_along(self, theta: Array, tangent: Tangent) -> tuple[Array, Array]:
        """Return `step`, given the tangent."""
        information = self.information(tangent.gradient, tangent.hessian)
        if self.ridge:
            per_unit = self.objective.in_units(theta, np.ones(theta.shape)).T
            np.einsum("bii->bi", information)[...] += self.ridge * per_unit**2
        on_surface = self.restrict(information, tangent.normal)[0]
        step, definite = ascent_step(on_surface, tangent.gradient)
        # Take out what rounding left of the step across the surface.
        astray = dot(step, tangent.normal) / dot(self.way, tangent.normal)
        return step - astray[:, None] * self.way, definite

    def move(self, theta: Array, step: Array) -> Array:
        return self.onto_surface(super().move(theta, step))
