"""The scalar functions of the parameters that an interval can be for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from survfit.censoring.responses.columns import distinct_rows
from survfit.likelihood.distribution import Distribution
from survfit.optimize.differences import differences
from survfit.optimize.roots import find_root
from survfit.utils.types import Array

_STEP = 2e-4
#: psi, its gradient and its Hessian, which is None if it is 0 or wasn't asked for.
Derivatives = tuple[Array, Array, Array | None]


@dataclass(frozen=True)
class Estimand:
    """Many scalars psi, each a function of a few linear predictors ``base + loading @ theta``.

    psi is on a link scale, where it can take any real value; `report` takes it to the user's.
    """

    #: Shape (estimands, predictors, len(theta)).
    loading: Array
    #: ``report(psi, *args)`` is monotone in psi, and takes infinite values too.
    report: Callable[..., Array]
    #: ``function(predictors, *args)`` is psi. None means that psi is the first predictor.
    function: Callable[..., Array] | None = None
    #: Arrays with one value an estimand.
    args: tuple[Array, ...] = ()
    #: The distribution whose working parameters the predictors are, if they are.
    distribution: Distribution | None = None
    base: Array | None = None
    #: Whether psi rises one for one with the distribution's `shift`.
    additive: bool = False
    #: Whether psi, like a mean and unlike a quantile, is far from linear in a location and scale.
    curved: bool = False
    #: Whether psi may be any function, so that even a concave likelihood can have several peaks
    #: among the thetas that give it one value.
    arbitrary: bool = False
    #: Whether each value takes a quadrature, so that quantiles of psi come from fewer draws.
    costly: bool = False
    #: Where a test is wanted, psi under its null hypothesis; NaN for an estimand that has none.
    null: Array | None = None
    #: Marks the estimands whose psi is the log of a spread.
    logged: Array | None = None
    #: For parameters, the psi at which each one's range ends, and its profile stops.
    floor: Array | None = None
    #: If psi is the root of an equation: ``implicit(self, psi)`` gives what `surface` does.
    implicit: Callable[["Estimand", Array], tuple["Estimand", Array]] | None = None

    def __len__(self) -> int:
        return len(self.loading)

    def take(self, index: Any) -> Self:
        """Return some of the estimands."""
        arrays = {k: v[index] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, args=tuple(each[index] for each in self.args), **arrays)

    def distinct(self) -> tuple[Self, Array]:
        """Return one of each kind of estimand, and the kind of each."""
        columns = [*self.loading.reshape(len(self), -1).T, *self.args]
        columns += [] if self.base is None else [*self.base.T]
        first, back = distinct_rows(columns, len(self))
        return self.take(first), back

    def reported(self, psi: Array) -> Array:
        """Return psi on the user's scale."""
        return self.report(psi, *self.args)

    def edges(self) -> tuple[Array, Array]:
        """Return what is reported for psi = -inf and for psi = inf."""
        return self.reported(np.full(len(self), -np.inf)), self.reported(np.full(len(self), np.inf))

    def to_relative(self, change: Array) -> Array:
        """Return changes in psi, with those of a log spread as relative changes of the spread."""
        return change if self.logged is None else np.where(self.logged, np.expm1(change), change)

    def from_relative(self, change: Array) -> Array:
        """Undo `to_relative`. A spread that would fall to 0 or below has a log of -inf."""
        if self.logged is None:
            return change
        return np.where(self.logged, np.where(change <= -1, -np.inf, np.log1p(change)), change)

    def change(self, step: Array) -> Array:
        """Return how a step in theta changes the predictors, with the shapes of `predictors`."""
        return np.einsum("tkp,...tp->k...t", self.loading, np.atleast_2d(step))

    def predictors(self, theta: Array) -> Array:
        """Return shape (predictors, ..., estimands), given (..., estimands or 1, size)."""
        values = self.change(theta)
        if self.base is not None:
            values += self.base.T.reshape(len(values), *[1] * (values.ndim - 2), -1)
        return values

    def at(self, predictors: Array) -> Array:
        """Return psi from its predictors."""
        return predictors[0] if self.function is None else self.function(predictors, *self.args)

    def value(self, theta: Array) -> Array:
        """Return psi, for theta as in `predictors`."""
        return self.at(self.predictors(theta))

    def units(self, predictors: Array) -> list[Any]:
        """Return for each predictor a change that alters psi markedly."""
        return self.distribution.units(predictors) if self.distribution else [1.0] * len(predictors)

    def given(self, theta: Array, free: Array) -> Self:
        """Return the estimands as functions of some of theta, with the rest at these values."""
        if free.all():
            return self
        base = self.loading[..., ~free] @ theta[~free] + (0.0 if self.base is None else self.base)
        return replace(self, loading=self.loading[..., free], base=base)

    def held(self, theta: Array, marks: Array) -> Self:
        """Return the estimands with the marked ones made constants, at their values at theta."""
        base = marks[:, None] * (self.loading @ theta) + (0.0 if self.base is None else self.base)
        return replace(self, loading=self.loading * ~marks[:, None, None], base=base)

    def local(self, predictors: Array, second: bool = False) -> Derivatives:
        """Return psi and its derivatives in the predictors, which lead the axes.

        The functions are few, smooth and cheap, so central differences serve them all.
        """
        function, distribution = self.function, self.distribution
        skip = int(self.additive and distribution is not None and distribution.location)
        gradient = np.zeros(predictors.shape)
        gradient[0] = 1
        if function is None or len(predictors) == skip:
            return self.at(predictors), gradient, None
        steps = np.full(predictors.shape, _STEP)
        for i, unit in enumerate(self.units(predictors)):
            if i >= skip and (np.ndim(unit) or unit != 1):
                steps[i] *= unit

        def around(points: Array) -> Array:
            return function([0.0, *points] if skip else points, *self.args)

        psi, gradient[skip:], inner = differences(around, predictors[skip:], steps[skip:], second)
        if not skip:
            return psi, gradient, inner
        hessian = None
        if inner is not None:
            hessian = np.zeros((len(predictors), *predictors.shape))
            hessian[1:, 1:] = inner
        return psi + predictors[0], gradient, hessian

    @property
    def shift(self) -> Array | None:
        """The direction in theta that moves each life and leaves all spreads as they are."""
        if self.distribution is None or self.distribution.location or self.distribution.monotone:
            return self.loading[:, 0]
        if self.distribution.shift is None:
            return None
        weights = np.divide(self.distribution.shift, (self.loading**2).sum(axis=2))
        return np.einsum("tk,tkp->tp", np.nan_to_num(weights), self.loading)

    def surface(self, psi: Array) -> tuple["Estimand", Array]:
        """Return a function of theta that rises with the estimand, and its value where that is psi.

        The thetas whose p quantile is y are those whose cdf at y is p. The cdf needs no search and
        is smooth, where the quantile may leap across a gap between two populations, or to infinity.
        """
        return (self, psi) if self.implicit is None else self.implicit(self, psi)

    def rate(self, theta: Array, psi: Array, step: Array) -> Array | float:
        """Return how much of that function's value a unit of psi is worth, at theta."""
        if self.implicit is None:
            return 1.0
        below, above = (self.surface(psi + each)[0].value(theta) for each in (-step, step))
        return (below - above) / (2 * step)

    def distance(self, theta: Array, way: Array, psi: Array) -> Array:
        """Return how far along `way` from theta psi has a value; NaN if it never does."""
        predictors, along = self.predictors(theta), self.change(way)
        psi = psi if self.floor is None else np.maximum(psi, self.floor)
        straight = self.function is None
        if self.additive and self.distribution is not None:
            moves = zip(along[1:], (self.distribution.shift or ())[1:], strict=True)
            straight = all(
                (np.abs(a - c * along[0]) < 1e-13).all() if c else not a.any() for a, c in moves
            )
        if straight:
            return (psi - self.at(predictors)) / along[0]
        units = self.units(predictors)
        # So far along, some predictor has changed by one of its natural units.
        stride = 1 / np.max([np.abs(a) / unit for a, unit in zip(along, units, strict=True)], 0)
        offsets, close = np.outer([0.0, 1e-6], stride), 1e-7 * (1 + np.abs(psi))
        distance = np.zeros(len(psi))
        for turn in range(6):  # Newton's method, whose error after a step is about its square
            here, next_to = self.at(predictors[:, None] + (distance + offsets) * along[:, None])
            slope, miss = (next_to - here) / offsets[1], psi - here
            if not turn:
                sign = np.sign(slope)
            distance += np.where(miss == 0, 0.0, miss / slope)
            if not (np.abs(miss) > close).any():
                break
        distance[~(np.abs(miss) < close)] = np.nan
        lost = np.flatnonzero(np.isnan(distance) & (np.abs(sign) == 1))
        if len(lost):  # its steps overshot, so the root is bracketed first
            some, stride = self.take(lost), stride[lost]

            def excess(x: Array) -> Array:
                return sign[lost] * (some.at(predictors[:, lost] + x * along[:, lost]) - psi[lost])

            tolerance = 1e-9 * stride
            found = find_root(excess, 0 * stride, stride, reach=60, tolerance=tolerance, most=25)
            distance[lost] = np.where(np.abs(excess(found)) < close[lost], found, np.nan)
        return distance

    def derivatives(self, theta: Array, second: bool = False) -> Derivatives:
        """Return psi, its gradient in theta and, if asked for and not 0, its Hessian."""
        return self.in_theta(*self.local(self.predictors(theta), second))

    def in_theta(self, psi: Array, gradient: Array, hessian: Array | None) -> Derivatives:
        """Carry the derivatives of `local` over to theta, by the chain rule."""
        if hessian is not None:
            hessian = self.loading.mT @ hessian.transpose(2, 0, 1) @ self.loading
        return psi, np.einsum("kt,tkp->tp", gradient, self.loading), hessian


@dataclass(frozen=True)
class Function(Estimand):
    """A function of predictors that belong to no one distribution, so that no shift is known."""

    curved: bool = True
    #: Gives `units`.
    sizes: Callable[[Array], list[Any]] | None = None

    @property
    def shift(self) -> None:
        return None

    def units(self, predictors: Array) -> list[Any]:
        return self.sizes(predictors) if self.sizes else super().units(predictors)
