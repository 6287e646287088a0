"""Say why a likelihood has no maximum."""

from collections.abc import Mapping

import numpy as np

from survfit.censoring.columns import number_rows
from survfit.exceptions import NoMaximumError
from survfit.families import Family
from survfit.formula import Design
from survfit.utils.options import listing
from survfit.utils.types import Array

_START = "The likelihood has no finite maximum"


def check_counts(tally: Mapping[str, float]) -> None:
    """Refuse data in which every unit is censored on the same side."""
    kinds = {kind for kind, count in tally.items() if count}
    if kinds == {"right-censored"}:
        raise NoMaximumError(
            f"There are no failures: all {tally['right-censored']:,.0f} units are right-censored, "
            "so the likelihood has no maximum. Check that the event column is true for a failure."
        )
    if kinds == {"left-censored"}:
        raise NoMaximumError(
            f"{_START}: every unit is left-censored, so nothing bounds the lives from below."
        )


def level_events(design: Design, codes: Mapping[str, Array], events: Array) -> dict[str, dict]:
    """Count the failures at each level of every term that is made of factors alone."""
    counts = {}
    for block in design.blocks:
        factors = [code for code, _ in block]
        if factors and all(code in codes for code in factors):
            cells = number_rows([codes[code] for code in factors], len(events))
            first = np.unique(cells, return_index=True)[1]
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
                f"{_START}: there are no failures at level {listing(empty)} of {term!r}, so the "
                "data put no upper limit on life there. Merge the level with another, leave its "
                "rows out, use a numeric covariate, or set penalty=."
            )


def explain(
    family: Family, names: list[str], drift: Array, n_location: int, collapsed: bool
) -> NoMaximumError:
    """Return the error for an ascent that was still moving each parameter by `drift`.

    `drift` is in units in which the parameters can be compared.
    """
    spread = family.shape_names[0] if family.shape_names else ""
    if collapsed:
        return NoMaximumError(
            f"{_START}: the model can match the failures exactly, so it grows without bound as "
            f"the spread ({spread}) of their times shrinks to nothing. It needs more distinct "
            "failure times than it has coefficients, or a survivor that outlives them; with so "
            "little, ExponentialAFT can still be fitted."
        )
    moving = np.abs(drift) >= 0.05 * np.abs(drift).max()
    if family.size == 3 and abs(drift[-1]) >= 0.05 * np.abs(drift[n_location:]).max() > 0:
        return NoMaximumError(
            f"{_START}: it keeps rising as q goes to {'+' if drift[-1] > 0 else '-'}infinity. "
            "The data can't settle a third parameter; use a two-parameter family."
        )
    if moving[n_location:].any():
        which = [
            name for name, on in zip(names[n_location:], moving[n_location:], strict=True) if on
        ]
        return NoMaximumError(
            f"{_START}: it keeps rising as {listing(which)} runs to 0 or to infinity. The data "
            f"don't fix the spread of the {family.label} family: there may be too few failures, "
            "intervals that all share a point, or censoring too heavy for this family."
        )
    which = [name for name, on in zip(names, moving, strict=True) if on]
    slopes = [name for name in which if name != "Intercept"]
    if not slopes:
        return NoMaximumError(
            f"{_START}: it keeps rising as the location runs to infinity. The data don't say "
            f"where the {family.label} distribution lies."
        )
    return NoMaximumError(
        f"{_START}: it keeps rising as the coefficients of {listing(slopes)} run to infinity. "
        "These columns separate the failures from censored units, as when all failures are at one "
        "extreme stress. Leave them out, add failures elsewhere, or set penalty=."
    )
