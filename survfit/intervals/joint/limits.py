"""Confidence limits for the parameters and predictions of two jointly censored Weibull lines."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from survfit.intervals.draws import order_limits
from survfit.intervals.joint import conditional, quantities
from survfit.intervals.joint.quantities import LineQuantity
from survfit.intervals.joint.region import exact_shape
from survfit.intervals.request import Limits, Request
from survfit.intervals.roots import monotone_root
from survfit.likelihood import report_lost
from survfit.solvers.joint_weibull import JointFit, mle_shape
from survfit.utils.types import Array

PARAMETERS = ("shape", "rate_1", "rate_2")
_OF_PREDICTIONS = ("conditional", "profile", "wald", "bootstrap")
_APPLY_TO = {
    "shape": (*_OF_PREDICTIONS, "asymptotic", "exact"),
    "rates": (*_OF_PREDICTIONS, "asymptotic"),
    "predictions": _OF_PREDICTIONS,
}
_CELLS = 2**21


def _signed_root(drop: Callable[[Array], Array], roots: Array) -> Array:
    """Return where a log-likelihood with its top at 0 has these signed likelihood roots."""

    def excess(x: Array, root: Array) -> Array:
        return np.sign(x) * np.sqrt(2 * np.abs(drop(x))) - root

    return monotone_root(excess, np.zeros(roots.shape), roots, 1e-12)


class _Methods:
    """Each method gives (lower, upper) for the shape, and for the link of a line's quantity."""

    def __init__(self, fit: JointFit, request: Request) -> None:
        self.fit, self.request, self.note = fit, request, ""

    @cached_property
    def resamples(self) -> Array:
        found, exists = self.fit.refit_simulated(
            self.request.n_resamples, **self.request.simulation
        )
        self.note = report_lost(exists, "are left out (a line had no failures)")
        return found[exists]

    @cached_property
    def contour(self) -> Array:
        """Rows of (shape, log rates) round the likelihood contour of the shape and either rate."""
        fit, angle = self.fit, np.linspace(0, 2 * np.pi, 4096, endpoint=False)
        best, z = mle_shape(fit.y[None], fit.counts)[0], self.request.z
        top = fit.profile(best)
        shape = best * np.exp(
            _signed_root(lambda x: top - fit.profile(best * np.exp(x)), z * np.cos(angle))
        )
        roots = z * np.sin(angle)[:, None] / np.sqrt(fit.failures)
        moved = _signed_root(lambda x: np.expm1(x) - x, roots)
        return np.c_[shape, np.log(fit.failures) + moved - fit.log_exposure(shape)[:, None]]

    def _over_points(self, method: str, value: Callable[[Array], Array]) -> Array:
        if method == "bootstrap":
            return order_limits(value(self.resamples), self.request)
        values = value(self.contour)
        return np.array([values.min(axis=0), values.max(axis=0)])[
            :: -1 if self.request.z < 0 else 1
        ]

    def shape(self, method: str) -> Array:
        fit, tail = self.fit, self.request.tail
        if method == "exact":
            chances = np.log(tail), np.log1p(-tail)
            return np.concatenate([exact_shape(fit.y[None], fit.counts, c) for c in chances])
        if method == "conditional":
            return np.array([conditional.shape_limit(fit, tail, up) for up in (False, True)])
        if method == "wald":
            return fit.shape * np.exp(self.reach(fit.covariance[0, 0]))
        return self._over_points(method, lambda points: points[:, 0])

    def reach(self, variance: Array) -> Array:
        return np.multiply.outer([-self.request.z, self.request.z], np.sqrt(variance))

    def link(self, method: str, quantity: LineQuantity) -> Array:
        fit, rows = self.fit, len(quantity.line)
        if method in ("conditional", "predictive"):
            future = (conditional.future_tail,) if method == "predictive" else ()
            return np.array(
                [
                    conditional.link_limit(fit, quantity, self.request.tail, up, *future)
                    for up in (False, True)
                ]
            )
        if method == "wald":
            up, down = (
                quantity.at(fit.shape * np.exp(step[:, :1]), fit.log_rates + step[:, 1:])
                for step in (1e-5 * np.eye(3), -1e-5 * np.eye(3))
            )
            slopes = (up - down) / 2e-5
            variance = (slopes * (fit.covariance @ slopes)).sum(axis=0)
            return quantity.at(fit.shape, fit.log_rates) + self.reach(variance)

        def limits(part: LineQuantity) -> Array:
            return self._over_points(method, lambda points: part.at(points[:, :1], points[:, 1:]))

        step = max(1, _CELLS // max(4096, self.request.n_resamples))
        return np.hstack([limits(quantity.take(slice(i, i + step))) for i in range(0, rows, step)])

    def reported(self, method: str, quantity: LineQuantity) -> Array:
        """Return a quantity's limits on its own scale, with any open side at its range's end."""
        psi = np.tile(quantity.at(self.fit.shape, self.fit.log_rates), (2, 1))
        free = np.isfinite(psi[0])  # the others are certain, such as survival to time 0
        if free.any():
            psi[:, free] = self.link(method, quantity.take(free))
        edges = np.multiply.outer([-np.inf, np.inf], np.ones(len(free)))
        ends, edges = (
            quantity.report(each, *quantity.args)[:: 1 if quantity.rising else -1]
            for each in (psi, edges)
        )
        return np.array(self.request.sided(*ends, *edges))


def _check(request: Request, what: str) -> None:
    reason = f"doesn't apply to the {what} of JointWeibull"
    request.check_method(lambda method: "" if method in _APPLY_TO[what] else reason)


def _for_predictions(request: Request) -> str:
    _check(request, "predictions")
    return "conditional" if request.method == "auto" else request.method


@np.errstate(all="ignore")
def parameter_limits(fit: JointFit, names: list[str], request: Request) -> Limits:
    """Return limits for some of `PARAMETERS`."""
    places, method = np.array([PARAMETERS.index(name) for name in names]), request.method
    _check(request, "rates" if places.any() else "shape")
    methods, ends = _Methods(fit, request), np.zeros((2, 3))
    for_shape, for_rates = ("exact", "conditional") if method == "auto" else (method, method)
    if method == "asymptotic":
        values = np.r_[fit.shape, np.exp(fit.log_rates)]
        ends = np.maximum(values * (1 + methods.reach(np.diag(fit.covariance))), 0)
    else:
        if not places.all():
            ends[:, 0] = methods.shape(for_shape)
        if places.any():
            ends[:, 1:] = methods.reported(for_rates, quantities.rate(np.arange(2)))
    used = for_rates if places.all() else for_shape
    if for_shape != for_rates and places.any() and not places.all():
        used = "exact (shape), conditional (rates)"
    lower, upper = request.sided(ends[0, places], ends[1, places], 0.0, np.inf)
    return Limits(lower, upper, used, methods.note)


@np.errstate(all="ignore")
def prediction_limits(
    fit: JointFit, quantity: LineQuantity, request: Request, future: bool = False
) -> Limits:
    """Return limits for a quantity.

    If `future`, they are for one more unit's life, given the quantile at a cumulative hazard of 1.
    """
    method = _for_predictions(request)
    methods = _Methods(fit, request)
    lower, upper = methods.reported("predictive" if future else method, quantity)
    return Limits(lower, upper, method, methods.note)


@np.errstate(all="ignore")
def initial_hazard(fit: JointFit, request: Request) -> tuple[Array, Array]:
    """Return limits for the hazard at time 0, which is infinite for a shape below 1, else 0."""
    shapes = _Methods(fit, request).shape(_for_predictions(request))
    upper, lower = np.where(shapes < 1, np.inf, 0.0)
    return request.sided(lower, upper, 0.0, np.inf)
