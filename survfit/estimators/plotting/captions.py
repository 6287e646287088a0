"""The limits that a plot of a fit shows, and what it says in words of them and of the fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from survfit.exceptions import DataError, held_warnings, warn
from survfit.inference.inversion import AMBIGUOUS
from survfit.inference.options import METHODS, IntervalOptions
from survfit.plots.canvas import MOST_BANDS, number, percent
from survfit.plots.curves import Curve
from survfit.utils.options import plural
from survfit.utils.types import Array, RandomState

_MOST_ESTIMATES = 8
_LIMITS = {"two-sided": "limits", "greater": "lower bound", "less": "upper bound"}


class _Unasked(float):
    """A default that can be told from the same number, given on purpose."""


#: A level that the caller names asks for bands, however many groups there are.
USUAL_LEVEL: float = _Unasked(0.95)


@dataclass
class Bands:
    """A plot's options for its limits, and the methods that they turned out to come from."""

    level: float | None
    band: bool | None
    method: str
    random_state: RandomState
    alternative: str = "two-sided"
    used: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        IntervalOptions.of(self.level, self.method, self.alternative)
        if self.band is not None and not isinstance(self.band, bool | np.bool_):
            raise DataError(f"band must be True, False or None; got {self.band!r}. See level=.")
        if self.band and self.level is None:
            raise DataError("band=True needs a level.")

    def drawn(self, groups: int) -> bool:
        """Whether so many groups get bands."""
        if self.level is None or self.band is not None:
            return bool(self.band)
        return groups <= MOST_BANDS or self.level is not USUAL_LEVEL

    def limits(self, predict: Callable[..., Any], X: Any, at: Array) -> list[Array]:
        """Return the limits of a prediction. A bound's open side ends at the estimate."""
        options: dict[str, Any] = {"method": self.method, "random_state": self.random_state}
        options |= {"level": float(self.level or 0), "alternative": self.alternative}
        with held_warnings() as messages:
            frame = predict(X, at, **options)
        for message in messages:  # a band reaches far into the tails, where it is often rough
            if message != AMBIGUOUS:
                warn(message)
        self.used.append(frame.attrs["method"])
        sides = {"greater": ("lower", "estimate"), "less": ("estimate", "upper")}
        return [frame[name].to_numpy() for name in sides.get(self.alternative, ("lower", "upper"))]

    @property
    def words(self) -> str:
        """What the limits are called."""
        return ("credible " if "posterior" in self.used else "") + _LIMITS[self.alternative]

    def titled(self, title: str, lines: Sequence[Curve]) -> str:
        """Add to a plot's title what its bands are, if it has any."""
        if self.level is None or all(line.band is None for line in lines):
            return title
        return f"{title}, with {percent(self.level)} pointwise {self.words}"


def _estimates(model: Any, fixed: Any) -> str:
    """Write out the estimates, in the family's usual terms where it has them."""
    params, usual = model.params_.to_dict(), model.textbook_params_.to_dict()
    values = usual
    if len(usual) < len(params):
        restated = {each.source for each in getattr(model._fitted, "textbook", {}).values()}
        places = enumerate(params.items())
        values = {k: v for i, (k, v) in places if i not in restated or k in fixed} | usual
    count = len(values)
    if count > _MOST_ESTIMATES:  # the last ones, such as the shape, set the lines' slope
        names = list(values)
        values = {name: values[name] for name in [*names[:5], *names[-2:]]}
    words = [f"{k} = {number(v)}" + (" (fixed)" if k in fixed else "") for k, v in values.items()]
    words = [each.replace(" ", "\N{NO-BREAK SPACE}") for each in words]
    return ", ".join(words) + (" (see the summary for the rest)" if len(values) < count else "")


def describe_fit(model: Any, bands: Bands) -> list[str]:
    """Return the lines that give a fit's estimates, its units, and the method of any limits."""
    about, estimates = model._describe(), _estimates(model, getattr(model, "fixed", None) or ())
    if how := about.facts.get("Estimation"):
        estimates += f"\nEstimated by {how}"
    survived = about.tally.get("right-censored", 0)
    failed = sum(about.tally.values()) - survived
    units = f"{number(failed)} failure{plural(failed)}, "
    units += f"{number(survived)} survivor{plural(survived)}"
    methods = [
        f"{METHODS[each]} ({each})" if each in METHODS else each
        for each in dict.fromkeys(bands.used)
    ]
    return [*estimates.splitlines(), f"{units}; {', '.join(methods)}" if methods else units]


def describe_life(lines: Sequence[Curve], named: bool, bands: Bands) -> list[str]:
    """Return a line of text for each B-life that the curves mark."""
    notes = []
    for line in lines:
        for share, estimate, lower, upper in [] if line.lives is None else line.lives:
            note = f"B{percent(share)[:-1]} life {number(estimate)}"
            if bands.level is not None:
                ends = {"greater": [lower], "less": [upper]}.get(bands.alternative, [lower, upper])
                note += f", {percent(bands.level)} {bands.words} "
                note += " to ".join(map(number, ends))
            notes.append(f"{line.label}: {note}" if named else note)
    return notes
