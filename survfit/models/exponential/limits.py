"""Confidence limits for the two-parameter exponential, whose location is not a regular parameter.

The distance from the location to the first failure seen, over the scale, has a known law and is
independent of what follows. Joined with any method's limits for the scale at all levels, it gives
limits for the location and for every prediction. Under failure censoring these are exact.
"""

from typing import Any

import numpy as np
from scipy import optimize, special

from survfit.censoring.responses.columns import distinct_rows
from survfit.inference.methods.simulated import order_limits
from survfit.inference.options import IntervalOptions, Limits, join_notes
from survfit.likelihood.batch import resample
from survfit.models.exponential.model import ExponentialLaws, exponential_mle
from survfit.models.exponential.quantities import RANGES, Draws
from survfit.models.exponential.scale import SCALE_METHODS, ExponentialData
from survfit.utils.arrays import slices
from survfit.utils.parallel import run_blocks
from survfit.utils.types import Array

_DEVIATES = np.linspace(-7, 7, 113)
_WEIGHTS = special.softmax(-(_DEVIATES**2) / 2)
# From this many failures on, the conditional likelihood ratio does as well as costlier methods.
_MANY = 2000
_CELLS = 2**21


def _obstacle(data: ExponentialData, method: str, closed_form: bool) -> str:
    """Say why a method doesn't apply; return "" if it does."""
    planned = data.tests is not None
    if method in ("empirical", "averaged", "widened", "jackknife"):
        return "needs a regular likelihood"
    if method in ("fiducial", "integrated", "combined", "drawn", "posterior"):
        return "is not for the two-parameter exponential"
    if method in ("wald", "profile"):
        return ""
    if method != "asymptotic" and data.free < 1:
        return f"needs at least {'two failures' if data.location is None else 'one failure'}"
    if method in ("exact", "pivotal") and not planned:
        return "needs a complete or failure-censored sample"
    if method == "bootstrap" and not planned and data.sample.between is not None:
        return "needs the scheme of the test, as MultiplyTypeII gives it"
    if method in ("exact", "asymptotic", "score", "adjusted", "cube_root") and data.gaps:
        return "is not defined when failures were missed"
    if method in ("asymptotic", "score", "cube_root") and not planned and data.stops is None:
        return "needs every unit's planned stop, as in Surv(..., limit=)"
    if method == "exact" and not closed_form:
        return "has a closed form only for the location and the scale"
    return ""


def _choose(data: ExponentialData, request: IntervalOptions, closed_form: bool) -> tuple[str, str]:
    """Return the method to use, and the reason for any fallback."""
    request.check_method(lambda method: _obstacle(data, method, closed_form))
    if request.method != "auto":
        return request.method, ""
    best = ("exact", "pivotal", "score", "conditional")
    usable = [method for method in best if not _obstacle(data, method, closed_form)]
    if "exact" in usable:
        return "exact", ""
    costly = data.free > _MANY and (data.gaps or data.tests is None)
    if "pivotal" in usable and not costly:
        return "pivotal", "There is no closed form, so the limits come from simulated pivots."
    if "score" in usable and not costly:
        assumed = "The time at which the survivors left is taken as every unit's planned stop."
        return "score", assumed if data.sample.limit is None else ""
    if "conditional" not in usable:
        return "profile", "So few failure times allow only the profile likelihood, which is rough."
    if costly:
        return "conditional", ""
    return "conditional", (
        "The plan of the test is unknown, so the limits come from the conditional likelihood "
        "ratio, which is approximate."
    )


def _location_limit(data: ExponentialData, scales: Array, below: float) -> float:
    """Return the point under which the location lies with confidence `below`."""
    found, unit = data.totals, data.scale
    reached, rank = float(found.reached), float(found.before) + 1

    def excess(log_distance: float) -> float:
        lead = np.exp(log_distance) * (unit / scales)
        return _WEIGHTS @ special.betaincc(rank, reached, -np.expm1(-lead)) - below

    if excess(100.0) > 0:
        return -np.inf
    if excess(-100.0) < 0:
        return float(found.origin)
    return float(found.origin - unit * np.exp(optimize.brentq(excess, -100, 100, xtol=1e-12)))


def _refitted(data: ExponentialData, request: IntervalOptions) -> tuple[Draws, str]:
    """Run the test again, and turn the errors of the refits into draws of the parameters."""
    location, scale = map(float, exponential_mle(data.sample, data.location))
    laws = ExponentialLaws(location, scale)
    plan = data.plan

    def block(size: int, rng: np.random.Generator) -> list[Array]:
        again = exponential_mle(plan.simulate(laws, size, rng), data.location)
        return [*again, rng.standard_exponential(size), ~np.isnan(again[1])]

    refits = resample(block, request.n_resamples, width=plan.width(laws), **request.simulation)
    values, note = refits.kept()
    locations, scales, future = np.array(values)[..., None]
    return Draws(location, (locations - location) / scale, scale * (scale / scales), future), note


def _drawn(data: ExponentialData, method: str, request: IntervalOptions) -> Draws:
    """Draw the scale from a method's limits at all levels, and the location given the scale."""
    found = data.totals

    def block(size: int, rng: np.random.Generator) -> Array:
        odds = rng.gamma(found.before + 1, size=size) / rng.gamma(found.reached, size=size)
        lead = np.log1p(odds) * (data.location is None)
        return np.array([rng.standard_normal(size), lead, rng.standard_exponential(size)])

    blocks = run_blocks(block, request.n_resamples, width=3, **request.simulation)
    z, lead, future = np.concatenate(blocks, axis=1)[..., None]
    if method in ("exact", "wald", "asymptotic", "cube_root"):
        scale = SCALE_METHODS[method](data, z)
    else:  # cube roots of the rate are nearly linear in z, and finite
        roots = SCALE_METHODS[method](data, _DEVIATES) ** (-1 / 3)
        scale = np.asarray(np.interp(z, _DEVIATES, roots)) ** -3
    return Draws(float(found.origin), lead, scale, future)


def _order_statistics(
    draws: Draws, kind: str, given: dict[str, Array], count: int, request: IntervalOptions
) -> Array:
    # Rows that ask the same question are answered once.
    first, back = distinct_rows(given.values(), count)
    ends = np.empty((2, len(first)))
    for part in slices(len(first), _CELLS // len(draws.scale)):
        asked = {name: values[first[part]] for name, values in given.items()}
        ends[:, part] = order_limits(draws.value(kind, asked), request)
    return ends[:, back]


def _limits(
    ends: Any, kinds: list[str], request: IntervalOptions, method: str, notes: list[str]
) -> Limits:
    ranges = np.array([RANGES.get(kind, (-np.inf, np.inf)) for kind in kinds]).T
    lower, upper = np.array(ends, dtype=float)
    return Limits(*request.sided(lower, upper, *ranges), method, join_notes(*notes))


def _simulated(data: ExponentialData, method: str, request: IntervalOptions) -> tuple[Draws, str]:
    if method == "bootstrap" or (method == "pivotal" and data.gaps):
        return _refitted(data, request)
    return _drawn(data, "exact" if method == "pivotal" else method, request), ""


@np.errstate(all="ignore")
def parameter_draws(data: ExponentialData, request: IntervalOptions) -> tuple[Draws, str, str]:
    """Return draws for any function of both parameters, with their method and any note."""
    method, note = _choose(data, request, False)
    draws, lost = _simulated(data, method, request)
    return draws, method, join_notes(note, lost)


@np.errstate(all="ignore")
def parameter_limits(data: ExponentialData, names: list[str], request: IntervalOptions) -> Limits:
    """Return limits for "location" and "scale"."""
    method, note = _choose(data, request, True)
    notes, ends = [note], {}
    estimated = "location" in names and data.location is None
    if method in SCALE_METHODS:
        z = np.r_[-request.z, request.z, _DEVIATES if estimated else []]
        scales = SCALE_METHODS[method](data, z)
        ends["scale"] = list(scales[:2])
        if estimated:
            tails = request.tail, 1 - request.tail
            ends["location"] = [_location_limit(data, scales[2:], tail) for tail in tails]
    else:
        draws, lost = _simulated(data, method, request)
        ends = {name: list(_order_statistics(draws, name, {}, 1, request)[:, 0]) for name in names}
        notes.append(lost)
    if data.location is not None:
        ends["location"] = [data.location] * 2
    return _limits(np.transpose([ends[name] for name in names]), names, request, method, notes)


@np.errstate(all="ignore")
def prediction_limits(
    data: ExponentialData, kind: str, given: dict[str, Array], count: int, request: IntervalOptions
) -> Limits:
    """Return limits for `count` predictions of one kind, as `Draws.value` computes them."""
    monotone = data.location is not None and kind != "life"  # a function of the scale alone
    method, note = _choose(data, request, monotone)
    if monotone and method in SCALE_METHODS:
        assert data.location is not None
        scales = SCALE_METHODS[method](data, np.array([-request.z, request.z]))
        values = Draws(data.location, 0.0, scales[:, None]).value(kind, given)
        ends = np.broadcast_to(values[::-1] if kind == "hazard" else values, (2, count))
        return _limits(ends, [kind], request, method, [note])
    draws, lost = _simulated(data, method, request)
    if method in SCALE_METHODS:
        lost = f"The {method} limits of the scale are joined with the location's by simulation."
    ends = _order_statistics(draws, kind, given, count, request)
    return _limits(ends, [kind], request, method, [note, lost])
