"""Say why a likelihood has no maximum."""

from collections.abc import Callable, Mapping

import numpy as np

from survfit.censoring.responses.columns import distinct_rows
from survfit.exceptions import NoMaximumError
from survfit.formula import Design
from survfit.likelihood.coordinates import Coordinates
from survfit.likelihood.objective import Objective
from survfit.optimize.newton import Maximum
from survfit.utils.options import listing
from survfit.utils.types import Array

NO_MAXIMUM = "The likelihood has no finite maximum"
USE_WEIBAYES = (
    "If none did fail, Weibayes gives a lower bound on life from a known shape; shape=1 bounds the "
    "mean time between failures."
)
#: Gives `level_events` of the design of a parameter, by its place.
Levels = Callable[[int], dict[str, dict]]


def check_counts(tally: Mapping[str, float]) -> None:
    """Refuse data in which every unit is censored on the same side."""
    kinds = {kind for kind, count in tally.items() if count}
    if kinds == {"right-censored"}:
        raise NoMaximumError(
            f"There are no failures: all {tally['right-censored']:,.0f} units are right-censored, "
            "so the likelihood has no maximum. Check that the event column is true for a failure. "
            + USE_WEIBAYES
        )
    if kinds == {"left-censored"}:
        raise NoMaximumError(
            f"{NO_MAXIMUM}: every unit is left-censored, so nothing bounds the lives from below."
        )


def level_events(design: Design, codes: Mapping[str, Array], events: Array) -> dict[str, dict]:
    """Count the failures at each level of every term that is made of factors alone."""
    counts = {}
    for block in design.blocks:
        factors = [code for code, _ in block]
        if factors and all(code in codes for code in factors):
            first, cells = distinct_rows([codes[code] for code in factors], len(events))
            levels = [design.factors[code]["levels"] for code in factors]
            labels = [
                tuple(each[codes[code][row]] for code, each in zip(factors, levels, strict=True))
                for row in first
            ]
            counts[":".join(factors)] = dict(zip(labels, np.bincount(cells, events), strict=True))
    return counts


def check_levels(counts: Mapping[str, dict]) -> None:
    """Blame the levels that have no failures, if there are any."""
    for term, cells in counts.items():
        empty = [cell if len(cell) > 1 else cell[0] for cell, count in cells.items() if not count]
        if empty:
            raise NoMaximumError(
                f"{NO_MAXIMUM}: there are no failures at level {listing(empty)} of {term!r}, so "
                "the data put no upper limit on life there. Merge the level with another, leave "
                "its rows out, use a numeric covariate, or set penalty=."
            )


def drift_of(objective: Objective, coordinates: Coordinates, found: Maximum) -> Array:
    """Return how each free parameter was still moving, in units in which they can be compared."""
    drift = coordinates.comparable() @ found.step[0] / objective.units(found.theta)[0]
    drift = np.nan_to_num(drift)
    if coordinates.free_names[0] == "Intercept" and drift[1:].any():
        drift[0] *= np.abs(drift[1:]).max() < 1e-4 * abs(drift[0])
    return drift


def moving(objective: Objective, coordinates: Coordinates, found: Maximum) -> Array:
    """Return the names of the parameters that were still moving most."""
    drift = np.abs(drift_of(objective, coordinates, found))
    return np.array(coordinates.free_names)[drift >= 0.05 * drift.max()]


def curvatures(objective: Objective, found: Maximum) -> Array:
    """Return each sample's eigenvalues of the information in natural units, the least first."""
    units = objective.units(found.theta)
    information = -found.hessian * units[:, None] * units[..., None]
    return np.linalg.eigvalsh(np.nan_to_num(information, posinf=0.0, neginf=0.0))


def level_somewhere(objective: Objective, found: Maximum) -> bool:
    """Whether the likelihood has no curvature in some direction, so that its top is a ridge."""
    return bool((curvatures(objective, found) < 1e-7 * min(objective.summary.n_events, 100)).any())


def truncated_away() -> NoMaximumError:
    """Return the error for right-truncated data that leave the scale free."""
    return NoMaximumError(
        f"{NO_MAXIMUM}: it keeps rising as the scale of life runs to infinity. With right "
        "truncation the data show only the lower tail, and these look like a power of time all the "
        "way. Give the survivors too if their number is known, or set a parameter with fixed=."
    )


def runaway(objective: Objective, coordinates: Coordinates, found: Maximum) -> NoMaximumError:
    """Return the error that says where a failed maximisation of any model was heading."""
    if not np.isfinite(found.value[0]) or not objective.size:
        return NoMaximumError(
            "The likelihood is 0 or undefined wherever it was tried, as when a fixed value or a "
            "start rules out some of the lives."
        )
    names = moving(objective, coordinates, found)
    cause = "With right truncation that is common. " if objective.plan.right_truncated else ""
    return NoMaximumError(
        f"{NO_MAXIMUM} that could be found: it keeps rising, or stays level, as {listing(names)} "
        f"{'runs' if len(names) == 1 else 'run'} to the end of the range. {cause}The data can't "
        f"settle that in the {objective.model.label} model: set a parameter with fixed=, or use a "
        "simpler model."
    )


def check_maximum(
    objective: Objective, coordinates: Coordinates, found: Maximum, levels: Levels
) -> None:
    """Refuse a result that is no maximum likelihood estimate, in the model's words if it can."""
    objective.model.check_maximum(objective, coordinates, found, levels)
    if not found.converged[0] or objective.model.degenerate(objective, found.theta)[0]:
        check_levels(levels(0))
        raise runaway(objective, coordinates, found)
