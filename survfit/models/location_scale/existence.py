"""Whether a location-scale regression has a maximum, judged from its data as far as can be."""

from collections.abc import Callable, Mapping

import numpy as np

from survfit.exceptions import NoMaximumError
from survfit.families.family import Family
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.existence import (
    NO_MAXIMUM,
    Levels,
    check_levels,
    curvatures,
    drift_of,
    runaway,
    truncated_away,
)
from survfit.likelihood.objective import Objective
from survfit.models.location_scale.separation import fits_exactly, separating_direction
from survfit.optimize.linalg import inverse
from survfit.optimize.newton import Maximum, Within, newton
from survfit.utils.options import listing
from survfit.utils.types import Array


def check_spread_levels(counts: Mapping[str, dict]) -> None:
    """Blame the levels of a scale formula that have under two failures, if there are any."""
    for term, cells in counts.items():
        few = [cell if len(cell) > 1 else cell[0] for cell, count in cells.items() if count < 2]
        if few:
            raise NoMaximumError(
                f"{NO_MAXIMUM}: level {listing(few)} of {term!r} has too few failures for a spread "
                "of its own. Merge the level with another, or leave it out of scale_formula."
            )


def separated(names: list[str], drift: Array) -> NoMaximumError:
    """Return the error for coefficients that can run along `drift` for ever."""
    moving = np.abs(drift) > 1e-6 * np.abs(drift).max()
    slopes = [name for name, on in zip(names, moving, strict=False) if on and name != "Intercept"]
    if not slopes:
        return NoMaximumError(
            f"{NO_MAXIMUM}: it keeps rising as the location runs to infinity. The data don't say "
            "where the distribution lies, as when every unit entered late in its life."
        )
    return NoMaximumError(
        f"{NO_MAXIMUM}: it keeps rising as the coefficients of {listing(slopes)} run to infinity. "
        "These columns separate the failures from censored units, as when all failures are at one "
        "extreme stress, or a level is all left-censored. Leave them out, add data, or set "
        "penalty=."
    )


def matched(family: Family, exact: bool = True) -> NoMaximumError:
    """Return the error for data that need no spread; `exact` if any failure time is known."""
    if exact:
        return NoMaximumError(
            f"{NO_MAXIMUM}: the model can match the failures exactly, so it grows without bound as "
            f"the spread ({family.shape_names[0]}) of their times shrinks to nothing. It needs "
            "more distinct failure times than it has coefficients, or a survivor that outlives "
            "them; with so little, ExponentialAFT can still be fitted."
        )
    return NoMaximumError(
        f"{NO_MAXIMUM}: the model can match every unit's bounds with no spread at all, as when the "
        f"intervals all share a point, so the data don't fix {family.shape_names[0]!r}. It needs "
        "intervals that don't overlap; with so little, ExponentialAFT can still be fitted."
    )


def too_wide(family: Family, objective: Objective) -> NoMaximumError:
    """Return the error for a failed fit with one spread, where nothing else is to blame."""
    start = (
        f"{NO_MAXIMUM}: it keeps rising as the spread ({family.shape_names[0]}) of the "
        f"{family.label} distribution widens without limit."
    )
    tally = objective.summary.tally
    if objective.plan.late_entry:
        return NoMaximumError(
            f"{start} With late entry, the data show only the upper tail, and here that is too "
            "little to place the rest. Add units seen from an earlier age, or try another family."
        )
    if not tally["failed"] and not tally.get("interval-censored"):
        return NoMaximumError(
            f"{start} Each unit was inspected once, and the share found failed doesn't grow with "
            "the time of inspection. ExponentialAFT can still be fitted."
        )
    if family.location_scale:
        return NoMaximumError(
            "The likelihood has a maximum, but it couldn't be reached in floating point. Look for "
            "times, weights or covariates that are many orders of magnitude from the rest."
        )
    return NoMaximumError(
        f"{start} The failures are too scattered, for so heavy a censoring, to suit this family. "
        "Try LogNormalAFT or WeibullAFT."
    )


def unsettled_q(q: float) -> NoMaximumError:
    """Return the error for a generalized gamma whose q runs off in the direction of `q`."""
    return NoMaximumError(
        f"{NO_MAXIMUM}: it is highest as q goes to {'+' if q > 0 else '-'}infinity. "
        "The data can't settle a third parameter; use a two-parameter family."
    )


def _doubtful(objective: Objective, found: Maximum) -> bool:
    """Whether a converged fit is so flat in some direction that it may be on a plateau."""
    (values,) = curvatures(objective, found)
    return bool(values[0] <= 1e-6 * max(1.0, values[-1]))


def check_data(family: Family, objective: Objective, coordinates: Coordinates) -> None:
    """Refuse data that rule out a maximum: by separation, or by needing no spread."""
    p, names = objective.n_location, coordinates.free_names
    if objective.penalty is None:
        change = coordinates.comparable()[:p, :p]
        direction = separating_direction(objective, change[names[0] == "Intercept" :])
        if direction is not None:
            drift = change @ direction
            if names[0] == "Intercept" and drift[1:].any():
                drift[0] = 0
            raise separated(names, drift)
    exact = bool(objective.summary.tally["failed"])
    spread = family.size > 1 and objective.widths[1] != 0
    if spread and (exact or objective.penalty is None) and fits_exactly(objective):
        raise matched(family, exact)


def check_location_scale(
    family: Family, objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
) -> None:
    """Refuse a fit that reached no maximum, and name the cause."""
    if not objective.size:
        return
    vanished = objective.model.degenerate(objective, found.theta)[0]
    failed, widths = vanished or not found.converged[0], objective.widths
    if failed or _doubtful(objective, found):
        if objective.penalty is None:
            check_levels(levels(0))
        check_data(family, objective, coordinates)
    if not failed:
        return
    if family.size > 1:
        check_spread_levels(levels(1))
    if vanished:
        raise matched(family)
    if objective.plan.right_truncated:
        raise truncated_away()
    p, free_q = objective.n_location, widths[2:] == [None]
    if free_q and abs(found.theta[0, -1]) > 2:
        raise unsettled_q(found.theta[0, -1])
    if widths[1:] == [None] and objective.penalty is None and coordinates.free.all():
        raise too_wide(family, objective)
    drift, names = drift_of(objective, coordinates, found), coordinates.free_names
    moving = np.abs(drift) >= 0.05 * np.abs(drift).max()
    if free_q and abs(drift[-1]) >= 0.05 * np.abs(drift[p:]).max() > 0:
        raise unsettled_q(drift[-1])
    if not coordinates.free.all():
        raise runaway(objective, coordinates, found)
    if moving[p:].any():
        raise NoMaximumError(
            f"{NO_MAXIMUM}: it keeps rising as {listing(np.array(names[p:])[moving[p:]])} runs to "
            f"0 or to infinity. The data don't fix the spread of the {family.label} family: there "
            "may be too few failures, intervals that all share a point, or censoring too heavy for "
            "this family."
        )
    raise separated(names, drift * moving)


def check_infinite_q(
    objective: Objective, found: Maximum, start: Callable[[], Array], first: int = 0
) -> None:
    """Refuse a generalized gamma peak that is lower than the likelihood's limit at infinite q.

    That limit is an exponential law of log life, or its mirror image, with mean sigma |q|. The
    profile is followed outwards with that product held, until it has settled or is far below.
    The family's parameters begin at place `first` among the objective's.
    """
    spread, j = objective.slices[first + 1], objective.slices[first + 2].start
    q, top, size = found.theta[0, j], found.value[0], objective.size
    se, units = np.sqrt(inverse(-found.hessian[0])[j, j]), objective.summary.n_units
    ascent = Within(objective, np.delete(np.eye(size), j, axis=1))
    ones = objective.typical(np.eye(size))[first + 1][spread]  # those of a constant log sigma
    for sign in (1, -1) if q > 0 else (-1, 1):
        theta, value, reach = found.theta.copy(), top, max(2.0, 1.5 * sign * q)
        if abs(sign * reach - q) > 12 * se:
            continue
        if sign * q < 1:
            theta = start()
        while reach < 1e5:
            theta[:, spread] -= ones * np.log(reach / max(abs(theta[0, j]), 1.0))
            theta[:, j] = sign * reach
            if not np.isfinite(objective.evaluate(theta).hessian).all():
                theta[:, spread] += ones * np.log(reach)
            held = newton(ascent, theta, 1e-5, 100)
            theta, gain, value = held.theta, held.value[0] - value, held.value[0]
            if value > top + 1e-6:
                raise unsettled_q(sign)
            hopeless = gain < 0 and top - value > 20
            settled = reach**2 > units and value + 10 * abs(gain) < top
            if hopeless or settled or not np.isfinite(value):
                break
            reach *= 2
