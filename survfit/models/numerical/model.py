"""Models given by their log density and log survivor function alone: the user's, and scipy's.

Derivatives are central differences in a row's few parameters, with steps in units that are learnt
from the data, so that no result depends on the unit of time.
"""

import copy
import itertools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.linalg import lapack

from survfit.censoring.plans.laws import at_rows
from survfit.exceptions import DataError, NoMaximumError
from survfit.families.law import Terms, log1mexp, pairs
from survfit.likelihood.coordinates import LINKS, Coordinates
from survfit.likelihood.distribution import Eta, quantile_from_centre
from survfit.likelihood.existence import Levels, check_levels
from survfit.likelihood.loglik import CHUNK, Likelihood
from survfit.likelihood.model import Model
from survfit.likelihood.objective import Objective
from survfit.models.numerical.far_tail import STEEP, log_hazard_and_density
from survfit.optimize.differences import differences
from survfit.optimize.newton import Maximum, maximise
from survfit.utils.types import Array

_STEP = 3e-4
# Past this cumulative hazard, a survivor function that is 1 - cdf has under 11 digits.
_FAR = 12.0

# The starts are tried on at most this many rows.
_MOST_ROWS = 60
# The grid of starts has at most this many points.
_MOST_TRIALS = 400
# A model is checked at its estimate and at these multiples of its units from there.
_NUDGES = np.array([0.0, 0.13, -0.07])


class NumericalModel(Model):
    """A model of positive lives whose subclass gives its functions, but no derivatives."""

    #: The units and typical values of the parameters, and a typical y with its spread.
    scales: dict[str, Any]
    quantile_effort = 60.0

    @property
    def effort(self) -> float:  # type: ignore[override]
        return 4.0 * len(self.parameters) ** 2

    @abstractmethod
    def function(self, name: str, y: Any, eta: Eta) -> Array | None:
        """Return "log_density" (of y), "log_survivor" or "log_cdf"; None if it has no last."""

    @abstractmethod
    def trials(self, likelihood: Likelihood) -> Array:
        """Return thetas among which to look for a start."""

    def _value(self, name: str, y: Any, eta: Eta) -> Array:
        if name == "log_density":
            return cast(Array, self.function(name, y, eta))
        value = cast(Array, self.function("log_survivor", y, eta))
        if name == "log_survivor" and (far := _rounded(value) & np.isfinite(y)).any():
            hazard, density = self._far_tail(y, eta, far)
            given, tail, value = value[far], density - hazard, np.array(value)
            # It takes the place of a value that it equals but for the rounding of 1 - cdf.
            agrees = np.isfinite(tail) & ~(np.abs(np.exp(tail) - np.exp(given)) > 1e-14)
            value[far] = np.where(agrees, tail, given)
        early = value > -1e-3  # where a survivor function may have lost the digits of the cdf
        own = self.function("log_cdf", y, eta) if early.any() else None
        if name == "log_cdf":
            return log1mexp(-value) if own is None else np.where(early, own, log1mexp(-value))
        return value if own is None else np.where(early, log1mexp(-own), value)

    def _far_tail(self, y: Any, eta: Eta, where: Array) -> tuple[Array, Array]:
        """Return the log hazard and the log density at some places, from the density alone."""
        y, *eta = (np.broadcast_to(each, where.shape)[where] for each in (y, *eta))
        step = 1e-4 * min(self.scales.get("spread", 1.0), 1.0)
        return log_hazard_and_density(partial(self._value, "log_density", eta=eta), y, step)

    def _terms(self, name: str, y: Array, eta: Eta) -> Terms:
        at = np.array(np.broadcast_arrays(y, *eta)[1:])
        steps = _STEP * np.reshape(self.units(eta), (-1, *[1] * (at.ndim - 1)))
        value, first, second = differences(partial(self._value, name, y), at, steps, True)
        return [value, *first, *(cast(Array, second)[i, j] for i, j in pairs(len(at)))]

    def log_density(self, y: Array, *eta: Any) -> Terms:
        return self._terms("log_density", y, eta)

    def log_survivor(self, y: Array, *eta: Any) -> Terms:
        return self._terms("log_survivor", y, eta)

    def log_cdf(self, y: Array, *eta: Any) -> Terms:
        return self._terms("log_cdf", y, eta)

    def cumulative_hazard(self, y: Any, eta: Eta) -> Array:
        value = -self._value("log_survivor", y, eta)
        return np.where(np.isneginf(y), 0.0, np.where(np.isposinf(y) & ~(value > 0), np.inf, value))

    def log_hazard(self, y: Any, eta: Eta) -> Array:
        spent = self.cumulative_hazard(y, eta)
        value = np.array(self._value("log_density", y, eta) + spent)
        if (steep := (spent > STEEP) & np.isfinite(y)).any():  # the sum has lost its digits
            value[steep] = self._far_tail(y, eta, steep)[0]
        return value

    def breaks(self, hazard: Any, eta: Eta) -> Array:
        return quantile_from_centre(self, hazard, eta, 0.05)

    def units(self, eta: Eta) -> list[Any]:
        return list(self.scales.get("units", np.ones(len(eta))))

    def centre(self, eta: Eta) -> tuple[Any, Any]:
        moved = eta[0] - self.scales["eta"][0] if self.location else 0.0
        return self.scales["y"] + moved, self.scales["spread"]

    def learnt(self) -> dict[str, Any]:
        return dict(self.scales)

    def start(self, likelihood: Likelihood) -> Array:
        return likelihood.nearest(self.scales["eta"])

    def _scaled(self, likelihood: Likelihood, theta: Array) -> Likelihood:
        """Measure, at theta, the change in each parameter that moves a log density by about 1."""
        y, eta = likelihood.sample.time, likelihood.predictors(theta)
        rows = np.flatnonzero(likelihood.sample.events)
        rows = rows[:: 1 + len(rows) // _MOST_ROWS]
        y, eta, ladder = y[rows], [at_rows(each, rows) for each in eta], 10.0 ** np.arange(-30, 20)
        centre, units = self._value("log_density", y, eta), []
        for i, parameter in enumerate(self.parameters):
            moved = [*eta[:i], eta[i] + np.multiply.outer([ladder, -ladder], [1.0]), *eta[i + 1 :]]
            change = self._value("log_density", y, moved) - centre
            change = np.sqrt(np.mean(change[..., np.isfinite(centre)] ** 2, axis=(0, 2)))
            last = np.flatnonzero(np.logical_and.accumulate(change < 0.05)).max(initial=0)
            unit = ladder[last] / np.fmax(change[last], 1e-3)
            own_scale = parameter.link == "identity" and not (self.location and i == 0)
            units.append(unit if own_scale else min(unit, 1.0))
        model, typical = copy.copy(self), np.array(likelihood.typical(theta))
        spread = np.std(y - eta[0] * self.location) or 1.0
        middle = np.median(y - (eta[0] - typical[0]) * self.location)
        model.scales = {"units": np.array(units), "eta": typical, "y": middle, "spread": spread}
        return replace(likelihood, model=model)

    def maximise(self, likelihood: Likelihood) -> tuple[Likelihood, Maximum]:
        """Run Newton's method from the best few points of a grid, and keep the highest peak."""
        size, tolerance = len(likelihood.sample), likelihood.tolerance
        events = np.flatnonzero(likelihood.sample.events)
        spaced = np.arange(0, size, 1 + size // _MOST_ROWS)
        some = np.union1d(spaced, events[:: 1 + len(events) // 10])
        thetas, times = self.trials(likelihood), likelihood.sample.time[events]
        etas = np.array(likelihood.typical(thetas))
        self.check_functions(etas, times.mean(), times.std() or 1.0, 0.5)
        values = np.nan_to_num(likelihood.rows(some).values(thetas), nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(values).any():
            raise DataError(
                f"The log-likelihood of {self.label} is undefined (NaN) or -inf at every start "
                "that was tried. Check its functions and links, or give it a method start(times)."
            )
        order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
        results: list[tuple[Likelihood, Maximum]] = []
        for theta in thetas[order[:6], None]:
            for most in (15, 200, 200):
                scaled = self._scaled(likelihood, theta[0])
                found = maximise(scaled, theta, tolerance, most)
                theta = found.theta
            results.append((scaled, found))
            if sum(each.converged[0] for _, each in results) >= (2 if size < CHUNK else 1):
                break
        merits = [each.value[0] + 1e-4 * each.converged[0] for _, each in results]
        best, found = results[np.argmax(np.nan_to_num(merits, nan=-np.inf))]
        model = cast(NumericalModel, best.model)
        model.scales["group"] = model._is_location_scale()
        return best, found

    def _is_location_scale(self) -> bool:
        """Whether the parameters are a location and a log scale of y, each up to its sign."""
        if len(self.parameters) != 2:
            return False
        first, second = self.scales["eta"][:, None] + np.array([[0.0, 0.3], [0.0, 0.2]])
        y = self.quantile(np.array([[0.2], [0.7], [2.0]]), [first, second])
        standard = ((y - a * first) * np.exp(b * second) for a in (1, -1) for b in (1, -1))
        return any(np.allclose(each[:, 0], each[:, 1], 0, 1e-6 * np.ptp(each)) for each in standard)

    @property
    def group_coordinates(self) -> bool:  # type: ignore[override]
        return bool(self.scales.get("group"))

    def check_functions(self, points: Array, middle: float, spread: float, share: float) -> None:
        """Refuse functions that aren't of one distribution at over a `share` of some etas."""
        eta, y, step = points[..., None], middle + spread * np.linspace(-1.5, 1.5, 7), 1e-4 * spread
        before, here, after = (
            cast(Array, self.function("log_survivor", y + h, eta)) for h in (-step, 0, step)
        )
        slope = np.exp(here) * (before - after) / (2 * step)
        density = np.exp(self._value("log_density", y, eta))
        cdf, measurable = self.function("log_cdf", y, eta), (here < -1e-5) & (here > -12)
        faults = {
            "log_survivor is above 0, so it is not the log of a probability": here > 1e-9,
            "log_survivor rises with time, as the log of a cdf would": measurable & (slope < -1e-9),
            "log_density doesn't match log_survivor: the density must be minus the slope of the "
            "survivor function": measurable & (np.abs(density - slope) > 1e-4 * slope + 1e-8),
            "log_cdf doesn't match log_survivor": measurable
            & (False if cdf is None else np.abs(np.exp(cdf) + np.expm1(here)) > 1e-6),
        }
        for fault, where in faults.items():
            if where.sum() > share * (measurable | where).sum():
                i, j = np.argwhere(where)[0]
                values = (
                    f"{p.name} = {LINKS[p.link].inverse(v[i, 0]):.4g}"
                    for p, v in zip(self.parameters, eta, strict=True)
                )
                time = np.exp(y[j])
                raise DataError(
                    f"In {self.label}, {fault}. At t = {time:.4g} with {', '.join(values)}, the "
                    f"survivor function is {np.exp(here[i, j]):.6g}, minus its slope is "
                    f"{slope[i, j] / time:.6g} and the density is {density[i, j] / time:.6g}."
                )

    def check_maximum(
        self, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
    ) -> None:
        if not found.converged[0] and _enclosed(objective, found):
            check_levels(levels(0))
            raise NoMaximumError(
                f"The {self.label} likelihood has a corner or a flat top at its highest, as it can "
                "when the density has a corner or an end. Standard errors and limits need a smooth "
                "peak: use a smooth family, or set the parameter that moves the corner with fixed=."
            )
        if not found.converged[0]:
            return
        scales, k = self.scales, len(self.parameters)
        nudges = np.outer(scales["units"] * (1 + np.arange(k) / 3), _NUDGES)
        self.check_functions(scales["eta"][:, None] + nudges, scales["y"], scales["spread"], 0.1)
        at_start = self.cumulative_hazard(np.array([-690.0]), self.scales["eta"])[0]
        if 0.01 < at_start < np.inf:
            raise DataError(
                f"In {self.label}, the survivor function starts at {np.exp(-at_start):.4g}. Lives "
                "are positive, so log_survivor must be 0 at t = 0."
            )
        information = -found.hessian[0]
        if objective.size and lapack.dpotrf(information - 1e-6 * np.diag(np.diag(information)))[1]:
            raise NoMaximumError(
                f"The likelihood has no single maximum: these data can't tell the parameters of "
                f"{self.label} apart. Set one with fixed=, or use a simpler model."
            )


def _rounded(log_survivor: Array) -> Array:
    """Mark the values that may be spoilt. One below log(1e-17) can't have come from 1 - cdf."""
    return np.asarray((log_survivor < -_FAR) & (log_survivor > -39) | np.isneginf(log_survivor))


def _enclosed(objective: Objective, found: Maximum) -> bool:
    """Whether the likelihood is lower all about a point, also the way it was heading."""
    if not (objective.size and np.isfinite(found.hessian + found.step).all()):
        return False
    (units,) = objective.units(found.theta)
    axes = np.linalg.eigh(found.hessian[0] * np.outer(units, units))[1].T
    ways = np.vstack([np.eye(len(units)), axes, found.step / units])
    ways *= 0.5 * units / np.maximum(np.linalg.norm(ways, axis=1, keepdims=True), 1e-300)
    ways = ways[ways.any(axis=1)]
    around = objective.evaluate(found.theta + np.vstack([ways, -ways])).value
    return bool(np.isfinite(around).any() and not (around > found.value - 0.05).any())


def grid_of(choices: Sequence[Sequence[float]]) -> Array:
    """Return combinations of values, of shape (parameters, points, 1): all, or a fixed sample."""
    if math.prod(map(len, choices)) <= _MOST_TRIALS:
        return np.array(list(itertools.product(*choices))).T[..., None]
    rng = np.random.default_rng(0)
    return np.array([rng.choice(each, _MOST_TRIALS) for each in choices])[..., None]
